"""Hazard regression, HARE (Kooperberg, Stone and Truong 1995).

The log hazard is a sum of linear splines in time, the arm, and their products.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vaxcube.core.record import Floats, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.splines.basis import CONSTANT, HINGE, Basis
from vaxcube.estimators.splines.curve import LogRatios, at_evaluation_time
from vaxcube.estimators.splines.model import (
    Model,
    Removable,
    Search,
    Term,
    fit_terms,
    models_by_bic,
)
from vaxcube.estimators.splines.sample import Arm, Sample, two_arm_sample

ARM = Term(CONSTANT, by_arm=True)


def hare(record: Record, settings: Settings) -> Result:
    return at_evaluation_time(log_ratios, record, settings)


def log_ratios(control: Arm, vaccine: Arm, times: Floats) -> LogRatios | None:
    """Estimate the log hazard ratios from the best model that converges when it is refitted."""
    sample = two_arm_sample(control, vaccine)
    for terms in ranked_terms(sample, control.participants + vaccine.participants):
        has_arm = ARM in terms
        if model := with_terms(sample, terms if has_arm else [*terms, ARM]):
            effect = model.terms_at(times, 1) - model.terms_at(times)
            return LogRatios(*model.combine(effect), has_arm)
    return None


def ranked_terms(sample: Sample, participants: int) -> Iterator[list[Term]]:
    """Yield each model's terms other than the constant, lowest BIC first."""
    max_terms = int(min(6 * participants**0.2, participants / 4, 50))
    search = Search([Term(CONSTANT)], np.empty(0), _edges(sample, []), max_terms, participants)
    return models_by_bic(sample, search, _removable)


def with_terms(sample: Sample, terms: Sequence[Term]) -> Model | None:
    return fit_terms(sample, [Term(CONSTANT), *terms], _edges(sample, terms))


def _edges(sample: Sample, terms: Sequence[Term]) -> Floats:
    knots = {term.knots[0] for term in terms if term.shape == HINGE}
    return np.array(sorted({0.0, *knots, sample.steps.max(), sample.events[-1]}))


def _removable(basis: Basis, added: Floats) -> Removable:
    """List every term but the constant. An interaction requires both of its main effects."""
    rows = zip(basis.shape.tolist(), basis.knots[:, 0].tolist(), basis.by_arm.tolist(), strict=True)
    terms = [Term(shape, (knot,), by_arm) for shape, knot, by_arm in rows][1 : added.size]
    requires = np.zeros((len(terms), len(terms)))
    for candidate, term in enumerate(terms):
        if term.by_arm and term.shape == HINGE:
            requires[candidate, terms.index(ARM)] = requires[
                candidate, terms.index(Term(HINGE, term.knots))
            ] = 1
    return Removable(terms, np.eye(len(terms), added.size, 1), requires)
