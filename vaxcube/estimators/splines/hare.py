"""Hazard regression, HARE (Kooperberg, Stone and Truong 1995).

The log hazard is a sum of linear splines in time, the arm, and their products.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vaxcube.core.record import Floats, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.splines.basis import CONSTANT, HINGE, Basis
from vaxcube.estimators.splines.curve import LogRatios, at_evaluation_time
from vaxcube.estimators.splines.model import Model, Parts, Search, Term, fit_terms, ranked
from vaxcube.estimators.splines.sample import Arm, Sample, together

ARM = Term(CONSTANT, by_arm=True)


def hare(record: Record, settings: Settings) -> Result:
    return at_evaluation_time(log_ratios, record, settings)


def log_ratios(control: Arm, vaccine: Arm, times: Floats) -> LogRatios | None:
    """From the best model that proves to have a maximum when it is fitted with care."""
    sample = together(control, vaccine)
    for terms in ranked_terms(sample, control.people + vaccine.people):
        has_arm = ARM in terms
        if model := with_terms(sample, terms if has_arm else [*terms, ARM]):
            effect = model.terms_at(times, 1) - model.terms_at(times)
            return LogRatios(*model.combine(effect), has_arm)
    return None


def ranked_terms(sample: Sample, people: int) -> Iterator[list[Term]]:
    """Of each model, all but the constant."""
    most = int(min(6 * people**0.2, people / 4, 50))
    search = Search([Term(CONSTANT)], np.empty(0), _edges(sample, []), most, people)
    return ranked(sample, search, _parts)


def with_terms(sample: Sample, terms: Sequence[Term]) -> Model | None:
    return fit_terms(sample, [Term(CONSTANT), *terms], _edges(sample, terms))


def _edges(sample: Sample, terms: Sequence[Term]) -> Floats:
    knots = {term.knots[0] for term in terms if term.shape == HINGE}
    return np.array(sorted({0.0, *knots, sample.steps.max(), sample.events[-1]}))


def _parts(basis: Basis, added: Floats) -> Parts:
    """Each term but the constant. A product needs both its factors."""
    rows = zip(basis.shape.tolist(), basis.knots[:, 0].tolist(), basis.by_arm.tolist(), strict=True)
    terms = [Term(shape, (knot,), by_arm) for shape, knot, by_arm in rows][1 : added.size]
    needs = np.zeros((len(terms), len(terms)))
    for part, term in enumerate(terms):
        if term.by_arm and term.shape == HINGE:
            needs[part, terms.index(ARM)] = needs[part, terms.index(Term(HINGE, term.knots))] = 1
    return Parts(terms, np.eye(len(terms), added.size, 1), needs)
