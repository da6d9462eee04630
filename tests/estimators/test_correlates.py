"""Correlate estimators against lifelines, statsmodels and the truths of the cohort model."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given

from tests.estimators.test_sieve import (
    assert_at_most,
    assert_coherent,
    assert_mirrored,
    cox,
    cube_of,
    numbers,
    of_counts,
    results,
    wald,
    with_categories,
)
from tests.estimators.trials import any_trial
from tests.support import assert_proportion, run, study
from vaxcube.core.results import Status

FOUR = ["correlate_interaction", "correlate_case_only", "correlate_vaccine", "correlate_placebo"]


@pytest.mark.parametrize(
    ("visits", "options"), [(0, {}), (2, {}), (12, {"start": "start"}), (12, {"covariates": "age"})]
)
def test_the_cox_models_agree_with_lifelines(visits, options):
    table = with_categories("marker", 2, 3, visits, "start" in options)
    more = " + age" if "covariates" in options else ""
    reference = wald(*cox(table, "arm * marker" + more, "arm:marker"), 0.05)
    assert numbers(table, "correlate_interaction", alpha=0.05, **options) == reference
    for arm, name in enumerate(["correlate_placebo", "correlate_vaccine"]):
        reference = wald(*cox(table[table["arm"] == arm], "marker" + more, "marker"))
        assert numbers(table, name, null_efficacy=0.3, **options) == reference
        if more:
            assert numbers(table, name, interactions="age", **options) == reference


def test_case_only_agrees_with_statsmodels():
    table = with_categories("marker", 2, 4)
    cases = table.query("event == 1")
    fit = sm.Logit(cases["arm"].values, sm.add_constant(cases["marker"].values)).fit(disp=0)
    assert numbers(table, "correlate_case_only") == wald(fit.params[1], fit.cov_params()[1, 1])


def test_no_cases_among_vaccinated_carriers_is_evidence():
    table = of_counts("marker", [(20, 12), (20, 0)])
    table["time"] = np.where(table["event"], np.linspace(0.1, 0.9, len(table)), 1)
    found = results(table, FOUR, null_efficacy=0.3)
    assert found["status"].tolist() == ["boundary"] * 3 + ["ok"]
    assert found["reject"].tolist() == [True] * 3 + [False]
    assert (found["lower"][:3] == -math.inf).all() and (found["upper"][:3] < 0).all()
    # Each of the 12 cases fell on one of the non-carriers left, beside 1,000 carriers.
    others, within = np.arange(1000, 988, -1), found.loc["correlate_vaccine"]
    assert within["p_value"] == pytest.approx(2 * np.prod(others / (others + 1000)))
    assert np.prod(others / (others + 1000 * math.exp(within["upper"]))) == pytest.approx(0.025)


@pytest.mark.parametrize("carried", [0, 1])
def test_a_marker_that_nobody_or_everybody_carries_says_nothing(carried):
    found = results(with_categories("marker", 2, 1).assign(marker=carried), FOUR)
    assert set(found["status"]) == {"no_information"} and not found["reject"].any()


def test_in_a_sweep_such_markers_give_a_status():
    grid = {"marker_share": [0, 1e-9, 1]}
    cube = run(study(model="cohort", parameters={}, grid=grid, estimators=FOUR))
    assert (cube.status[0] == Status.NOT_APPLICABLE).all() and cube.truth[0].isnull().all()
    assert (cube.status[1:] == Status.NO_INFORMATION).all()


@given(any_trial)
def test_any_trial_gets_a_status_and_swapping_the_marker_turns_the_sign(table):
    table = table.assign(marker=table["risk_class"] % 2)
    found = results(table, FOUR)
    assert_coherent(found)
    assert_mirrored(found, results(table.assign(marker=1 - table["marker"]), FOUR))


def test_type_1_error_with_uniform_risk():
    cube = cube_of(FOUR, 3000, marker_share=0.3, incidence=0.15)
    few = cube_of(FOUR, 1000, marker_share=0.2, participants=600, efficacy=0.8)
    assert not cube.truth.any()
    for name in FOUR:
        assert_proportion(cube.reject.sel(estimator=name), 0.05)
        assert_at_most(few.reject.sel(estimator=name).values, 0.05)


def test_with_rare_events_the_intervals_cover_the_truths():
    """The case-only logit and the sieve assume rare events; the Cox models of a marker do not."""
    marked = {"efficacy_by_mark": [0.5, 0.1], "marker_efficacy": 0.7, "marker_risk": 2}
    names = [*FOUR, "sieve_cox"]
    cube = cube_of(names, 600, participants=30_000, incidence=0.01, marker_share=0.3, **marked)
    for name in names:
        own = cube.sel(estimator=name)
        assert_proportion((own.lower < own.truth) & (own.truth < own.upper), 0.95)
