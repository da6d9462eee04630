"""Rates, survival, GEE and counts against SciPy, lifelines and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from lifelines import KaplanMeierFitter
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import vaxcube
from tests.estimators.trials import any_trial, from_counts, random_trial, recurrent_trial
from tests.support import PLAIN, ROUTINE, Z, run, study

LONG = {"id": "id", "start": "start"}
MALARIA = {
    "participants": 1200,
    "follow_up": "720 days",
    "visit_interval": "30 days",
    "attack_rate": 0.4,
}


def one(table, name, **options):
    return vaxcube.analyze(table, name, **options).iloc[0]


def assert_log_ratio(result, log_ratio, se, tolerance=1e-5):
    wanted = (1 - np.exp(log_ratio), np.exp(log_ratio) * se)
    assert (result["estimate"], result["se"]) == pytest.approx(wanted, abs=tolerance)


@pytest.mark.parametrize(
    "table", [recurrent_trial(2), from_counts(0, 70, 9, 50).assign(start=0.0, id=range(120))]
)
def test_rate_ratio_is_the_exact_binomial_test(table):
    totals = (
        table.assign(span=table["time"] - table["start"]).groupby("arm")[["event", "span"]].sum()
    )
    (control, vaccine), balance = totals["event"], totals["span"][1] / totals["span"][0]
    null = 0.7 * balance / (1 + 0.7 * balance)
    limits = stats.binomtest(vaccine, vaccine + control).proportion_ci(0.9)
    expected = [
        1 - proportion / (1 - proportion) / balance
        for proportion in (vaccine / (vaccine + control), *limits[::-1])
    ]
    expected.append(stats.binomtest(vaccine, vaccine + control, null, "less").pvalue)
    found = one(table, "rate_ratio", alpha=0.05, null_efficacy=0.3, **LONG)
    assert found[["estimate", "lower", "upper", "p_value"]].tolist() == pytest.approx(
        expected, rel=1e-8
    )


def test_the_six_month_result_of_c4591001():
    arms = [(1, 77, 6247), (0, 850, 6003)]
    rows = [(arm, int(k < cases), 1.0) for arm, cases, years in arms for k in range(years)]
    found = one(pd.DataFrame(rows, columns=["arm", "event", "time"]), "rate_ratio")
    assert [round(found[key], 3) for key in ("estimate", "lower", "upper")] == [0.913, 0.890, 0.932]


@pytest.mark.parametrize("visits", [0, 4])
def test_cumulative_hazard_ratio(visits):
    table = random_trial(1, visits=visits).eval("event = event * (time < 1.9)")
    arms = [table[table["arm"] == arm] for arm in (1, 0)]
    hazards = [-np.log(KaplanMeierFitter().fit(a["time"], a["event"]).predict(2)) for a in arms]
    curves = [SurvfuncRight(a["time"], a["event"]) for a in arms]
    errors = [
        c.surv_prob_se[-1] / c.surv_prob[-1] / h for c, h in zip(curves, hazards, strict=True)
    ]
    assert_log_ratio(
        one(table, "cumulative_hazard_ratio"),
        np.log(hazards[0] / hazards[1]),
        np.hypot(*errors),
        1e-9,
    )


def test_late_entries_in_kaplan_meier_and_in_lifelines_cox():
    table = recurrent_trial(3).drop_duplicates("id")
    survival = [
        KaplanMeierFitter().fit(a["time"], a["event"], entry=a["start"]).predict(9)
        for _, a in table.groupby("arm")
    ]
    found = vaxcube.analyze(
        table, ["cumulative_hazard_ratio", "cox", "cox_lifelines"], start="start"
    )["estimate"]
    assert found["cumulative_hazard_ratio"] == pytest.approx(
        1 - np.log(survival[1]) / np.log(survival[0])
    )
    assert found["cox"] == pytest.approx(found["cox_lifelines"], abs=1e-6)


def test_an_arm_without_survivors_has_no_cumulative_hazard():
    found = one(from_counts(3, 9, 9, 9), "cumulative_hazard_ratio")
    assert found["status"] == "boundary" and np.isnan(found["estimate"])


def visits_with_covariates():
    random = np.random.default_rng(1)
    people = pd.DataFrame(
        {
            "id": range(250),
            "age": random.uniform(1, 9, 250),
            "site": random.choice(list("abc"), 250),
        }
    )
    people = people.assign(arm=people["id"] % 2, frailty=random.gamma(2, 0.5, 250))
    table = people.merge(pd.DataFrame({"start": np.arange(8) / 4}), "cross")
    table = table.assign(
        time=table["start"] + random.uniform(0.1, 0.25, 2000), bites=random.gamma(3, 1, 2000)
    )
    cumulative_hazard = table.eval(
        "bites * (time - start) * frailty * 0.8 * exp(-0.1 * age - arm * (0.2 + 0.1 * age))"
    )
    table = table.assign(event=1 * (random.random(2000) < -np.expm1(-cumulative_hazard)))
    return table.assign(offset=np.log(table.eval("bites * (time - start)")))


def statsmodels_gee(formula, table):
    family = sm.families.Binomial(sm.families.links.CLogLog())
    return sm.GEE.from_formula(formula, "id", table, offset=table["offset"], family=family).fit(
        ctol=1e-10
    )


@pytest.mark.parametrize("intensity", [{"offset": "offset"}, {"exposure": "bites"}])
def test_gee_with_covariates_interactions_and_an_intensity(intensity):
    table = visits_with_covariates()
    fit = statsmodels_gee("event ~ arm * I(age - 3) + site", table)
    options = LONG | intensity | {"covariates": "site", "interactions": "age", "at": {"age": 3}}
    for name in ("gee", "gee_statsmodels"):
        assert_log_ratio(one(table, name, **options), fit.params["arm"], fit.bse["arm"])
    terms = vaxcube.analyze(table, "gee", terms=True, **options).loc["gee"]
    theirs = {"site = c": "site[T.c]", "age": "I(age - 3)", "vaccine × age": "arm:I(age - 3)"}
    for name, other in theirs.items():
        expected = (fit.params[other], fit.bse[other], fit.pvalues[other])
        assert tuple(terms.loc[name, ["log_ratio", "se", "p_value"]]) == pytest.approx(
            expected, abs=1e-6
        )

    def log_ratio(params):
        probabilities = []
        for arm in (1, 0):
            x = pd.DataFrame(fit.model.exog, columns=fit.params.index).assign(arm=arm)
            x["arm:I(age - 3)"] = arm * x["I(age - 3)"]
            probabilities.append(-np.expm1(-np.exp(x @ params + table["offset"])).mean())
        return np.log(probabilities[0] / probabilities[1])

    slope = (
        np.array([log_ratio(fit.params + h) - log_ratio(fit.params - h) for h in 1e-5 * np.eye(6)])
        / 2e-5
    )
    se = np.sqrt(slope @ fit.cov_params() @ slope)
    assert_log_ratio(one(table, "gee_population", **options), log_ratio(fit.params), se)


@pytest.mark.parametrize("recurrent", [True, False])
def test_gee_in_simulation_is_statsmodels_on_the_trials_visits(recurrent):
    curve = [[0.3, 4], [0.55, 0], [0.8, 1]]
    trial = vaxcube.simulate(
        "cohort", participants=300, incidence=0.5, visit_interval=0.15, accrual=0.5, dropout=0.2,
        incidence_curve=curve, risk="gamma", recurrent=recurrent,
    )  # fmt: skip
    fit = statsmodels_gee("event ~ arm", trial.visits)
    for name in ("gee", "gee_statsmodels"):
        assert_log_ratio(one(trial, name), fit.params["arm"], fit.bse["arm"])


def test_population_efficacy_compares_the_proportions_of_positive_intervals():
    trial = vaxcube.simulate("cohort", recurrent=True, **MALARIA | {"attack_rate": 0.99})
    proportions = trial.visits.groupby("arm")["event"].mean()
    assert one(trial, "gee_population")["estimate"] == pytest.approx(
        1 - proportions[1] / proportions[0]
    )
    assert one(trial, "gee")["estimate"] == pytest.approx(
        1 - np.log1p(-proportions[1]) / np.log1p(-proportions[0])
    )


@pytest.mark.parametrize("seed", range(4))
def test_negative_binomial_agrees_with_statsmodels(seed):
    table = recurrent_trial(seed)
    people = (
        table.assign(span=table["time"] - table["start"])
        .groupby(["id", "arm", "age"], as_index=False)[["event", "span"]]
        .sum()
    )
    model = sm.NegativeBinomial.from_formula("event ~ arm + age", people, exposure=people["span"])
    fit = model.fit(model.fit(disp=0).params, method="newton", disp=0)
    assert_log_ratio(
        one(table, "negative_binomial", covariates="age", **LONG), fit.params["arm"], fit.bse["arm"]
    )


def test_negative_binomial_is_poisson_when_counts_are_not_overdispersed():
    table = from_counts(30, 100, 50, 100).assign(time=1.0)
    assert_log_ratio(one(table, "negative_binomial"), np.log(0.6), np.sqrt(1 / 30 + 1 / 50), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "names"),
    [
        ({"risk": "gamma", "recurrent": True}, ["andersen_gill", "gee", "negative_binomial"]),
        ({"recurrent": True}, ["rate_ratio", "negative_binomial"]),
        ({"visit_interval": 0}, ["cox", "rate_ratio", "cumulative_hazard_ratio", "cox_frailty"]),
        ({"incidence_curve": [[0.5, 3], [1, 0.5]], "accrual": 1}, ["gee"]),
        ({"mode": "all_or_none", "visit_interval": 0, "dropout": 0}, ["risk_ratio"]),
    ],
)
def test_coverage_and_type_1_error_where_the_assumptions_hold(parameters, names):
    parameters = MALARIA | {"dropout": 0.1} | parameters
    typed = study(
        model="cohort",
        parameters=parameters,
        grid={"efficacy": [0, 0.5]},
        estimators=names,
        replicates=1500,
    )
    table = vaxcube.summarize(run(typed))
    assert (table.failures == 0).all()
    assert (abs(table.coverage - 0.95) <= Z * np.sqrt(0.95 * 0.05 / 1500)).all(), table.coverage
    assert (abs(table.power.sel(efficacy=0) - 0.025) <= Z * np.sqrt(0.025 * 0.975 / 1500)).all()


@pytest.mark.parametrize("recurrent", [True, False])
def test_every_estimator_with_zero_events(recurrent):
    parameters = {
        "participants": 400,
        "visit_interval": 0.25,
        "recurrent": recurrent,
        "null_efficacy": 0.3,
    }
    grid = {
        "edge": {
            "no vaccine cases": {"efficacy": 1, "incidence": 0.2},
            "no cases": {"incidence": 0},
        }
    }
    cube = run(
        study(model="cohort", parameters=parameters, grid=grid, estimators=PLAIN, replicates=2)
    )
    none, full = cube.sel(edge="no cases"), cube.sel(edge="no vaccine cases")
    assert (none.status == vaxcube.Status.NO_INFORMATION).all() and not none.reject.any()
    assert (full.status == vaxcube.Status.BOUNDARY).all() and full.reject.all()
    assert ((full.estimate == 1) & full.se.isnull() & (full.lower > 0.3) & (full.lower < 1)).all()
    visits = vaxcube.simulate(full, replicate=0).visits
    swapped = vaxcube.analyze(visits, PLAIN, vaccine=0, **LONG)
    assert set(swapped["status"]) == {"boundary"}
    assert swapped["estimate"].isna().all() and not swapped["reject"].any()


@settings(max_examples=300)
@given(any_trial)
def test_any_tiny_trial_gives_coherent_results(table):
    """Rows are paired into people, to have episodes and intervals as well."""
    table = table.assign(
        id=np.arange(len(table)) // 2 * 2 + table["arm"], time=table["time"] + 1e-9
    )
    table = table.assign(time=table.groupby("id")["time"].cumsum())
    results = vaxcube.analyze(table, ROUTINE, id="id")
    ok = results[results["status"] == "ok"]
    assert ok.notna().all(axis=None) and (ok["se"] > 0).all()
    assert ((ok["lower"] <= ok["estimate"]) & (ok["estimate"] <= ok["upper"])).all()
    assert (ok["reject"] == (ok["lower"] > 0)).all()
    assert not results["reject"][results["estimate"].isna()].any()


def test_an_estimator_that_cannot_adjust_does_not_pretend_to():
    table = recurrent_trial(1)
    assert one(table, "risk_ratio", covariates="age", **LONG)["status"] == "not_applicable"
    routine = vaxcube.analyze(table, covariates="age", **LONG).index
    assert list(routine) == ["cox", "cox_frailty", "andersen_gill", "negative_binomial"]
    with pytest.warns(UserWarning, match="None of these estimators uses the strata"):
        one(table, "cox", strata="site", **LONG)


def test_starts_follow_from_the_times_where_they_are_left_out():
    table = recurrent_trial(1).query("id % 5 > 0")
    pd.testing.assert_frame_equal(vaxcube.analyze(table, id="id"), vaxcube.analyze(table, **LONG))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            "start = start * 0",
            LONG,
            r"Column start, row \d+ .* overlaps another row of the same id",
        ),
        ("start = time + 1", LONG, "is before its start"),
        ("start = time", LONG, "has an event after no time at risk"),
        ("arm = event", LONG, r"Column arm, row \d+ .* differs"),
        ("age = age", {}, 'pass id="id"'),
        (
            "age = 2 * arm",
            LONG | {"covariates": "age"},
            "The term age is constant, or collinear with",
        ),
        ("age = age", LONG | {"at": {"age": 3}}, "not in `interactions`"),
        ("age = age * 100", LONG | {"offset": "age"}, "too large for a logarithm"),
        ("age = age * 0", LONG | {"exposure": "age"}, "an event but no exposure"),
    ],
)
def test_what_is_wrong_with_intervals_is_named(spoil, options, message):
    with pytest.raises(vaxcube.DataError, match=message):
        vaxcube.analyze(recurrent_trial(1).eval(spoil), **options)
