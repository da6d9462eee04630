"""SLURM sites with limits, banners and a busy controller, played by stand-ins for the commands."""

import contextlib
import errno
import itertools
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.pipeline.queue import write_profile
from tests.support import ROOT, cli, write_study
from vaxcube.errors import RunError
from vaxcube.pipeline.cluster.scheduler import ConnectionInfo
from vaxcube.pipeline.schedule import firing
from vaxcube.pipeline.slurm import commands, driver_job, worker_pool
from vaxcube.pipeline.slurm.cube_jobs import BETWEEN_DRIVERS, CubeJobs
from vaxcube.pipeline.slurm.jobs import JobSpec
from vaxcube.pipeline.slurm.jobs import driver_job as driver_script
from vaxcube.pipeline.slurm.profile import load_profile
from vaxcube.pipeline.slurm.successor import Successor
from vaxcube.pipeline.store.locking import CubeInUseError
from vaxcube.study.loading import load_study

STUDY = {"model": "cohort", "replicates": 2, "estimators": ["risk_ratio"]}
DRIVER = "101"


class Site:
    def __init__(self, folder):
        folder.mkdir()
        self._file = folder / "site.json"
        self._file.write_text('{"jobs": []}')
        source = Path(__file__).with_name("site_stand_in.py").read_text()
        for command in ("sbatch", "squeue", "scancel"):
            (folder / command).write_text(f"#!{sys.executable} -IS\n{source}")
            (folder / command).chmod(0o755)

    def set(self, **changes):
        self._file.write_text(json.dumps(json.loads(self._file.read_text()) | changes))

    def jobs(self, role="", state=""):
        jobs = json.loads(self._file.read_text())["jobs"]
        return [job for job in jobs if role in job["name"] and state in job["state"]]

    def ids(self, role="", state="PENDING"):
        return [job["id"] for job in self.jobs(role, state)]

    def move(self, ids, state):
        self.set(jobs=[job | {"state": state} if job["id"] in ids else job for job in self.jobs()])

    def duplicate(self, role):
        self.set(jobs=[*self.jobs(), self.jobs(role)[-1] | {"id": str(101 + len(self.jobs()))}])


@pytest.fixture
def site(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setattr(commands, "PAUSES", (0, 0))
    monkeypatch.setattr("vaxcube.pipeline.slurm.submit.check_started", lambda *_: None)
    clock = itertools.count(0, 31)  # Every wait of the pool's is over when it next looks.
    monkeypatch.setattr(worker_pool, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGALRM)}
    yield Site(tmp_path / "bin")
    for number, handler in handlers.items():
        signal.signal(number, handler)


def submit(*options, **profile):
    arguments = [write_study(STUDY), "--cluster", write_profile(**profile), "--out", "cube"]
    return cli("submit", *arguments, *options)


def running_driver(site, cube=Path("cube"), **profile):
    """Queue a driver job and mark it as running. Return its cube's jobs and its pool."""
    cube_jobs = CubeJobs(cube)
    cube_jobs.folder.mkdir(parents=True)
    loaded = load_profile(Path(write_profile(**profile)))
    spec = JobSpec(profile=loaded, home=Path.cwd(), study_folder=None)
    spec.write(cube_jobs)
    site.move([job := driver_script(loaded, cube_jobs, spec.home).submit()], "RUNNING")
    successor = Successor(cube_jobs, spec, job)
    return cube_jobs, worker_pool.WorkerPool(cube_jobs, spec, successor, loaded.jobs)


@pytest.fixture
def drive(site, monkeypatch):
    """Run the driver job in this process, with `work` in place of the study."""

    @contextlib.contextmanager
    def scheduler(*_):
        yield SimpleNamespace(nthreads=dict), ConnectionInfo("tls://127.0.0.1:1", None, {})

    def run(work, job=DRIVER):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setattr(sys, "argv", ["driver_job", "cube"])
        monkeypatch.setattr(driver_job, "secure_scheduler", scheduler)
        monkeypatch.setattr(driver_job, "Snapshot", lambda *_, **__: work())
        return driver_job.main()

    return run


def out_of_time():
    signal.raise_signal(signal.SIGALRM)


def directives(script):
    return [line[8:] for line in script.splitlines() if line.startswith("#SBATCH ")]


