"""Executors, which run tasks either in this process or through a Dask client."""

import contextlib
import itertools
import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Self

from vaxcube.errors import RunError, StudyError, VaxcubeError
from vaxcube.pipeline.task import W, Work

if TYPE_CHECKING:
    from distributed import Client, Future

#: The tasks in flight for each worker thread. More would only load the driver and the scheduler.
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_TO_FETCH = 5.0
#: How long a connected worker may fail to deliver a result before a warning, and before an error.
#: The second is longer than the ten minutes that Dask may take to drop a worker that has frozen.
_SECONDS_UNTIL_WARNING, _SECONDS_UNTIL_ERROR = 60, 900


class InProcess:
    """Runs tasks one after another in this process."""

    def run(self, tasks: Iterable[W], count: int) -> Iterator[tuple[W, Any]]:
        return ((task, task.run()) for task in tasks)


class Cluster(Protocol):
    """A Dask client and the means to keep its workers running."""

    client: "Client"

    def reconcile(self, tasks_left: int) -> None:
        """Start or replace workers, or raise if the run must stop. It is called every second."""


class _UsersCluster:
    """A cluster whose workers the user manages."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self._said_waiting = False

    def reconcile(self, tasks_left: int) -> None:
        with _calling_scheduler(self.client):
            has_workers = self._said_waiting or self.client.nthreads()
        if not has_workers:
            self._said_waiting = True
            logging.getLogger("vaxcube").info("Waiting for workers to join the cluster.")


class OnDask:
    """Runs tasks on a cluster, a bounded number at a time. The cluster starts on first use."""

    def __init__(self, start: Callable[[], AbstractContextManager[Cluster]]) -> None:
        self._start = start
        self._cluster: Cluster | None = None
        self._stack = contextlib.ExitStack()

    @classmethod
    def of_client(cls, client: "Client") -> Self:
        from distributed import Client

        if not isinstance(client, Client):
            raise StudyError(f"client: must be a distributed.Client, not {type(client).__name__}.")
        if client.asynchronous:
            raise StudyError(
                "client: an asynchronous Client cannot be used, because vaxcube waits for its "
                "results. Make one without asynchronous=True."
            )
        return cls(lambda: contextlib.nullcontext(_UsersCluster(client)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: Any) -> None:
        self._stack.close()

    def run(self, tasks: Iterable[W], count: int) -> Iterator[tuple[W, Any]]:
        cluster = self._cluster = self._cluster or self._stack.enter_context(self._start())
        waiting, in_flight = iter(tasks), _InFlight(cluster.client)
        capacity, next_check = 0, 0.0
        try:
            while count:
                if time.monotonic() >= next_check:
                    cluster.reconcile(count)
                    capacity = in_flight.capacity()
                    next_check = time.monotonic() + _SECONDS_BETWEEN_CHECKS
                for task in itertools.islice(waiting, max(capacity - len(in_flight), 0)):
                    in_flight.submit(task)
                if finished := in_flight.next_finished(_SECONDS_BETWEEN_CHECKS / 4):
                    count -= 1
                    yield finished
        finally:
            in_flight.cancel()


@contextlib.contextmanager
def _calling_scheduler(client: "Client") -> Iterator[None]:
    """Turn the errors of a client that has lost its scheduler into a RunError."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError):
            raise
        raise RunError(f"The connection to the Dask scheduler was lost ({error}).") from None


@dataclass
class _Undelivered:
    """A result that a worker holds and that the driver has failed to fetch."""

    key: Any
    worker: str
    since: float
    warned: bool = False


class _InFlight:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._priorities = itertools.count(0, -1)  # Earlier tasks run first.
        self._tasks: dict[Future, Any] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._undelivered: _Undelivered | None = None

    def __len__(self) -> int:
        return len(self._tasks)

    def capacity(self) -> int:
        """Return how many tasks may be in flight, allowing for four workers yet to join."""
        with _calling_scheduler(self._client):
            return _TASKS_PER_THREAD * (sum(self._client.nthreads().values()) + 4)

    def submit(self, task: Work) -> None:
        key, priority = f"vaxcube-{uuid.uuid4().hex}", next(self._priorities)
        with _calling_scheduler(self._client):
            future = self._client.submit(_run_on_worker, task, key=key, priority=priority)
        self._tasks[future] = task
        future.add_done_callback(self._finished.put)

    def next_finished(self, timeout: float) -> tuple[Any, Any] | None:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        task, has_failed = self._tasks[future], future.status == "error"
        try:
            # If the worker has just been lost, Dask computes the result again. That may need a new
            # worker, so the wait is limited and the caller can reconcile the cluster meanwhile.
            returned = future.result(timeout=_SECONDS_TO_FETCH)
        except VaxcubeError as error:
            raise error.with_traceback(None) from None
        except Exception as error:
            # A task can raise TimeoutError too, as it does on a file system that times out.
            if has_failed or not isinstance(error, TimeoutError):
                raise RunError(_failure_message(task, error)) from error
            self._check_delivery(future)
            with _calling_scheduler(self._client):
                future.add_done_callback(self._finished.put)
            return None
        del self._tasks[future]
        future.release()
        return task, returned

    def _check_delivery(self, late: "Future") -> None:
        """Stop if a worker stays connected but cannot be reached, which Dask retries for ever."""
        oldest = self._undelivered
        watched = [future for future in self._tasks if oldest and future.key == oldest.key]
        with _calling_scheduler(self._client):
            holders = self._client.who_has([late, *watched])
        if not oldest or oldest.worker not in holders.get(oldest.key, ()):
            worker = next(iter(holders.get(late.key, ())), None)
            self._undelivered = _Undelivered(late.key, worker, time.monotonic()) if worker else None
            return
        waited = time.monotonic() - oldest.since
        problem = (
            f"The worker at {oldest.worker} has not delivered a result for {waited:.0f} seconds. "
            "The scheduler must be able to connect to its workers: a firewall may be in the way, "
            "or they may listen on the wrong interface."
        )
        if waited > _SECONDS_UNTIL_ERROR:
            raise RunError(problem)
        if waited > _SECONDS_UNTIL_WARNING and not oldest.warned:
            oldest.warned = True
            logging.getLogger("vaxcube").warning(problem)

    def cancel(self) -> None:
        if self._tasks:
            with contextlib.suppress(Exception):  # The scheduler itself may have failed.
                self._client.cancel(list(self._tasks))


def _run_on_worker(task: Work) -> Any:
    try:
        return task.run()
    except VaxcubeError as error:
        kind, message = type(error), str(error)
    # The error is raised without its cause, which the driver might be unable to unpickle.
    raise kind(message)


def _failure_message(task: Work, error: Exception) -> str:
    block = task.describe()
    if type(error).__name__ == "KilledWorker":
        return (
            f"Workers keep dying while they hold {block}: they may be short of memory, or an "
            "estimator may be crashing. Run with --workers 0 to see it happen."
        )
    return f"The cluster could not run {block}: {type(error).__name__}: {error}"
