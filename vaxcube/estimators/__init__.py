"""Estimators analyse one trial. Importing this registry compiles nothing and loads no numba."""

from vaxcube.core.record import FIRST_EVENTS, STRATA, VISITS
from vaxcube.estimators.estimator import COVARIATES, OFFSET, Estimator
from vaxcube.estimators.partners import PARTNER_ESTIMATORS
from vaxcube.estimators.sieve import SIEVE_AND_CORRELATES
from vaxcube.estimators.splines import SPLINES

_TIMES = frozenset({FIRST_EVENTS})
_STRATIFIED = _TIMES | {STRATA}
_VISITS = frozenset({VISITS})
_ADJUSTS = frozenset({COVARIATES})
_ADJUSTS_WITH_OFFSET = _ADJUSTS | {OFFSET}

_ALL = (
    Estimator(
        "cox", "cox:cox", "Cox model of the first event, Efron ties", _TIMES, _ADJUSTS, batched=True
    ),
    Estimator(
        "cox_adjusted",
        "cox:cox_adjusted",
        "Cox model stratified by risk class",
        _STRATIFIED,
        _ADJUSTS | {STRATA},
        batched=True,
    ),
    Estimator(
        "risk_ratio",
        "risk_ratio:risk_ratio",
        "Ratio of the arms' attack rates",
        frozenset(),
        batched=True,
    ),
    Estimator(
        "risk_ratio_adjusted",
        "risk_ratio:risk_ratio_adjusted",
        "Mantel-Haenszel risk ratio over risk classes",
        _STRATIFIED,
        frozenset({STRATA}),
        batched=True,
    ),
    Estimator(
        "rate_ratio",
        "rate_ratio:rate_ratio",
        "Episodes over person-time, with the exact conditional binomial test",
        _TIMES,
        batched=True,
    ),
    Estimator(
        "cumulative_hazard_ratio",
        "cumulative_hazard:cumulative_hazard_ratio",
        "Ratio of the logs of the Kaplan-Meier survivals at the end",
        _TIMES,
        batched=True,
    ),
    Estimator(
        "cox_frailty",
        "frailty:cox_frailty",
        "Cox model of the first event with a Gaussian frailty for each person",
        _TIMES,
        _ADJUSTS,
        seconds_a_person=2e-6,
    ),
    Estimator(
        "andersen_gill",
        "andersen_gill:andersen_gill",
        "Cox model of every episode, with a variance robust to clustering by person",
        _TIMES,
        _ADJUSTS | {STRATA},
        seconds_a_person=5e-7,
    ),
    Estimator(
        "gee",
        "gee:gee",
        "Efficacy per exposure from a yes or no for each visit interval (cloglog GEE)",
        _VISITS,
        _ADJUSTS_WITH_OFFSET,
        seconds_a_visit=2e-8,
    ),
    Estimator(
        "gee_population",
        "gee:gee_population",
        "From the same fit, the efficacy on the probability of an episode in an interval",
        _VISITS,
        _ADJUSTS_WITH_OFFSET,
        seconds_a_visit=5e-9,
    ),
    Estimator(
        "negative_binomial",
        "negative_binomial:negative_binomial",
        "Negative binomial model of each person's episodes, offset by person-time",
        _TIMES,
        _ADJUSTS_WITH_OFFSET,
        seconds_a_person=4e-7,
    ),
    Estimator(
        "cox_lifelines",
        "cox_lifelines:cox_lifelines",
        "The Cox model as the lifelines library fits it",
        _TIMES,
        _ADJUSTS,
        seconds_a_person=3e-5,
        routine=False,
    ),
    Estimator(
        "gee_statsmodels",
        "gee_statsmodels:gee_statsmodels",
        "The GEE as the statsmodels library fits it",
        _VISITS,
        _ADJUSTS_WITH_OFFSET,
        seconds_a_visit=2e-5,
        routine=False,
    ),
    *SPLINES,
    *PARTNER_ESTIMATORS,
    *SIEVE_AND_CORRELATES,
)
ESTIMATORS: dict[str, Estimator] = {estimator.name: estimator for estimator in _ALL}
