"""The estimand in the commands that read a cube, on new cubes and on released ones."""

import io
import math
import shutil
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest

import vaxcube
from tests.support import ROOT, cli, files_of, run, study
from vaxcube.kernels import MODELS

WANING = {"waning_half_life": 2, "participants": 400, "incidence": 0.2}
STUDY = {"model": "cohort", "replicates": 20, "estimators": ["cox"], "parameters": WANING}


def unpack(name):
    shutil.unpack_archive(ROOT / f"tests/formats/1/{name}.zip", "cube")


def table(*options):
    return pd.read_csv(io.StringIO(cli("summary", "cube", "--csv", *options).stdout))


@pytest.mark.parametrize("name", ["cohort", "epidemic"])
def test_a_released_cube_is_judged_against_the_average_and_left_as_it_was(name):
    unpack(name)
    before, options = files_of("cube"), ("--estimand", "average", "--estimand-time", "1 year")
    found, label = table(*options), "verage efficacy from 0 to 1 year"
    expected = found["efficacy"].to_numpy() * (1 - 0.5**0.5) / (0.5 * math.log(2))
    assert found["truth"].to_numpy() == pytest.approx(expected)
    assert found["bias"].to_numpy() == pytest.approx(found["mean"].to_numpy() - expected)
    assert set(found["estimand_label"]) == {f"a{label}"} and set(found["estimand"]) == {"efficacy"}
    for form in ([], ["--brief"]):
        assert label in cli("summary", "cube", *form, *options).stdout
    assert cli("report", "cube", *options).exit_code == 0
    assert f"<h3>A{label}</h3>" in Path("cube.html").read_text("utf-8")
    assert files_of("cube") == before


@pytest.mark.parametrize("command", ["summary", "report"])
@pytest.mark.parametrize(
    ("name", "estimand", "message"),
    [
        ("epidemic", "cumulative", "cube --estimand cumulative"),
        ("monitored", "average", "needs an explicit estimand_time"),
        ("couples", "at_time", "needs a model with time"),
        ("cohort", "mean", "one of peak, at_time, average, cumulative"),
    ],
)
def test_an_estimand_that_cannot_be_had_is_explained(command, name, estimand, message):
    unpack(name)
    done = cli(command, "cube", "--estimand", estimand)
    assert done.exit_code == 2 and message in done.stderr and not done.stdout


def test_a_rejection_rate_goes_under_power_or_under_type_1_error():
    """The margin of 0.4 is below the peak of 0.5 and above the average of 0.36."""
    cube = run(STUDY | {"grid": {"null_efficacy": [0, 0.4]}}, "cube")
    assert "type_I_error" not in cli("summary", "cube").stdout
    assert table("--estimand", "average")["null_holds"].tolist() == [False, True]
    head, *rows = cli("summary", "cube", "--estimand", "average").stdout.splitlines()
    rates = cube["reject"].mean("replicate").values.ravel()
    for row, rate, column in zip(rows, rates, (" power", "type_I_error"), strict=True):
        assert row[: head.index(column) + len(column)].split()[-3] == f"{rate:.3f}"


def test_the_table_flags_a_bias_from_few_fits_and_a_test_above_its_level():
    """Without waning, the risk ratio of an all-or-none vaccine is 0.5 and its hazard ratio less."""
    parameters = {"mode": "all_or_none", "null_efficacy": 0.5}
    sizes = {"tiny": {"participants": 10, "incidence": 0.05}, "large": {"incidence": 0.5}}
    run(STUDY | {"parameters": parameters, "grid": {"size": sizes}}, "cube")
    found, done = table(), cli("summary", "cube")
    assert found[["many_failures", "exceeds_level"]].values.tolist() == [[1, 0], [0, 1]]
    assert [("!" in row, "‡" in row) for row in done.stdout.splitlines()[1:]] == [(1, 0), (0, 1)]
    assert "! Over 5%" in done.stderr and "‡ Its type I error" in done.stderr


def test_a_simulated_truth_brings_its_error_to_the_table():
    run(study(estimand="cumulative", grid={}), "cube")
    found = table()
    assert (found["truth_mcse"] > 0).all()
    variance = found["empirical_se"] ** 2 / 12 + found["truth_mcse"] ** 2
    assert found["bias_mcse"].to_numpy() == pytest.approx(variance.to_numpy() ** 0.5)


def test_a_cube_is_summarised_without_its_model():
    run(STUDY | {"estimand": "average", "grid": {"efficacy": [0, 0.5]}}, "cube")
    forms = ([], ["--csv"], ["--brief"])
    with_model = [cli("summary", "cube", *form).stdout for form in forms]
    summary = vaxcube.summarize(vaxcube.open_cube("cube"))
    with patch.dict(MODELS):
        del MODELS["cohort"]
        assert vaxcube.summarize(vaxcube.open_cube("cube")).identical(summary)
        assert [cli("summary", "cube", *form).stdout for form in forms] == with_model
        assert "Bias" in vaxcube.plots.surface(summary).get_suptitle()
        assert "cohort" in cli("summary", "cube", "--estimand", "peak").stderr
