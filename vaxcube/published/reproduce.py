"""Reproducing published figures."""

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
from vaxcube.published.runner import Runner
from vaxcube.study.parsing import SEED
from vaxcube.text import fold, show_briefly, suggest

if TYPE_CHECKING:
    from distributed import Client

SOURCES = ("desai1999", "datta1998", "valim2008", "edlefsen2014", "hivsim", "c4591001", "cove")


def source_of(name: str) -> ModuleType:
    """Import a source's module, which has a TITLE, a NOTE on the method, and `figures(runner)`."""
    return import_module(f"{__package__}.{name}")


def reproduce(
    name: str | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    *,
    seed: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """Reproduce the figures of a paper or a trial's design, and compare them with the source's.

    Parameters
    ----------
    name : str, optional
        One of ``desai1999``, ``datta1998``, ``valim2008``, ``edlefsen2014``, ``hivsim``,
        ``c4591001`` and ``cove``. A paper's year may be omitted. By default all are run, which
        takes a few minutes.
    workers : int, optional
        The number of local processes, by default one per CPU. 0 runs in this process.
    client : distributed.Client, optional
        A Dask cluster to use in place of local processes.
    seed : int, default 1
        The seed of the simulations.
    progress : bool, default True
        Whether to report progress on standard error.

    Returns
    -------
    DataFrame
        One row per `source`, `setting` and `figure`, with the `published` value, `ours`, our Monte
        Carlo standard error `mcse`, the `tolerance`, and a `verdict` of agrees, miss, disputed or
        not judged. `origin` says whether the source prints the figure or it was computed from the
        source's model, and `relation` whether it is a value or a bound.

    Raises
    ------
    StudyError
        If the name or another argument is not valid.

    Examples
    --------
    The stopping boundaries of Moderna's COVE trial:

    >>> import vaxcube
    >>> table = vaxcube.reproduce("cove", workers=0, progress=False)
    >>> table[["setting", "published", "ours", "verdict"]].head(3).round(2)
         setting  published  ours verdict
    0   53 cases       3.61  3.61  agrees
    1  106 cases       2.44  2.44  agrees
    2  151 cases       2.00  2.00  agrees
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
    """Resolve a source's name, from which a paper's year may be omitted."""
    for name in SOURCES:
        if fold(str(typed)) in (name, re.sub(r"(?<=[a-z])\d{4}$", "", name)):
            return name
    raise StudyError(
        f"There are no published figures named {show_briefly(typed)}. {suggest(typed, SOURCES)}"
    )
