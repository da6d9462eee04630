"""The true value of each estimand, and choosing one for a study or a stored cube."""

import json
import math
import re
import shlex

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import vaxcube
from tests.support import SMALL, Z, assert_same_cube, cli, files_of, run, study, write_study
from vaxcube.pipeline.reference import ReferenceTask, pooled_efficacy
from vaxcube.pipeline.task import Task
from vaxcube.study.loading import load_study
from vaxcube.study.validation import validate

WANING = {"efficacy": 0.6, "waning_half_life": 2, "waning_shape": "gradual"}
WORKED = WANING | {"incidence": 0.2, "risk": "gamma", "participants": 200}
TRUTHS = {"peak": 0.6, "at_time": 0.504538, "average": 0.432809, "cumulative": 0.352773}


def cohort(parameters=WORKED, **top):
    typed = {"model": "cohort", "replicates": 5, "estimators": ["cox"], "parameters": parameters}
    return typed | top


def truth_of(estimand, **parameters):
    return validate(load_study(cohort(parameters, estimand=estimand))).truth.item()


def forbid(monkeypatch, *kinds_of_task):
    for kind in kinds_of_task:
        monkeypatch.setattr(kind, "run", lambda task: pytest.fail(f"ran {task.describe()}"))


@pytest.mark.parametrize(("estimand", "truth"), TRUTHS.items())
def test_the_worked_example_in_a_study_and_in_a_summary(estimand, truth):
    stated, plain = run(cohort(estimand=estimand)), run(cohort())
    assert stated["truth"].item() == pytest.approx(truth, abs=1e-6)
    assert (stated["truth_mcse"].item(), stated["estimand"].item()) == (0, "efficacy")
    assert stated["estimate"].equals(plain["estimate"])
    xr.testing.assert_identical(
        vaxcube.summarize(plain, estimand=estimand), vaxcube.summarize(stated)
    )
    assert vaxcube.summarize(stated, estimand="peak")["truth"].item() == 0.6


@settings(max_examples=40)
@given(
    st.sampled_from([0, 0.01, 0.3, 1 / math.log(2), 5]),
    st.sampled_from(["fixed", "exponential"]),
    st.sampled_from([0.2, 1, 1e9, math.inf]),
    st.sampled_from(["abrupt", "gradual"]),
    st.sampled_from([0, 0.25]),
)
def test_mean_protection_agrees_with_integration(lag, shape, half_life, waning, start):
    def protection(time):
        def since(onset):
            return 0.7 * 0.5 ** ((time - onset) / half_life)

        if not lag or shape == "fixed":
            return since(lag) * (time >= lag)
        return quad(lambda onset: since(onset) * math.exp(-onset / lag) / lag, 0, time)[0]

    cell = {"efficacy": 0.7, "lag": lag, "lag_shape": shape, "waning_half_life": half_life}
    cell |= {"waning_shape": waning, "count_from": start, "estimand_time": 1.5, "mode": "mixed"}
    assert truth_of("at_time", evaluation_time=0.8, **cell) == pytest.approx(protection(0.8))
    average = quad(protection, start, 1.5, points=[min(max(lag, start), 1.5)])[0] / (1.5 - start)
    assert truth_of("average", **cell) == pytest.approx(average, abs=1e-7)


@pytest.mark.parametrize(
    "parameters",
    [
        {"mode": "all_or_none", "count_from": 0.5, "lag": 0.3, "waning_half_life": 1},
        {"accrual": 1.5, "incidence_curve": [[0, 0.2], [1.2, 4], [1.6, 0.5]], **WANING},
        {"risk": "two_point", "mode": "distributional", "attack_rate": 0.5, "count_from": 0.2},
        {"efficacy_by_mark": [0.9, 0.1], "marker_share": 0.3, "marker_risk": 3, "risk": "gamma"},
        {"efficacy": -0.5, "count_from": 0.5, "risk": "gamma", "lag": 0.2, "lag_shape": "fixed"},
    ],
)
def test_the_cumulative_closed_form_agrees_with_a_large_trial(parameters):
    """The trial is followed past the window, and its events are counted here."""
    parameters = ({} if "attack_rate" in parameters else {"incidence": 0.5}) | parameters
    start = parameters.get("count_from", 0)
    people = vaxcube.simulate("cohort", participants=400_000, **parameters | {"count_from": 0})
    at_risk = people.participants.query(f"time > {start}")
    is_case = (at_risk["event"] == 1) & (at_risk["time"] <= 1.25)
    risks = is_case.groupby(at_risk["arm"]).agg(["mean", "sum"])
    ratio = risks["mean"][1] / risks["mean"][0]
    error = ratio * math.sqrt(((1 - risks["mean"]) / risks["sum"]).sum())
    ignored = {"dropout": 0.3, "recurrent": True, "target_cases": 50, "participants": 400_000}
    truth = truth_of("cumulative", estimand_time=1.25, **parameters | ignored)
    assert abs(1 - ratio - truth) <= Z * error


