"""The parameter that is varied. The search turns it in whole steps, which it calls sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from vaxcube.design.parameters import Cell, MonitoringParameters, looks_of
from vaxcube.errors import StudyError
from vaxcube.kernels.partners import PartnerParameters
from vaxcube.sizing.evidence import Tally
from vaxcube.study import Study
from vaxcube.study.grid import Axis, Grid
from vaxcube.text import fold, listing, suggest


@dataclass(frozen=True)
class Dial:
    name: str
    #: Steps in one unit of the parameter.
    steps: int = 1
    is_spent: Callable[[Tally], bool] = lambda tally: False

    def value(self, size: float) -> Any:
        return size if self.steps == 1 else size / self.steps

    def show(self, value: float) -> str:
        return f"{value:,.0f}" if self.steps == 1 else f"{value:.3f}"

    def limits(self, study: Study) -> tuple[int, int]:
        kind: Any = study.model.parameters[self.name].kind
        return max(int(kind.ge * self.steps), 1), int(kind.le * self.steps)

    def own_size(self, cell: Cell) -> int:
        """The study's own, or the least."""
        own = (looks_of(cell) or (0,))[-1] if self is TARGET_CASES else getattr(cell, self.name)
        return max(round(own * self.steps), 1)

    def has_effect(self, cell: Cell) -> bool:
        with_partners = replace(PartnerParameters.of(cell), partner_share=1.0)
        return self is not PARTNER_SHARE or with_partners.partners_enrolled > 0

    def turned(self, grid: Grid, size: int) -> Grid:
        """A grid of one cell, at this size. Looks keep their shares of the target."""
        value, values = self.value(size), grid.values_at((0,) * len(grid.axes))
        point = {self.name: value}
        if self is TARGET_CASES and (looks := values["looks"]):
            scaled = {max(int(look * size / looks[-1] + 0.5), 1) for look in looks}
            point["looks"] = tuple(sorted(scaled))
        return Grid(grid.fixed, (*grid.axes, Axis(self.name, (value,), (point,), bundled=False)))


PARTICIPANTS = Dial("participants", is_spent=lambda tally: tally.short_of_people == tally.trials)
TARGET_CASES = Dial("target_cases", is_spent=lambda tally: tally.short_of_cases == tally.trials)
PARTNER_SHARE = Dial("partner_share", steps=1000)
DIALS = {dial.name: dial for dial in (PARTICIPANTS, TARGET_CASES, PARTNER_SHARE)}


def choose_dial(study: Study, typed: str | None) -> Dial:
    """By default the count that decides the trial's power."""
    cells = [cell for _, cell in study.cells()]
    has_counts = any(MonitoringParameters.of(cell).success_cases for cell in cells)
    offered = [name for name in DIALS if name in study.model.parameters]
    if typed is None:
        is_event_driven = TARGET_CASES.name in offered and all(map(looks_of, cells))
        return TARGET_CASES if is_event_driven and not has_counts else PARTICIPANTS
    if (name := fold(str(typed))) not in offered:
        hint = suggest(typed, offered)
        raise StudyError(
            f"vary: in the {study.model.name} model it must be one of {listing(offered)}, not "
            f"{typed}. {hint if hint.endswith('?') else ''}".strip()
        )
    dial = DIALS[name]
    if dial is TARGET_CASES and has_counts:
        raise study.error(
            "success_cases",
            "these bounds hold for their own looks alone, so target_cases cannot be varied. "
            "Vary participants, or take the bounds from spending.",
        )
    if not any(map(dial.has_effect, cells)):
        raise study.error(
            "partner_design", "partner_share has no effect unless this is observed or randomized."
        )
    return dial


def freed(study: Study, dial: Dial) -> Study:
    """The study without any axis of the parameter, and with partners if their share is varied."""
    fixed, axes = dict(study.grid.fixed), []
    for axis in study.grid.axes:
        if axis.name == dial.name and not axis.bundled:
            fixed.update(axis.points[0])
        elif dial is PARTNER_SHARE and dial.name in axis.parameters:
            points = tuple({**point, dial.name: point[dial.name] or 1.0} for point in axis.points)
            axes.append(replace(axis, points=points))
        else:
            axes.append(axis)
    if dial is PARTNER_SHARE and dial.name in fixed:
        fixed[dial.name] = fixed[dial.name] or 1.0
    return replace(study, grid=Grid(fixed, tuple(axes)))
