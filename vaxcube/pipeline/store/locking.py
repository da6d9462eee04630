"""A lock between processes that also works on a file system without `flock`."""

import contextlib
import errno
import os
import socket
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

from vaxcube.errors import CubeError

#: A lease is renewed this often, and lapses when it has not been renewed for this long.
_SECONDS_BETWEEN_RENEWALS, _SECONDS_TO_LAPSE = 5.0, 60.0
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL}


class CubeInUseError(CubeError):
    """Another run holds the cube's lock."""


@contextlib.contextmanager
def exclusive(lock: Path, refusal: str, timeout: float = 0.5) -> Iterator[None]:
    """Hold a lock, or raise CubeInUseError with the refusal.

    The system releases the lock if this process dies. Without `flock` it is a lease instead: a
    file that its holder keeps touching, and that others remove once the holder has stopped.
    """
    import filelock

    lease = lock.with_name(f"{lock.name}.lease")
    has_flock = _has_flock(lock)
    with contextlib.ExitStack() as stack:
        try:
            _remove_if_lapsed(lease)  # Another host may lack `flock` even if this one has it.
            stack.enter_context(filelock.FileLock(lock, timeout) if has_flock else _leased(lease))
        except filelock.Timeout:
            raise CubeInUseError(f"{refusal} Wait for it to end, or stop it.") from None
        except FileExistsError:
            raise CubeInUseError(
                f"{refusal} Wait for it to end, or stop it. The file system has no locks, so if "
                f"it has died, try again in {_SECONDS_TO_LAPSE:g} seconds or delete {lease}."
            ) from None
        yield


def _has_flock(lock: Path) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own, which filelock uses.
        return True
    with lock.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK
    return True


def _remove_if_lapsed(lease: Path) -> None:
    """Remove a lease whose holder has stopped, and raise FileExistsError for any other."""
    with contextlib.suppress(FileNotFoundError):
        holder = lease.read_text("utf-8", "replace")
        # The time is the file server's, since the hosts' clocks may differ.
        clock = lease.with_name(f"clock-{uuid.uuid4().hex}")
        clock.touch()
        try:
            age = clock.stat().st_mtime - lease.stat().st_mtime
        finally:
            clock.unlink()
        if age < _SECONDS_TO_LAPSE and not _has_died_here(holder):
            raise FileExistsError(lease)
        if lease.read_text("utf-8", "replace") == holder:
            lease.unlink()


def _has_died_here(holder: str) -> bool:
    process, _, host = holder.partition(" ")
    if host == socket.gethostname() and process.isdecimal() and os.name == "posix":
        try:
            os.kill(int(process), 0)  # Signal 0 only asks whether the process exists.
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


@contextlib.contextmanager
def _leased(lease: Path) -> Iterator[None]:
    holder, released = f"{os.getpid()} {socket.gethostname()}", threading.Event()
    with lease.open("x", encoding="utf-8") as file:
        file.write(holder)

    def renew() -> None:
        while not released.wait(_SECONDS_BETWEEN_RENEWALS):
            with contextlib.suppress(OSError):
                os.utime(lease)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with contextlib.suppress(OSError):
            if lease.read_text("utf-8", "replace") == holder:
                lease.unlink()
