"""A log hazard fitted with given terms, and the choice of those terms by BIC."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import Floats
from vaxcube.estimators.splines.basis import Basis, design_at, empty_basis, finish_terms
from vaxcube.estimators.splines.likelihood import fit
from vaxcube.estimators.splines.sample import Sample
from vaxcube.estimators.splines.stepwise import add_terms, delete_terms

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
        """Return the design matrix at some times in one arm, indexed by [term, time]."""
        arms = np.full(times.size, float(arm))
        return design_at(self.basis, self.coefficients.size, times, arms)

    def combine(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the linear predictor for each column of a design matrix, and its variance."""
        return self.coefficients @ terms, (self.covariance @ terms * terms).sum(axis=0)


class Search(NamedTuple):
    """Where a stepwise search starts, and how far it may go."""

    terms: Sequence[Term]
    knots: Floats
    edges: Floats
    max_terms: int
    participants: int


class Removable(NamedTuple):
    """The terms or knots that `delete_terms` may remove, in the order of their addition."""

    labels: list
    contrasts: Floats
    requires: Floats


def fit_terms(sample: Sample, terms: Sequence[Term], edges: Floats) -> Model | None:
    """Fit a model, or return None if it has no maximum.

    `edges` must span the follow-up and include every knot.
    """
    basis = _basis_of(sample, terms, len(terms))
    maximum = fit(sample, basis, edges, np.zeros(len(terms)), _TOLERANCE).maximum
    if not math.isfinite(maximum.log_likelihood):
        return None
    return Model(basis, maximum.coefficients, maximum.free_covariance, maximum.log_likelihood)


def models_by_bic(
    sample: Sample, search: Search, removable_of: Callable[[Basis, Floats], Removable]
) -> Iterator[list]:
    """Yield the terms or knots of each model that the stepwise search meets, lowest BIC first.

    `removable_of` is given the basis and, for each term of the largest model, any knot that it
    added.
    """
    min_terms = len(search.terms)
    basis = _basis_of(sample, search.terms, max(search.max_terms, min_terms))
    growing, added, largest = add_terms(sample, basis, min_terms, search.knots, search.edges)
    labels, contrasts, requires = removable_of(basis, added)
    shrinking, deleted = delete_terms(
        largest.problem, largest.maximum, contrasts, requires, min_terms
    )
    # Each model is listed as its log likelihood and what it lacks of the largest model.
    models: list[tuple[float, Sequence[int]]] = [
        (log_likelihood, range(len(labels) - count, len(labels)))
        for count, log_likelihood in enumerate(growing[min_terms - 1 :][::-1].tolist())
    ]
    order = deleted.tolist()
    models += [
        (log_likelihood, order[: k + 1]) for k, log_likelihood in enumerate(shrinking.tolist())
    ]
    penalty = math.log(search.participants)
    for _, absent in sorted(models, key=lambda model: -2 * model[0] - penalty * len(model[1])):
        yield [label for candidate, label in enumerate(labels) if candidate not in absent]


def _basis_of(sample: Sample, terms: Sequence[Term], capacity: int) -> Basis:
    basis = empty_basis(capacity)
    for position, (shape, knots, by_arm) in enumerate(terms):
        basis.shape[position], basis.by_arm[position] = shape, by_arm
        for k, knot in enumerate(knots):
            basis.knots[position, k] = knot
    finish_terms(sample, basis, 0, len(terms))
    return basis
