"""Closing in on the size at which power first reaches the goal.

Sizes double until one is clearly enough, so a power that rises and falls again is not jumped over.
The gap is then narrowed until the sizes on both sides are only just told apart from the goal.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from vaxcube.sizing.crossing import between
from vaxcube.sizing.evidence import Evidence, Steps, Tally

_RUNGS_AT_ONCE = 3
#: Bounds the work on a power that stays near the goal over a wide range.
_MOST_SIZES = 60
#: In the log of the size: gaps that are not worth splitting, and gaps that always are.
_NARROW, _WIDE = 0.02, 0.3
#: A peak between two rungs can hardly rise by more than this above both.
_HIDDEN_RISE = 0.2


@dataclass(frozen=True)
class Range:
    """The sizes that may be tried."""

    floor: int
    ceiling: int
    #: Whether trials fell so short of their size that a larger one would change nothing.
    is_spent: Callable[[Tally], bool]
    #: Whether the size counts cases, so that power rises in teeth.
    has_teeth: bool = False
    #: False if the sizes are arbitrary steps of a share.
    is_count: bool = True


def close_in(evidence: Evidence, sizes: Range) -> Steps[list[int]]:
    """The sizes round the crossing, from one clearly too small to one clearly enough if any is."""
    while wanted := _next_sizes(evidence, sizes):
        yield from evidence.deepen(wanted)
    return _window(evidence, tried(evidence, sizes))


def tried(evidence: Evidence, sizes: Range) -> list[int]:
    """In order, up to the first beyond which there is no need to look."""
    kept = []
    for size in sorted(evidence):
        kept.append(size)
        if evidence.is_above(size) or sizes.is_spent(evidence[size]):
            break
    return kept


def _next_sizes(evidence: Evidence, sizes: Range) -> list[int]:
    known = tried(evidence, sizes)
    if unsettled := list(filter(evidence.is_open, known)):
        enough = next((size for size in unsettled if evidence.z(size) >= 0), math.inf)
        return [size for size in unsettled if size <= enough]
    if not known:
        return _rungs(sizes.floor, sizes)
    top = known[-1]
    if top < sizes.ceiling and not (evidence.is_above(top) or sizes.is_spent(evidence[top])):
        return _rungs(top + 1, sizes)
    if len(evidence) >= _MOST_SIZES:
        return []
    return _splits(evidence, _window(evidence, known)) or _beside_the_first(evidence, known)


def _rungs(least: int, sizes: Range) -> list[int]:
    """Powers of two, which the estimators of a cell therefore share, and both ends."""
    powers = (2**k for k in range(sizes.ceiling.bit_length()))
    ladder = sorted({sizes.floor, sizes.ceiling, *powers})
    return [size for size in ladder if least <= size <= sizes.ceiling][:_RUNGS_AT_ONCE]


def _window(evidence: Evidence, known: list[int]) -> list[int]:
    hopeful = [place for place, size in enumerate(known) if not evidence.is_below(size)]
    return known[max(hopeful[0] - 1, 0) : hopeful[-1] + 1] if hopeful else []


def _splits(evidence: Evidence, window: list[int]) -> list[int]:
    if len(window) < 2:
        return []
    low, high, goal = window[0], window[-1], evidence.goal
    if len(window) == 2 and evidence.is_below(low) and evidence.is_above(high):
        return _inside(evidence, low, high, goal.power, 0.1)
    # Aim where a full set of trials will just tell a size from the goal.
    margin = 4 * math.sqrt(goal.power * (1 - goal.power) / goal.replicates)
    splits = []
    if evidence.is_below(low) and _is_far(evidence, low, window[1]):
        splits += _inside(evidence, low, window[1], goal.power - margin, 0.25)
    if evidence.is_above(high) and _is_far(evidence, high, window[-2]):
        splits += _inside(evidence, window[-2], high, goal.power + margin, 0.25)
    return splits


def _beside_the_first(evidence: Evidence, known: list[int]) -> list[int]:
    """Wide gaps next to the first size that seems enough may hide the crossing, or a peak."""
    first = next((place for place, size in enumerate(known) if evidence.z(size) >= 0), None)
    near = [] if first is None else known[max(first - 1, 0) : first + 2]
    gaps = ((low, high) for low, high in itertools.pairwise(near) if high - low > 1)
    return [(low + high) // 2 for low, high in gaps if math.log(high / low) > _WIDE]


def _is_far(evidence: Evidence, end: int, neighbour: int) -> bool:
    """An end that few trials settled lies far from the goal."""
    gap = abs(math.log(end / neighbour))
    settled_early = 3 * evidence[end].trials < evidence.goal.replicates
    return gap > (_NARROW if settled_early else _WIDE)


def _inside(evidence: Evidence, low: int, high: int, power: float, edge: float) -> list[int]:
    """Where a power is expected, at least `edge` of the gap from either end."""
    if high - low < 2:
        return []
    gap = max(edge * (high - low), 1)
    return [round(min(max(between(evidence, low, high, power), low + gap), high - gap))]


def best_size(evidence: Evidence, sizes: Range) -> int:
    return _ranked(evidence, sizes)[0]


def _ranked(evidence: Evidence, sizes: Range) -> list[int]:
    def merit(size: int) -> tuple[float, int]:
        tally = evidence[size]
        return (tally.rejections - 1) / tally.trials - tally.mcse, size

    return sorted(tried(evidence, sizes), key=merit, reverse=True)


def look_round_the_best(evidence: Evidence, sizes: Range) -> Steps[None]:
    """No size seems enough, so find the best, which may be a peak between two of them."""
    for level in evidence.goal.levels[1:3]:
        leaders = _ranked(evidence, sizes)[:3]
        if not evidence[leaders[0]].rejections:
            return
        yield from evidence.deepen(size for size in leaders if evidence[size].trials < level)
    for _ in range(2):
        known, best = tried(evidence, sizes), best_size(evidence, sizes)
        if best == known[-1] or evidence[best].power < evidence.goal.power - _HIDDEN_RISE:
            return
        near = known[max(known.index(best) - 1, 0) : known.index(best) + 2]
        middles = sorted({round(math.sqrt(best * size)) for size in near} - set(known))
        for _ in evidence.goal.levels[:3]:
            yield from evidence.deepen(middles)
