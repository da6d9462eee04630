"""Estimators that learn from participants' partners how much less a vaccinee transmits."""

from vaxcube.core.record import LINKED_VIRUSES, PARTNERS
from vaxcube.estimators.estimator import Estimator

_TESTED, _LINKED = frozenset({PARTNERS}), frozenset({LINKED_VIRUSES})

PARTNER_ESTIMATORS = (
    Estimator(
        "partner_susceptibility",
        "partners.effects:partner_susceptibility",
        "Efficacy against infection, by maximum likelihood of the leaky couples model",
        _TESTED,
    ),
    Estimator(
        "partner_infectiousness",
        "partners.effects:partner_infectiousness",
        "Efficacy against infectiousness, from the same fit",
        _TESTED,
        estimand="infectiousness",
    ),
    Estimator(
        "partner_joint",
        "partners.effects:partner_joint",
        "The combined efficacy, and the likelihood ratio test of no effect at all",
        _TESTED,
        estimand="combined",
    ),
    Estimator(
        "traced_infectiousness",
        "partners.traced:traced_infectiousness",
        "Ratio of secondary attack rates among the traced partners of cases",
        _LINKED,
        estimand="infectiousness",
    ),
    Estimator(
        "traced_combined",
        "partners.traced:traced_combined",
        "The risk ratio times the ratio of secondary attack rates",
        _LINKED,
        estimand="combined",
    ),
)
