"""Trials as arrays: what a simulation, or a real trial's table, offers the estimators.

A `Record` is one trial, and a `Batch` is several replicates of one design. Both derive each view
when it is first asked for. An estimator that needs only the life table therefore costs nothing
for the participants who never became cases.

Estimators see a contrast of two arms, coded 1 for vaccine and 0 for control. Participants of any
arm that the contrast leaves out are not in these views. Times are in years.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.int8]
Flags = NDArray[np.bool_]
Table = Mapping[str, NDArray[Any]]
T = TypeVar("T")

# The kinds of data that a trial may have and an estimator may need.
FIRST_EVENTS = "times to infection"
STRATA = "strata"
VISITS = "visits"
MARKS = "marks"
MARKER = "a marker"
PARTNERS = "tested partners"
LINKED_VIRUSES = "traced partners with typed viruses"

#: The mark of someone who has had no event.
NO_MARK = -1
#: The last axis of a table of counts.
PEOPLE, CASES = 0, 1


class TrialOutput(NamedTuple):
    """A number that describes a whole trial. The cube stores it for every replicate."""

    name: str
    meaning: str
    unit: str = ""
    is_flag: bool = False


class Participants(NamedTuple):
    """One row for each participant in the analysis."""

    id: Ints
    arm: Bytes
    entry: Floats  # from the opening of the trial
    time: Floats  # from entry to the first event or to censoring
    event: Bytes
    risk_class: Ints  # small and not negative, since estimators index by it


class LifeTable(NamedTuple):
    """A row for each time with a first event, in each stratum. The columns are the arms."""

    time: Floats
    at_risk: Floats
    cases: Floats


class LifeTables(NamedTuple):
    """Several life tables, one after another."""

    #: [table]: its first row. A last entry closes the last table.
    starts: Ints
    time: Floats
    at_risk: Floats
    cases: Floats

    def table(self, place: int) -> LifeTable:
        rows = slice(self.starts[place], self.starts[place + 1])
        return LifeTable(self.time[rows], self.at_risk[rows], self.cases[rows])

    def joined(self, strata: int) -> "LifeTables":
        """From one table for each stratum of each trial, one stratified table for each trial."""
        return self._replace(starts=self.starts[::strata].copy())


class CountingProcess(NamedTuple):
    """Intervals at risk, (start, stop]. A person's rows are together, in order of time."""

    person: Ints  # numbered from 0
    start: Floats
    stop: Floats
    event: Bytes  # at `stop`; for a visit, at any time since `start`
    #: [row, term]. The first term is the arm. The others are 0 where efficacy is to be read.
    design_matrix: Floats
    #: What the expected number of events is proportional to; by default the interval's length.
    exposure: Floats
    stratum: Ints

    def pooled(self) -> "CountingProcess":
        """The same data with everyone in one stratum."""
        return self._replace(stratum=np.zeros_like(self.stratum))


class VisitRuns(NamedTuple):
    """Intervals between visits. A person's successive ones that are alike may be one row."""

    person: Ints
    design_matrix: Floats
    exposure: Floats  # of each interval
    intervals: Floats
    positives: Floats  # the intervals with an event


class Partners(NamedTuple):
    """Counts of people, or of couples, by arm and by whether they were infected at the end."""

    singles: Floats  # [arm, infected]: participants with no partner in the trial
    couples: Floats  # [arm, partner's arm, infected, partner infected]
    traced: Floats  # [the case's arm, infected]: cases' partners, other than each one's source


class Contacts(NamedTuple):
    """For each case, the partnerships in which he could have transmitted, and in which he did."""

    arm: Bytes
    exposures: Floats
    transmissions: Floats


