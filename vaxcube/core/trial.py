"""One trial as pandas tables, which `simulate` returns and a user's estimator receives."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.core.record import Record, Table


class Trial:
    """The data of one trial, as pandas tables.

    `simulate` returns a Trial, and a user's estimator receives one. Users do not construct it.
    Each table is built when it is first used.

    Parameters
    ----------
    record : Record
        The trial's underlying record.
    parameters : mapping
        The parameter values with which the trial was simulated or analysed.
    seed, replicate : int, default 0
        The study's seed and the trial's replicate number.
    observed : frozenset of str, optional
        The kinds of data that the trial's design yields, which decide the estimators that apply.
    blinded : bool, default False
        Hide the tables that no real trial could observe. This is set for a user's estimator.

    Attributes
    ----------
    participants : DataFrame
        One row per participant.
    tables : tuple of str
        The names of the trial's tables, each of which is an attribute.
    facts : dict
        The trial-level outputs that a cube stores, such as the number of cases in each arm.
    rng : numpy.random.Generator
        Reproducible random numbers, for an estimator that needs them.
    parameters, seed, replicate, observed
        As above.

    Examples
    --------
    >>> import vaxcube
    >>> trial = vaxcube.simulate("cohort", participants=1000, efficacy=0.7)
    >>> people = trial.participants
    >>> len(people), trial.parameters["efficacy"]
    (1000, 0.7)
    >>> bool(people.query("arm == 1")["event"].sum() == trial.facts["cases_vaccine"])
    True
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
        """The table with one row per participant."""
        return _frame(self._tables["participants"]())

    @cached_property
    def rng(self) -> np.random.Generator:
        """A random number generator that is determined by the seed and the replicate."""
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
    """Copy a table's arrays, widening one-byte columns so that users' sums cannot overflow."""
    return pd.DataFrame(
        {
            name: column.astype(np.int64) if column.dtype == np.int8 else column
            for name, column in table.items()
        }
    )
