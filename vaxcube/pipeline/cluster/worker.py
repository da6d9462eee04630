"""A worker process: its name and a scratch folder as arguments, its Contact on standard input.

Workers are started as a command rather than through `multiprocessing`, which would import the
user's script again in each of them.
"""

import asyncio
import gc
import json
import logging
import os
import sys
import tempfile
import threading

from vaxcube.pipeline.cluster.security import DASK_SETTINGS, Contact, close_http

#: The exit code when the scheduler cannot be reached. It is 0 once the scheduler has gone.
CANNOT_JOIN = 75


def _exit_with_parent() -> None:
    """The parent holds standard input open for as long as it lives, however it ends."""
    while os.read(0, 4096):
        pass
    os._exit(0)


async def _serve(contact: Contact, name: str, folder: str) -> int:
    from distributed import Security, Worker
    from distributed.comm import get_address_host
    from distributed.utils import get_ip

    worker = Worker(
        contact.address,
        name=name,
        # The address on the route to the scheduler. Left to itself, Dask listens on all.
        host=None if contact.interface else get_ip(get_address_host(contact.address)),
        interface=contact.interface,
        protocol="tls",
        security=Security(require_encryption=True, **contact.tls),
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
        print(f"Cannot join {contact.address}: {error.__cause__ or error}", file=sys.stderr)
        return CANNOT_JOIN
    await close_http(worker)
    await worker.finished()
    return 0


def _load_libraries() -> None:
    """They last as long as the process, so the garbage collector need never look at them."""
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
        return  # the driver ended before it had a scheduler
    contact = Contact(*json.loads(line))
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with tempfile.TemporaryDirectory(prefix="vaxcube-", dir=scratch) as folder:
        code = asyncio.run(_serve(contact, name, folder))
    os._exit(code)  # without waiting for a task whose result nobody wants


if __name__ == "__main__":
    main()
