"""Extreme values end quickly: with the right trial, or with a refusal before any work."""

import math

import pytest
from hypothesis import HealthCheck, assume, given, reject, settings
from hypothesis import strategies as st

import vaxcube
from tests.support import ROUTINE, SMALL, assert_proportion, cli, run, write_study
from vaxcube.core.parameters import CellError
from vaxcube.kernels import MODELS
from vaxcube.kernels.cohort.exposure import incidence_of
from vaxcube.kernels.network.parameters import PartnershipParameters
from vaxcube.kernels.network.workload import expected_turnover
from vaxcube.study.axes import parse_values

HUGE = {"incidence": 1000, "incidence_curve": [[0, 1e6]]}
DENSE = {"limit_shares": [0, 0, 0, 0, 1], "concurrent_waits": [0.002] * 5}
DENSE |= {"partnership_durations": [0.002] * 5}


def cell_of(name, **parameters):
    return MODELS[name].cell(parse_values(MODELS[name], parameters))


@pytest.mark.parametrize("attack_rate", [1e-12, 1e-17, 1e-30, 1e-300, 1e-320])
@pytest.mark.parametrize("risk", ["uniform", "two_point", "gamma"])
def test_a_tiny_attack_rate_is_the_incidence_times_the_follow_up(attack_rate, risk):
    cell = cell_of("cohort", attack_rate=attack_rate, risk=risk, follow_up=2)
    assert incidence_of(cell) == pytest.approx(attack_rate / 2, rel=1e-9, abs=1e-322)


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        (
            "cohort",
            HUGE | {"efficacy": 1, "waning_shape": "gradual", "waning_half_life": 1e12},
            "exposures that do not infect",
        ),
        ("cohort", HUGE | {"efficacy": 1 - 1e-12}, "exposures that do not infect"),
        (
            "cohort",
            HUGE | {"efficacy_by_mark": [1, 0], "mark_shares": [1, 1e-12]},
            "exposures that do not infect",
        ),
        (
            "cohort",
            HUGE | {"efficacy_by_mark": [1, 0], "replacement_bias": 1 - 1e-12},
            "exposures that do not infect",
        ),
        ("network", DENSE | {"population": 100_000}, "partnerships would form"),
        (
            "network",
            {"population": 1_000_000, "burn_in": 100, "concurrent_waits": [1, 1, 1, 1, 0.002]},
            "attempts to find a partner",
        ),
        (
            "epidemic",
            {"participants": 10**6, "follow_up": 100, "partners_women": [10_000] * 6},
            "exposures in a trial",
        ),
    ],
)
def test_too_much_work_is_refused_by_plan(model, parameters, message):
    result = cli("plan", write_study({"model": model, "parameters": parameters}))
    assert result.exit_code == 2
    assert message in result.output


def test_complete_protection_under_a_huge_incidence_is_not_refused():
    parameters = HUGE | {"mode": "all_or_none", "efficacy": 0.6, "waning_half_life": 2}
    people = vaxcube.simulate("cohort", accrual=1, **parameters).participants
    assert people.query("arm == 0")["event"].all() and (people["time"] >= 0).all()
    assert_proportion(people.query("arm == 1")["event"], 1 - 0.6 / 2)


def test_a_null_of_nearly_1_is_tested_without_any_vaccine_case():
    trial = vaxcube.simulate("cohort", efficacy=1, visit_interval=0.01)
    result = vaxcube.analyze(trial, ["gee_population"], null_efficacy=1 - 1e-15)
    assert result["p_value"].item() == pytest.approx(1)


def test_more_visits_than_can_be_listed_are_refused():
    trial = vaxcube.simulate("cohort", visit_interval=1e-8)
    with pytest.raises(CellError, match="Lengthen visit_interval"):
        _ = trial.visits


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        DENSE,
        {"limit_shares": [1, 0, 0, 0, 0], "mixing": 5},
        {"limit_shares": [1, 1, 1, 1, 1], "high_activity_share": 0.9, "acceptance": [0.2] * 5},
    ],
)
def test_the_expected_partnerships_are_near_enough_to_set_a_limit(parameters):
    parameters = parameters | {"population": 500, "infected": 0, "participants": 10, "burn_in": 5}
    trial = vaxcube.simulate("network", follow_up=1, **parameters)
    expected = expected_turnover(PartnershipParameters.of(cell_of("network", **parameters)))
    # This is the accuracy that the manual states for the approximation.
    formed = (trial.partnerships["start"] > 0).sum() / 500
    assert expected.partnerships == pytest.approx(formed, rel=0.25)


def extremes(**values):
    return st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in values.items()})


TINY, NEARLY_1 = 1e-300, 1 - 1e-15
IN_TIME = {
    "mode": ["all_or_none", "mixed", "distributional"],
    "efficacy": [-10, 0, TINY, 0.75, NEARLY_1, 1],
    "protection_sd": [1e-8, 0.49, 1],
    "protection_distribution": ["beta"],
    "lag": [TINY, 100],
    "lag_shape": ["fixed"],
    "waning_half_life": [1e-320, 1e-9, 1e300],
    "waning_shape": ["gradual"],
    "allocation": [0.02, 0.98],
    "follow_up": [TINY, 1e-9, 100],
    "accrual": [TINY, 1e-9, 50],
    "dropout": [TINY, 100],
    "count_from": [TINY, 1.999999999],
    "visit_interval": [TINY, 1e-9, 100],
    "looks": [[1], [1, 2, 3], [9_999_999, 10_000_000]],
    "alpha": [TINY, 0.4999999],
    "null_efficacy": [-10, NEARLY_1],
}
COHORTS = extremes(
    **IN_TIME,
    incidence=[0, TINY, 1000],
    attack_rate=[TINY, NEARLY_1],
    incidence_curve=[[[0, 1e6]], [[0, 0]], [[0, 1e6], [1, TINY]], [[1e-9, 0], [1, 1e6]]],
    risk=["gamma", "two_point"],
    risk_variance=[TINY, 1e-12, 100],
    high_risk_share=[0, TINY, NEARLY_1, 1],
    high_risk_factor=[1, 1e6],
    recurrent=[True],
    efficacy_by_mark=[[1, 0], [1, 1]],
    replacement_bias=[NEARLY_1, 1],
    marker_share=[TINY, 0.5, 1],
    marker_risk=[0, 1e6],
)


def ends_unless_refused(model, parameters):
    """Hypothesis draws again after a refusal, so each of its examples is a trial that ran."""
    names = [n for n in ROUTINE if "visit_interval" in parameters or not n.startswith("gee")]
    try:
        cell = cell_of(model, **parameters)
        MODELS[model].check(cell)
        assume(MODELS[model].cost(cell) < 0.002)
        cube = run({"model": model, "estimators": names, "parameters": parameters}, replicates=2)
    except (vaxcube.StudyError, CellError):
        reject()
    assert (cube["status"] != vaxcube.Status.PENDING).all()
    assert (cube["cases_vaccine"] >= 0).all() and (cube["duration"] < math.inf).all()


@pytest.mark.slow
@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(COHORTS)
def test_any_extreme_cohort_ends(parameters):
    ends_unless_refused("cohort", {"participants": 60} | parameters)


@pytest.mark.slow
@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(extremes(**IN_TIME))
def test_any_extreme_design_in_the_epidemic_ends(parameters):
    ends_unless_refused("epidemic", SMALL | parameters)
