"""What a model declares about itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Protocol

from vaxcube.core.record import FIRST_EVENTS, STRATA, VISITS, Record, TrialOutput
from vaxcube.parameters import Cell, Parameter

#: Every model has these.
BASIC_OUTPUTS = (
    TrialOutput("cases_vaccine", "cases counted in the vaccine arm"),
    TrialOutput("cases_control", "cases counted in the control arm"),
    TrialOutput("duration", "time from the opening of the trial to its end", "years"),
    TrialOutput("enrolled", "participants enrolled before the trial stopped or people ran short"),
)
TRIAL_OUTPUTS = (
    *BASIC_OUTPUTS,
    TrialOutput("target_reached", "whether the case count that was waited for came", is_flag=True),
    TrialOutput("look", "the look at which the trial stopped, from 1"),
)

PARTNER_OUTPUTS = (
    *BASIC_OUTPUTS,
    TrialOutput("tested", "people tested: participants, and partners enrolled or traced"),
    TrialOutput("halting_efficacy", "the combined efficacy that halts spread"),
)

_IN_TIME = frozenset({FIRST_EVENTS, STRATA})
_WITH_VISITS = _IN_TIME | {VISITS}


def observed_in_time(cell: Cell) -> frozenset[str]:
    """What a trial has that follows its participants through time."""
    return _WITH_VISITS if cell["visit_interval"] else _IN_TIME


class Simulator(Protocol):
    """The trials of one cell under one seed."""

    def trial(self, replicate: int) -> Record: ...

    def dry_run(self) -> None:
        """Raise CellError if the cell fails in a way that only simulating can show."""


@dataclass(frozen=True)
class Model:
    name: str
    summary: str
    #: Raise it whenever the same parameters and seed come to give other numbers.
    revision: int
    parameters: tuple[Parameter, ...]
    outputs: tuple[TrialOutput, ...]
    default_estimators: tuple[str, ...]
    #: `module:Class`, called with a cell and a seed. It is imported only to simulate.
    simulator_path: str
    #: Each raises CellError for values that do not go together.
    checks: tuple[Callable[[Cell], None], ...]
    #: The kinds of data that a cell's trials yield; each estimator names those it needs.
    observes: Callable[[Cell], frozenset[str]]
    #: The true value of each estimand in a cell.
    truths: Callable[[Cell], Mapping[str, float]]
    #: Rough seconds of one core for a trial. It sizes tasks and changes no result.
    cost: Callable[[Cell], float]
    #: The parameters that `Simulator.dry_run` depends on.
    dry_run_parameters: tuple[str, ...] = ()

    @cached_property
    def by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    @cached_property
    def defaults(self) -> Cell:
        return {parameter.name: parameter.default for parameter in self.parameters}

    def check(self, cell: Cell) -> None:
        for check in self.checks:
            check(cell)

    def simulator(self, cell: Cell, seed: int) -> Simulator:
        return resolve_name(self.simulator_path)(cell, seed)