def test_intervals_that_miss_the_peak_cover_the_average():
    cube = run(cohort(WANING | {"participants": 4000, "incidence": 0.1}, replicates=1000))
    peak, average = (vaxcube.summarize(cube, estimand=e) for e in ("peak", "average"))
    assert peak["coverage"].item() < 0.1 and average["coverage"].item() > 0.92


def test_other_effects_keep_their_truth():
    marked = WANING | {"efficacy_by_mark": [0.8, 0.4], "participants": 200}
    cube = run(cohort(marked, estimators=["cox", "sieve_cox"]))
    truth = vaxcube.summarize(cube, estimand="average")["truth"].values
    assert truth == pytest.approx([TRUTHS["average"], math.log(3)], abs=1e-6)


def test_the_time_is_a_parameter_a_top_level_key_and_an_argument():
    half = 0.6 * (1 - 0.5**0.25) / (0.25 * math.log(2))
    windows = {"window": {"short": {"estimand_time": "6 months"}, "whole": {}}}
    found = [
        run(cohort(estimand="average", estimand_time="6 months"))["truth"],
        run(cohort(estimand="average", grid={"estimand_time": [0.5, 2]}))["truth"][0],
        run(cohort(estimand="average", grid=windows))["truth"][0],
        run(cohort(estimand_time=1), estimand="average", estimand_time=0.5)["truth"],
        vaxcube.summarize(run(cohort()), estimand="average", estimand_time="6 months")["truth"],
    ]
    assert [truth.item() for truth in found] == pytest.approx([half] * 5)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        (cohort(estimand="mean"), "estimand: must be one of peak, at_time, average, cumulative"),
        (cohort(estimand="average", estimand_time=3), "no later than follow_up"),
        (cohort({"count_from": 1}, estimand="cumulative", estimand_time=1), "after count_from"),
        (cohort({"estimand_time": 1}, estimand_time=1), "set in two places"),
        ({"model": "couples", "estimand": "average"}, "average needs a model with time"),
        ({"model": "couples", "estimand_time": 1}, "couples model has no such parameter"),
    ],
)
def test_an_estimand_that_a_study_does_not_define_is_refused(typed, message):
    with pytest.raises(vaxcube.StudyError, match=message):
        run(typed)


def test_a_time_that_the_estimand_does_not_use_is_pointed_out(caplog):
    vaxcube.summarize(run(cohort()), estimand="at_time", estimand_time=1)
    run(cohort(estimand="at_time", estimand_time=1))
    assert caplog.text.count("at_time, which is read at evaluation_time") == 2


@pytest.mark.parametrize("estimand", ["average", "cumulative"])
def test_an_event_driven_trial_needs_the_time_and_is_told_its_follow_up(estimand):
    """100 cases at 0.075 a year among 4,000 take a third of a year."""
    typed = cohort({"target_cases": 100, "incidence": 0.1}, replicates=50)
    cube = run(typed)
    for ask in (
        lambda: run(typed, estimand=estimand),
        lambda: vaxcube.summarize(cube, estimand=estimand),
    ):
        with pytest.raises(vaxcube.StudyError, match="needs an explicit estimand_time") as error:
            ask()
        told = float(re.search(r"expected follow-up is about ([\d.]+)", str(error.value))[1])
        assert told == pytest.approx(1 / 3, abs=Z * (1 / 3) / math.sqrt(100 * 20))
    assert vaxcube.summarize(cube, estimand=estimand, estimand_time=0.3)["truth"].item() > 0.49


def test_any_slice_is_judged_like_the_whole_or_refused():
    grid = {"waning_half_life": [1, 3], "dropout": [0, 0.1], "efficacy": [0.3, 0.6]}
    cube = run(cohort({"participants": 200}, grid=grid))
    whole = vaxcube.summarize(cube, estimand="average")["bias"]
    for part in (
        lambda x: x.sel(waning_half_life=3, efficacy=[0.6, 0.3]),
        lambda x: x.sel(dropout=0.1, drop=True).sel(estimator="cox"),
        lambda x: x.stack(cell=["efficacy", "dropout"]).isel(cell=[3, 0]),
    ):
        found = vaxcube.summarize(part(cube), estimand="average")["bias"]
        np.testing.assert_allclose(found, part(whole).transpose(*found.dims))
    with pytest.raises(vaxcube.CubeError, match="which value of waning_half_life"):
        vaxcube.summarize(cube.sel(waning_half_life=3, drop=True), estimand="average")
    with pytest.raises(vaxcube.CubeError, match="does not have the dimension source"):
        vaxcube.summarize(xr.concat([cube, cube], "source"), estimand="average")


def test_changing_the_estimand_of_a_stored_cube_reruns_no_trial(monkeypatch):
    typed = cohort(grid={"dropout": [0, 0.1]}, replicates=300, target_mcse={"coverage": 0.03})
    before = run(typed, "cube.zarr").compute()
    forbid(monkeypatch, Task, ReferenceTask)
    flags = ("--estimand", "average", "--estimand-time", "1 year", "--workers", 0)
    assert cli("run", write_study(typed), "--out", "cube.zarr", *flags).exit_code == 0
    after = vaxcube.open_cube("cube.zarr")
    assert json.loads(after.attrs["study"])["estimand"] == "average"
    assert after["truth"].values == pytest.approx(1.2 * (1 - 0.5**0.5) / math.log(2))
    assert_same_cube(after.drop_vars("truth"), before.drop_vars("truth"))
    assert_same_cube(run(typed, "cube.zarr"), before)


