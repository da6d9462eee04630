"""Worker processes on this machine, and the default cluster that is made of them.

A SLURM worker job uses the same processes on its own node.
"""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from vaxcube.errors import RunError
from vaxcube.pipeline.cluster.open_files import raise_open_file_limit
from vaxcube.pipeline.cluster.scheduler import ConnectionInfo, secure_scheduler

if TYPE_CHECKING:
    from distributed import Client

#: The most workers that are started before it is known that there are tasks for them.
_MAX_EARLY_WORKERS = 4
#: After this many exits for each core, another restart is unlikely to help.
_MAX_EXITS_PER_CORE = 20
#: The numerical libraries get one thread each, because there is already a worker for each core.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class WorkerProcesses:
    """A set of worker processes that are replaced when they exit.

    A worker that starts before `connect` is called loads its libraries and then waits.
    """

    def __init__(self, name: str) -> None:
        raise_open_file_limit()  # Each worker takes a pipe.
        self._connection: ConnectionInfo | None = None
        self._names = (f"{name}-{number}" for number in itertools.count())
        self._folder = tempfile.TemporaryDirectory(prefix="vaxcube-", ignore_cleanup_errors=True)
        self._running: list[subprocess.Popen[bytes]] = []
        self._largest_size = self._exits = self._last_code = 0

    def reap(self) -> list[int]:
        """Return the exit codes of the workers that have ended since the last call."""
        ended = [process for process in self._running if process.poll() is not None]
        for process in ended:
            self._running.remove(process)
            _wait_for(process)
            self._exits, self._last_code = self._exits + 1, process.returncode
        return [process.returncode for process in ended]

    def scale_up(self, size: int) -> None:
        """Start workers until `size` are running."""
        self._largest_size = max(self._largest_size, size)
        if self._exits > _MAX_EXITS_PER_CORE * self._largest_size:
            raise RunError(f"Workers keep exiting, the last with code {self._last_code}.")
        while len(self._running) < size:
            self._start()

    def _start(self) -> None:
        command = [sys.executable, "-P", "-m", "vaxcube.pipeline.cluster.worker"]
        path = os.pathsep.join(folder or os.curdir for folder in sys.path)
        process = subprocess.Popen(
            [*command, next(self._names), self._folder.name],
            stdin=subprocess.PIPE,
            stdout=2,  # What an estimator prints must not mix with the results.
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
            process_group=None if os.name == "nt" else 0,  # Only the driver handles Ctrl-C.
        )
        self._running.append(process)
        if self._connection:
            _send(process, self._connection)

    def connect(self, connection: ConnectionInfo) -> None:
        """Tell the running workers, and any that start later, which scheduler to join."""
        self._connection = connection
        for process in self._running:
            _send(process, connection)

    def close(self) -> None:
        """Kill the workers. Any task that they are running is safe to lose."""
        for process in self._running:
            process.kill()
        for process in self._running:
            _wait_for(process)
        self._running.clear()
        self._folder.cleanup()


def _send(process: "subprocess.Popen[bytes]", connection: ConnectionInfo) -> None:
    assert process.stdin
    with contextlib.suppress(BrokenPipeError):
        process.stdin.write(f"{json.dumps(connection)}\n".encode())
        process.stdin.flush()


def _wait_for(process: "subprocess.Popen[bytes]") -> None:
    process.wait()
    if process.stdin:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()


def usable_cpus() -> int:
    """Count the CPUs that this process may use, given its affinity and any container's quota."""
    try:
        from dask.system import cpu_count
    except ImportError:  # Dask does not document this function.
        return os.cpu_count() or 1
    return cpu_count()


@dataclass
class _LocalCluster:
    client: "Client"
    processes: WorkerProcesses
    size: int

    def reconcile(self, tasks_left: int) -> None:
        self.processes.reap()
        self.processes.scale_up(min(self.size, tasks_left))


@contextlib.contextmanager
def early_workers(size: int) -> Iterator[WorkerProcesses]:
    """Start workers that load their libraries while the driver checks the study."""
    with contextlib.closing(WorkerProcesses("local")) as processes:
        processes.scale_up(min(size, _MAX_EARLY_WORKERS))
        yield processes


@contextlib.contextmanager
def local_cluster(
    size: int, dashboard: str | None = None, early: WorkerProcesses | None = None
) -> Iterator[_LocalCluster]:
    """Start a scheduler on loopback for up to `size` workers, the `early` ones among them."""
    with (
        secure_scheduler("127.0.0.1", dashboard=dashboard) as (client, connection),
        contextlib.closing(early or WorkerProcesses("local")) as processes,
    ):
        processes.connect(connection)
        yield _LocalCluster(client, processes, size)
