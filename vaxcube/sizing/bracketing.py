"""Bracketing the size at which power first reaches the goal.

The size doubles until it is clearly enough, so a power that rises and then falls is not missed. The
bracket is then narrowed until the power at each end is only just distinguishable from the goal.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from vaxcube.sizing.power_curve import PowerCurve, Steps, Totals, interpolate_size

_DOUBLINGS_AT_ONCE = 3
#: This limits the work when power stays near the goal over a wide range of sizes.
_MAX_SIZES = 60
#: On the log scale, a gap below the first is never split and one above the second always is.
_NARROW, _WIDE = 0.02, 0.3
#: Between a size and its double, power is assumed to peak at most this far above both.
_HIDDEN_RISE = 0.2


@dataclass(frozen=True)
class SizeRange:
    """The sizes that may be tried."""

    floor: int
    ceiling: int
    #: Whether every trial fell short of its size, so that a larger size would change nothing.
    is_saturated: Callable[[Totals], bool]
    #: Whether the size is a number of cases, which makes power a saw-tooth function of it.
    is_sawtooth: bool = False
    #: False if the sizes are arbitrary steps of a proportion.
    is_count: bool = True


def bracket(curve: PowerCurve, sizes: SizeRange) -> Steps[list[int]]:
    """Return the sizes around the crossing, from one clearly too small to one clearly enough."""
    while wanted := _next_sizes(curve, sizes):
        yield from curve.add_trials(wanted)
    return _window(curve, tried(curve, sizes))


def tried(curve: PowerCurve, sizes: SizeRange) -> list[int]:
    """List the sizes tried in order, up to the first that is clearly enough or saturated."""
    kept = []
    for size in sorted(curve):
        kept.append(size)
        if curve.is_above(size) or sizes.is_saturated(curve[size]):
            break
    return kept


def _next_sizes(curve: PowerCurve, sizes: SizeRange) -> list[int]:
    """Choose the sizes to simulate next. There are none once the bracket is final."""
    known = tried(curve, sizes)
    if unsettled := list(filter(curve.needs_trials, known)):
        enough = next((size for size in unsettled if curve.z(size) >= 0), math.inf)
        return [size for size in unsettled if size <= enough]
    if not known:
        return _doubled_sizes(sizes.floor, sizes)
    top = known[-1]
    if top < sizes.ceiling and not (curve.is_above(top) or sizes.is_saturated(curve[top])):
        return _doubled_sizes(top + 1, sizes)
    if len(curve) >= _MAX_SIZES:
        return []
    return _splits(curve, _window(curve, known)) or _split_wide_gaps(curve, known)


def _doubled_sizes(least: int, sizes: SizeRange) -> list[int]:
    """Return the next powers of two, or the ends of the range.

    Every estimator of a cell asks for these same sizes, so they can use the same trials.
    """
    powers = (2**k for k in range(sizes.ceiling.bit_length()))
    ladder = sorted({sizes.floor, sizes.ceiling, *powers})
    return [size for size in ladder if least <= size <= sizes.ceiling][:_DOUBLINGS_AT_ONCE]


def _window(curve: PowerCurve, known: list[int]) -> list[int]:
    """Return the sizes that are not clearly too small, with the one before them."""
    plausible = [place for place, size in enumerate(known) if not curve.is_below(size)]
    return known[max(plausible[0] - 1, 0) : plausible[-1] + 1] if plausible else []


def _splits(curve: PowerCurve, window: list[int]) -> list[int]:
    """Choose new sizes that narrow the bracket at either end."""
    if len(window) < 2:
        return []
    low, high, goal = window[0], window[-1], curve.goal
    if len(window) == 2 and curve.is_below(low) and curve.is_above(high):
        return _split_at_power(curve, low, high, goal.power, 0.1)
    # Aim at the powers that a full set of trials can only just distinguish from the goal.
    margin = 4 * math.sqrt(goal.power * (1 - goal.power) / goal.replicates)
    splits = []
    if curve.is_below(low) and _is_far(curve, low, window[1]):
        splits += _split_at_power(curve, low, window[1], goal.power - margin, 0.25)
    if curve.is_above(high) and _is_far(curve, high, window[-2]):
        splits += _split_at_power(curve, window[-2], high, goal.power + margin, 0.25)
    return splits


def _split_wide_gaps(curve: PowerCurve, known: list[int]) -> list[int]:
    """Split wide gaps beside the first size that seems enough, which may hide the crossing."""
    first = next((place for place, size in enumerate(known) if curve.z(size) >= 0), None)
    near = [] if first is None else known[max(first - 1, 0) : first + 2]
    gaps = ((low, high) for low, high in itertools.pairwise(near) if high - low > 1)
    return [(low + high) // 2 for low, high in gaps if math.log(high / low) > _WIDE]


def _is_far(curve: PowerCurve, end: int, neighbour: int) -> bool:
    """Return whether an end of the bracket is far enough from its neighbour to split the gap.

    An end that was settled by few trials is far from the goal, so a narrower gap is worth
    splitting.
    """
    gap = abs(math.log(end / neighbour))
    settled_early = 3 * curve[end].trials < curve.goal.replicates
    return gap > (_NARROW if settled_early else _WIDE)


def _split_at_power(
    curve: PowerCurve, low: int, high: int, power: float, inset: float
) -> list[int]:
    """Choose the size expected to have this power, at least `inset` of the gap from each end."""
    if high - low < 2:
        return []
    gap = max(inset * (high - low), 1)
    return [round(min(max(interpolate_size(curve, low, high, power), low + gap), high - gap))]


def best_size(curve: PowerCurve, sizes: SizeRange) -> int:
    """Return the size with the highest power, after a penalty for Monte Carlo error."""
    return _ranked(curve, sizes)[0]


def _ranked(curve: PowerCurve, sizes: SizeRange) -> list[int]:
    def lower_bound(size: int) -> tuple[float, int]:
        totals = curve[size]
        return (totals.rejections - 1) / totals.trials - totals.mcse, size

    return sorted(tried(curve, sizes), key=lower_bound, reverse=True)


def search_near_best(curve: PowerCurve, sizes: SizeRange) -> Steps[None]:
    """When no size seems enough, look for a peak of power between the sizes already tried."""
    for stage in curve.goal.stages[1:3]:
        best_sizes = _ranked(curve, sizes)[:3]
        if not curve[best_sizes[0]].rejections:
            return
        yield from curve.add_trials(size for size in best_sizes if curve[size].trials < stage)
    for _ in range(2):
        known, best = tried(curve, sizes), best_size(curve, sizes)
        if best == known[-1] or curve[best].power < curve.goal.power - _HIDDEN_RISE:
            return
        near = known[max(known.index(best) - 1, 0) : known.index(best) + 2]
        middles = sorted({round(math.sqrt(best * size)) for size in near} - set(known))
        for _ in curve.goal.stages[:3]:
            yield from curve.add_trials(middles)
