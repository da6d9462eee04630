"""What a model declares about itself."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Generic, TypeVar

from vaxcube.core.effects import Effect
from vaxcube.core.parameters import Parameter, Values
from vaxcube.core.record import FIRST_EVENTS, STRATA, VISITS, Batch, Record, TrialOutput
from vaxcube.design.parameters import Cell, TimedCell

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


def observed_in_time(cell: TimedCell) -> frozenset[str]:
    """What a trial has that follows its participants through time."""
    return _WITH_VISITS if cell.visit_interval else _IN_TIME


class Simulator:
    """The trials of one cell under one seed."""

    def batches(self, replicates: Sequence[int]) -> Iterator[Batch]:
        """These trials in order, in batches of any size. No trial depends on its batch."""
        raise NotImplementedError

    def trial(self, replicate: int) -> Record:
        (batch,) = self.batches([replicate])
        return batch.record(0)

    def dry_run(self) -> None:
        """Raise CellError if the cell fails in a way that only simulating can show."""


def without_closed_form(cell: Cell) -> float | None:
    """A vaccine that does nothing for its recipient has a cumulative efficacy of 0 in any model."""
    return None if cell.efficacy else 0.0


C = TypeVar("C", bound=Cell)


@dataclass(frozen=True)
class Model(Generic[C]):
    name: str
    summary: str
    #: Raise it whenever the same parameters and seed come to give other numbers.
    revision: int
    #: Its fields are the parameters that the model honours. Any other is refused by name.
    cell_type: type[C]
    outputs: tuple[TrialOutput, ...]
    default_estimators: tuple[str, ...]
    #: `module:Class`, called with a cell and a seed. It is imported only to simulate.
    simulator_path: str
    #: Each raises CellError for values that do not go together.
    checks: tuple[Callable[[C], None], ...]
    #: The kinds of data that a cell's trials yield; each estimator names those it needs.
    observes: Callable[[C], frozenset[str]]
    #: The true value of each effect in a cell, at the peak of protection.
    truths: Callable[[C], Mapping[Effect, float]]
    #: Rough seconds of one core for a trial. It sizes tasks and changes no result.
    cost: Callable[[C], float]
    #: The cumulative estimand of a reference cell; None if it takes reference trials.
    cumulative_efficacy: Callable[[C], float | None] = without_closed_form
    #: The same cell with first events only, and with a risk that no longer depends on `follow_up`.
    with_first_events: Callable[[C], C] = lambda cell: cell
    #: The earliest revision that gave a cell today's numbers, if that is before `revision`.
    unchanged_since: Callable[[C], int | None] = lambda cell: None
    #: The parameters that `Simulator.dry_run` depends on.
    dry_run_parameters: tuple[str, ...] = ()

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self.cell_type.declared()

    @cached_property
    def defaults(self) -> Values:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def cell(self, values: Values) -> C:
        return self.cell_type.from_values(values)

    def check(self, cell: C) -> None:
        for check in self.checks:
            check(cell)

    def simulator(self, cell: C, seed: int) -> Simulator:
        return resolve_name(self.simulator_path)(cell, seed)
