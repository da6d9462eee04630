"""`vaxcube analyze`."""

import inspect
import io
from pathlib import Path

import pandas as pd
import pytest

import vaxcube
from tests.analysis.samples import DATED, TRIAL, saved, with_cell
from tests.support import cli, own_module
from vaxcube.analysis.description import describe_trial
from vaxcube.cli.analyze import analyze
from vaxcube.io.options import OPTIONS


def as_table(done, index=0):
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), index_col=index)


def test_every_option_is_in_python_and_on_the_command():
    in_python = set(inspect.signature(vaxcube.analyze).parameters) - {"data"}
    on_command = {parameter.name for parameter in analyze.params}
    assert set(OPTIONS) <= in_python == on_command - {"file", "table", "csv", "plot"}


def test_results_go_to_standard_output_and_messages_to_standard_error():
    done = cli("analyze", saved(TRIAL), "--plot", "curves.svg")
    assert done.exit_code == 0 and "<svg" in Path("curves.svg").read_text("utf-8")
    lines = [line.split() for line in done.stdout.splitlines()]
    vaccinees = TRIAL[TRIAL["arm"] == 1]
    counts = [str(len(vaccinees)), str(vaccinees["event"].sum()), f"{vaccinees['time'].sum():,.1f}"]
    assert ["vaccine", "1", *counts] in lines
    cox = vaxcube.analyze(TRIAL, "cox").iloc[0]
    assert ["cox", f"{cox['estimate']:.4f}", f"{cox['se']:.4f}"] in [line[:3] for line in lines]
    assert "Kaplan-Meier" in done.stdout and "Proportional hazards" in done.stdout
    assert "Columns taken: --time time, --event event, --arm arm." in done.stderr
    assert "The vaccine arm is 1 in column arm" in done.stderr


def test_csv_is_all_that_standard_output_holds():
    words = ["--estimator", "cox,risk_ratio", "--estimator", "rate_ratio", "--alpha", 0.05]
    found = as_table(cli("analyze", saved(TRIAL), "--csv", *words, "--null-efficacy", 0.1))
    expected = vaxcube.analyze(TRIAL, list(found.index), alpha=0.05, null_efficacy=0.1)
    pd.testing.assert_frame_equal(found, expected.assign(estimand="efficacy"))
    assert len(found) == 3
    curves = as_table(cli("analyze", "trial.csv", "--csv", "--table", "curves"), [0, 1])
    pd.testing.assert_frame_equal(curves, describe_trial(TRIAL).curves)


def test_names_stay_text():
    table = TRIAL.assign(arm=TRIAL["arm"].map({1: "=1+1", 0: "@\x1b[2J"}), id=TRIAL["id"] % 7)
    words = ["analyze", saved(table.rename(columns={"id": "=age"})), "--vaccine", "=1+1"]
    arms = cli(*words, "--csv", "--table", "arms")
    assert as_table(arms)["label"].tolist() == ["'=1+1", "'@\\x1b[2J"]
    words += ["--interactions", "=age", "--at", "=age=2", "--terms", "--estimator", "cox"]
    terms = as_table(cli(*words, "--csv"))
    assert terms["term"].tolist() == ["vaccine", "'=age", "vaccine × =age"]
    assert f"{terms['ratio'].iloc[2]:.4f}" in cli(*words).stdout


@pytest.mark.parametrize(
    ("table", "words", "message"),
    [
        (TRIAL.assign(arm=TRIAL["arm"] + 1), [], "with --vaccine 1 or --vaccine 2."),
        (TRIAL.replace({"arm": {0: "arm A", 1: "B"}}), [], "--vaccine 'arm A' or --vaccine B."),
        (with_cell(TRIAL, 5, "time", ""), [], "leave such rows out with --drop-missing."),
        (TRIAL, ["--time", "tim"], "with --time. Did you mean time?"),
        (TRIAL, ["--alpha", "5%"], "--alpha must be"),
        (TRIAL, ["--estimator", "coxx"], "--estimator: there is no estimator coxx"),
        (TRIAL, ["--estimator", "hare"], "--time-unit days or --time-unit years"),
        (TRIAL, ["--date-order", "x"], "--date-order dmy or"),
        (TRIAL, ["--skip-rows", "x"], "--skip-rows takes rows"),
        (TRIAL, ["--encoding", "hex"], "--encoding hex is not an encoding"),
        (TRIAL, ["--at", "3"], "COLUMN=VALUE"),
        (TRIAL, ["--plot", "curves.doc"], "must end in"),
        (TRIAL, ["--estimator", "cox", "--plot", "no/curves.png"], "cannot be written"),
    ],
)
def test_messages_spell_options_as_flags(table, words, message):
    done = cli("analyze", saved(table), *words)
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr


def test_a_file_that_is_not_there():
    for path, cause in (("absent.csv", "No such file"), (".", "Is a directory")):
        done = cli("analyze", path)
        assert done.exit_code == 2 and f"{path}: The file cannot be read: {cause}" in done.stderr


def test_splines_wait_for_the_unit():
    skipped = cli("analyze", saved(TRIAL), "--csv")
    assert "hare" not in as_table(skipped).index and "Not run: hare and heft" in skipped.stderr
    words = ["--csv", "--estimator", "hare", "--evaluation-time", "200 days"]
    in_years = TRIAL.assign(time=TRIAL["time"] / 365.25)
    expected = vaxcube.analyze(in_years, "hare", evaluation_time=200 / 365.25)
    assert expected["status"].item() == "ok"
    for more in ([saved(TRIAL), "--time-unit", "days"], [saved(DATED, "dated.csv")]):
        found = as_table(cli("analyze", *more, *words))
        pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False)


def test_your_own_estimator():
    name = own_module("def f(trial): return trial.participants['event'].mean()")
    found = as_table(cli("analyze", saved(TRIAL), "--csv", "--estimator", f"{name}:f"))
    assert found["estimate"].item() == pytest.approx(TRIAL["event"].mean())
