"""Sieve estimators against statsmodels, lifelines and exact tests, and their type I error."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter
from scipy import stats
from scipy.stats.contingency import odds_ratio

import vaxcube
from tests.estimators.trials import any_trial, random_trial
from tests.support import Z, assert_proportion, run, study

SIEVE = ["sieve_logit", "sieve_cox", "sieve_case_only"]
NUMBERS = ["estimate", "se", "lower", "upper", "p_value"]


def results(table, names, **options):
    columns = {name: name for name in ("mark", "marker") if name in table}
    return vaxcube.analyze(table, names, **columns, **options)


def numbers(table, name, **options):
    return results(table, [name], **options).loc[name, NUMBERS].tolist()


def wald(log_ratios, covariance, alpha=0.025):
    """Return the first log ratio with its confidence interval, and the joint test of them all."""
    log_ratios, covariance = np.atleast_1d(log_ratios), np.atleast_2d(covariance)
    first, se, z = log_ratios[0], math.sqrt(covariance[0, 0]), stats.norm.isf(alpha)
    p_value = stats.chi2.sf(log_ratios @ np.linalg.solve(covariance, log_ratios), log_ratios.size)
    return pytest.approx([first, se, first - z * se, first + z * se, p_value], abs=1e-6)


def cox(table, formula, term):
    """Return a term's coefficient and variance, as lifelines fits them."""
    options = {"precision": 1e-12, "r_precision": 1e-15}
    entry = "start" if "start" in table else None
    fit = CoxPHFitter().fit(
        table, "time", "event", entry_col=entry, formula=formula, fit_options=options
    )
    return fit.params_[term], fit.standard_errors_[term] ** 2


def with_categories(column, categories, seed, visits=0, late=False):
    """Make a trial with an age, optional delayed entry, and a column associated with the arm."""
    table, random = random_trial(seed, visits=visits), np.random.default_rng(seed + 9)
    table[column] = (categories * random.random(400) ** (1 + table["arm"] / 2)).astype(int)
    table["age"] = random.normal(size=400) + table["event"] / 2
    if late:
        table["start"] = table["time"] * random.random(400) * (random.random(400) < 0.3)
    return table


def of_counts(column, counts, people=1000):
    """Make a trial from each category's control and vaccine cases, all detected at the end."""
    rows = [
        (1.0, int(k < cases), arm, category)
        for category, by_arm in enumerate(counts)
        for arm, cases in enumerate(by_arm)
        for k in range(people)
    ]
    return pd.DataFrame(rows, columns=["time", "event", "arm", column])


def cube_of(names, replicates, **parameters):
    typed = {"parameters": parameters, "estimators": names, "replicates": replicates}
    return run(study(model="cohort", grid={}, **typed))


def assert_at_most(hits, alpha):
    assert hits.mean() <= alpha + Z * math.sqrt(alpha * (1 - alpha) / hits.size)


@pytest.mark.parametrize("marks", [2, 4])
def test_the_logits_agree_with_statsmodels(marks):
    table = with_categories("mark", marks, 1)
    cases = table.query("event == 1")
    fit = sm.MNLogit(cases["mark"].values, sm.add_constant(cases["arm"].values)).fit(disp=0)
    reference = wald(fit.params[1], fit.cov_params()[1::2, 1::2], 0.05)
    assert numbers(table, "sieve_logit", alpha=0.05) == reference
    terms = sm.add_constant(np.eye(marks)[cases["mark"], 1:])
    offset = np.full(len(cases), math.log(0.6 / 0.4))
    fit = sm.Logit(cases["arm"].values, terms, offset=offset).fit(disp=0)
    assert numbers(table, "sieve_case_only") == wald(fit.params[1:], fit.cov_params()[1:, 1:])


@pytest.mark.parametrize(
    ("marks", "visits", "options"),
    [(2, 0, {}), (3, 4, {}), (2, 12, {"start": "start"}), (3, 12, {"covariates": "age"})],
)
def test_sieve_cox_agrees_with_lifelines(marks, visits, options):
    table = with_categories("mark", marks, 2, visits, "start" in options)
    formula = "arm + age" if "covariates" in options else "arm"
    causes = (table.assign(event=table["event"] * (table["mark"] == k)) for k in range(marks))
    log_ratios, variances = np.array([cox(cause, formula, "arm") for cause in causes]).T
    reference = wald(log_ratios[1:] - log_ratios[0], np.diag(variances[1:]) + variances[0])
    assert numbers(table, "sieve_cox", **options) == reference


def test_a_simulated_trial_gives_what_its_table_does():
    design = {"accrual": 1, "dropout": 0.2, "visit_interval": 0.1, "count_from": 0.2}
    marked = {"efficacy_by_mark": [0.7, 0.2, 0.4], "marker_share": 0.4, "recurrent": True}
    trial = vaxcube.simulate("cohort", incidence=0.3, target_cases=500, **design, **marked)
    names = [
        *SIEVE,
        *(f"correlate_{x}" for x in ("interaction", "case_only", "vaccine", "placebo")),
    ]
    found = vaxcube.analyze(trial, names)
    assert set(found["status"]) == {"ok"}
    pd.testing.assert_frame_equal(found, results(trial.participants, names))


