"""Which axes of a grid the trial's planner chooses, and which nature decides."""

from vaxcube.parameters.analysis import ANALYSIS
from vaxcube.parameters.design import ENROLMENT
from vaxcube.parameters.monitoring import MONITORING
from vaxcube.study.grid import Axis, Grid

#: What a protocol lays down. A planner can only guess at the others, dropout among them.
PLANNED = frozenset(
    {
        *(parameter.name for parameter in (*ENROLMENT, *MONITORING, *ANALYSIS)),
        *("follow_up", "accrual", "count_from", "visit_interval"),
        *("cohort", "start_incidence", "start_phase", "enrolment_profile"),
        *("partner_design", "partner_share", "tracing_rule"),
    }
)


def design_axes(grid: Grid) -> list[str]:
    """The axes along which only planned parameters change."""
    return [axis.name for axis in grid.axes if _changed_by(axis) <= PLANNED]


def _changed_by(axis: Axis) -> set[str]:
    changed = {name for name in axis.parameters if len({p[name] for p in axis.points}) > 1}
    return changed or set(axis.parameters)
