"""The `vaxcube` command. Each command imports what it needs when it runs, so `--help` is quick."""

import errno
import signal
import sys
import threading
from typing import Any

import click

from vaxcube.cli.analyze import analyze
from vaxcube.cli.describe import describe
from vaxcube.cli.export import export
from vaxcube.cli.plan import plan
from vaxcube.cli.report import report
from vaxcube.cli.reproduce import reproduce
from vaxcube.cli.run import run
from vaxcube.cli.schedule import schedule
from vaxcube.cli.size import size
from vaxcube.cli.status import status
from vaxcube.cli.streams import OutputError, guarded_streams
from vaxcube.cli.submit import cancel, submit
from vaxcube.cli.summary import summary
from vaxcube.errors import Terminated, VaxcubeError, raise_terminated
from vaxcube.version import __version__

_CANNOT_WRITE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        with guarded_streams():
            try:
                return super().main(*arguments, **options)
            except OutputError as error:  # from --help or --version, which precede `invoke`
                click.echo(f"Error: {error}", err=True)
                sys.exit(error.exit_code)

    def invoke(self, ctx: click.Context) -> Any:
        """Turn the errors that users can act on into a message and an exit code."""
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, raise_terminated)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
        try:
            return super().invoke(ctx)
        except OSError as error:
            if error.errno not in _CANNOT_WRITE:
                raise
            where = error.filename2 or error.filename or "a file cannot be written"
            click.echo(f"Error: {where}: {error.strerror}.", err=True)
            ctx.exit(1)
        except VaxcubeError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except KeyboardInterrupt as stop:
            click.echo("\nInterrupted. What was stored is kept; run again to resume.", err=True)
            ctx.exit(128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT))


@click.group(
    cls=_Commands,
    commands=[
        *(run, plan, describe, status, summary, report, export),
        *(size, analyze, reproduce, submit, cancel, schedule),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="vaxcube")
def main() -> None:
    """Simulate vaccine trials over a grid of assumptions, and see which estimators hold up.

    Start with: vaxcube run modes
    """
