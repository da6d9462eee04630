"""`hare` and `heft` against polspline, whose stored answers are in tests/r/splines."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import integrate

import vaxcube
from tests.estimators.trials import any_trial, from_counts
from tests.r.splines.trials import REPLICATES, SCENARIOS, waning
from tests.support import ROOT, Z, assert_mean, assert_proportion, run
from vaxcube.estimators.splines import hare, heft
from vaxcube.estimators.splines.basis import CONSTANT, HINGE
from vaxcube.estimators.splines.model import Term
from vaxcube.estimators.splines.sample import arms_of, two_arm_sample
from vaxcube.io.reading import read_data

BOTH = ["hare", "heft"]
HALF = np.array([0.5])


def answers(scenario):
    return json.loads((ROOT / f"tests/r/splines/{scenario}.json").read_text())


def arms(table):
    return arms_of(read_data(table).record)


def in_r(scenario, kind):
    """List each trial for which R has a model, with that model."""
    models = enumerate(answers(scenario)[kind])
    found = [(SCENARIOS[scenario](seed), model) for seed, model in models if model]
    assert found
    return found


def log_likelihood(table, log_hazard, knots):
    """Integrate by SciPy's adaptive quadrature, independently of the product's rule."""
    times = np.unique([0, *table["time"], *(k for k in knots if k < table["time"].max())])
    at_risk = (table["time"].to_numpy() > times[:-1, None]).sum(axis=1)

    def expected(fraction):
        return at_risk * np.diff(times) @ np.exp(log_hazard(times[:-1] + fraction * np.diff(times)))

    events = table["time"][table["event"] == 1].to_numpy()
    return log_hazard(events).sum() - integrate.quad(expected, 0, 1)[0]


def polspline_log_hazard(model, times):
    """Evaluate a heft model's log hazard from the coefficients that polspline returns."""
    (intercept, slope), (left, right), shift = model["line"], model["logs"], model["shift"]
    spline = np.maximum(times[:, None] - model["knots"], 0) ** 3 @ model["cubes"]
    pole = left * np.log(times / (times + shift)) if left else 0
    return intercept + slope * times + spline + pole + right * np.log(times + shift)


def our_log_hazard(model, times):
    return model.combine(model.terms_at(times))[0]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_hare_has_polspline_s_likelihood_at_its_knots(scenario):
    for table, theirs in in_r(scenario, "hare_models"):
        pairs = zip(theirs["knots"], theirs["by_arm"], strict=True)
        terms = [Term(HINGE if knot else CONSTANT, (knot,), bool(by_arm)) for knot, by_arm in pairs]
        model = hare.with_terms(two_arm_sample(*arms(table)), terms)
        log_ratio, _ = model.combine(model.terms_at(HALF, 1) - model.terms_at(HALF))
        assert model.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-5)
        assert np.exp(log_ratio) == pytest.approx(theirs["ratio"], abs=1e-4)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_heft_has_polspline_s_likelihood_at_its_knots(scenario):
    """Where R misstates its model's likelihood, the true value must be no higher than ours."""
    compared = 0
    for table, theirs in in_r(scenario, "heft_models"):
        (arm, _), controls = arms(table), table[table["arm"] == 0]
        kept = [knot for knot, cube in zip(theirs["knots"], theirs["cubes"], strict=True) if cube]
        model = heft.Family(arm).with_knots(kept or heft.first_knots(arm))
        ours = log_likelihood(controls, partial(our_log_hazard, model), kept)
        recomputed = log_likelihood(controls, partial(polspline_log_hazard, theirs), kept)
        assert model.log_likelihood == pytest.approx(ours, abs=1e-3)
        assert ours > recomputed - 1e-5
        if abs(theirs["log_likelihood"] - recomputed) < 1e-3:
            compared += 1
            assert ours == pytest.approx(recomputed, abs=1e-3)
            assert np.exp(our_log_hazard(model, HALF)) == pytest.approx(theirs["hazard"], rel=1e-3)
    assert compared


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_mean_and_spread_of_200_trials_are_polspline_s(scenario):
    tables, stored = [SCENARIOS[scenario](seed) for seed in range(REPLICATES)], answers(scenario)
    assert sum(table["event"].sum() for table in tables) == stored["cases"], "remake the answers"
    both = pd.concat([vaxcube.analyze(table, BOTH)["estimate"] for table in tables], axis=1)
    for name in BOTH:
        theirs = np.array(stored[name], float)
        ours, theirs = (x[np.isfinite(theirs)] for x in (both.loc[name].to_numpy(), theirs))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=0.02)
        assert ours.std() == pytest.approx(theirs.std(), rel=0.2)


