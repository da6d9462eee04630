"""A log hazard fitted with given terms, and the choice of those terms by BIC."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.estimators.splines.addition import grow
from vaxcube.estimators.splines.basis import Basis, design_at, empty_basis, finish_terms
from vaxcube.estimators.splines.deletion import prune
from vaxcube.estimators.splines.likelihood import fit
from vaxcube.estimators.splines.sample import Sample

#: The error allowed in a panel's expected events when the chosen model is fitted.
_TOLERANCE = 1e-6


class Term(NamedTuple):
    shape: int
    knots: Sequence[float] = (0.0,)
    by_arm: bool = False


class Model(NamedTuple):
    basis: Basis
    coefficients: Floats
    covariance: Floats
    log_likelihood: float

    def terms_at(self, times: Floats, arm: int = 0) -> Floats:
        """[term, time]."""
        arms = np.full(times.size, float(arm))
        return design_at(self.basis, self.coefficients.size, times, arms)

    def combine(self, terms: Floats) -> tuple[Floats, Floats]:
        """For each column of `terms`, its sum with the coefficients and the variance of that."""
        return self.coefficients @ terms, (self.covariance @ terms * terms).sum(axis=0)


class Search(NamedTuple):
    """Where a stepwise search starts, and how far it may go."""

    terms: Sequence[Term]
    knots: Floats
    edges: Floats
    most_terms: int
    people: int


class Parts(NamedTuple):
    """What may be deleted from the largest model, in the order of addition. See `prune`."""

    labels: list
    contrasts: Floats
    needs: Floats


def fit_terms(sample: Sample, terms: Sequence[Term], edges: Floats) -> Model | None:
    """`edges` span the follow-up and hold every knot. None if there is no maximum."""
    basis = _basis_of(sample, terms, len(terms))
    maximum = fit(sample, basis, edges, np.zeros(len(terms)), _TOLERANCE).maximum
    if not math.isfinite(maximum.log_likelihood):
        return None
    return Model(basis, maximum.coefficients, maximum.free_covariance, maximum.log_likelihood)


def ranked(
    sample: Sample, search: Search, parts_of: Callable[[Basis, Floats], Parts]
) -> Iterator[list]:
    """The parts of each model met in addition and then deletion, the least BIC first.

    `parts_of` is given the basis and, for each term of the largest model, any knot that it added.
    """
    fewest = len(search.terms)
    basis = _basis_of(sample, search.terms, max(search.most_terms, fewest))
    growing, added, largest = grow(sample, basis, fewest, search.knots, search.edges)
    labels, contrasts, needs = parts_of(basis, added)
    shrinking, deleted = prune(largest.problem, largest.maximum, contrasts, needs, fewest)
    # A model is its log likelihood and the parts of the largest that it lacks.
    models: list[tuple[float, Sequence[int]]] = [
        (height, range(len(labels) - lacking, len(labels)))
        for lacking, height in enumerate(growing[fewest - 1 :][::-1].tolist())
    ]
    order = deleted.tolist()
    models += [(height, order[: k + 1]) for k, height in enumerate(shrinking.tolist())]
    penalty = math.log(search.people)
    for _, lacks in sorted(models, key=lambda model: -2 * model[0] - penalty * len(model[1])):
        yield [label for part, label in enumerate(labels) if part not in lacks]


def _basis_of(sample: Sample, terms: Sequence[Term], room: int) -> Basis:
    basis = empty_basis(room)
    for place, (shape, knots, by_arm) in enumerate(terms):
        basis.shape[place], basis.by_arm[place] = shape, by_arm
        for k, knot in enumerate(knots):
            basis.knots[place, k] = knot
    finish_terms(sample, basis, 0, len(terms))
    return basis
