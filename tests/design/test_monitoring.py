"""Event-driven and group-sequential trials, in both models that have them."""

import numpy as np
import pytest
from scipy import stats

import vaxcube
from tests.support import SMALL, assert_proportion, cli, own_module, run, study, write_study
from vaxcube.design.boundaries import alpha_spent, spending_bounds

MODELS = {"cohort": {"participants": 300, "incidence": 0.3}, "epidemic": SMALL | {"follow_up": 3}}
BOTH = pytest.mark.parametrize("model", MODELS)


def cube_of(model, replicates, estimators=("cox",), **parameters):
    typed = study(
        model=model, parameters=MODELS[model] | parameters, grid={}, replicates=replicates
    )
    return run(typed | {"estimators": list(estimators)})


@BOTH
def test_the_cut_is_at_the_calendar_time_of_the_target_case(model):
    common = MODELS[model] | {"accrual": 2, "count_from": 0.05, "dropout": 0.1}
    whole, cut = (
        vaxcube.simulate(model, **common, **extra) for extra in ({}, {"target_cases": 10})
    )
    when = np.sort(whole.participants.query("event == 1").eval("entry + time"))[9]
    expected = whole.participants.query(f"entry + 0.05 < {when}")
    assert (cut.facts["duration"], cut.facts["target_reached"]) == (when, True)
    assert cut.participants["id"].tolist() == expected["id"].tolist()
    assert cut.participants["time"].tolist() == pytest.approx(
        np.minimum(expected["time"], when - expected["entry"]).tolist()
    )
    assert (
        cut.participants["event"].sum()
        == cut.facts["cases_vaccine"] + cut.facts["cases_control"]
        == 10
    )
    assert cut.facts["enrolled"] < whole.facts["enrolled"]


def test_every_episode_counts_towards_the_target_and_a_visit_brings_all_its_cases():
    recurrent = cube_of("cohort", 20, target_cases=400, incidence=2, recurrent=True, accrual=0.3)
    assert (recurrent.cases_vaccine + recurrent.cases_control == 400).all()
    by_visit = vaxcube.simulate("cohort", target_cases=30, visit_interval=0.25)
    found = by_visit.participants.query("event == 1")["time"]
    assert (found < found.max()).sum() < 30 < len(found)
    assert (by_visit.participants["time"] >= found.max()).sum() == 4000 - (
        found < found.max()
    ).sum()


@BOTH
def test_a_missed_target_is_analysed_as_usual_and_reported(model):
    plain, missed = cube_of(model, 10), cube_of(model, 10, target_cases=290)
    assert not missed.target_reached.any()
    assert missed.drop_vars("target_reached").equals(plain.drop_vars("target_reached"))
    typed = study(model=model, parameters=MODELS[model], grid={"target_cases": [5, 290]})
    said = "In 1 cell up to 100.0% of trials missed their target of cases"
    assert said in cli("run", write_study(typed), "--workers", 0).stdout
    shown = cli("summary", "small.zarr")
    assert said in shown.stderr and "target_reached" in shown.stdout
    assert vaxcube.summarize(
        vaxcube.open_cube("small.zarr")
    ).mean_target_reached.values.tolist() == [1, 0]


def test_a_missed_target_is_no_success_under_count_bounds_and_no_cases_is_no_information():
    cube = cube_of("cohort", 10, efficacy=1, looks=[200], success_cases=[80])
    assert (cube.p_value < 1e-6).all() and not cube.reject.any()
    empty = cube_of("cohort", 3, incidence=0, looks=[5, 10])
    assert (empty.status == vaxcube.Status.NO_INFORMATION).all()
    assert not (empty.reject.any() or empty.target_reached.any())


@pytest.mark.slow
@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock"])
@pytest.mark.parametrize("looks", [[200, 400, 600], [200, 400, 5000]], ids=["reached", "missed"])
def test_the_level_holds_and_is_spent_as_planned(spending, looks):
    null = {"efficacy": 0.3, "null_efficacy": 0.3, "participants": 20_000, "incidence": 0.02}
    cube = cube_of("cohort", 15_000, ["rate_ratio"], looks=looks, spending=spending, **null)
    assert_proportion(cube.reject, 0.025)
    for look in (1, 2):
        assert_proportion(
            cube.look <= look,
            max(alpha_spent(spending, 0.025, looks[look - 1] / looks[-1]), 1 / 15_000),
        )


@pytest.mark.parametrize("held", [(50, 100, 130), (50, 100, 101), (50, 100, 100), (20,)])
def test_the_last_analysis_spends_exactly_what_is_left(held):
    bounds = spending_bounds("obrien_fleming", 0.025, 150, held)
    covariance = np.sqrt(np.minimum.outer(held, held) / np.maximum.outer(held, held))
    law = stats.multivariate_normal(cov=covariance, allow_singular=True, seed=0, abseps=1e-6)
    assert 1 - law.cdf(bounds) == pytest.approx(0.025, abs=1e-4)


@BOTH
def test_estimators_see_the_data_at_the_stop_and_take_the_trials_decision(model):
    own = f"{own_module('def f(trial): return dict(estimate=0.0, p_value=0.9)')}:f"
    cube = cube_of(
        model, 200, ["cox", "risk_ratio", own], looks=[15, 30, 45], spending="pocock", efficacy=0.6
    )
    reached = cube.isel(replicate=cube.target_reached.values)
    assert set(reached.look.values) == {1, 2, 3}
    assert (reached.cases_vaccine + reached.cases_control == 15 * reached.look).all()
    assert (cube.reject == cube.reject[0]).all() and cube.reject[0][cube.look < 3].all()
    early = cube.estimate[0][cube.look == 1]
    assert early.min() > 0.6  # only an overestimate can stop so soon


def test_the_summary_shows_each_look_and_the_duration():
    shown = cli("run", "cove", "--replicates", 20, "--workers", 0).stdout
    assert "Stops at each look: 0% to" in shown and "Expected duration: " in shown
    assert "stop_at_look_3" in cli("summary", "cove.zarr").stdout
    stops = vaxcube.summarize(vaxcube.open_cube("cove.zarr"))[
        [f"stop_at_look_{k}" for k in (1, 2, 3)]
    ]
    np.testing.assert_allclose(stops.to_array().sum("variable"), 1)