def test_the_error_of_a_pooled_efficacy_is_its_spread():
    random = np.random.default_rng(1)
    shape = (2000, 100)
    people, risk = random.binomial(200, 0.8, (2, *shape)), random.beta(2, 8, shape)
    counts = np.stack([*random.binomial(people, [risk, risk / 2]), *people], axis=-1)
    values, errors = np.transpose([pooled_efficacy(one) for one in counts])
    assert errors.mean() == pytest.approx(values.std(), rel=Z / math.sqrt(2 * len(values)))


def test_reference_trials_agree_with_the_couples_model_worked_by_hand():
    """A participant is infected from outside, or else by a partner who was."""
    parameters = {"partner_design": "observed", "partner_share": 1, "attack_rate": 0.4}
    cube = run({"model": "couples", "estimand": "cumulative", "parameters": parameters})

    def risk(ratio):
        return 0.4 * ratio + (1 - 0.4 * ratio) * 0.4 * 0.5 * ratio

    assert 0 < cube["truth_mcse"].item() < 0.002
    assert abs(cube["truth"].item() - 1 + risk(0.5) / risk(1)) < Z * cube["truth_mcse"].item()


def test_reference_trials_of_an_epidemic_are_the_risk_ratio_without_dropout():
    typed = study(grid={}, estimators=["risk_ratio"], replicates=500)
    shared = SMALL | WANING | {"count_from": 0.2, "start_incidence": 0.2}
    observed = run(typed | {"parameters": shared | {"follow_up": 0.8}})
    hampered = shared | {"dropout": 1, "target_cases": 20, "estimand_time": 0.8}
    cube = run(typed | {"parameters": hampered, "estimand": "cumulative"})
    ratio = (observed["cases_vaccine"].sum() / observed["cases_control"].sum()).item()
    people = sum(
        vaxcube.simulate(observed, replicate=k).participants["arm"].value_counts()
        for k in range(500)
    )
    gap = cube["truth"].item() - (1 - ratio * people[0] / people[1])
    assert 0 < abs(gap) < Z * math.sqrt(2) * cube["truth_mcse"].item()


def test_a_summary_names_the_command_that_adds_reference_trials(monkeypatch):
    typed = study(grid={"efficacy": [0, 0.5], "alpha": [0.025, 0.05]})
    fresh = run(typed | {"estimand": "cumulative", "estimand_time": 0.5})
    assert (fresh["truth"].sel(efficacy=0) == 0).all()
    asked = {"estimand": "cumulative", "estimand_time": 0.5}
    with pytest.raises(vaxcube.CubeError, match="lacks the reference trials") as error:
        vaxcube.summarize(run(typed, "my cube.zarr"), **asked)
    forbid(monkeypatch, Task)
    assert cli(*shlex.split(str(error.value).splitlines()[-1])[1:], "--workers", 0).exit_code == 0
    assert_same_cube(vaxcube.open_cube("my cube.zarr"), fresh)
    assert_same_cube(xr.open_zarr("my cube.zarr"), fresh)
    # They outlast a return to the peak, but say nothing of another window.
    forbid(monkeypatch, ReferenceTask)
    again = vaxcube.summarize(run(typed, "my cube.zarr"), **asked)
    assert again["truth"].variable.equals(fresh["truth"].variable)
    with pytest.raises(vaxcube.CubeError, match="lacks the reference trials"):
        vaxcube.summarize(vaxcube.open_cube("my cube.zarr"), estimand="cumulative")
    assert_same_cube(run(typed | asked, "my cube.zarr"), fresh)


@pytest.mark.slow
def test_reference_trials_resume_extend_and_do_not_depend_on_workers(monkeypatch):
    typed = study(estimand="cumulative", grid={"efficacy": [0.3, 0.6]})
    original, ran = ReferenceTask.run, []

    def run_until_the_second_cell(task):
        if task.cell.efficacy == 0.6:
            raise KeyboardInterrupt
        return original(task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ReferenceTask, "run", run_until_the_second_cell)
        run(typed, "cube.zarr")
    assert vaxcube.open_cube("cube.zarr")["truth"].notnull().values[:, 0].tolist() == [True, False]
    assert cli("status", "cube.zarr", "--check").exit_code == 1
    wider = typed | {"grid": {"efficacy": [0.6, 0.3, 0.1]}}
    with monkeypatch.context() as patch:
        patch.setattr(ReferenceTask, "run", lambda t: ran.append(t.cell.efficacy) or original(t))
        extended = run(wider, "cube.zarr")
    assert set(ran) == {0.6, 0.1}
    assert_same_cube(extended, run(wider, workers=2))
    before = files_of("cube.zarr")
    run(wider, "cube.zarr")
    assert files_of("cube.zarr") == before
