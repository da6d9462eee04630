"""`vaxcube submit` on a real SLURM. The fixture fails any test that leaves a job behind."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

import vaxcube
from tests.pipeline.queue import AWKWARD, assert_nothing_ran, jobs, write_profile
from tests.support import (
    ROOT,
    assert_refuses_strangers,
    assert_same_cube,
    cli,
    done_of,
    own_module,
    run,
    slow_study,
    study,
    wait_until,
    write_study,
)
from vaxcube.pipeline.slurm.commands import seconds_in
from vaxcube.pipeline.slurm.profile import load_profile

JOBS = Path(".cube.vaxcube/jobs")
HALF = 3 * 40


def submit(typed, *options, out="cube", **profile):
    return cli(
        "submit", write_study(typed), "--cluster", write_profile(**profile), "--out", out, *options
    )


def start_and_stall(**profile):
    """Submit a run that stores half its trials and then waits for the file `open`."""
    typed = slow_study(gate="open")
    assert submit(typed, **profile).exit_code == 0
    wait_until(lambda: done_of("cube") >= HALF / 2)
    return typed


def finish_and_compare(typed):
    Path("open").touch()
    wait_until(lambda: not jobs())
    assert cli("status", "cube", "--check").exit_code == 0
    assert_same_cube(vaxcube.open_cube("cube"), run(typed))
    assert not (JOBS / "contact.json").exists()


def driver_logs():
    return "".join(log.read_text() for log in sorted(JOBS.glob("driver-*.log")))


def test_a_submitted_run_equals_a_local_one_whatever_the_names(slurm, monkeypatch, tmp_path):
    monkeypatch.setenv("SBATCH_JOB_NAME", "other")
    monkeypatch.setenv("SBATCH_PARTITION", "nowhere")
    Path(AWKWARD).mkdir()
    monkeypatch.chdir(AWKWARD)
    typed = slow_study(name=AWKWARD)
    done = submit(typed, "--wait", out=AWKWARD, host=None, interface="lo", setup=["echo set up"])
    assert done.exit_code == 0, done.stderr
    assert "6 cells × 40 replicates" in done.stdout
    assert_same_cube(vaxcube.open_cube(AWKWARD), run(typed))
    assert all("set up" in log.read_text() for log in Path().rglob("driver-*.log"))
    assert "nothing was submitted" in submit(typed, out=AWKWARD).stderr
    assert_nothing_ran(tmp_path)


def test_every_core_works_strangers_are_refused_and_a_lost_job_is_replaced(slurm):
    typed = start_and_stall(cores=2)
    wait_until(lambda: "Workers: 4." in driver_logs())
    connection = JOBS / "contact.json"
    assert connection.stat().st_mode & 0o077 == 0
    assert_refuses_strangers(json.loads(connection.read_text())[0])
    shown = cli("status", "cube").stdout
    assert len(jobs("driver", "PENDING")) == 1, "the successor"
    for job in jobs(state="RUNNING"):
        assert Path(re.search(rf"^{job.id} +\w+ +running +n\d +(.*)", shown, re.M)[1]).exists()
    again = submit(typed)
    assert again.exit_code == 2 and "already running" in again.stderr

    lost = [job.id for job in jobs("worker")]
    subprocess.run(["scancel", *lost], check=True)
    wait_until(lambda: len([job for job in jobs("worker", "RUNNING") if job.id not in lost]) == 2)
    finish_and_compare(typed)


@pytest.mark.parametrize("how", ["scancel", "vaxcube cancel"])
def test_a_stopped_driver_leaves_no_job_and_submitting_again_finishes(slurm, how):
    typed = start_and_stall()
    stored, driver = done_of("cube"), jobs("driver", "RUNNING")[0].id
    if how == "vaxcube cancel":
        assert cli("cancel", "cube").stdout.startswith("Cancelled 4 jobs")
        assert not jobs()
    else:
        subprocess.run(["scancel", driver], check=True)
    wait_until(lambda: not jobs(), 60)
    assert stored <= done_of("cube") <= HALF
    assert submit(typed).exit_code == 0
    finish_and_compare(typed)


def test_the_successor_of_a_killed_driver_finishes_the_run(slurm):
    typed = start_and_stall()
    holder = Path(".cube.vaxcube/holder").read_text()
    os.kill(int(re.search(r"process (\d+)", holder)[1]), signal.SIGKILL)
    finish_and_compare(typed)


def test_a_site_that_forbids_sbatch_on_compute_nodes(slurm):
    """The first round's worker job is lost, so the second round has to finish the run."""
    Path("sbatch").write_text(f"#!/bin/sh\ntouch {Path.cwd()}/called\nexit 1\n")
    Path("sbatch").chmod(0o755)
    typed = start_and_stall(submit_from="login", jobs=1, setup=[f"PATH={Path.cwd()}:$PATH"])
    assert len(jobs()) == 6 and len(jobs(state="RUNNING")) == 2
    subprocess.run(["scancel", jobs("worker", "RUNNING")[0].id], check=True)
    wait_until(lambda: driver_logs().count("The scheduler is at") == 2)
    finish_and_compare(typed)
    assert not Path("called").exists()


