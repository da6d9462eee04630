"""Many Dask workers in one process. Standard input gives the connection info and their number."""

import asyncio
import json
import logging
import resource

import dask
from distributed import Worker

from vaxcube.pipeline.cluster.scheduler import DASK_SETTINGS, ConnectionInfo, close_http


async def start_worker(connection, folder, **options):
    worker = await Worker(
        connection.address,
        host="127.0.0.1",
        protocol="tls",
        security=connection.security(),
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
        **options,
    )
    await close_http(worker)
    return worker


async def serve(connection, count):
    workers = [await start_worker(connection, ".") for _ in range(count)]
    await asyncio.gather(*(worker.finished() for worker in workers))


if __name__ == "__main__":
    connection, count = json.loads(input())
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    # Purging makes each new worker try the lock of every other one's folder.
    dask.config.set(DASK_SETTINGS | {"distributed.worker.use-file-locking": False})
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    asyncio.run(serve(ConnectionInfo(*connection), count))
