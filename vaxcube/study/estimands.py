"""The estimands: what "vaccine efficacy" means when protection changes over time.

The estimand sets the true value that estimators of efficacy are judged against. It changes no
simulated trial. Estimators of any other effect keep their own true value.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vaxcube.core.effects import EFFICACY
from vaxcube.core.kinds import Label
from vaxcube.core.parameters import CellError
from vaxcube.core.results import Settings
from vaxcube.design.enrolment import typical_entries
from vaxcube.design.parameters import Cell, MonitoringParameters, TimedCell, looks_of
from vaxcube.design.protection import average_time_course, mean_time_course
from vaxcube.kernels.model import Model


class Estimand:
    name: str
    #: What a table or a figure calls it.
    title: str
    #: Whether it is taken over the window from `count_from` to `estimand_time`.
    has_window = False
    #: Whether it means anything in a model without time.
    needs_time = False

    def truth(self, model: Model[Any], cell: Any) -> float | None:
        """The true value in a cell that passes `check`; None if it takes reference trials."""
        raise NotImplementedError

    def times(self, cell: TimedCell) -> str:
        """The words that say which times from entry it refers to."""
        start, end = cell.window
        return f" from {start:.3g} to {_years(end)}" if self.has_window else ""

    def label(self, cells: Iterable[Cell]) -> str:
        """Its title with its times, such as "average efficacy from 0 to 2 years"."""
        times = {self.times(cell) for cell in cells if isinstance(cell, TimedCell)}
        if len(times) > 1:
            return self.title + (
                " over each cell's window" if self.has_window else " at each evaluation_time"
            )
        return self.title + "".join(times)

    def note_if_time_is_unused(self) -> None:
        """For a user who has just given `estimand_time`."""
        if not self.has_window:
            read_at = ", which is read at evaluation_time" * self.needs_time
            note = f"estimand_time does not affect the estimand {self.name}{read_at}."
            logging.getLogger("vaxcube").warning(note)

    def check(self, cell: Cell, duration: Callable[[], float]) -> None:
        """Raise CellError if the cell does not define it.

        `duration` gives the expected duration of the cell's trials, or NaN. Only an error uses it.
        """
        if not isinstance(cell, TimedCell):
            if self.needs_time:
                raise CellError(
                    f"the estimand {self.name} needs a model with time. Use peak or cumulative."
                )
        elif self.has_window:
            self._check_window(cell, duration)

    def _check_window(self, cell: TimedCell, duration: Callable[[], float]) -> None:
        start, end = cell.window
        if cell.estimand_time is None and looks_of(cell):
            expected = expected_follow_up(cell, duration())
            hint = f" The expected follow-up is about {_years(expected)}." if expected > 0 else ""
            raise CellError(
                f"the estimand {self.name} needs an explicit estimand_time (--estimand-time), "
                f"because a count of cases can end follow-up before follow_up "
                f"({_years(cell.follow_up)}).{hint}"
            )
        if not start < end <= cell.follow_up * (1 + 1e-12):
            raise CellError(
                f"estimand_time ({_years(end)}) must be after count_from ({_years(start)}) and "
                f"no later than follow_up ({_years(cell.follow_up)})."
            )


@dataclass(frozen=True)
class _Peak(Estimand):
    name = "peak"
    title = "peak efficacy"

    def truth(self, model: Model[Any], cell: Cell) -> float:
        return model.truths(cell)[EFFICACY]


@dataclass(frozen=True)
class _AtTime(Estimand):
    name = "at_time"
    title = "efficacy"
    needs_time = True

    def truth(self, model: Model[Any], cell: TimedCell) -> float:
        return model.truths(cell)[EFFICACY] * mean_time_course(cell, cell.evaluation_time)

    def times(self, cell: TimedCell) -> str:
        return f" at {_years(cell.evaluation_time)}"


@dataclass(frozen=True)
class _Average(Estimand):
    name = "average"
    title = "average efficacy"
    has_window = needs_time = True

    def truth(self, model: Model[Any], cell: TimedCell) -> float:
        return model.truths(cell)[EFFICACY] * average_time_course(cell, *cell.window)


@dataclass(frozen=True)
class _Cumulative(Estimand):
    name = "cumulative"
    title = "cumulative efficacy"
    has_window = True

    def truth(self, model: Model[Any], cell: Cell) -> float | None:
        return model.cumulative_efficacy(reference_cell(model, cell))


PEAK, AT_TIME, AVERAGE, CUMULATIVE = _Peak(), _AtTime(), _Average(), _Cumulative()
ESTIMANDS: dict[str, Estimand] = {e.name: e for e in (PEAK, AT_TIME, AVERAGE, CUMULATIVE)}
ESTIMAND_NAME = Label(*ESTIMANDS)


def reference_cell(model: Model[Any], cell: Cell) -> Cell:
    """The trial that observes the cumulative estimand: no dropout, visits or early stop.

    Follow-up ends with the window. Cells that differ only in the analysis get the same trial.
    """
    values = model.with_first_events(cell).values()
    values |= MonitoringParameters().values() | Settings().values()
    reference = model.cell(values)
    if not isinstance(reference, TimedCell):
        return reference
    end = reference.window[1]
    return replace(reference, follow_up=end, estimand_time=None, dropout=0.0, visit_interval=0.0)


def window_end(cell: Cell) -> float:
    """What a stored result of reference trials is filed under; 0 in a model without time."""
    return cell.window[1] if isinstance(cell, TimedCell) else 0.0


def expected_follow_up(cell: TimedCell, duration: float) -> float:
    """Participants' mean planned follow-up in a trial that ends after `duration`; 0 if unknown."""
    followed = np.minimum(duration - typical_entries(cell, 1000), cell.follow_up)
    enrolled = followed[followed > 0]
    return float(enrolled.mean()) if enrolled.size else 0.0


def _years(time: float) -> str:
    return f"{time:.3g} year{'' if time == 1 else 's'}"
