"""One trial as pandas tables: what `simulate` returns and a user's estimator receives."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.record import Record, Table


class Trial:
    """A trial's tables.

    `participants` has one row a person. A model's further tables, named in `tables`, are
    attributes too. `parameters` holds the values that the trial was simulated or analysed
    with, `facts` the numbers that a cube stores for it, and `observed` the kinds of data that
    its design yields. A `blinded` trial lacks the tables that nobody could observe.
    """

    def __init__(
        self,
        record: Record,
        parameters: Mapping[str, Any],
        seed: int = 0,
        replicate: int = 0,
        observed: frozenset[str] = frozenset(),
        blinded: bool = False,
    ) -> None:
        self.record = record
        self.observed = observed
        self.parameters = dict(parameters)
        self.facts = dict(record.facts)
        self.seed = seed
        self.replicate = replicate
        hidden = record.unobserved if blinded else ()
        self._tables = {name: make for name, make in record.tables().items() if name not in hidden}
        self.tables = tuple(self._tables)

    @cached_property
    def participants(self) -> pd.DataFrame:
        return _frame(self._tables["participants"]())

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers for an estimator that needs them, fixed by the seed and replicate."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[self.replicate]))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name not in self._tables:
            raise AttributeError(f"a trial has no attribute or table {name!r}")
        table = self.__dict__[name] = _frame(self._tables[name]())
        return table

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={value:g}" for name, value in self.facts.items())
        return f"<Trial: {facts}; tables: {', '.join(self.tables)}>"


def _frame(table: Table) -> pd.DataFrame:
    """A copy of the arrays, with one-byte flags widened so that users' sums cannot overflow."""
    return pd.DataFrame(
        {
            name: column.astype(np.int64) if column.dtype == np.int8 else column
            for name, column in table.items()
        }
    )
