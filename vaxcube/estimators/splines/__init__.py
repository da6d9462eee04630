"""Adaptive spline models of the hazard."""

from vaxcube.core.record import FIRST_EVENTS
from vaxcube.estimators.estimator import Estimator

_TIMES = frozenset({FIRST_EVENTS})

SPLINES = (
    Estimator(
        "hare",
        "splines.hare:hare",
        "Hazard ratio at evaluation_time, from adaptive linear splines in time and arm",
        _TIMES,
        seconds_a_person=4e-7,
    ),
    Estimator(
        "heft",
        "splines.heft:heft",
        "Hazard ratio at evaluation_time, from an adaptive cubic spline in each arm",
        _TIMES,
        seconds_a_person=6e-7,
    ),
)
