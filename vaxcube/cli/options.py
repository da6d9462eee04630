"""Arguments and options that several commands share."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import click

from vaxcube.errors import StudyError
from vaxcube.text import file_name

F = TypeVar("F", bound=Callable[..., Any])


class _UsersPath(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Path:
        return Path(str(super().convert(value, param, ctx))).expanduser()


PATH = _UsersPath(readable=False)
cube_argument = click.argument("cube", type=PATH)
replicates_option = click.option(
    "--replicates", type=int, metavar="N", help="Trials for each cell."
)
settings_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a parameter or a key of the study; a list makes an axis. Repeatable.",
)
out_option = click.option("--out", type=PATH, help="The cube's folder.  [default: NAME.zarr]")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the cube at --out instead of continuing it."
)


def default_out(study: str, name: str) -> Path:
    """A cube that is given as the study is run into itself."""
    from vaxcube.cube.location import readable_path
    from vaxcube.cube.metadata import is_cube

    return Path(study if is_cube(readable_path(Path(study))) else f"{file_name(name)}.zarr")


def estimand_options(command: F) -> F:
    """--estimand and --estimand-time."""
    estimand = click.option(
        "--estimand",
        metavar="NAME",
        help="What efficacy is judged against: peak, at_time, average or cumulative.  "
        "[default: the study's]",
    )
    time = click.option(
        "--estimand-time",
        metavar="TIME",
        callback=_years_or_text,
        help='Where the window of average and cumulative ends, in years or as "6 months".  '
        "[default: the study's, or follow_up]",
    )
    return estimand(time(command))


def _years_or_text(context: click.Context, option: click.Parameter, typed: str | None) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        return float(typed)  # type: ignore[arg-type]
    return typed


def study_options(command: F) -> F:
    """STUDY, --replicates, --set and the estimand."""
    return click.argument("study")(replicates_option(settings_option(estimand_options(command))))


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the cluster that --scheduler names, if any."""
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise StudyError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        yield client