def test_slurm_gets_what_the_dry_run_shows_whatever_the_settings(site, monkeypatch):
    shown = submit("--dry-run").stdout
    variables = ["SBATCH_JOB_NAME", "SBATCH_QOS", "SLURM_CLUSTERS", "SLURM_HINT", "SLURM_NTASKS"]
    for name in [*variables, "SLURM_CONF"]:
        monkeypatch.setenv(name, "other")
    import dask

    with dask.config.set({"jobqueue.slurm": {"job-cpu": 36, "account": "other"}}):
        done = submit()
        cube_jobs = CubeJobs(Path("cube"))
        site.move([DRIVER], "RUNNING")
        spec = JobSpec.read(cube_jobs)
        successor = Successor(cube_jobs, spec, DRIVER)
        worker_pool.WorkerPool(cube_jobs, spec, successor, 2).reconcile(0, 100)
    assert "Ignoring SBATCH_JOB_NAME, SBATCH_QOS" in done.stderr
    assert len(site.jobs("driver")) == len(site.jobs("worker")) == 2
    for job in site.jobs():
        assert f"{shlex.join(['sbatch', *job['words']])}\n{job['script']}" in shown
        assert "SLURM_CONF" in job["variables"] and not set(variables) & set(job["variables"])


@pytest.mark.parametrize(
    ("profile", "driver", "worker"),
    [
        ({"memory": "256G"}, ["--mem=2G"], ["--mem=256G"]),
        ({"memory": "1.5G", "driver_memory": "1T"}, ["--mem=1024G"], ["--mem=1536M"]),
        ({"memory": "256GB", "driver_memory": "500MB"}, ["--mem=477M"], ["--mem=239G"]),
        ({"cores": 4}, ["--mem=2G"], ["--mem=4G"]),
        ({"memory": "none"}, [], []),
        ({"memory": "none", "driver_memory": "2GB"}, ["--mem=2G"], []),
        ({"directives": ["--nice=1 --mem-per-cpu 3G"]}, ["--mem-per-cpu 3G"], ["--mem-per-cpu 3G"]),
        ({"directives": ["--mem=0"], "driver_directives": []}, ["--mem=0"], ["--mem=0"]),
        ({"directives": ["--mem=0"], "driver_memory": "2GB"}, ["--mem=2G"], ["--mem=0"]),
        ({"driver_directives": ["--mem-per-cpu=4G"]}, ["--mem-per-cpu=4G"], ["--mem=954M"]),
    ],
)
def test_memory(profile, driver, worker):
    scripts = submit("--dry-run", **{"memory": None} | profile).stdout.split("# The worker job")
    asked = [[option for option in directives(script) if "--mem" in option] for script in scripts]
    assert asked == [driver, worker]


def test_a_successor_asks_for_the_same_memory(site):
    running_driver(site, memory=None, directives=["--mem-per-cpu=1G"])
    spec = JobSpec.read(CubeJobs(Path("cube")))
    Successor(CubeJobs(Path("cube")), spec, DRIVER).submit()
    first, second = site.jobs("driver")
    assert first["script"] == second["script"]


def test_the_driver_of_the_preemptible_profile_is_safe():
    shown = cli("submit", "modes", "--cluster", ROOT / "slurm/preemptible.toml", "--dry-run").stdout
    driver, worker = map(directives, shown.split("# The worker job"))
    assert "--qos=preemptible" in worker and "--qos=preemptible" not in driver
    assert "--no-requeue" in driver


@pytest.mark.parametrize("banner", ["Maintenance on floor 3", "3", "a|b|c|d|e"])
def test_a_banner_is_not_taken_for_a_job(site, banner):
    site.set(banner=banner)
    assert commands.submit("a", [], "#SBATCH -J a") == "101"
    assert commands.submit("a", [], "#SBATCH -J a", known=["101"]) == "102"
    assert [job.id for job in commands.queued(["a"])] == ["101", "102"]


@pytest.mark.parametrize("faults", [["lost", "lost"], ["unanswered"], ["lost", "unanswered"]])
def test_an_sbatch_that_times_out_leaves_one_job(site, faults, monkeypatch):
    monkeypatch.setattr(commands, "PAUSES", (0, 0, 0))
    site.set(sbatch_faults=faults, squeue_faults=["busy"])
    assert [commands.submit("a", [], "#SBATCH -J a")] == site.ids()


def test_a_controller_that_never_answers_is_given_up(site):
    site.set(sbatch_faults=["lost"] * 9)
    with pytest.raises(commands.NoAnswerError, match="timed out"):
        commands.submit("a", [], "#SBATCH -J a")


