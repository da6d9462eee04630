"""Group-sequential boundaries from a spending function (Lan and DeMets 1983).

They are found by the recursive integration of Armitage, McPherson and Rowe (1969): under the
null the score is a Brownian motion in the number of cases.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from vaxcube.core.record import Floats

#: The density is kept on an odd number of points, between these many standard deviations.
_POINTS, _LOWEST, _HIGHEST = 1201, -7.0, 12.0


def alpha_spent(spending: str, alpha: float, information: float) -> float:
    """The cumulative alpha at an information fraction, which is cases over the target."""
    if spending == "pocock":
        return alpha * math.log1p((math.e - 1) * information)
    return 2 * float(ndtr(ndtri(alpha / 2) / math.sqrt(information)))


@lru_cache(maxsize=4096)
def spending_bounds(spending: str, alpha: float, target: int, looks: tuple[int, ...]) -> Floats:
    """The z that each look must reach. The last spends all that is left, even short of `target`."""
    spent = [alpha_spent(spending, alpha, look / target) for look in looks[:-1]] + [alpha]
    bounds = []
    # The paths that have not crossed: the score at each point, and the probability there.
    score, mass = np.zeros(1), np.ones(1)
    for place, look in enumerate(looks):
        gap = look - (looks[place - 1] if place else 0)
        # Looks very close together are blurred to what the points can resolve.
        sd = max(math.sqrt(gap), 2 * (score[1] - score[0]) if place else 0.0)
        wanted = spent[place] - (spent[place - 1] if place else 0.0)
        bounds.append(_crossing(score, mass, sd, wanted) / math.sqrt(look))
        if place + 1 < len(looks):
            points = np.linspace(_LOWEST, min(bounds[-1], _HIGHEST), _POINTS) * math.sqrt(look)
            density = np.exp(-0.5 * np.square((points[:, None] - score) / sd)) * mass
            score, mass = (
                points,
                density.sum(axis=1) / (sd * math.sqrt(2 * math.pi)) * _simpson(points),
            )
    return np.array(bounds)


def _crossing(score: Floats, mass: Floats, sd: float, wanted: float) -> float:
    """The value that the score passes with probability `wanted` after a step of `sd`."""
    if wanted < 1e-25:
        return math.inf
    low, high = score[0] - sd, score[-1] + 12 * sd
    for _ in range(50):
        middle = (low + high) / 2
        if (mass * ndtr((score - middle) / sd)).sum() > wanted:
            low = middle
        else:
            high = middle
    return (low + high) / 2


def _simpson(points: Floats) -> Floats:
    weights = np.where(np.arange(points.size) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1.0
    return weights * (points[1] - points[0]) / 3
