"""One worker process: `python -m vaxcube.pipeline.cluster.worker NAME SCRATCH_FOLDER`.

It reads its connection info from standard input. Workers are started as a command because
`multiprocessing` would import the user's script again in each of them.
"""

import asyncio
import gc
import json
import logging
import os
import sys
import tempfile
import threading

from vaxcube.pipeline.cluster.scheduler import DASK_SETTINGS, ConnectionInfo, close_http

#: The exit code if the scheduler cannot be reached. A worker whose scheduler closes exits with 0.
CANNOT_JOIN = 75


def _exit_with_parent() -> None:
    """Exit when standard input closes, which it does however the parent process ends."""
    while os.read(0, 4096):
        pass
    os._exit(0)


async def _serve(connection: ConnectionInfo, name: str, folder: str) -> int:
    from distributed import Security, Worker
    from distributed.comm import get_address_host
    from distributed.utils import get_ip

    worker = Worker(
        connection.address,
        name=name,
        # Listen only on the address that faces the scheduler. By default Dask listens on all.
        host=None if connection.interface else get_ip(get_address_host(connection.address)),
        interface=connection.interface,
        protocol="tls",
        security=Security(require_encryption=True, **connection.tls),
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
        death_timeout=20,
    )
    try:
        await worker
    except Exception as error:
        print(f"Cannot join {connection.address}: {error.__cause__ or error}", file=sys.stderr)
        return CANNOT_JOIN
    await close_http(worker)
    await worker.finished()
    return 0


def _load_libraries() -> None:
    """Import the libraries and hide them from the garbage collector, since they are never freed."""
    gc.disable()
    import dask
    import distributed  # noqa: F401 (importing it sets its own log levels)

    from vaxcube.core.compile_cache import prepare_to_load

    prepare_to_load()
    gc.freeze()
    gc.enable()
    dask.config.set(DASK_SETTINGS)
    # The driver reports a task's error; the worker need not log it too.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)


def main() -> None:
    name, scratch = sys.argv[1:]
    _load_libraries()
    if not (line := sys.stdin.readline()):
        return  # The driver ended before it started a scheduler.
    connection = ConnectionInfo(*json.loads(line))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with tempfile.TemporaryDirectory(prefix="vaxcube-", dir=scratch) as folder:
        code = asyncio.run(_serve(connection, name, folder))
    os._exit(code)  # This does not wait for a running task, whose result is no longer wanted.


if __name__ == "__main__":
    main()
