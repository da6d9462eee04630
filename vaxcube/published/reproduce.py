"""Published figures beside ours."""

import logging
import re
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd

from vaxcube.errors import StudyError
from vaxcube.pipeline.progress import reporting
from vaxcube.pipeline.run import choose_executor
from vaxcube.published.figure import table_of
from vaxcube.published.running import Runner
from vaxcube.study.parsing import SEED
from vaxcube.text import fold, show_briefly, suggest

if TYPE_CHECKING:
    from distributed import Client

SOURCES = ("desai1999", "datta1998", "valim2008", "edlefsen2014", "hivsim", "c4591001", "cove")


def source_of(name: str) -> ModuleType:
    """It has a TITLE, a NOTE on how it is reproduced, and `figures(runner)`."""
    return import_module(f"{__package__}.{name}")


def reproduce(
    name: str | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    *,
    seed: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """The figures of a paper or a trial's design beside ours; with no `name`, of them all.

    A row has the `published` figure, `ours`, its Monte Carlo error `mcse`, the `tolerance` and a
    `verdict`: agrees, miss, disputed or not judged. `origin` says whether the figure was printed
    or computed from the source's model, and `relation` whether it is a value or a bound.
    `workers` and `client` are as in `run`.
    """
    names, tables = list(SOURCES) if name is None else [_full_name(name)], []
    seed = SEED.argument("seed", seed)
    with choose_executor(workers, client) as executor:
        for place, each in enumerate(names, start=1):
            with reporting(progress) as report:
                source = source_of(each)
                logging.getLogger("vaxcube").info(f"{place} of {len(names)}: {source.TITLE}")
                tables.append(table_of(each, source.figures(Runner(executor, report, seed))))
    return pd.concat(tables, ignore_index=True)


def _full_name(typed: object) -> str:
    """A paper's year may be left off."""
    for name in SOURCES:
        if fold(str(typed)) in (name, re.sub(r"(?<=[a-z])\d{4}$", "", name)):
            return name
    raise StudyError(
        f"There are no published figures named {show_briefly(typed)}. {suggest(typed, SOURCES)}"
    )