class Record:
    """A simulated or a real trial. Subclasses supply the views that their trials have."""

    #: The trial-level outputs by name, which users know as `Trial.facts`.
    facts: Mapping[str, float]
    #: Whether a monitored trial crossed its boundary for success; None if it was not monitored.
    decision: bool | None = None
    #: False if there are covariates or delayed entries, which `participants` cannot express.
    plain = True
    #: Each column of the design matrix that is the arm times a covariate, with that covariate's.
    interactions: tuple[tuple[int, int], ...] = ()
    #: The tables that no trial could observe, which an estimator therefore does not get.
    unobserved: tuple[str, ...] = ()

    def __init__(self) -> None:
        self._shared: dict[Callable[[Any], Any], Any] = {}

    def shared(self, derive: Callable[[Any], T]) -> T:
        """Return `derive(self)`, which is computed once however many estimators need it."""
        if derive not in self._shared:
            self._shared[derive] = derive(self)
        return self._shared[derive]

    def as_arm(self, design_matrix: Floats, arm: int) -> Floats:
        """The design matrix as it would be if everyone were in one arm."""
        changed = design_matrix.copy()
        changed[:, 0] = arm
        for product, covariate in self.interactions:
            changed[:, product] = arm * design_matrix[:, covariate]
        return changed

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        """The tables that users see, by name. `participants` comes first."""
        raise NotImplementedError

    def participants(self) -> Participants:
        raise NotImplementedError

    def clusters(self) -> Ints:
        """For each participant, the cluster. By default everyone is a cluster of their own."""
        return self.participants().id

    def marks(self) -> Ints:
        """For each participant, the mark of the first event, from 0; NO_MARK without an event."""
        raise NotImplementedError

    def mark_count(self) -> int:
        """How many marks there are, including any that no case has."""
        raise NotImplementedError

    def markers(self) -> Bytes:
        """For each participant, 1 if they carry the marker."""
        raise NotImplementedError

    def life_table(self) -> LifeTable:
        """The life table of first events, with everyone in one stratum."""
        raise NotImplementedError

    def arm_sizes(self) -> Floats:
        """By arm, the participants in the analysis."""
        raise NotImplementedError

    def first_cases(self) -> Floats:
        """By arm, the participants with an event."""
        return self.life_table().cases.sum(axis=0)

    def rates(self) -> tuple[Floats, Floats]:
        """By arm, the episodes and the person-time."""
        raise NotImplementedError

    def partners(self) -> Partners:
        raise NotImplementedError

    def contacts(self) -> Contacts:
        raise NotImplementedError

    def counting_process(self) -> CountingProcess:
        """Everyone's time at risk, split at each episode."""
        raise NotImplementedError

    def first_event_process(self) -> CountingProcess:
        """Everyone's time at risk until the first event."""
        raise NotImplementedError

    def visits(self) -> CountingProcess:
        """A row for each interval between visits."""
        raise NotImplementedError

    def visit_runs(self) -> VisitRuns:
        visits = self.visits()
        counts = (np.ones(visits.person.size), visits.event.astype(np.float64))
        return VisitRuns(visits.person, visits.design_matrix, visits.exposure, *counts)


class Batch:
    """Trials of one design, with the views that a fast estimator takes of them all at once.

    A stratified view is by risk class.
    """

    size: int
    #: The trial-level outputs by name, with a value for each trial.
    outputs: Mapping[str, NDArray[Any]]
    #: Each trial's `Record.decision`; None if the trials were not monitored.
    decisions: Flags | None = None
    #: Whether every record is `plain`.
    plain = True

    def record(self, trial: int) -> Record:
        raise NotImplementedError

    def life_tables(self, stratified: bool = False) -> LifeTables:
        """One for each trial."""
        raise NotImplementedError

    def counts(self, stratified: bool = False) -> Floats:
        """Indexed by [trial, stratum, arm, PEOPLE or CASES]. A case is a person with an event."""
        raise NotImplementedError

    def rates(self) -> tuple[Floats, Floats]:
        """The episodes and the person-time, each indexed by [trial, arm]."""
        raise NotImplementedError
