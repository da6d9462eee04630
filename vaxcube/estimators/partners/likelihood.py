"""The likelihood of the leaky couples model (Datta, Halloran and Longini 1998).

A point holds the logs of four chances: of infection from outside, for a control and for a
vaccinee; then of infecting an unvaccinated partner, likewise. The log of each ratio of interest,
and of each chance that must not pass 1, is then linear in the point.

The likelihood is a product of factors, each a polynomial in the chances.
"""

import math

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats

SIZE = 4
#: The log of each chance, as a row to multiply a point by. First from outside, by arm; then
#: within a couple, at `within(source's arm, other's arm)`.
CHANCES = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [-1, 1, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 1]], float
)
SUSCEPTIBILITY, INFECTIOUSNESS = CHANCES[1] - CHANCES[0], CHANCES[4] - CHANCES[2]
#: What can be limited: the log of each chance, then of each ratio.
ROWS = np.vstack([CHANCES, SUSCEPTIBILITY, INFECTIOUSNESS, SUSCEPTIBILITY + INFECTIOUSNESS])
OF_SUSCEPTIBILITY, OF_INFECTIOUSNESS, OF_COMBINED = 6, 7, 8

#: The factors, in order: each chance failing; both of a couple infected, by how many are
#: vaccinees; a traced partner infected, by the case's arm; each chance coming off.
_BOTH, _TRACED, _HIT, FACTORS = 6, 9, 11, 17
_ONE = len(CHANCES)


@inlined
def within(source: int, other: int) -> int:
    return 2 + 2 * source + other


def _polynomials() -> list[list[tuple[int, ...]]]:
    """The terms of each factor up to the hits: a sign, and the chances that are multiplied."""
    factors: list[list[tuple[int, ...]]] = [[(1,), (-1, chance)] for chance in range(_ONE)]
    for u, v in ((0, 0), (0, 1), (1, 1)):
        forth, back = within(u, v), within(v, u)
        factors.append(
            [(1, u, v), (1, u, forth), (-1, u, v, forth), (1, v, back), (-1, u, v, back)]
        )
    return factors + [[(1, 0), (1, within(u, 0)), (-1, 0, within(u, 0))] for u in (0, 1)]


_TERMS = np.array([(*term, _ONE, _ONE, _ONE)[:4] for terms in _polynomials() for term in terms])
_STARTS = np.cumsum([0, *map(len, _polynomials())])
_POWERS = np.vstack([CHANCES, np.zeros(SIZE)])[_TERMS[:, 1:]].sum(axis=1)


@inlined
def count_factors(singles: Floats, couples: Floats, traced: Floats, counts: Floats) -> None:
    """Add to `counts` how often each factor occurs, given the fields of Partners."""
    for u in range(2):
        counts[u] += singles[u, 0]
        counts[_HIT + u] += singles[u, 1]
        counts[0] += traced[u, 0]
        counts[within(u, 0)] += traced[u, 0]
        counts[_TRACED + u] += traced[u, 1]
        for v in range(2):
            neither, own, partner = couples[u, v, 0, 0], couples[u, v, 1, 0], couples[u, v, 0, 1]
            counts[u] += neither + partner
            counts[v] += neither + own
            counts[_HIT + u] += own
            counts[_HIT + v] += partner
            counts[within(u, v)] += own
            counts[within(v, u)] += partner
            counts[_BOTH + u + v] += couples[u, v, 1, 1]


@inlined
def occurs(counts: Floats, chance: int) -> bool:
    """Whether a chance is one of the four, or else has any part in this trial's likelihood."""
    if chance == within(0, 1):
        return counts[chance] + counts[_BOTH + 1] > 0
    return chance != within(1, 1) or counts[chance] + counts[_BOTH + 2] > 0


@inlined
def rough_point(counts: Floats, point: Floats) -> None:
    """A start at which every chance is below 1."""
    for arm in range(2):
        infected = counts[_HIT + arm] + counts[_BOTH + 2 * arm] + counts[_BOTH + 1] / 2
        point[arm] = math.log((infected + 0.5) / (infected + counts[arm] + 1))
    point[2] = point[3] = -1 - max(point[1] - point[0], 0)


@inlined
def dot(row: Floats, point: Floats) -> float:
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3] * point[3]


@inlined
def evaluate(counts: Floats, point: Floats, gradient: Floats, information: Floats) -> float:
    """The log likelihood, or -inf where it is 0. Its derivatives are filled in."""
    a, b, c, d = math.exp(point[0]), math.exp(point[1]), math.exp(point[2]), math.exp(point[3])
    chances = (a, b, c, c * b / a, d, d * b / a, 1.0)
    total = counts[_HIT] * point[0] + counts[_HIT + 1] * point[1]
    for i in range(SIZE):
        gradient[i] = counts[_HIT + i] if i < 2 else 0.0
        for j in range(SIZE):
            information[i, j] = 0.0
    for factor in range(_HIT):
        if counts[factor] > 0:
            total += _add_factor(factor, counts[factor], chances, gradient, information)
    return total


@inlined
def _add_factor(
    factor: int, count: float, chances: tuple[float, ...], gradient: Floats, information: Floats
) -> float:
    terms = range(_STARTS[factor], _STARTS[factor + 1])
    value = a = b = c = d = 0.0
    for term in terms:
        part, powers = _term(term, chances), _POWERS[term]
        value, a, b = value + part, a + part * powers[0], b + part * powers[1]
        c, d = c + part * powers[2], d + part * powers[3]
    if not value > 0:
        return -math.inf
    weight = count / value
    _add_square(information, (a, b, c, d), weight / value)
    for i, slope in enumerate((a, b, c, d)):
        gradient[i] += weight * slope
    for term in terms:
        powers = _POWERS[term]
        row = (powers[0], powers[1], powers[2], powers[3])
        _add_square(information, row, -weight * _term(term, chances))
    return count * math.log(value)


@inlined
def _term(term: int, chances: tuple[float, ...]) -> float:
    first, second, third = _TERMS[term, 1], _TERMS[term, 2], _TERMS[term, 3]
    return _TERMS[term, 0] * chances[first] * chances[second] * chances[third]


@inlined
def _add_square(matrix: Floats, row: tuple[float, float, float, float], weight: float) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            matrix[i, j] += weight * row[i] * row[j]
