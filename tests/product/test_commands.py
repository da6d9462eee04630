"""What the commands print."""

import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vaxcube
from tests.support import ROOT, SMALL, cli, run, study, write_study
from vaxcube.estimators import ESTIMATORS
from vaxcube.kernels import MODELS
from vaxcube.study.loading import bundled_studies


def answer_of_modes(*options):
    done = cli("run", "modes", "--workers", 0, *options)
    lines = done.stdout.splitlines()
    assert done.exit_code == 0 and len(lines) <= 24 and max(map(len, lines)) <= 80
    return done.stdout


@pytest.mark.slow
def test_the_first_command_prints_what_the_readme_shows():
    shown = answer_of_modes()
    # Theory: without waning the stratified hazard ratio is right for a leaky vaccine, and the
    # risk ratio for an all-or-none one.
    assert "efficacy: cox_adjusted if mode=leaky; risk_ratio if mode=all_or_none" in shown
    assert (
        re.search(r"```output\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1] in shown
    )


@pytest.mark.slow
def test_the_bundled_study_answers_its_question_on_one_screen():
    lines = answer_of_modes("--replicates", 20).splitlines()
    assert lines[0].endswith("Estimand: peak efficacy.")
    rates = np.log(2) / np.array([[10], [5], [2]]) * [2, 5]
    average = np.mean(0.5 * -np.expm1(-rates) / rates)
    truths = f"peak 0.500, average {average:.3f} from 0 to 2 or 5 years."
    assert f"Efficacy changes in 162 cells: {truths}" in lines
    cube = vaxcube.open_cube("modes.zarr")
    assert cube.duration.dims == (
        "mode",
        "efficacy",
        "waning_half_life",
        "mixing",
        "design",
        "replicate",
    )
    bias = vaxcube.summarize(cube).bias.sel(estimator="cox")
    row = next(line.split() for line in lines if line.startswith("cox "))
    assert row[1:3] == [f"{float(abs(bias).mean()):.3f}", f"{float(bias.min()):+.3f}"]
    assert cli("summary", "modes.zarr", "--brief").stdout.splitlines() == lines[:-1]


def test_shortages_and_failures_are_not_passed_over():
    parameters = SMALL | {"participants": 4000, "follow_up": "2 days"}
    shown = cli("run", write_study(study(parameters=parameters, grid={})), "--workers", 0).stdout
    assert "In 1 cell some trials ran short of people" in shown
    cube = vaxcube.open_cube("small.zarr")
    failures = int(cube.estimate.isnull().sum())
    assert failures and f"{failures} of 24 fits gave no estimate" in shown
    status = cli("status", "small.zarr").stdout
    assert "100% done, 12 of 12 trials (complete)" in status and "no_information" in status
    assert "only cell" not in cli("summary", "small.zarr").stdout


def test_summary_as_csv_holds_every_measure_exactly():
    table = vaxcube.summarize(run(study(), "cube")).sel(mode="all_or_none", efficacy=[0.2, 0.8])
    where = ["--where", "mode=All-or-None", "--where", "efficacy=0.2,0.8"]
    csv = pd.read_csv(
        io.StringIO(cli("summary", "cube", "--csv", *where).stdout), float_precision="round_trip"
    )
    assert csv[["efficacy", "estimator"]].values.tolist() == [
        [e, n] for e in (0.2, 0.8) for n in ("cox", "risk_ratio")
    ]
    for name, values in table.items():
        np.testing.assert_array_equal(csv[name], values.broadcast_like(table.bias).values.ravel())
    assert len(cli("summary", "cube", *where, "--where", "estimator=cox").stdout.splitlines()) == 3


def test_where_takes_units_inf_and_lists():
    grid = {"waning_half_life": ["inf", "18 months"], "stage_durations": [[0.5, 6, 1], [1, 6, 1]]}
    run(study(grid=grid, replicates=1, estimators=["cox"]), "cube")
    for typed, shown in (("18 months", "1.5"), ("inf", "inf")):
        where = ["--where", f"waning_half_life={typed}", "--where", "stage_durations=[0.5,6,1]"]
        (row,) = cli("summary", "cube", *where).stdout.splitlines()[1:]
        assert row.split()[:2] == [shown, "[0.5,"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["summary", "cube", "--where", "efficasy=0.2"], "Did you mean efficacy?"),
        (["summary", "cube", "--where", "efficacy=0.3"], "Choose from: 0.2, 0.5, 0.8"),
        (["summary", "nothing"], "no such cube"),
        (["status", "."], "not a vaxcube cube"),
        (["describe", "epidemix"], "Did you mean epidemic?"),
    ],
)
def test_mistakes(arguments, message):
    run(study(replicates=1), "cube")
    done = cli(*arguments)
    assert done.exit_code == 2 and message in done.stderr


def test_names_stay_text_in_csv():
    grid = {"=axis": {"=1+1": {}, "@x": {}, '-a,"b"': {}, "plain": {}}, "efficacy": [-0.5]}
    run(study(grid=grid, replicates=1, estimators=["cox"]), "cube")
    csv = pd.read_csv(io.StringIO(cli("summary", "cube", "--csv").stdout))
    assert csv["'=axis"].tolist() == ["'=1+1", "'@x", '\'-a,"b"', "plain"]
    assert (csv["efficacy"] == -0.5).all()


def test_a_studys_name_cannot_steer_where_its_cube_goes():
    assert (
        cli("run", write_study(study(name="../../x y", replicates=1)), "--workers", 0).exit_code
        == 0
    )
    assert Path("x-y.zarr").is_dir()


def test_plan_counts_the_tasks_and_files_that_a_run_makes(small_blocks):
    planned = dict(
        line.split("  ", 1) for line in cli("plan", write_study(study())).stdout.splitlines()
    )
    assert not list(Path().glob("*.zarr"))
    cube = run(study(), "cube")
    by_trial = [name for name in cube if "replicate" in cube[name].dims]
    chunks = [file for name in by_trial for file in Path("cube", name).glob("[0-9]*")]
    tasks = len(list(Path("cube/ledger/stored").glob("[0-9]*")))
    assert planned["cells"].strip() == "6 (2 mode × 3 efficacy)"
    assert int(planned["tasks"]) == tasks
    assert planned["store size"].endswith(f" in {len(chunks) + tasks} chunk files")


def test_describe_knows_everything():
    overview = cli("describe").stdout
    for name in (*bundled_studies(), *MODELS, *ESTIMATORS):
        assert f"\n  {name} " in overview
        assert name in cli("describe", name).stdout
    for name, model in MODELS.items():
        shown = cli("describe", name).stdout
        assert all(f"\n  {parameter} " in shown for parameter in model.parameters)
    assert (
        "Default inf; a time in years above 0, or inf."
        in cli("describe", "Waning-Half-Life").stdout
    )
    Path("mine.toml").write_text(cli("describe", "modes").stdout)
    assert cli("plan", "mine.toml").stdout == cli("plan", "modes").stdout


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import vaxcube.cli", "numpy pydantic rich"),
        (
            "from vaxcube.cli import main; main(['describe'], standalone_mode=False)",
            "numba pandas dask",
        ),
        (
            "import vaxcube.pipeline.store.blocks, vaxcube.pipeline.task",
            "xarray zarr pandas lifelines",
        ),
        (
            f"import vaxcube; vaxcube.run({study()}, workers=0)",
            "distributed lifelines statsmodels zarr",
        ),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(code, unwanted):
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(unwanted.split()) & set(loaded.stdout.splitlines()[-1].split())
