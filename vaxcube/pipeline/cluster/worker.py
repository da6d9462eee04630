"""One worker process: `python -m vaxcube.pipeline.cluster.worker NAME SCRATCH_FOLDER`.

It reads its connection info from standard input. Workers are started as a command because
`multiprocessing` would import the user's script again in each of them.
"""

import asyncio
import gc
import json
import logging
import os
import socket
import ssl
import sys
import tempfile
import threading
from typing import TYPE_CHECKING

from vaxcube.pipeline.cluster.addresses import interface_address
from vaxcube.pipeline.cluster.scheduler import DASK_SETTINGS, ConnectionInfo, close_http

if TYPE_CHECKING:
    from distributed import Worker

#: The exit code if the scheduler cannot be reached. A worker whose scheduler closes exits with 0.
CANNOT_JOIN = 75
_SECONDS_TO_JOIN, _SECONDS_TO_DIAGNOSE = 20, 5


def _exit_with_parent() -> None:
    """Exit when standard input closes, which it does however the parent process ends."""
    while os.read(0, 4096):
        pass
    os._exit(0)


async def _serve(connection: ConnectionInfo, name: str, folder: str) -> int:
    try:
        worker = await _new_worker(connection, name, folder)
    except Exception as error:
        cause = _why_unreachable(connection) or error.__cause__ or error
        print(f"Cannot join {connection.address}: {cause}", file=sys.stderr)
        return CANNOT_JOIN
    await close_http(worker)
    await worker.finished()
    if reason := _why_unreachable(connection, has_joined=True):
        print(f"Lost the driver at {connection.address}: {reason}", file=sys.stderr)
        return CANNOT_JOIN
    return 0


def _new_worker(connection: ConnectionInfo, name: str, folder: str) -> "Worker":
    from distributed import Worker

    interface = connection.interface
    return Worker(
        connection.address,
        name=name,
        # Listen only on the address that faces the scheduler. By default Dask listens on all.
        host=interface_address(interface) if interface else _address_facing(connection),
        protocol="tls",
        security=connection.security(),
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
        death_timeout=_SECONDS_TO_JOIN,
    )


def _address_facing(connection: ConnectionInfo) -> str:
    """Return this node's address on its route to the scheduler. No packet is sent."""
    host, port = connection.host_and_port()
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as route:
        route.connect((host, port))
        own = route.getsockname()[0]
    return f"[{own}]" if ":" in own else own


def _why_unreachable(connection: ConnectionInfo, has_joined: bool = False) -> str | None:
    """Connect to the scheduler's port and say what fails, since Dask reports only a time-out.

    For a worker that has joined, a closed port is no fault: it means that the run is over.
    """
    host, port = connection.host_and_port()
    node = socket.gethostname()
    try:
        with socket.create_connection((host, port), _SECONDS_TO_DIAGNOSE) as plain:
            if not has_joined:
                tls = connection.security().get_connection_args("worker")["ssl_context"]
                tls.wrap_socket(plain).close()
    except ssl.SSLError as error:
        return f"the TLS handshake failed ({error}). The port may now belong to another program."
    except ConnectionError as error:
        if has_joined:
            return None
        if host.startswith("127."):
            return (
                f"{error.strerror}. The driver has ended, or it is not on {node}: other nodes "
                "cannot reach a loopback address, so give the profile an interface."
            )
        return f"{error.strerror}. The driver has ended, or a firewall rejects {node}."
    except OSError as error:
        return (
            f"{error.strerror or 'There is no answer'}. The driver's node or the link from {node} "
            "is down, a firewall is in the way, or the profile must name an interface that the "
            "nodes share."
        )
    return None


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
