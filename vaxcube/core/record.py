"""One trial as arrays: what a kernel, or a real trial's table, offers the estimators.

A record derives each view of its trial when it is first asked for. An estimator that needs only
the life table therefore costs nothing for the people who never became cases.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bytes = NDArray[np.int8]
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


class TrialOutput(NamedTuple):
    """A number that describes a whole trial; the cube stores it for every replicate."""

    name: str
    meaning: str
    unit: str = ""
    is_flag: bool = False


class Participants(NamedTuple):
    """One row for each participant in the analysis. Times are years."""

    id: Ints
    arm: Bytes  # 1 for vaccine, 0 for control
    entry: Floats  # from the opening of the trial
    time: Floats  # from entry to the first event or censoring
    event: Bytes
    risk_class: Ints  # small and not negative: estimators index by it


class LifeTable(NamedTuple):
    """A row for each time, and stratum if any, with a first event. Columns are the arms."""

    time: Floats
    at_risk: Floats
    cases: Floats


class CountingProcess(NamedTuple):
    """Spans of time at risk, (start, stop]. A person's rows are together, in order of time."""

    person: Ints  # numbered from 0
    start: Floats
    stop: Floats
    event: Bytes  # at `stop`; for a visit, at any time since `start`
    #: [row, term]. The first term is the arm; any others are 0 where efficacy is to be read.
    design_matrix: Floats
    #: What the expected number of events is proportional to: by default the span's length.
    exposure: Floats
    stratum: Ints

    def pooled(self) -> "CountingProcess":
        """With everyone in one stratum."""
        return self._replace(stratum=np.zeros_like(self.stratum))


class VisitRuns(NamedTuple):
    """Intervals between visits. A person's successive ones that are alike may share a row."""

    person: Ints
    design_matrix: Floats
    exposure: Floats  # of each interval
    intervals: Floats
    positives: Floats  # the intervals with an event


class Partners(NamedTuple):
    """Counts of people, or of couples, by arm and by whether they were infected at the end."""

    singles: Floats  # [arm, infected]: participants with no partner in the trial
    couples: Floats  # [arm, partner's arm, infected, partner infected]
    traced: Floats  # [the case's arm, infected]: cases' partners, each one's source aside


class Contacts(NamedTuple):
    """For each case, the partnerships in which he could have transmitted, and in which he did."""

    arm: Bytes
    exposures: Floats
    transmissions: Floats


class Record:
    """A simulated or a real trial. Subclasses supply the views that their trials have."""

    #: Numbers that describe the whole trial; the cube stores each as a variable.
    facts: Mapping[str, float]
    #: Whether a monitored trial crossed its bound for success; None if it was not monitored.
    decision: bool | None = None
    #: False if there are covariates or late entries, which `people` cannot express.
    plain = True
    #: The columns of `terms` that are the arm times a covariate, each with that covariate's.
    interactions: tuple[tuple[int, int], ...] = ()
    #: The tables that no trial could observe, which an estimator therefore does not get.
    unobserved: tuple[str, ...] = ()

    def __init__(self) -> None:
        self._shared: dict[Callable[[Any], Any], Any] = {}

    def shared(self, derive: Callable[[Any], T]) -> T:
        """`derive(self)`, computed once however many estimators need it."""
        if derive not in self._shared:
            self._shared[derive] = derive(self)
        return self._shared[derive]

    def as_arm(self, terms: Floats, arm: int) -> Floats:
        """Rows of terms as they would be if everyone were in one arm."""
        changed = terms.copy()
        changed[:, 0] = arm
        for product, covariate in self.interactions:
            changed[:, product] = arm * terms[:, covariate]
        return changed

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        """The tables that users see, by name; `participants` comes first."""
        raise NotImplementedError

    def participants(self) -> Participants:
        raise NotImplementedError

    def marks(self) -> Ints:
        """For each row of `people`, the mark of the first event, from 0; -1 if there is none."""
        raise NotImplementedError

    def mark_count(self) -> int:
        """How many marks there are, with any that no case has."""
        raise NotImplementedError

    def markers(self) -> Bytes:
        """For each row of `people`, 1 if the person carries the marker."""
        raise NotImplementedError

    def time_order(self) -> Ints:
        """The rows of `people` up to the last event, earliest first."""
        raise NotImplementedError

    def life_table(self) -> LifeTable:
        """Of first events, with everyone in one stratum."""
        raise NotImplementedError

    def arm_sizes(self) -> Floats:
        raise NotImplementedError

    def first_cases(self) -> Floats:
        """By arm, the people with an event."""
        return self.life_table().cases.sum(axis=0)

    def rates(self) -> tuple[Floats, Floats]:
        """By arm, the episodes and the person-time."""
        raise NotImplementedError

    def partners(self) -> Partners:
        raise NotImplementedError

    def contacts(self) -> Contacts:
        raise NotImplementedError

    def counting_process(self) -> CountingProcess:
        """Every episode."""
        raise NotImplementedError

    def first_event_process(self) -> CountingProcess:
        """Each person until the first event."""
        raise NotImplementedError

    def visits(self) -> CountingProcess:
        """A row for each interval between visits."""
        raise NotImplementedError

    def visit_runs(self) -> VisitRuns:
        visits = self.visits()
        counts = (np.ones(visits.person.size), visits.event.astype(np.float64))
        return VisitRuns(visits.person, visits.design_matrix, visits.exposure, *counts)