def test_across_the_time_limits_of_the_driver_and_the_workers(slurm):
    typed = start_and_stall(walltime="00:01:00")
    first_workers = {job.id for job in jobs("worker")}
    wait_until(lambda: "takes over" in driver_logs())
    wait_until(lambda: driver_logs().count("The scheduler is at") >= 2)
    assert first_workers <= {job.id for job in jobs("worker")}, "the successor adopts them"
    wait_until(lambda: "has ended (timeout)" in driver_logs())
    finish_and_compare(typed)


@pytest.mark.parametrize("partition", ["debug", "requeue"])
def test_a_preempted_run_goes_on_with_one_driver(slurm, partition):
    typed = start_and_stall(partition=partition, jobs=1)
    first = jobs("driver", "RUNNING")[0].id
    urgent = [
        "sbatch",
        "--wait",
        "-p",
        "urgent",
        "-N2",
        "--exclusive",
        "-o",
        "/dev/null",
        "--wrap",
        "true",
    ]
    subprocess.run(urgent, check=True, timeout=120)
    assert first not in [job.id for job in jobs("driver")]
    finish_and_compare(typed)


def test_an_error_in_a_worker_reaches_the_user(slurm):
    name = own_module("def f(trial): return 1 / (trial.replicate - 5)")
    done = submit(study(estimators=[f"{name}:f"]), "--wait", jobs=1)
    assert done.exit_code == 1
    assert "replicate 5: ZeroDivisionError" in done.stderr
    assert "replicate 5: ZeroDivisionError" in cli("status", "cube").stdout


def test_worker_jobs_that_cannot_start_end_the_run_with_their_log(slurm):
    setup = ["case $SLURM_JOB_NAME in *worker*) no-such-module-command;; esac"]
    done = submit(study(), "--wait", setup=setup)
    assert done.exit_code == 1
    assert "Worker jobs keep failing" in done.stderr and "no-such-module-command" in done.stderr


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"setup": ["no-such-module-command"]}, "command not found"),
        ({"host": None, "interface": "ib9"}, "has no ib9"),
    ],
)
def test_a_driver_that_cannot_start_says_why(slurm, profile, message):
    done = submit(study(), "--wait", **profile)
    assert done.exit_code and message in done.stderr


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"partition": "nowhere"}, "nvalid partition"),
        ({"driver_partition": "nowhere"}, "refuses the driver job"),
        ({"cores": 64}, "refuses the worker job"),
        ({"directives": ["--no-such-option"]}, "unrecognized option"),
    ],
)
def test_what_slurm_would_not_run_is_refused_before_anything_is_made(slurm, profile, message):
    done = submit(study(), **profile)
    assert done.exit_code == 2 and message in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["profile.toml", "study.toml"]


