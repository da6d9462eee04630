"""The design parameter that is solved for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from vaxcube.design.parameters import Cell, MonitoringParameters, looks_of
from vaxcube.errors import StudyError
from vaxcube.kernels.partners import PartnerParameters
from vaxcube.sizing.power_curve import Totals
from vaxcube.study import Study
from vaxcube.study.grid import Axis, Grid
from vaxcube.text import fold, listing, suggest


@dataclass(frozen=True)
class SizeParameter:
    """The design parameter being solved for, on a grid of integers called sizes."""

    name: str
    #: The number of integer sizes in one unit of the parameter.
    steps: int = 1
    #: Whether every trial fell short of its size, so that a larger size would change nothing.
    is_saturated: Callable[[Totals], bool] = lambda totals: False

    def value(self, size: float) -> Any:
        """Convert a size to the parameter's value."""
        return size if self.steps == 1 else size / self.steps

    def show(self, value: float) -> str:
        return f"{value:,.0f}" if self.steps == 1 else f"{value:.3f}"

    def limits(self, study: Study) -> tuple[int, int]:
        """Return the smallest and largest sizes that the parameter's declaration allows."""
        kind: Any = study.model.parameters[self.name].kind
        return max(int(kind.ge * self.steps), 1), int(kind.le * self.steps)

    def stated_size(self, cell: Cell) -> int:
        """Return the size that the cell itself states, or 1 if it states none."""
        own = (looks_of(cell) or (0,))[-1] if self is TARGET_CASES else getattr(cell, self.name)
        return max(round(own * self.steps), 1)

    def has_effect(self, cell: Cell) -> bool:
        """Return whether the parameter matters in this cell's design."""
        with_partners = replace(PartnerParameters.of(cell), partner_share=1.0)
        return self is not PARTNER_SHARE or with_partners.partners_enrolled > 0

    def grid_at(self, grid: Grid, size: int) -> Grid:
        """Set a one-cell grid to this size. Interim looks keep their information fractions."""
        value, values = self.value(size), grid.values_at((0,) * len(grid.axes))
        point = {self.name: value}
        if self is TARGET_CASES and (looks := values["looks"]):
            scaled = {max(int(look * size / looks[-1] + 0.5), 1) for look in looks}
            point["looks"] = tuple(sorted(scaled))
        return Grid(grid.fixed, (*grid.axes, Axis(self.name, (value,), (point,), bundled=False)))


PARTICIPANTS = SizeParameter(
    "participants", is_saturated=lambda totals: totals.short_of_people == totals.trials
)
TARGET_CASES = SizeParameter(
    "target_cases", is_saturated=lambda totals: totals.short_of_cases == totals.trials
)
PARTNER_SHARE = SizeParameter("partner_share", steps=1000)
SIZE_PARAMETERS = {
    parameter.name: parameter for parameter in (PARTICIPANTS, TARGET_CASES, PARTNER_SHARE)
}


def choose_parameter(study: Study, typed: str | None) -> SizeParameter:
    """Check the parameter that the user named, or choose the count that determines power."""
    cells = [cell for _, cell in study.cells()]
    has_counts = any(MonitoringParameters.of(cell).success_cases for cell in cells)
    offered = [name for name in SIZE_PARAMETERS if name in study.model.parameters]
    if typed is None:
        is_event_driven = TARGET_CASES.name in offered and all(map(looks_of, cells))
        return TARGET_CASES if is_event_driven and not has_counts else PARTICIPANTS
    if (name := fold(str(typed))) not in offered:
        hint = suggest(typed, offered)
        raise StudyError(
            f"vary: in the {study.model.name} model it must be one of {listing(offered)}, not "
            f"{typed}. {hint if hint.endswith('?') else ''}".strip()
        )
    parameter = SIZE_PARAMETERS[name]
    if parameter is TARGET_CASES and has_counts:
        raise study.error(
            "success_cases",
            "these boundaries hold only for their own looks, so target_cases cannot be varied. "
            "Vary participants, or take the boundaries from spending.",
        )
    if not any(map(parameter.has_effect, cells)):
        raise study.error(
            "partner_design", "partner_share has no effect unless this is observed or randomized."
        )
    return parameter


def without_axis(study: Study, parameter: SizeParameter) -> Study:
    """Drop the parameter's own axis from a study, and enrol partners if they are being sized."""
    fixed, axes = dict(study.grid.fixed), []
    for axis in study.grid.axes:
        if axis.name == parameter.name and not axis.bundled:
            fixed.update(axis.points[0])
        elif parameter is PARTNER_SHARE and parameter.name in axis.parameters:
            points = tuple(
                {**point, parameter.name: point[parameter.name] or 1.0} for point in axis.points
            )
            axes.append(replace(axis, points=points))
        else:
            axes.append(axis)
    if parameter is PARTNER_SHARE and parameter.name in fixed:
        fixed[parameter.name] = fixed[parameter.name] or 1.0
    return replace(study, grid=Grid(fixed, tuple(axes)))
