"""The likelihood of the leaky couples model (Datta, Halloran and Longini 1998).

The four parameters are log probabilities: of infection from outside the couple, for a control and
for a vaccinee, and then of transmission to an unvaccinated partner, likewise. The log of each ratio
of interest, and of each probability that must not exceed 1, is linear in them.

The likelihood is a product of factors, each of which is a polynomial in the probabilities.
"""

import math

import numpy as np

from vaxcube.core.jit import inlined
from vaxcube.core.record import Floats

SIZE = 4
#: Each log probability as a linear combination of the parameters. Infection from outside comes
#: first, by arm, and then transmission, at `within_couple(source's arm, partner's arm)`.
LOG_PROBABILITIES = np.array(
    [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [-1, 1, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 1]], float
)
_LOG_SUSCEPTIBILITY = LOG_PROBABILITIES[1] - LOG_PROBABILITIES[0]
_LOG_INFECTIOUSNESS = LOG_PROBABILITIES[4] - LOG_PROBABILITIES[2]
#: The combinations that can be constrained: each log probability, and then each log ratio.
CONTRASTS = np.vstack(
    [
        LOG_PROBABILITIES,
        _LOG_SUSCEPTIBILITY,
        _LOG_INFECTIOUSNESS,
        _LOG_SUSCEPTIBILITY + _LOG_INFECTIOUSNESS,
    ]
)
#: The rows of `CONTRASTS` that are the three log ratios.
SUSCEPTIBILITY_ROW, INFECTIOUSNESS_ROW, COMBINED_ROW = 6, 7, 8

#: The factors are, in order: 1 minus each probability; both of a couple infected, by the number
#: of vaccinees; a traced partner infected, by the case's arm; and each probability itself.
_BOTH, _TRACED, _INFECTED, FACTORS = 6, 9, 11, 17
_ONE = len(LOG_PROBABILITIES)


@inlined
def within_couple(source: int, other: int) -> int:
    """Return the number of the probability of transmission within a couple, given the arms."""
    return 2 + 2 * source + other


def _polynomials() -> list[list[tuple[int, ...]]]:
    """List the terms of the factors before `_INFECTED`, each as a sign and its probabilities."""
    factors: list[list[tuple[int, ...]]] = [
        [(1,), (-1, probability)] for probability in range(_ONE)
    ]
    for u, v in ((0, 0), (0, 1), (1, 1)):
        forward, backward = within_couple(u, v), within_couple(v, u)
        factors.append(
            [
                (1, u, v),
                (1, u, forward),
                (-1, u, v, forward),
                (1, v, backward),
                (-1, u, v, backward),
            ]
        )
    return factors + [
        [(1, 0), (1, within_couple(u, 0)), (-1, 0, within_couple(u, 0))] for u in (0, 1)
    ]


_TERMS = np.array([(*term, _ONE, _ONE, _ONE)[:4] for terms in _polynomials() for term in terms])
_STARTS = np.cumsum([0, *map(len, _polynomials())])
_POWERS = np.vstack([LOG_PROBABILITIES, np.zeros(SIZE)])[_TERMS[:, 1:]].sum(axis=1)


@inlined
def count_factors(singles: Floats, couples: Floats, traced: Floats, counts: Floats) -> None:
    """Add to `counts` how often each factor occurs, given the fields of `Partners`."""
    for u in range(2):
        counts[u] += singles[u, 0]
        counts[_INFECTED + u] += singles[u, 1]
        counts[0] += traced[u, 0]
        counts[within_couple(u, 0)] += traced[u, 0]
        counts[_TRACED + u] += traced[u, 1]
        for v in range(2):
            neither, own, partner = couples[u, v, 0, 0], couples[u, v, 1, 0], couples[u, v, 0, 1]
            counts[u] += neither + partner
            counts[v] += neither + own
            counts[_INFECTED + u] += own
            counts[_INFECTED + v] += partner
            counts[within_couple(u, v)] += own
            counts[within_couple(v, u)] += partner
            counts[_BOTH + u + v] += couples[u, v, 1, 1]


@inlined
def is_in_model(counts: Floats, probability: int) -> bool:
    """Say whether a probability is a parameter, or otherwise enters this trial's likelihood."""
    if probability == within_couple(0, 1):
        return counts[probability] + counts[_BOTH + 1] > 0
    return probability != within_couple(1, 1) or counts[probability] + counts[_BOTH + 2] > 0


@inlined
def set_starting_point(counts: Floats, point: Floats) -> None:
    """Set the parameters to crude estimates at which every probability is below 1."""
    for arm in range(2):
        infected = counts[_INFECTED + arm] + counts[_BOTH + 2 * arm] + counts[_BOTH + 1] / 2
        point[arm] = math.log((infected + 0.5) / (infected + counts[arm] + 1))
    point[2] = point[3] = -1 - max(point[1] - point[0], 0)


@inlined
def dot(row: Floats, point: Floats) -> float:
    return row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3] * point[3]


@inlined
def evaluate(counts: Floats, point: Floats, gradient: Floats, information: Floats) -> float:
    """Fill in the score and the information, and return the log likelihood, which may be -inf."""
    a, b, c, d = math.exp(point[0]), math.exp(point[1]), math.exp(point[2]), math.exp(point[3])
    probabilities = (a, b, c, c * b / a, d, d * b / a, 1.0)
    total = counts[_INFECTED] * point[0] + counts[_INFECTED + 1] * point[1]
    for i in range(SIZE):
        gradient[i] = counts[_INFECTED + i] if i < 2 else 0.0
        for j in range(SIZE):
            information[i, j] = 0.0
    for factor in range(_INFECTED):
        if counts[factor] > 0:
            total += _add_factor(factor, counts[factor], probabilities, gradient, information)
    return total


@inlined
def _add_factor(
    factor: int,
    count: float,
    probabilities: tuple[float, ...],
    gradient: Floats,
    information: Floats,
) -> float:
    """Add a factor's part of the score and information, and return its log likelihood."""
    terms = range(_STARTS[factor], _STARTS[factor + 1])
    value = a = b = c = d = 0.0
    for term in terms:
        part, powers = _term(term, probabilities), _POWERS[term]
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
        _add_square(information, row, -weight * _term(term, probabilities))
    return count * math.log(value)


@inlined
def _term(term: int, probabilities: tuple[float, ...]) -> float:
    first, second, third = _TERMS[term, 1], _TERMS[term, 2], _TERMS[term, 3]
    return _TERMS[term, 0] * probabilities[first] * probabilities[second] * probabilities[third]


@inlined
def _add_square(matrix: Floats, row: tuple[float, float, float, float], weight: float) -> None:
    for i in range(SIZE):
        for j in range(SIZE):
            matrix[i, j] += weight * row[i] * row[j]
