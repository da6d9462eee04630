"""Estimators that use participants' partners to estimate efficacy against infectiousness."""

from vaxcube.core.effects import COMBINED, INFECTIOUSNESS
from vaxcube.core.record import LINKED_VIRUSES, PARTNERS
from vaxcube.estimators.estimator import Estimator

_TESTED, _LINKED = frozenset({PARTNERS}), frozenset({LINKED_VIRUSES})

PARTNER_ESTIMATORS = (
    Estimator(
        "partner_susceptibility",
        "partners.inference:partner_susceptibility",
        "Efficacy against infection, by maximum likelihood of the leaky couples model",
        _TESTED,
    ),
    Estimator(
        "partner_infectiousness",
        "partners.inference:partner_infectiousness",
        "Efficacy against infectiousness, from the same fit",
        _TESTED,
        effect=INFECTIOUSNESS,
    ),
    Estimator(
        "partner_joint",
        "partners.inference:partner_joint",
        "The combined efficacy, and the likelihood ratio test of no effect at all",
        _TESTED,
        effect=COMBINED,
    ),
    Estimator(
        "traced_infectiousness",
        "partners.traced:traced_infectiousness",
        "Ratio of secondary attack rates among the traced partners of cases",
        _LINKED,
        effect=INFECTIOUSNESS,
    ),
    Estimator(
        "traced_combined",
        "partners.traced:traced_combined",
        "The risk ratio times the ratio of secondary attack rates",
        _LINKED,
        effect=COMBINED,
    ),
)
