"""A driver and its worker jobs on separate hosts, one of which fails in mid-run."""

import contextlib
import os
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import vaxcube
from tests.pipeline.hosts import DRIVER_ADDRESS, Host, kill
from tests.support import (
    COMMAND,
    ROOT,
    assert_same_cube,
    done_of,
    own_module,
    run,
    slow_study,
    wait_until,
    write_study,
)
from vaxcube.pipeline.cluster.worker import CANNOT_JOIN

#: What a driver job does, without SLURM.
DRIVER = """
import socket
from pathlib import Path
import vaxcube
from vaxcube.pipeline.cluster.addresses import scheduler_host
from vaxcube.pipeline.cluster.scheduler import secure_scheduler
from vaxcube.pipeline.slurm.cube_jobs import CubeJobs

socket.gethostname = lambda: "localhost"  # This name resolves to loopback on any machine.
jobs = CubeJobs(Path("cube.zarr").absolute())
jobs.folder.mkdir(parents=True)
with secure_scheduler(scheduler_host(None, None)) as (client, connection):
    jobs.set_connection(connection)
    Path("listening").touch()
    vaxcube.run("study.toml", jobs.cube, client=client, progress=False)
    jobs.set_connection(None)
"""
OWN_CLUSTER = """
import signal
from pathlib import Path
from distributed import LocalCluster

http = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
with LocalCluster(host="192.0.2.11", scheduler_port=8786, n_workers=1, **http):
    Path("listening").touch()
    signal.pause()
"""
#: A job that reaches a late replicate says so, and holds its task until the file `go-JOB` exists.
ESTIMATOR = """
import os, time
from pathlib import Path
def f(trial):
    job = os.environ.get("SLURM_JOB_ID")
    while job and trial.replicate >= 20 and not Path(f"go-{job}").exists():
        Path(f"held-by-{job}").touch()
        time.sleep(0.1)
    return trial.participants["time"].mean()
"""
#: Dask gives up on a silent connection after 30 seconds by default, and 11 at the least.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}


@pytest.fixture
def hosts():
    """Yield a host for the driver and two that are linked to it, with a study for them to run."""
    if not shutil.which("ip") or os.geteuid():
        reason = "separate hosts need root and Debian's iproute2"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    write_study(slow_study(estimators=["cox", f"{own_module(ESTIMATOR)}:f"]))
    with contextlib.ExitStack() as stack:
        head, *nodes = hosts = [Host(label, stack) for label in ("head", "node1", "node2")]
        stack.callback(lambda: print(*(f"{host.label}:\n{host.log()}" for host in hosts)))
        for number, node in enumerate(nodes):
            node.link_to(head, f"192.0.2.{11 + number}")
        yield hosts


@pytest.fixture
def mid_run(hosts):
    """Start a run, and return once some of it is stored and both jobs hold tasks."""
    head, *nodes = hosts
    driver = head.start(sys.executable, "-c", DRIVER, **IMPATIENT)
    wait_until(lambda: Path("listening").exists() or driver.poll() is not None)
    words = ["-m", "vaxcube.pipeline.slurm.worker_job", Path("cube.zarr").absolute(), 1]
    jobs = [
        node.start(sys.executable, *words, SLURM_JOB_ID=str(number), **IMPATIENT)
        for number, node in enumerate(nodes, 1)
    ]
    wait_until(lambda: len(list(Path().glob("held-by-*"))) == 2 or driver.poll() is not None)
    assert 0 < done_of("cube.zarr") < 6 * 40
    assert all(f"Joining tls://{DRIVER_ADDRESS}:" in node.log() for node in nodes)
    return SimpleNamespace(head=head, nodes=nodes, driver=driver, jobs=jobs)


def assert_ends_as_a_clean_run(mid_run):
    Path("go-2").touch()
    assert mid_run.driver.wait(120) == 0
    assert "Traceback" not in mid_run.head.log()
    assert_same_cube(vaxcube.open_cube("cube.zarr"), run("study.toml"))
    assert mid_run.jobs[1].wait(60) == 0


@pytest.mark.slow
def test_a_host_that_is_lost(mid_run):
    # The link goes first, so that the driver hears nothing, as when a node loses power.
    mid_run.nodes[0].ip("link", "set", "eth0", "down")
    kill(mid_run.jobs[0])
    assert_ends_as_a_clean_run(mid_run)


@pytest.mark.slow
def test_a_link_that_is_cut(mid_run):
    """The worker that is cut off goes on writing to the cube, and then says why it leaves."""
    mid_run.head.ip("link", "set", "to-node1", "down")
    Path("go-1").touch()
    assert mid_run.jobs[0].wait(120) == CANNOT_JOIN
    said = mid_run.nodes[0].log()
    assert f"Lost the driver at tls://{DRIVER_ADDRESS}:" in said and "Traceback" not in said
    assert_ends_as_a_clean_run(mid_run)


@pytest.mark.exhaustive
def test_a_cut_link_to_the_users_own_scheduler_ends_the_run_with_a_reason(hosts):
    head, node, _ = hosts
    node.start(sys.executable, "-c", OWN_CLUSTER, SLURM_JOB_ID="1")
    wait_until(Path("listening").exists)
    words = ["run", "study.toml", "--out", "cube.zarr", "--scheduler", "192.0.2.11:8786"]
    driver = head.start(*COMMAND, *words, **IMPATIENT)
    wait_until(Path("held-by-1").exists)
    node.ip("link", "set", "eth0", "down")
    assert driver.wait(200) == 1
    assert "The connection to the Dask scheduler was lost" in head.log()
    assert_same_cube(run("study.toml", "cube.zarr"), run("study.toml"))


def test_the_guard_allows_the_test_network_only_inside_a_namespace_of_the_tests(monkeypatch):
    monkeypatch.setattr(sys, "addaudithook", lambda hook: None)
    is_allowed = runpy.run_path(str(ROOT / "tests/guard/sitecustomize.py"))["is_allowed"]
    assert is_allowed("127.0.0.1") and not is_allowed(DRIVER_ADDRESS)
    if sys.platform == "linux":
        here = Path("/proc/self/ns/net").stat().st_ino
        monkeypatch.setenv("VAXCUBE_TEST_NAMESPACE", str(here + 1))
        assert not is_allowed(DRIVER_ADDRESS)
        monkeypatch.setenv("VAXCUBE_TEST_NAMESPACE", str(here))
        assert is_allowed(DRIVER_ADDRESS)
        assert not is_allowed("198.51.100.1") and not is_allowed("")
