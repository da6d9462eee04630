"""The limit on open files, which bounds the number of workers that one scheduler can hold."""

import contextlib
import logging
import socket
import sys

from vaxcube.errors import RunError

#: A worker takes three sockets in the scheduler's process, and a local one also takes a pipe.
_FILES_PER_WORKER = 4
_FILES_FOR_OTHER_USES = 64
#: The soft limits to try. macOS may refuse the first even when it reports no hard limit.
_SOFT_LIMITS = (65_536, 10_240)


def raise_open_file_limit() -> int:
    """Raise this process's soft limit on open files, within the hard limit, and return it."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (sys.maxsize if limit == resource.RLIM_INFINITY else limit for limit in limits)
    for wanted in (min(limit, hard) for limit in _SOFT_LIMITS):
        if wanted > soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, limits[1]))
                return wanted
    return soft


def cap_by_open_files(jobs: int, workers_per_job: int = 1) -> int:
    """Return how many of `jobs` a scheduler in this process can hold, and warn if it is fewer."""
    limit = raise_open_file_limit()
    fit = (limit - _FILES_FOR_OTHER_USES) // (_FILES_PER_WORKER * workers_per_job)
    if fit >= jobs:
        return jobs
    workers = jobs * workers_per_job
    problem = (
        f"{workers:,} workers need {_FILES_FOR_OTHER_USES + _FILES_PER_WORKER * workers:,} open "
        f"files in the driver, but the limit on {socket.gethostname()} cannot be raised above "
        f"{limit:,} (see `ulimit -Hn`)."
    )
    if fit < 1:
        raise RunError(f"{problem} Ask for fewer workers, or have the hard limit raised.")
    logging.getLogger("vaxcube").warning(f"{problem} Using {fit * workers_per_job:,} workers.")
    return fit
