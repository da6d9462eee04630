"""Cox models and risk ratios against lifelines and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from lifelines import CoxPHFitter
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2

import vaxcube
from tests.estimators.trials import any_trial, from_counts, random_trial
from tests.support import Z, assert_proportion, run, study

FOUR = ["cox", "cox_adjusted", "risk_ratio", "risk_ratio_adjusted"]
NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]
TRIALS = pytest.mark.parametrize(("seed", "visits"), [(1, 0), (2, 0), (3, 12), (4, 1)])


def expected(log_ratio, se, alpha=0.025, null=0.0):
    z = stats.norm.isf(alpha)
    limits = 1 - np.exp([log_ratio + z * se, log_ratio - z * se])
    p_value = stats.norm.cdf((log_ratio - np.log(1 - null)) / se)
    return [1 - np.exp(log_ratio), np.exp(log_ratio) * se, *limits, p_value]


def numbers(table, name, **options):
    return vaxcube.analyze(table, [name], **options).loc[name, NUMBERS].tolist()


def two_by_two(table):
    arms = (table[table["arm"] == arm]["event"] for arm in (1, 0))
    return np.array([[events.sum(), len(events) - events.sum()] for events in arms])


@TRIALS
@pytest.mark.parametrize("name", ["cox", "cox_adjusted", "cox_lifelines"])
def test_cox_agrees_with_lifelines(seed, visits, name):
    table = random_trial(seed, visits=visits)
    fit = CoxPHFitter().fit(
        table,
        "time",
        "event",
        formula="arm",
        strata="risk_class" if name == "cox_adjusted" else None,
        fit_options={"precision": 1e-12, "r_precision": 1e-15},
    )
    reference = expected(fit.params_["arm"], fit.standard_errors_["arm"], 0.05, 0.2)
    found = numbers(table, name, alpha=0.05, null_efficacy=0.2)
    assert found == pytest.approx(reference, abs=1e-6)


@given(any_trial)
def test_cox_zeroes_statsmodels_score_in_any_trial(table):
    for name, strata in (("cox", None), ("cox_adjusted", table["risk_class"])):
        result = vaxcube.analyze(table, [name]).loc[name]
        if result["status"] == "ok":
            model = PHReg(
                table["time"], table[["arm"]], table["event"], strata=strata, ties="efron"
            )
            log_ratio = np.log1p([-result["estimate"]])
            assert model.score(log_ratio)[0] == pytest.approx(0, abs=1e-7)
            se = (-model.hessian(log_ratio)[0, 0]) ** -0.5
            assert result["se"] == pytest.approx(se * (1 - result["estimate"]), rel=1e-6)


def test_cox_with_times_too_clumped_for_the_bucket_sort():
    table = random_trial(5, size=3000)
    stretched = table.assign(time=np.exp(40 * table["time"]))
    assert numbers(stretched, "cox") == pytest.approx(numbers(table, "cox"), rel=1e-12)


@TRIALS
def test_risk_ratio_agrees_with_statsmodels(seed, visits):
    table = random_trial(seed, visits=visits)
    reference = Table2x2(two_by_two(table))
    wanted = expected(reference.log_riskratio, reference.log_riskratio_se)
    assert numbers(table, "risk_ratio") == pytest.approx(wanted, rel=1e-9)


@TRIALS
def test_adjusted_risk_ratio_agrees_with_statsmodels_and_greenland_robins(seed, visits):
    table = random_trial(seed, visits=visits)
    tables = np.array([two_by_two(layer) for _, layer in table.groupby("risk_class")])
    (a, c), (n1, n0) = tables[:, :, 0].T, tables.sum(axis=2).T
    n = n1 + n0
    variance = (
        ((n1 * n0 * (a + c) - a * c * n) / n**2).sum() / (a * n0 / n).sum() / (c * n1 / n).sum()
    )
    wanted = expected(np.log(StratifiedTable(list(tables)).riskratio_pooled), variance**0.5)
    assert numbers(table, "risk_ratio_adjusted") == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("name", [*FOUR, "cox_lifelines"])
class TestEdges:
    def test_no_vaccine_cases_is_a_success(self, name):
        result = vaxcube.analyze(from_counts(0, 500, 12, 500), [name]).loc[name]
        assert result[["estimate", "upper", "status", "reject"]].tolist() == [
            1,
            1,
            "boundary",
            True,
        ]
        assert np.isnan(result["se"])
        # With rare cases both are near the exact binomial answers for 0 of 12.
        assert result["p_value"] == pytest.approx(0.5**12, rel=0.1)
        assert result["lower"] == pytest.approx(2 - 0.025 ** (-1 / 12), abs=0.01)

    def test_the_test_and_the_limit_agree_at_the_boundary(self, name):
        table = from_counts(0, 300, 9, 100)
        lower = vaxcube.analyze(table, [name]).loc[name, "lower"]
        assert numbers(table, name, null_efficacy=lower)[-1] == pytest.approx(0.025)

    def test_five_control_cases_are_too_few(self, name):
        result = vaxcube.analyze(from_counts(0, 500, 5, 500), [name]).loc[name]
        assert not result["reject"]
        assert -np.inf < result["lower"] < 0

    def test_no_control_cases(self, name):
        result = vaxcube.analyze(from_counts(12, 500, 0, 500), [name]).loc[name]
        assert result[["status", "reject"]].tolist() == ["boundary", False]
        assert np.isnan(result["estimate"])

    def test_no_cases(self, name):
        result = vaxcube.analyze(from_counts(0, 500, 0, 500), [name]).loc[name]
        assert result[["status", "reject"]].tolist() == ["no_information", False]
        assert result[NUMBERS].isna().all()


def test_cox_at_the_boundary_is_fishers_exact_test():
    found = numbers(from_counts(0, 30, 8, 20), "cox")[-1]
    assert found == pytest.approx(stats.fisher_exact([[0, 30], [8, 12]], "less").pvalue)


def test_a_risk_ratio_when_everyone_is_infected():
    result = vaxcube.analyze(from_counts(9, 9, 7, 7), ["risk_ratio"]).iloc[0]
    assert result[["estimate", "status", "reject"]].tolist() == [0, "boundary", False]


@given(any_trial)
def test_results_are_coherent_and_ignore_order_and_unit(table):
    results = vaxcube.analyze(table, FOUR)
    fitted = results[results["lower"].notna()]
    assert set(results["status"]) <= {"ok", "boundary", "no_information"}
    assert ((fitted["lower"] < fitted["estimate"]) & (fitted["estimate"] <= fitted["upper"])).all()
    assert (fitted["reject"] == (fitted["lower"] > 0)).all()
    again = vaxcube.analyze(table[::-1].assign(time=table["time"] * 4), FOUR)
    np.testing.assert_allclose(again[NUMBERS], results[NUMBERS], rtol=1e-8, atol=1e-12)


@given(any_trial)
def test_swapping_the_arms_inverts_the_ratio(table):
    results, swapped = (vaxcube.analyze(table, FOUR, vaccine=arm) for arm in (1, 0))
    ok = results["status"] == "ok"
    assert (swapped["status"] == results["status"]).all()
    np.testing.assert_allclose(((1 - results["estimate"]) * (1 - swapped["estimate"]))[ok], 1)


@pytest.mark.slow
def test_the_level_at_no_efficacy_and_the_power_at_full():
    grid = {"efficacy": [0, 1], "visit_interval": [0, 0.25]}
    parameters = {"step": 0.1, "follow_up": 1}
    cube = run(study(estimators=FOUR, parameters=parameters, grid=grid, replicates=6000))
    for rejections in cube.reject.sel(efficacy=0).values.reshape(-1, 6000):
        assert_proportion(rejections, 0.025)
    full = vaxcube.summarize(cube).sel(efficacy=1)
    for measure, value in {"power": 1, "mean": 1, "coverage": 1, "failures": 0}.items():
        assert (full[measure] == value).all()


def test_stratified_cox_is_unbiased_and_covers_for_a_leaky_vaccine():
    grid = {"efficacy": [-0.4, 0.6]}
    cube = run(
        study(estimators=["cox_adjusted"], parameters={"step": 0.1}, grid=grid, replicates=3000)
    )
    table = vaxcube.summarize(cube)
    assert (abs(table["median"] - table.truth) <= Z * table.median_mcse).all()
    assert (abs(table.coverage - 0.95) <= Z * table.coverage_mcse).all()
