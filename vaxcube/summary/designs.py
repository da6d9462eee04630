"""Which axes of a grid the trial's planner chooses, and which nature decides."""

from vaxcube.study import Study
from vaxcube.study.grid import Axis


def design_axes(study: Study) -> list[str]:
    """The axes along which only planned parameters change."""
    planned = {name for name, declared in study.model.parameters.items() if declared.planned}
    return [axis.name for axis in study.grid.axes if _changed_by(axis) <= planned]


def _changed_by(axis: Axis) -> set[str]:
    changed = {name for name in axis.parameters if len({p[name] for p in axis.points}) > 1}
    return changed or set(axis.parameters)