def test_with_a_constant_hazard_hare_is_unbiased_and_covers():
    parameters = {"incidence": 0.15, "efficacy": 0.5}
    study = {"model": "cohort", "estimators": ["hare"], "parameters": parameters}
    cube = run(study, replicates=400).squeeze()
    assert_mean(np.log(1 - cube.estimate), np.log(0.5))
    assert_proportion((cube.lower <= 0.5) & (cube.upper >= 0.5), 0.95)


@pytest.mark.parametrize("name", BOTH)
def test_neither_the_unit_of_time_nor_the_order_of_rows_matters(name):
    table = waning(1)
    in_days = table.assign(time=table["time"] * 365.25).sample(frac=1, random_state=0)
    got = vaxcube.analyze(in_days, name, time_unit="days")
    pd.testing.assert_frame_equal(got, vaxcube.analyze(table, name), rtol=1e-6)


def test_hare_that_leaves_the_arm_out_says_0_and_does_not_reject():
    result = vaxcube.analyze(from_counts(20, 500, 34, 500), "hare").iloc[0]
    assert (result["estimate"], result["reject"]) == (0, False)
    assert result["lower"] <= 0 < 1 - 20 / 34 < result["upper"]


@pytest.mark.parametrize("name", BOTH)
def test_a_spline_says_nothing_after_follow_up(name):
    result = vaxcube.analyze(waning(1), name, evaluation_time=2.5).iloc[0]
    assert result["status"] == "no_information"


@settings(max_examples=60)
@given(any_trial)
def test_any_trial_gives_a_status_and_an_interval_round_its_estimate(table):
    for _, result in vaxcube.analyze(table, BOTH).iterrows():
        assert result["status"] in ("ok", "boundary", "no_information", "not_converged")
        if result["status"] == "ok":
            assert result["lower"] <= result["estimate"] <= result["upper"] <= 1
            assert 0 <= result["p_value"] <= 1


@pytest.mark.parametrize("name", BOTH)
def test_each_point_of_the_curve_is_the_estimate_at_that_time(name):
    table = waning(2)
    curve = vaxcube.efficacy_curve(table, name, [0.25, "365.25 days", 3], alpha=0.05)
    assert list(curve.index) == [0.25, 1, 3]
    for time, point in curve.iterrows():
        alone = vaxcube.analyze(table, name, evaluation_time=time, alpha=0.05).iloc[0]
        pd.testing.assert_series_equal(point, alone, check_names=False)


@pytest.mark.parametrize("name", BOTH)
def test_the_curve_of_a_large_trial_follows_the_closed_form(name):
    vaccine = {"efficacy": 0.8, "waning_half_life": 1, "incidence": 0.3}
    curve = vaxcube.efficacy_curve(
        vaxcube.simulate("cohort", participants=200_000, **vaccine), name
    )
    assert (len(curve), curve.index[-1]) == (100, 2)
    truth = vaxcube.efficacy_over_time(curve.index.to_numpy(), **vaccine)
    # It should do no worse than counting the cases in a window of a twentieth of the follow-up.
    cases = [
        100_000 * (1 - truth[f"attack_rate_{arm}"]) * truth[f"hazard_{arm}"] * 0.1
        for arm in ("vaccine", "control")
    ]
    gap = np.log((1 - curve["estimate"]) / (1 - truth["hazard_efficacy"]))
    assert (gap.abs() < Z * np.sqrt(1 / cases[0] + 1 / cases[1])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "cox"}, "gives no curve"),
        ({"times": [-1]}, "times: "),
        ({"evaluation_time": 1}, "times="),
        ({"covariates": "age"}, "cannot adjust"),
    ],
)
def test_a_curve_that_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(vaxcube.VaxcubeError, match=message):
        vaxcube.efficacy_curve(waning(1).assign(age=np.arange(1500) % 7), **options)


def test_bare_times_after_a_follow_up_in_days_get_a_warning():
    table = waning(1)
    with pytest.warns(UserWarning, match='"90 days"'):
        vaxcube.efficacy_curve(table.assign(time=table["time"] * 365), times=90, time_unit="days")