def test_duplicates_that_appear_late_are_cancelled(site):
    _, pool = running_driver(site)
    pool.reconcile(0, 100)
    before = site.ids()
    site.duplicate("worker")
    site.duplicate("driver")
    pool.reconcile(0, 100)
    assert site.ids() == before


@pytest.mark.parametrize(("state", "most"), [("FAILED", 3), ("BOOT_FAIL", 3), ("TIMEOUT", 11)])
@pytest.mark.slow
def test_failing_jobs_are_not_submitted_without_end(site, state, most):
    site.set(banner="Maintenance on floor 3")
    _, pool = running_driver(site, jobs=1)
    with pytest.raises(RunError, match="Worker jobs keep"):
        for _ in range(most + 1):
            pool.reconcile(0, 100)
            site.move(site.ids("worker"), state)
    assert len(site.jobs("worker")) == most


@pytest.mark.slow
def test_jobs_that_fail_beside_one_that_works_are_given_up(site):
    _, pool = running_driver(site, jobs=2)
    for finished in range(10):
        pool.reconcile(1, 100 - finished)
        site.move(site.ids("worker", "")[1:], "FAILED")
    assert len(site.jobs("worker", "FAILED")) == 7 and len(site.ids("worker")) == 1


@pytest.mark.parametrize(("limit", "workers", "successors"), [(5, 3, 1), (3, 1, 1), (2, 1, 0)])
@pytest.mark.slow
def test_workers_leave_room_for_the_successor(site, limit, workers, successors):
    site.set(limit=limit)
    _, pool = running_driver(site, jobs=10)
    for _ in range(2):
        pool.reconcile(0, 100)
    assert (len(site.ids("worker")), len(site.ids("driver"))) == (workers, successors)


def test_a_worker_gives_way_to_a_successor_at_the_limit(site, drive):
    site.set(limit=2)
    running_driver(site)[1].reconcile(0, 100)
    assert drive(out_of_time) == 0
    assert (len(site.ids("worker")), len(site.ids("driver"))) == (0, 1)


def test_a_successor_that_cannot_be_queued_is_reported(site, drive):
    cube_jobs, _ = running_driver(site)
    site.set(limit=1)
    assert drive(out_of_time) == 1
    assert "QOSMaxSubmitJobPerUserLimit" in str(cube_jobs.failure())


def test_a_driver_whose_sbatch_is_forbidden_names_the_remedy(site):
    _, pool = running_driver(site)
    site.set(refusal="Access/permission denied")
    with pytest.raises(RunError, match=r'(?s)permission denied.*submit_from = "login"'):
        for _ in range(3):
            pool.reconcile(0, 100)


@pytest.mark.parametrize(("failures", "alarm"), [(1, 480), (3, 3480)])
def test_a_driver_starts_although_squeue_times_out(site, drive, failures, alarm):
    running_driver(site)
    site.set(squeue_faults=["busy"] * failures, TimeLeft="10:00")

    def work():
        assert alarm - 60 < signal.alarm(0) <= alarm
        out_of_time()

    assert drive(work) == 0 and len(site.ids("driver")) == 1


@pytest.mark.parametrize(
    ("fields", "successors"),
    [({"PreemptTime": "2030-01-01T00:00:00"}, 1), ({"Reason": "TimeLimit"}, 1), ({}, 0)],
)
def test_only_a_cancelled_driver_ends_the_run(site, drive, fields, successors):
    running_driver(site)[1].reconcile(0, 100)
    site.set(**fields)
    drive(lambda: signal.raise_signal(signal.SIGTERM))
    assert (len(site.ids("driver")), len(site.ids("worker"))) == (successors, 2 * successors)


def test_a_successor_starts_its_scheduler_before_it_looks_at_the_cube(site, drive):
    cube_jobs, _ = running_driver(site)
    cube_jobs.set_connection(BETWEEN_DRIVERS)
    seen = []

    def work():
        seen.append((cube_jobs.connection().address, len(site.ids("driver"))))
        out_of_time()

    assert [drive(work) for _ in range(3)] == [0, 0, 1]
    assert seen == [("tls://127.0.0.1:1", 1)] * 3
    assert "3 drivers in a row" in str(cube_jobs.failure()) and not site.ids()


def test_status_shows_a_successor_that_could_not_start(site):
    submit()
    cube_jobs = CubeJobs(Path("cube"))
    cube_jobs.set_connection(BETWEEN_DRIVERS)
    cube_jobs.log("driver", DRIVER).write_text("module: command not found")
    assert "no driver to continue" not in cli("status", "cube").stdout
    site.move([DRIVER], "FAILED")
    shown = cli("status", "cube").stdout
    assert "no driver to continue" in shown and "module: command not found" in shown