def test_a_store_that_cannot_be_written(slurm):
    done = submit(study(), out="study.toml/cube")
    assert done.exit_code == 2 and "cannot write there" in done.stderr


def test_a_bad_account_is_refused_with_slurms_words(monkeypatch):
    """The tests' SLURM keeps no accounts, so a stand-in gives a real one's answer."""
    answer = "allocation failure: Invalid account or account/partition combination specified"
    Path("sbatch").write_text(f"#!/bin/sh\ngrep -q -- '-A wrong' && echo '{answer}' >&2\nexit 1\n")
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    done = submit(study(), account="wrong")
    assert done.exit_code == 2 and answer in done.stderr


def test_a_dry_run_prints_both_scripts_and_needs_no_slurm(monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = submit(
        study(),
        "--dry-run",
        cores=4,
        account=123,
        qos="low",
        directives="#SBATCH --nice=5",
        setup="module load a",
    )
    driver, worker = done.stdout.split("# The worker job")
    for line in ("-p debug", "-A 123", "--qos=low", "--nice=5", "-t 01:00:00"):
        assert f"\n#SBATCH {line}\n" in driver and f"\n#SBATCH {line}\n" in worker
    assert "--cpus-per-task=4" in worker and "\nmodule load a\n" in worker
    assert sorted(path.name for path in Path().iterdir()) == ["profile.toml", "study.toml"]
    assert "sbatch is not on the PATH" in submit(study()).stderr
    assert "control character" in submit(study(), "--dry-run", out="a\n#SBATCH --x").stderr


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"partiton": "debug"}, "slurm.partiton: there is no such key. Did you mean partition?"),
        ({"partition": "a\n#SBATCH --x"}, "slurm.partition: must be a name"),
        ({"account": "$(touch x)"}, "slurm.account: must be a name"),
        ({"jobs": 0}, "slurm.jobs: must be a whole number"),
        ({"memory": 2}, 'slurm.memory: must be a size such as "2GB"'),
        ({"walltime": "an hour"}, "slurm.walltime: must be a time limit"),
        ({"interface": "ib0"}, "either host or interface"),
        ({"directives": ["touch x"]}, "slurm.directives: each must be one line"),
        ({"directives": ["--job-name=x"]}, "cannot hold --job-name"),
        ({"directives": ["--job=x"]}, "cannot hold --job"),
        ({"directives": ["--nice=1 -Mother"]}, "cannot hold -M: vaxcube does not follow"),
        ({"driver_directives": ["--clusters other"]}, "cannot hold --clusters: vaxcube does not"),
        ({"directives": ["--mem-per-cpu=1G"]}, "give either --mem-per-cpu=1G or memory"),
        ({"rounds": 2}, "slurm.rounds: applies only with"),
        ({"submit_from": "here"}, 'slurm.submit_from: must be "driver" or "login"'),
    ],
)
def test_a_bad_profile(profile, message):
    done = submit(study(), "--dry-run", **profile)
    assert done.exit_code == 2
    assert "profile.toml: " in done.stderr and message in done.stderr


@pytest.mark.parametrize(
    "path", sorted((ROOT / "slurm").glob("*.toml")), ids=lambda path: path.name
)
def test_the_example_profiles(path):
    done = cli("submit", "modes", "--cluster", path, "--dry-run")
    assert f"#SBATCH -p {load_profile(path).partition}\n" in done.stdout


def test_time_left_in_each_of_slurms_forms():
    spans = {"0:59": 59, "1:00:00": 3600, "2-03:04:05": 183_845, "UNLIMITED": None, "INVALID": None}
    spans |= {"90": 5400, "1-2": 93_600, "1-2:03": 93_780}
    assert {span: seconds_in(span) for span in spans} == spans
