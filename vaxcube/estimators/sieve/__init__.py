"""Sieve and correlates analyses. Each estimates a log ratio and tests it two-sided."""

from vaxcube.core.effects import (
    MARKER_IN_CONTROLS,
    MARKER_IN_VACCINEES,
    MARKER_INTERACTION,
    SIEVE_EFFECT,
)
from vaxcube.core.record import FIRST_EVENTS, MARKER, MARKS
from vaxcube.estimators.estimator import COVARIATES, Estimator

_MARKS, _MARKER = frozenset({FIRST_EVENTS, MARKS}), frozenset({FIRST_EVENTS, MARKER})
_ADJUSTS = frozenset({COVARIATES})

SIEVE_AND_CORRELATES = (
    Estimator(
        "sieve_logit",
        "sieve.by_mark:sieve_among_cases",
        "Multinomial logit of mark on arm, among cases",
        _MARKS,
        effect=SIEVE_EFFECT,
        seconds_a_person=2e-8,
    ),
    Estimator(
        "sieve_cox",
        "sieve.by_mark:sieve_cox",
        "A Cox model for each mark, with the other marks censored",
        _MARKS,
        _ADJUSTS,
        effect=SIEVE_EFFECT,
        seconds_a_person=4e-8,
    ),
    Estimator(
        "sieve_case_only",
        "sieve.by_mark:sieve_among_cases",
        "Logit of arm on mark among cases, offset by the allocation",
        _MARKS,
        effect=SIEVE_EFFECT,
        seconds_a_person=2e-8,
    ),
    Estimator(
        "correlate_interaction",
        "sieve.correlates:correlate_interaction",
        "Whether the marker changes efficacy: the product term of a Cox model",
        _MARKER,
        _ADJUSTS,
        effect=MARKER_INTERACTION,
        seconds_a_person=4e-8,
    ),
    Estimator(
        "correlate_case_only",
        "sieve.correlates:correlate_case_only",
        "Whether the marker changes efficacy: a logit of arm on marker among cases",
        _MARKER,
        effect=MARKER_INTERACTION,
        seconds_a_person=2e-8,
    ),
    Estimator(
        "correlate_vaccine",
        "sieve.correlates:correlate_vaccine",
        "Cox model of the marker among vaccinees",
        _MARKER,
        _ADJUSTS,
        effect=MARKER_IN_VACCINEES,
        seconds_a_person=2e-8,
    ),
    Estimator(
        "correlate_placebo",
        "sieve.correlates:correlate_placebo",
        "Cox model of the marker among controls, where it can show only risk",
        _MARKER,
        _ADJUSTS,
        effect=MARKER_IN_CONTROLS,
        seconds_a_person=2e-8,
    ),
)