def test_from_the_login_node_every_round_is_queued_at_once(site):
    profile = {"submit_from": "login", "rounds": 2}
    shown = submit("--dry-run", **profile).stdout
    assert submit(**profile).exit_code == 0
    waits = [job["words"][-1].removeprefix("--dependency=") for job in site.jobs("worker")]
    assert waits == ["after:101", "after:101", "after:104,afterany:102", "after:104,afterany:103"]
    assert site.ids("driver") == ["101", "104"]
    assert "--dependency=after:DRIVER\n" in shown and "after:DRIVER,afterany:WORKER\n" in shown


@pytest.mark.parametrize(("limit", "code", "left"), [(4, 0, 4), (1, 1, 0)])
@pytest.mark.slow
def test_from_the_login_node_at_the_limit(site, limit, code, left):
    site.set(limit=limit)
    done = submit(submit_from="login")
    assert (done.exit_code, len(site.ids())) == (code, left) and "QOSMaxSubmit" in done.stderr


def test_the_end_of_the_last_round_is_reported(site, drive):
    cube_jobs, _ = running_driver(site, submit_from="login")
    assert drive(out_of_time) == 1
    assert "The last round" in str(cube_jobs.failure()) and len(site.jobs()) == 1


def test_a_successor_waits_for_the_lock_of_a_driver_that_has_died(site, drive, monkeypatch):
    running_driver(site)
    attempts = []

    def run_into(*_, **__):
        attempts.append(1)
        if len(attempts) < 3:
            raise CubeInUseError("The lease has not lapsed yet.")

    monkeypatch.setattr(driver_job, "run_into", run_into)
    assert drive(lambda: SimpleNamespace(study=load_study(STUDY))) == 0 and len(attempts) == 3


def schedule(**profile):
    options = ["--every", "1h", "--cluster", write_profile(**profile), "--out", "cubes"]
    assert cli("schedule", write_study(STUDY), *options).exit_code == 0


@pytest.fixture
def fire(site, monkeypatch):
    """Install a schedule, and return a function that runs its first firing in this process."""
    schedule()
    site.move(["101"], "RUNNING")
    monkeypatch.setenv("SLURM_JOB_ID", "101")
    monkeypatch.setattr(sys, "argv", ["firing", str(Path("cubes").absolute())])
    monkeypatch.setattr(firing, "fire", lambda *_: None)
    return firing.main


def test_a_firing_leaves_exactly_one_next_firing(site, fire):
    assert fire() == 0
    (following,) = site.jobs("firing", "PENDING")
    assert 3500 < int(following["words"][-1].removeprefix("--begin=now+")) <= 3600
    site.duplicate("firing")
    assert fire() == 0 and site.ids("firing") == [following["id"]]


def test_a_worker_gives_way_to_the_next_firing(site, fire):
    site.set(limit=5)
    cube = Path("cubes/2030-01-01T000000Z.zarr")
    cube.mkdir()
    running_driver(site, cube, jobs=10)[1].reconcile(0, 100)
    assert fire() == 0
    assert [len(site.ids(role)) for role in ("firing", "driver", "worker")] == [1, 1, 1]


@pytest.mark.slow
def test_a_file_system_without_flock_can_submit_and_fire(site, fire, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_flock)
    fired = []
    monkeypatch.setattr(firing, "fire", lambda *_: fired.append(1))
    assert fire() == 0 and fired
    assert submit().exit_code == 0 and len(site.ids("driver")) == 1


def test_a_schedule_that_slurm_ends_says_why(site, fire):
    site.set(limit=1)
    assert fire() == 1
    site.move(["101"], "FAILED")
    assert "refused the next firing (sbatch: error: QOSMax" in cli("schedule", "--list").stdout


def test_a_firing_whose_setup_fails_still_queues_the_next(site, tmp_path):
    schedule(setup=["export SBATCH_QOS=other", "false"])
    sbatch = tmp_path / "bin" / "sbatch"
    sbatch.write_text('#!/bin/sh\necho "$SBATCH_QOS" "$@"\n')
    env = os.environ | {"SLURM_JOB_ID": "101"}
    done = subprocess.run(["bash", "cubes/schedule.sh"], env=env, capture_output=True, text=True)
    assert done.returncode == 1 and done.stdout.count("--begin=now+") == 1
    assert "other" not in done.stdout.split()
