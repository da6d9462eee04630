"""Whole trials on one core, through `vaxcube.run`, beside their peers."""

from collections.abc import Iterator

from fits import lifelines_fit
from rebop_epidemic import rebop_trial
from timing import Row, a_trial, compare, in_r

import vaxcube

EPIDEMIC = {"model": "epidemic", "replicates": 1000}
PARTNERS = ["partner_susceptibility", "partner_infectiousness", "partner_joint"]


def against_lifelines(work: str, study: dict, floor: float) -> Row:
    """The peer is only a yardstick. It fits a trial whose true efficacy is the study's, 0.5."""
    table = vaxcube.simulate("epidemic").participants
    # That trial's estimate has a standard error of 0.034.
    return compare(work, a_trial(study), "one lifelines fit", lifelines_fit(table), floor, 0.14)


def against_exact() -> Iterator[Row]:
    """The mean number of control cases must agree. Its SD is 56; we allow four standard errors."""
    work, ours = "Epidemic trial, four estimators", a_trial(EPIDEMIC, "cases_control")
    exact = EPIDEMIC | {"replicates": 5, "parameters": {"engine": "exact"}}
    yield compare(work, ours, "rebop, exact", rebop_trial(), 30, 100)
    yield compare(work, ours, "our exact engine", a_trial(exact, "cases_control"), 30, 45)


def event_driven(people: int, cases: int, incidence: float, accrual: float, floor: float) -> Row:
    """rpact follows everyone until the cut, so follow-up is long. The durations must agree."""
    study = cohort_study("cox", people, incidence, accrual, target_cases=cases)
    peer = in_r("rpact.R", people, cases, incidence, 0.5, accrual, 4_000_000 // people)
    work = f"Event-driven trial, {people:,} people, {cases:,} cases"
    return compare(work, a_trial(study, "duration"), "rpact", peer, floor, 0.01)


def stratified() -> Row:
    """rpact's trial is the plain one. With a null of 0.5, nearly all of ours reach the last look.

    Dropout and the loss of people at high risk make our trial about 2% longer than rpact's.
    """
    design = {"risk": "two_point", "dropout": 0.02, "looks": [50, 100, 151], "null_efficacy": 0.5}
    study = cohort_study("cox_adjusted", 30_000, 0.015, 0.25, **design)
    peer = in_r("rpact.R", 30_000, 151, 0.015, 0.5, 0.25, 133)
    work = "The same with `cox_adjusted`, two risk classes, 2% dropout and three looks"
    return compare(work, a_trial(study, "duration"), "rpact, without those", peer, 40, 0.02)


def cohort_study(estimator: str, people: int, incidence: float, accrual: float, **more) -> dict:
    parameters = {"participants": people, "incidence": incidence, "accrual": accrual}
    return {
        "model": "cohort",
        "estimators": [estimator],
        "parameters": parameters | {"follow_up": 20} | more,
        "replicates": 10_000,
    }


def rare_events() -> Row:
    """Ten times the people at a tenth of the incidence: a ratio of 1 would be perfect."""

    def trial(people: int) -> dict:
        return cohort_study("cox", people, 450 / people, 0.25, target_cases=151)

    work = "The same 151 cases among 300,000 people"
    return compare(
        work, a_trial(trial(300_000)), "30,000 people", a_trial(trial(30_000)), 0.5, 0.01
    )


def partner_trials() -> Iterator[Row]:
    vaccine = {"efficacy": 0.5, "infectiousness_efficacy": 0.5}
    network = {"model": "network", "replicates": 200}
    network["estimators"] = ["risk_ratio", "traced_infectiousness", "traced_combined"]
    network["parameters"] = vaccine | {"partner_design": "retrospective"}
    yield against_lifelines("Network trial with tracing, three estimators", network, 6)
    couples = {"model": "couples", "replicates": 20_000, "estimators": PARTNERS}
    couples["parameters"] = vaccine | {"partner_design": "randomized"}
    yield against_lifelines("Couples trial, three estimators", couples, 1000)


def rows() -> Iterator[Row]:
    yield event_driven(4000, 1200, 0.3, 1, 14)
    yield event_driven(30_000, 151, 0.015, 0.25, 200)
    yield stratified()
    yield rare_events()
    yield against_lifelines("Epidemic trial, four estimators", EPIDEMIC, 40)
    yield from against_exact()
    yield from partner_trials()
