"""Executors, which run tasks either in this process or through a Dask client."""

import contextlib
import itertools
import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol, Self

from vaxcube.errors import RunError, VaxcubeError
from vaxcube.pipeline.task import W, Work

if TYPE_CHECKING:
    from distributed import Client, Future

#: The tasks in flight for each worker thread. More would only load the driver and the scheduler.
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_CHECKS = 1.0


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
        if not self._said_waiting and not self.client.nthreads():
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


class _InFlight:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._priorities = itertools.count(0, -1)  # Earlier tasks run first.
        self._tasks: dict[Future, Any] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._tasks)

    def capacity(self) -> int:
        """Return how many tasks may be in flight, allowing for four workers yet to join."""
        try:
            return _TASKS_PER_THREAD * (sum(self._client.nthreads().values()) + 4)
        except (OSError, RuntimeError, AttributeError) as error:
            raise RunError(f"The connection to the Dask scheduler was lost ({error}).") from None

    def submit(self, task: Work) -> None:
        key = f"vaxcube-{uuid.uuid4().hex}"
        future = self._client.submit(_run_on_worker, task, key=key, priority=next(self._priorities))
        self._tasks[future] = task
        future.add_done_callback(self._finished.put)

    def next_finished(self, timeout: float) -> tuple[Any, Any] | None:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        task = self._tasks[future]
        try:
            # If the worker has just been lost, Dask computes the result again. That may need a new
            # worker, so the wait is limited and the caller can reconcile the cluster meanwhile.
            returned = future.result(timeout=20 * timeout)
        except TimeoutError:
            future.add_done_callback(self._finished.put)
            return None
        except VaxcubeError as error:
            raise error.with_traceback(None) from None
        except Exception as error:
            raise RunError(_failure_message(task, error)) from error
        del self._tasks[future]
        future.release()
        return task, returned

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
