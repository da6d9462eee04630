"""A trial's design, put together from a cell's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Bytes
from vaxcube.design.enrolment import Enrolment, Waves, enrolment_in_waves, even_enrolment
from vaxcube.design.follow_up import FollowUp
from vaxcube.design.parameters import Cell, TimedCell
from vaxcube.design.regimen import PLACEBO, Regimen, regimen_of

#: In a contrast, an arm that is on neither side.
LEFT_OUT = -1


class Arm(NamedTuple):
    name: str
    proportion: float
    regimen: Regimen


class Contrast(NamedTuple):
    """The two sides that estimators compare, each one arm or several pooled, by arm number."""

    vaccine: tuple[int, ...]
    control: tuple[int, ...] = (0,)

    def sides(self, arms: int) -> Bytes:
        """For each arm: 1 on the vaccine's side, 0 on the control's, or LEFT_OUT."""
        sides = np.full(arms, LEFT_OUT, np.int8)
        sides[list(self.vaccine)], sides[list(self.control)] = 1, 0
        return sides


@dataclass(frozen=True)
class Design:
    #: The first is the control.
    arms: tuple[Arm, ...]
    enrolment: Enrolment
    follow_up: FollowUp
    contrast: Contrast

    @property
    def regimens(self) -> tuple[Regimen, ...]:
        return tuple(arm.regimen for arm in self.arms)

    @cached_property
    def sides(self) -> Bytes:
        return self.contrast.sides(len(self.arms))


def arms_of(cell: Cell) -> tuple[Arm, ...]:
    return (
        Arm("control", 1 - cell.allocation, PLACEBO),
        Arm("vaccine", cell.allocation, regimen_of(cell)),
    )


def proportions_of(arms: Sequence[Arm]) -> tuple[float, ...]:
    return tuple(arm.proportion for arm in arms)


def design_of(cell: TimedCell, waves: Waves | None = None) -> Design:
    """People enter at even intervals, unless the model enrols them in `waves`."""
    arms = arms_of(cell)
    if waves is None:
        enrolment = even_enrolment(cell.participants, cell.accrual, proportions_of(arms))
    else:
        enrolment = enrolment_in_waves(waves, proportions_of(arms))
    return Design(arms, enrolment, FollowUp.of(cell), Contrast(tuple(range(1, len(arms)))))
