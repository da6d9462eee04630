"""A replicate's numbers depend on the seed, its number and its cell, and on nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import vaxcube
from tests.support import ROUTINE, SMALL, assert_same_cube, cli, own_module, run, study, write_study

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def reference():
    return run(study())


@pytest.mark.parametrize("out", [None, "cube.zarr"])
@pytest.mark.parametrize("workers", [0, 1, 2])
def test_any_number_of_workers_and_any_blocks(reference, workers, out):
    assert_same_cube(run(study(), out, workers=workers), reference)


def test_within_a_larger_grid_with_other_estimators(reference):
    grid = {"mixing": [5, 1], "efficacy": [0.8, 0.1, 0.5, 0.2], "mode": ["all_or_none", "leaky"]}
    estimators = ["risk_ratio_adjusted", "risk_ratio", "cox_adjusted", "cox"]
    larger = run(study(grid=grid, estimators=estimators, replicates=15))
    part = larger.sel(mixing=1, drop=True).sel(
        {dim: reference[dim].values for dim in reference.dims}
    )
    assert_same_cube(part.transpose(*reference.estimate.dims), reference)


def test_an_axis_a_bundle_and_a_fixed_value_are_the_same_cell(reference):
    wanted = reference.sel(mode="leaky", efficacy=0.8, drop=True)
    assert_same_cube(run(study(grid={}, parameters=SMALL | {"efficacy": 0.8})), wanted)
    assert_same_cube(run(study(grid={"v": {"a": {"efficacy": 0.8}}})).sel(v="a", drop=True), wanted)


def test_another_seed_shares_no_trial(reference):
    assert not set(run(study(seed=4)).start_time.values.flat) & set(
        reference.start_time.values.flat
    )


def test_simulate_replays_any_trial(reference):
    labels = {"mode": "all_or_none", "efficacy": 0.8}
    stored = reference.sel(replicate=7, **labels)
    for trial in (
        vaxcube.simulate("epidemic", seed=3, replicate=7, **SMALL, **labels),
        vaxcube.simulate(reference, replicate=7, **labels),
        vaxcube.simulate(stored),
    ):
        assert trial.facts == {name: stored[name].item() for name in trial.facts}
        results = vaxcube.analyze(trial.participants, ["cox", "risk_ratio"]).drop(columns="status")
        assert results.to_dict("list") == {name: stored[name].values.tolist() for name in results}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "epidemix"}, "Did you mean epidemic"),
        ({"model": "epidemic", "efficacy": 50}, "write 0.5"),
        ({"model": "epidemic", "replicate": -1}, "replicate: must be"),
        ({"model": "epidemic", "mode": "mixed", "efficacy": 0.9}, "exceed take"),
        ({"model": "modes", "mode": "leaky"}, "efficacy: is an axis"),
    ],
)
def test_simulate_checks_its_arguments(arguments, message):
    with pytest.raises(vaxcube.StudyError, match=message):
        vaxcube.simulate(**arguments)


def test_the_cube_alone_is_enough_to_run_it_again():
    grid = {
        "waning_half_life": ["inf", "18 months"],
        "stage_durations": [[0.5, 6, 1], [0.6, 6, 1]],
        "trial design": {"=plain": {}, "läng": {"accrual": 0.25}},
    }
    cube = run(study(grid=grid, replicates=2), "cube.zarr")
    for source in (json.loads(cube.attrs["study"]), cube, "cube.zarr"):
        assert_same_cube(run(source), cube)
    assert json.loads(cube.attrs["versions"])[0]["vaxcube"] == vaxcube.__version__


@pytest.mark.slow
def test_on_the_users_own_cluster_with_the_users_own_estimator(reference):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        Path("elsewhere").mkdir()
        name = own_module("def f(trial): return trial.facts['cases_vaccine']", "elsewhere")
        path = write_study(study(estimators=["cox", f"{name}:f"]), "elsewhere/study.toml")
        cube = run(path, workers=None, client=client)
        assert (cube.estimate.isel(estimator=1) == reference.cases_vaccine).all()
        assert (
            cli("run", write_study(study()), "--scheduler", cluster.scheduler_address).exit_code
            == 0
        )
        assert_same_cube(vaxcube.open_cube("small.zarr"), reference)
        assert client.submit(abs, -1).result() == 1  # the client is left open


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_define_its_estimator(reference):
    Path("script.py").write_text(
        "import vaxcube\n"
        "print('started')\n"
        "def cases(trial): return trial.facts['cases_vaccine']\n"
        f"cube = vaxcube.run({study(estimators=['__main__:cases'])}, workers=2)\n"
        "print(float(cube.estimate.sum()))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=200
    )
    assert done.stdout.split() == ["started", str(float(reference.cases_vaccine.sum()))], (
        done.stderr
    )
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr


def test_inside_a_running_event_loop_as_in_a_notebook(reference):
    import asyncio

    async def cell():
        return run(study(), "cube.zarr", workers=1).compute()

    assert_same_cube(asyncio.run(cell()), reference)


@pytest.mark.slow
def test_a_monitored_cohort_with_every_estimator_on_any_workers():
    parameters = {
        "participants": 300,
        "incidence": 0.5,
        "risk": "gamma",
        "accrual": 1,
        "dropout": 0.1,
    }
    grid = {"recurrent": [False, True], "visit_interval": [0, 0.25], "looks": [[], [20, 40]]}
    typed = study(model="cohort", parameters=parameters, grid=grid, estimators=ROUTINE)
    cube = run(typed)
    assert_same_cube(run(typed, "cube", workers=2), cube)
    assert_same_cube(run(typed | {"estimators": ["cox"]}), cube.sel(estimator=["cox"]))
    by_visits = cube.status.sel(estimator="gee") == vaxcube.Status.NOT_APPLICABLE
    assert (by_visits == (cube.visit_interval == 0)).all()
    stored = cube.sel(recurrent=True, visit_interval=0.25, looks="[20, 40]", replicate=9)
    with pytest.warns(UserWarning, match="monitored"):
        again = vaxcube.analyze(vaxcube.simulate(stored))
    assert again["estimate"].tolist() == stored.estimate.values.tolist()
