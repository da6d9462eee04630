"""Converting a log hazard ratio over time to vaccine efficacy at given times."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats, Record
from vaxcube.core.results import NO_INFORMATION, NOT_CONVERGED, Result, Settings
from vaxcube.estimators.ratio import wald
from vaxcube.estimators.splines.sample import Arm, arms_of
from vaxcube.estimators.zero_events import with_an_empty_arm

#: Below this range the ratio underflows, and above it the fit is taken to have diverged.
_MIN_LOG_RATIO, _MAX_LOG_RATIO = -700.0, 15.0


class LogRatios(NamedTuple):
    estimate: Floats
    variance: Floats
    #: False if the chosen model has no term for the arm. The estimates then come from adding one.
    has_arm: bool = True


Method = Callable[[Arm, Arm, Floats], LogRatios | None]


def curve(method: Method, record: Record, settings: Settings, times: Floats) -> list[Result]:
    """Return a result for each time. There is no information where an arm has nobody at risk."""
    control, vaccine = record.shared(arms_of)
    followed = [control.follows(time) and vaccine.follows(time) for time in times.tolist()]
    cases = control.events.size, vaccine.events.size
    if not any(followed):
        results = [NO_INFORMATION] * times.size
    elif zero_events := with_an_empty_arm(
        lambda: record.first_event_process().pooled(), *cases, settings
    ):
        results = [zero_events] * times.size
    elif ratios := method(control, vaccine, times):
        pairs = zip(ratios.estimate.tolist(), ratios.variance.tolist(), strict=True)
        results = [_result(*pair, ratios.has_arm, settings) for pair in pairs]
    else:
        results = [NOT_CONVERGED] * times.size
    return [
        r if is_followed else NO_INFORMATION
        for r, is_followed in zip(results, followed, strict=True)
    ]


def at_evaluation_time(method: Method, record: Record, settings: Settings) -> Result:
    return curve(method, record, settings, np.array([float(settings.evaluation_time)]))[0]


def _result(log_ratio: float, variance: float, has_arm: bool, settings: Settings) -> Result:
    if not (_MIN_LOG_RATIO < log_ratio < _MAX_LOG_RATIO and 0 < variance < np.inf):
        return NOT_CONVERGED
    result = wald(log_ratio, variance**0.5, settings)
    if has_arm:
        return result
    # Model selection has set the estimate to 0. The interval is that of the model with the arm,
    # widened to include 0, so the test cannot reject a null efficacy of 0 or more.
    p_value = max(result.p_value, 0.5) if settings.null_efficacy >= 0 else result.p_value
    limits = min(result.lower, 0.0), max(result.upper, 0.0)
    return Result(0.0, variance**0.5, *limits, p_value, p_value < settings.alpha)