@pytest.mark.parametrize(
    "counts",
    [
        [(20, 0), (20, 12)],
        [(20, 12), (9, 0)],
        [(0, 3), (5, 4)],
        [(1, 0), (0, 1)],
        [(900, 0), (900, 800)],
    ],
)
def test_a_mark_with_no_cases_in_an_arm_gets_fishers_test(counts):
    rises = counts[0][0] * counts[1][1] > 0
    side = "greater" if rises else "less"
    limits = odds_ratio(counts).confidence_interval(0.975, side)
    p_value = min(2 * stats.fisher_exact(counts, side).pvalue, 1)
    with np.errstate(divide="ignore"):
        expected = pytest.approx([math.nan, math.nan, *np.log(limits), p_value], nan_ok=True)
    for _, result in results(of_counts("mark", counts), SIEVE).iterrows():
        assert result[NUMBERS].tolist() == expected
        assert (result["status"], result["reject"]) == ("boundary", p_value < 0.05)


def test_the_exact_cox_test_allows_for_who_was_at_risk():
    """The second mark comes only when nearly all controls have left, so it is no surprise."""
    early = [(0.5, 1, arm, 0) for arm in (0, 1) for _ in range(10)]
    late = [(2, 1, 1, 1)] * 10 + [(3, 0, 1, 0)] * 990 + [(1, 0, 0, 0)] * 990 + [(3, 0, 0, 0)] * 10
    found = results(pd.DataFrame(early + late, columns=["time", "event", "arm", "mark"]), SIEVE)
    assert found["reject"].tolist() == [True, False, True]


@pytest.mark.parametrize("counts", [[(0, 0), (0, 0)], [(5, 0), (4, 0), (3, 0)], [(5, 4), (0, 0)]])
def test_one_arm_or_one_mark_says_nothing(counts):
    found = results(of_counts("mark", counts), SIEVE)
    assert set(found["status"]) == {"no_information"} and not found["reject"].any()


def test_an_empty_cell_of_a_third_mark_leaves_the_estimate_and_a_test():
    found = results(of_counts("mark", [(20, 18), (20, 22), (25, 0)]), SIEVE)
    assert found["estimate"].tolist() == pytest.approx([math.log(22 / 18)] * 3, abs=0.01)
    assert set(found["status"]) == {"boundary"} and found["reject"].all()


@pytest.mark.parametrize(("totals", "vaccine"), [((24, 3, 3), 1), ((12, 6, 4), 6)])
def test_the_global_test_controls_type_1_error_over_all_sparse_tables(totals, vaccine):
    tables = [v for v in itertools.product(*(range(n + 1) for n in totals)) if sum(v) == vaccine]
    probabilities = stats.multivariate_hypergeom.pmf(tables, totals, vaccine)
    counts = (zip(np.subtract(totals, v), v, strict=True) for v in tables)
    p_values = np.array([numbers(of_counts("mark", c, 30), "sieve_logit")[-1] for c in counts])
    assert p_values.min() < 0.21
    for alpha in (0.01, 0.05, 0.1, 0.2):
        assert probabilities[p_values < alpha].sum() <= alpha


def assert_coherent(found):
    for _, result in found.iterrows():
        assert result["reject"] == (result["p_value"] < 0.05)
        assert (result["status"] in ("ok", "boundary")) == (0 <= result["p_value"] <= 1)
        if result["status"] == "ok":
            assert result["lower"] < result["estimate"] < result["upper"]


def assert_mirrored(found, mirrored):
    assert found["status"].tolist() == mirrored["status"].tolist()
    expected = mirrored[["estimate", "se", "upper", "lower", "p_value"]] * [-1, 1, -1, -1, 1]
    np.testing.assert_allclose(found[NUMBERS], expected, atol=1e-7)


@given(any_trial, st.sampled_from([2, 3]))
def test_any_trial_gets_a_status_and_swapping_the_arms_turns_the_sign(table, marks):
    table = table.assign(mark=table["risk_class"] % marks)
    found = results(table, SIEVE)
    assert_coherent(found)
    assert_mirrored(found, results(table.assign(arm=1 - table["arm"]), SIEVE))


@pytest.mark.parametrize("proportions", [[0.6, 0.4], [0.4, 0.3, 0.2, 0.1]])
def test_type_1_error_with_uniform_risk_and_balanced_replacement(proportions):
    cube = cube_of(SIEVE, 3000, mark_shares=proportions, incidence=0.2, allocation=0.6)
    assert not cube.truth.any()
    for name in SIEVE:
        assert_proportion(cube.reject.sel(estimator=name), 0.05)
    few = cube_of(SIEVE, 1000, mark_shares=proportions, participants=600, efficacy=0.85)
    for name in SIEVE:
        assert_at_most(few.reject.sel(estimator=name).values, 0.05)
