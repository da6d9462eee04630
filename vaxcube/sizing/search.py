"""The search for the size of one cell and estimator, and its confirmation on fresh trials.

The search requests trials and simulates none itself.

The power of a test on a small count is a saw-tooth function of the size (Chernick and Liu 2002), so
no smooth curve can tell which size is the first to reach the goal. Every integer near the crossing
is then scanned, with common random numbers so that noise does not pick the first.
"""

import math
from typing import NamedTuple

from vaxcube.sizing.bracketing import SizeRange, best_size, bracket, search_near_best, tried
from vaxcube.sizing.power_curve import (
    Z_95,
    Crossing,
    Goal,
    PowerCurve,
    Request,
    Steps,
    Totals,
    crossing,
)

#: The random stream of the study's own replicates. Only the first confirmation uses it.
_OWN_STREAM: tuple[int, ...] = ()
_CURVE, _SCAN, _CONFIRMATION, _BEST, _NULL = range(5)
#: The critical values that settle a size. A wrong decision harms bracketing more than a scan.
_BRACKET_Z, _SCAN_Z = 3.3, 2.7
_MAX_ATTEMPTS = 4
_TRIALS_AT_THE_BEST = 200


#: A smaller count can have the same power as n if it is within this many times the root of n.
_SAWTOOTH_WIDTH = 2.5
_ALWAYS_SCANNED, _MAX_SCANNED = 100, 1000
_SIZES_AT_ONCE = 8


class Outcome(NamedTuple):
    #: None if the power cannot be reached.
    crossing: Crossing | None
    #: The size found, or else the one with the best power, and fresh trials at it.
    size: int
    fresh: Totals
    #: The totals at the largest size that the search needed to try.
    largest: Totals
    #: The number of confirmations that failed.
    failures: int = 0


def search(goal: Goal, sizes: SizeRange) -> Steps[Outcome]:
    """Find and confirm a size. If fresh trials contradict it, add them and search again."""
    curve = PowerCurve(goal, _BRACKET_Z, lambda size: (_CURVE, size))
    scanned = PowerCurve(goal, _SCAN_Z, lambda size: (_SCAN,))
    failures, lower = 0, sizes.ceiling
    while failures < _MAX_ATTEMPTS and (found := (yield from _locate(curve, scanned, sizes))):
        # Only failed confirmations are added to the curve, which would bias this limit upwards.
        lower = min(lower, found.lower)
        found = found._replace(lower=lower)
        stream = (_CONFIRMATION, failures) if failures else _OWN_STREAM
        (fresh,) = yield [Request(found.size, stream, 0, goal.replicates)]
        if sizes.is_saturated(fresh):
            return Outcome(None, found.size, fresh, fresh, failures)
        if fresh.z_against(goal.power) > -Z_95:
            return Outcome(found, found.size, fresh, curve[tried(curve, sizes)[-1]], failures)
        failures += 1
        curve.add(found.size, fresh)
        scanned.add(found.size, fresh)
    best, largest = best_size(curve, sizes), curve[tried(curve, sizes)[-1]]
    if not curve[best].rejections:
        return Outcome(None, best, curve[best], largest, failures)
    # The highest of many estimates of power is biased upwards, so it is estimated afresh.
    trials = min(max(curve[best].trials, _TRIALS_AT_THE_BEST), goal.replicates)
    (fresh,) = yield [Request(best, (_BEST,), 0, trials)]
    return Outcome(None, best, fresh, largest, failures)


def null_trials(goal: Goal, size: int) -> Steps[Totals]:
    """Request the fresh trials that estimate the type I error at a size."""
    (totals,) = yield [Request(size, (_NULL,), 0, goal.replicates)]
    return totals


def _locate(curve: PowerCurve, scanned: PowerCurve, sizes: SizeRange) -> Steps[Crossing | None]:
    """Estimate the crossing from the smooth curve, and refine it if power is saw-toothed."""
    smooth = crossing(curve, (yield from bracket(curve, sizes)), sizes.floor)
    if smooth is None:
        yield from search_near_best(curve, sizes)
        smooth = crossing(curve, (yield from bracket(curve, sizes)), sizes.floor)
    if smooth is None:
        return None
    if _needs_scan(smooth, sizes, curve.goal):
        return (yield from _scan(scanned, smooth, sizes))
    return _widen_for_sawtooth(smooth, sizes)


def _needs_scan(smooth: Crossing, sizes: SizeRange, goal: Goal) -> bool:
    """Return whether the saw-tooth is large enough to show through the Monte Carlo error.

    It is not if the target of cases is more than a tenth of the number of replicates.
    """
    visible = min(goal.replicates / 10, _MAX_SCANNED) if sizes.is_sawtooth else 0
    return sizes.is_count and smooth.size <= max(visible, _ALWAYS_SCANNED)


def _widen_for_sawtooth(smooth: Crossing, sizes: SizeRange) -> Crossing:
    """Widen the interval, since a saw-tooth can reach the goal away from the smooth crossing."""
    if not sizes.is_sawtooth:
        return smooth
    width = _SAWTOOTH_WIDTH * math.sqrt(smooth.size)
    lower = max(smooth.lower - math.ceil(width / 2), sizes.floor)
    return Crossing(smooth.size, lower, smooth.upper + math.ceil(width / 8))


def _scan(curve: PowerCurve, smooth: Crossing, sizes: SizeRange) -> Steps[Crossing]:
    """Try each integer in turn for the first whose power reaches the goal.

    The confidence limits are the first size that may reach it and the first that clearly does.
    """
    width = math.ceil(_SAWTOOTH_WIDTH * math.sqrt(smooth.size))
    first = max(smooth.lower - width, sizes.floor)
    last = min(int(min(smooth.upper, 2 * smooth.size)) + width, sizes.ceiling)
    settled: list[int] = []
    waiting = list(range(first, last + 1))
    while waiting and not (settled and curve.z(settled[-1]) > Z_95):
        if curve.needs_trials(waiting[0]):
            yield from curve.add_trials(filter(curve.needs_trials, waiting[:_SIZES_AT_ONCE]))
        else:
            settled.append(waiting.pop(0))
    size, lower, upper = (
        next((size for size in settled if curve.z(size) >= z), None) for z in (0, -Z_95, Z_95)
    )
    if size is None or lower is None:
        return smooth
    return Crossing(size, lower, upper or math.inf)
