"""A cluster copes with its site: limits on open files, addresses, clocks and failing tasks."""

import asyncio
import contextlib
import datetime
import errno
import json
import resource
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from cryptography import x509
from distributed import Client

import vaxcube
from tests.pipeline.light_workers import start_worker
from tests.support import ROOT, run, study
from vaxcube import RunError, StudyError
from vaxcube.pipeline.cluster import addresses, executors, worker
from vaxcube.pipeline.cluster.addresses import scheduler_host
from vaxcube.pipeline.cluster.executors import OnDask
from vaxcube.pipeline.cluster.open_files import cap_by_open_files
from vaxcube.pipeline.cluster.scheduler import secure_scheduler


def results_of(client, *functions):
    class Call:  # A local class is sent by value, so the workers need not import this module.
        def __init__(self, function):
            self.run = function

        def describe(self):
            return "the call"

    with OnDask.of_client(client) as executor:
        return [result for _, result in executor.run(map(Call, functions), len(functions))]


@contextlib.contextmanager
def light_workers(connection, count):
    """Start a process that holds many Dask workers, all on loopback."""
    words = [sys.executable, "-P", ROOT / "tests/pipeline/light_workers.py"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, text=True) as process:
        try:
            print(json.dumps([connection, count]), file=process.stdin, flush=True)
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def closed_port():
    """Hold a port on loopback that refuses connections, and yield its address."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tls://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def scheduler():
    with secure_scheduler("127.0.0.1") as (client, connection):
        yield SimpleNamespace(client=client, connection=connection)


@contextlib.contextmanager
def worker_in_this_process(scheduler, **options):
    started = scheduler.client.sync(start_worker, scheduler.connection, ".", **options)
    try:
        yield
    finally:
        scheduler.client.sync(started.close)


@pytest.mark.slow
def test_400_workers_run_tasks_under_a_soft_limit_of_1024_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < 4096:
        pytest.skip("the hard limit on open files is below 4,096")

    def name_of_worker():
        from distributed import get_worker

        return get_worker().address

    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        with secure_scheduler("127.0.0.1") as (client, connection), light_workers(connection, 400):
            # A scheduler that has run out of files hangs, so the limit is checked first.
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 1024
            client.wait_for_workers(400, timeout=200)
            everyone = sorted(client.nthreads())
            one_each = [client.submit(name_of_worker, workers=w, pure=False) for w in everyone]
            assert client.gather(one_each) == everyone
            assert psutil.Process().num_fds() > 1024
            assert results_of(client, *[lambda: 1] * 400) == [1] * 400
            assert sorted(client.nthreads()) == everyone
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.fixture
def file_limits(monkeypatch):
    """Stand in for the soft and hard limits, since a lowered hard limit cannot be restored."""
    limits = [1024, 1024]
    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", lambda _, new: limits.__setitem__(slice(2), new))
    return limits


@pytest.mark.parametrize(
    ("before", "soft"),
    [((1024, 4096), 4096), ((256, resource.RLIM_INFINITY), 65_536), ((10**6, 10**7), 10**6)],
)
def test_the_soft_limit_is_raised_and_never_lowered(before, soft, file_limits, caplog):
    file_limits[:] = before
    assert cap_by_open_files(50, 16) == 50
    assert file_limits == [soft, before[1]] and not caplog.text


def test_a_low_hard_limit_caps_the_workers_or_refuses_the_run(file_limits, monkeypatch):
    warnings = []
    monkeypatch.setattr("logging.Logger.warning", lambda _, message: warnings.append(message))
    assert cap_by_open_files(20, 16) == 15
    assert "320 workers need 1,344 open files" in warnings[0] and "Using 240" in warnings[0]
    file_limits[:] = 60, 60
    with pytest.raises(RunError, match=r"cannot be raised above 60 \(see `ulimit -Hn`\)"):
        run(study(), "cube.zarr", workers=2)
    assert not Path("cube.zarr").exists()


@pytest.fixture
def node(monkeypatch, tmp_path):
    """Stand in for a node's tables of names, interfaces and routes. No socket is opened."""

    def describe(resolves_to, default_route=None, down=(), **interfaces):
        def resolve(name, *_, **__):
            if not (address := resolves_to if name == "node1" else name[0].isdigit() and name):
                raise socket.gaierror
            return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (address, 0))]

        entries = {
            name: [SimpleNamespace(family=socket.AF_INET, address=address)]
            for name, address in ({"lo": "127.0.0.1"} | interfaces).items()
        }
        states = {name: SimpleNamespace(isup=name not in down) for name in entries}
        route = f"{default_route} 00000000 010200C0 0003 0 0 0 00000000" if default_route else ""
        (tmp_path / "route").write_text(f"Iface Destination Gateway\n{route}")
        monkeypatch.setattr(addresses, "_ROUTING_TABLE", tmp_path / "route")
        monkeypatch.setattr(socket, "gethostname", lambda: "node1")
        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
        monkeypatch.setattr(psutil, "net_if_stats", lambda: states)

    return describe


