"""Standard output and standard error on a full disk or a closed pipe."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from vaxcube.errors import VaxcubeError


class OutputError(VaxcubeError):
    """A command's results could not be written to standard output."""

    exit_code = 1


class _Guarded:
    """A stream that hands the first failure of a write to `on_failure`, and then discards."""

    def __init__(self, stream: Any, on_failure: Callable[[OSError], None]) -> None:
        self._stream, self._on_failure = stream, on_failure

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._stream, name)
        return _Guarded(value, self._on_failure) if name == "buffer" else value

    def write(self, text: Any) -> int:
        # click probes a stream with empty writes, and would swallow the error of one.
        with self._guard() if text else contextlib.nullcontext():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would otherwise fail again on what is still buffered, as it exits.
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as null:  # noqa: PTH123
                os.dup2(null.fileno(), self._stream.fileno())
            self._on_failure(error)


def _raise_output_error(error: OSError) -> None:
    is_closed = isinstance(error, BrokenPipeError)
    cause = "the program that was reading it has closed the pipe" if is_closed else error.strerror
    raise OutputError(f"standard output cannot be written: {cause or error}.") from None


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """Within a block, lost results raise an OutputError, and lost messages stop nothing."""
    before = sys.stdout, sys.stderr
    for stream in before:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.stdout = sys.stdout and _Guarded(sys.stdout, _raise_output_error)
    sys.stderr = sys.stderr and _Guarded(sys.stderr, lambda error: None)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before
