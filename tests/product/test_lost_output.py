"""Standard output, standard error or an output file is on a full disk or a closed pipe."""

import contextlib
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import COMMAND, cli, files_of, run, write_study
from vaxcube.cli import main

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")

STUDY = {"model": "cohort", "replicates": 4, "estimators": ["cox"]}
CAUSES = {"disk": "No space left on device", "pipe": "has closed the pipe"}


@pytest.fixture(autouse=True)
def inputs(in_own_folder_and_on_loopback):
    run(write_study(STUDY), "cube")
    rows = (f"{arm},{k % 2},{k}" for arm in ("vaccine", "placebo") for k in range(1, 9))
    Path("trial.csv").write_text("\n".join(["arm,event,time", *rows]))


def broken(kind):
    if kind == "disk":
        return Path("/dev/full").open("w")
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "w")


def exit_code(line):
    with pytest.raises(SystemExit) as end:
        main(line.split())
    return end.value.code


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("--help", "disk"),
        ("--version", "pipe"),
        ("schedule --help", "disk"),
        ("describe", "pipe"),
        ("plan study.toml", "disk"),
        ("status cube", "disk"),
        ("summary cube", "pipe"),
        ("summary cube --csv", "disk"),
        ("analyze trial.csv --estimator cox --csv", "pipe"),
    ],
)
def test_a_command_says_that_its_results_were_lost(line, kind, capsys):
    with broken(kind) as stream, contextlib.redirect_stdout(stream):
        assert exit_code(line) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert message.startswith("Error: standard output") and CAUSES[kind] in message


@pytest.mark.parametrize("kind", CAUSES)
@pytest.mark.slow
def test_a_finished_run_keeps_its_cube(kind, capsys):
    with broken(kind) as stream, contextlib.redirect_stdout(stream):
        assert exit_code("run study.toml --out new --workers 0") == 1
    assert "is kept in new" in capsys.readouterr().err
    assert cli("status", "new", "--check").exit_code == 0


@pytest.mark.parametrize("kind", CAUSES)
@pytest.mark.slow
def test_lost_messages_do_not_stop_a_run(kind):
    with broken(kind) as stream, contextlib.redirect_stderr(stream):
        assert exit_code("run cube --replicates 8 --workers 0") == 0
    assert "8 of 8 trials" in cli("status", "cube").stdout


@pytest.mark.parametrize("kind", CAUSES)
@pytest.mark.slow
def test_python_adds_nothing_as_it_exits(kind):
    with broken(kind) as stream:
        done = subprocess.run([*COMMAND, "--help"], stdout=stream, stderr=subprocess.PIPE)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)


@pytest.mark.parametrize(
    "line",
    ["report cube --overwrite --out a.html", "analyze trial.csv --estimator cox --plot a.svg"],
)
@pytest.mark.slow
def test_a_file_that_does_not_fit_leaves_the_earlier_one(line, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path(line.split()[-1]).write_text("earlier")
    before, limits = files_of("."), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
    try:
        done = cli(*line.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.exit_code == 2 and "cannot be written: File too large" in done.stderr
    assert files_of(".") == before
