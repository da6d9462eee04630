"""Showing a run's progress and log messages on standard error."""

import contextlib
import logging
import time
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15.0


class Progress:
    """Counts finished trials, and shows a bar on a terminal or an occasional line in a log."""

    def __init__(self, shown: bool = True) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, force_jupyter=False)
        self._bar = bars.Progress(
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.completed:,.0f} of {task.total:,.0f} trials"),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not (shown and self._console.is_terminal),
        )
        self._task = self._bar.add_task("", total=0)
        self._prints_lines = shown and not self._console.is_terminal
        self._last_line = time.monotonic()
        self.done = self.total = 0

    def expect(self, trials: int) -> None:
        """Add to the number of trials that are to be run."""
        self.total += trials
        self._bar.update(self._task, total=self.total)
        self._bar.start()

    def advance(self, trials: int) -> None:
        """Add to the number of trials that are done."""
        self.done += trials
        self._bar.update(self._task, completed=self.done)
        if (
            self._prints_lines
            and self.done < self.total
            and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES
        ):
            self._last_line = time.monotonic()
            self.say(f"{self.done / self.total:.0%}: {self.done:,} of {self.total:,} trials")

    def say(self, message: str) -> None:
        """Print a message without disturbing the bar."""
        self._console.print(message, soft_wrap=True, emoji=False)

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()


class _LogHandler(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def emit(self, record: logging.LogRecord) -> None:
        self._progress.say(record.getMessage())


@contextlib.contextmanager
def reporting(shown: bool = True) -> Iterator[Progress]:
    """Show progress and vaxcube's log messages within a block, or only warnings if not `shown`."""
    progress, logger = Progress(shown), logging.getLogger("vaxcube")
    before = logger.level, logger.handlers
    logger.setLevel(logging.INFO if shown else logging.WARNING)
    logger.handlers = [h for h in logger.handlers if not isinstance(h, _LogHandler)]
    logger.addHandler(_LogHandler(progress))
    try:
        yield progress
    finally:
        progress.close()
        logger.setLevel(before[0])
        logger.handlers = before[1]
