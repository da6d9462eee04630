"""Figures of a cube, a summary or any slice. Each function returns a matplotlib Figure."""

from vaxcube.plots.kaplan_meier import kaplan_meier
from vaxcube.plots.lines import coverage, curves
from vaxcube.plots.over_time import efficacy_over_time, epidemic
from vaxcube.plots.replicates import distributions, intervals, percentiles
from vaxcube.plots.surfaces import surface

__all__ = [
    "coverage",
    "curves",
    "distributions",
    "efficacy_over_time",
    "epidemic",
    "intervals",
    "kaplan_meier",
    "percentiles",
    "surface",
]
