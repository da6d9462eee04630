"""A worker job: `python -m vaxcube.pipeline.slurm.worker_job CUBE CORES`.

It runs one worker process for each core. It finds the cube's current driver through a file, so it
keeps its node, or its place in the queue, when one driver hands over to the next.
"""

import contextlib
import os
import signal
import sys
import time
from pathlib import Path

from vaxcube.errors import Terminated, raise_terminated
from vaxcube.pipeline.cluster.local import WorkerProcesses
from vaxcube.pipeline.cluster.scheduler import ConnectionInfo
from vaxcube.pipeline.cluster.worker import CANNOT_JOIN
from vaxcube.pipeline.slurm.cube_jobs import BETWEEN_DRIVERS, CubeJobs

#: How long a job waits for the next driver, if a successor has been announced and if none has.
_SECONDS_IF_ANNOUNCED, _SECONDS_OTHERWISE = 300, 3


def _serve(cube_jobs: CubeJobs, connection: ConnectionInfo, cores: int) -> int:
    """Keep workers running until their scheduler has gone, and return the job's exit code."""
    name = f"job-{os.environ['SLURM_JOB_ID']}"
    with contextlib.closing(WorkerProcesses(name)) as processes:
        processes.connect(connection)
        while cube_jobs.connection() == connection:
            for code in processes.reap():
                if code in (0, CANNOT_JOIN):
                    return code
                print(f"A worker died with code {code}; starting another.", flush=True)
            processes.scale_up(cores)
            time.sleep(1)
    return 0


def _wait_for_driver(cube_jobs: CubeJobs, served: ConnectionInfo | None) -> ConnectionInfo | None:
    """Wait for a driver other than the one last served. Return None if none appears."""
    started = time.monotonic()
    while (connection := cube_jobs.connection()) in (served, BETWEEN_DRIVERS, None):
        limit = _SECONDS_IF_ANNOUNCED if connection == BETWEEN_DRIVERS else _SECONDS_OTHERWISE
        if time.monotonic() - started > limit:
            return None
        time.sleep(0.5)
    return connection


def main() -> int:
    signal.signal(signal.SIGTERM, raise_terminated)
    cube_jobs, cores = CubeJobs(Path(sys.argv[1])), int(sys.argv[2])
    connection, code = None, 0
    with contextlib.suppress(Terminated):
        while connection := _wait_for_driver(cube_jobs, connection):
            print(f"Joining {connection.address} with {cores} workers.", flush=True)
            code = _serve(cube_jobs, connection, cores)
        print(f"No driver is listed in {cube_jobs.folder}; leaving.")
    return code


if __name__ == "__main__":
    sys.exit(main())