TWO = {"eth0": "192.0.2.1", "ib0": "192.0.2.129"}


@pytest.mark.parametrize(
    ("resolves_to", "tables", "chosen"),
    [
        ("192.0.2.129", TWO | {"default_route": "eth0"}, "192.0.2.129"),
        ("127.0.1.1", {"eth0": "192.0.2.1", "bmc": "169.254.0.2"}, "192.0.2.1"),
        ("127.0.1.1", TWO | {"default_route": "ib0"}, "192.0.2.129"),
        ("127.0.1.1", TWO | {"down": ["eth0"]}, "192.0.2.129"),
        ("192.0.2.77", {"eth0": "192.0.2.1"}, "192.0.2.1"),
        (None, {"eth0": "192.0.2.1"}, "192.0.2.1"),
        ("127.0.1.1", {}, "127.0.0.1"),
    ],
)
def test_the_default_address_is_one_that_other_nodes_can_reach(resolves_to, tables, chosen, node):
    node(resolves_to, **tables)
    assert scheduler_host(None, None) == chosen


def test_the_profile_settles_the_address_or_is_told_why_it_cannot(node):
    node("127.0.1.1", **TWO)
    assert scheduler_host(None, "ib0") == scheduler_host("192.0.2.129", None) == "192.0.2.129"
    assert scheduler_host("127.0.0.1", None) == scheduler_host(None, "lo") == "127.0.0.1"
    for host, interface, message in [
        (None, None, r"interface: is needed. The name node1 does not .* ib0 \(192.0.2.129\)"),
        (None, "ib9", r"node1 has no ib9 .* eth0 \(192.0.2.1\)"),
        *((h, None, "not an address of the driver's") for h in ("192.0.2.9", "0.0.0.0", "typo")),
    ]:
        with pytest.raises(StudyError, match=message):
            scheduler_host(host, interface)


def test_a_worker_that_cannot_join_says_why(scheduler, monkeypatch, capsys):
    def said_by_worker(**changes):
        serving = worker._serve(scheduler.connection._replace(**changes), "name", ".")
        assert asyncio.run(serving) == worker.CANNOT_JOIN
        return capsys.readouterr().err

    monkeypatch.setattr(worker, "_SECONDS_TO_JOIN", 0.2)
    assert "has no ib9 that is up" in said_by_worker(interface="ib9")
    with closed_port() as address:
        assert "other nodes cannot reach a loopback address" in said_by_worker(address=address)
    with secure_scheduler("127.0.0.1") as (_, of_another_run):
        assert "the TLS handshake failed" in said_by_worker(tls=of_another_run.tls)


def test_the_certificate_is_valid_on_a_node_whose_clock_is_days_out(scheduler):
    found = x509.load_pem_x509_certificate(scheduler.connection.tls["tls_ca_file"].encode())
    now, error = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=30)
    assert found.not_valid_before_utc < now - error < now + error < found.not_valid_after_utc


@pytest.fixture
def bounded(monkeypatch):
    """Fail a run that would otherwise never end."""
    deadline = time.monotonic() + 60

    def reconcile(self, tasks_left):
        assert time.monotonic() < deadline, "the run does not end"

    monkeypatch.setattr(executors._UsersCluster, "reconcile", reconcile)


@pytest.mark.usefixtures("bounded")
def test_a_task_that_times_out_is_a_failure_and_not_a_slow_result(scheduler):
    def read():
        raise OSError(errno.ETIMEDOUT, "Connection timed out")

    message = "could not run the call: TimeoutError: .* Connection timed out"
    with worker_in_this_process(scheduler), pytest.raises(RunError, match=message):
        results_of(scheduler.client, read)


@pytest.mark.usefixtures("bounded")
def test_a_worker_that_the_scheduler_cannot_call_back_stops_the_run(scheduler, monkeypatch):
    monkeypatch.setattr(executors, "_SECONDS_TO_FETCH", 0.1)
    monkeypatch.setattr(executors, "_SECONDS_UNTIL_ERROR", 0.5)
    with (
        closed_port() as address,
        worker_in_this_process(scheduler, contact_address=address),
        pytest.raises(RunError, match=f"The worker at {address} has not delivered a result"),
    ):
        results_of(scheduler.client, int, int)


def test_a_client_that_cannot_be_used_is_refused(scheduler):
    address, security = scheduler.connection.address, scheduler.client.security

    async def run_asynchronously():
        async with Client(address, security=security, asynchronous=True) as client:
            vaxcube.run(study(), client=client, progress=False)

    with pytest.raises(StudyError, match="an asynchronous Client cannot be used"):
        asyncio.run(run_asynchronously())
    with pytest.raises(StudyError, match=r"must be a distributed\.Client, not str"):
        vaxcube.run(study(), client=address, progress=False)
    with Client(address, security=security, set_as_default=False) as closed:
        pass
    with pytest.raises(RunError, match="connection to the Dask scheduler was lost"):
        results_of(closed, int)
