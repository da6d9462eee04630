"""Cohort trials as estimators see them, with the risk classes, marks and marker."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vaxcube.core.record import NO_MARK, Bytes, Ints, Record, Table
from vaxcube.core.streams import Seeds, seed_of
from vaxcube.design.histories import Histories
from vaxcube.design.monitoring import Monitoring
from vaxcube.design.simulated import SimulatedBatch, SimulatedTrial
from vaxcube.design.strata import Strata
from vaxcube.kernels.cohort.infections import Cohort, Workspace
from vaxcube.kernels.cohort.mark_draws import Marking, draw_markers
from vaxcube.kernels.cohort.risk_classes import KnownRisks, draw_known_risks, everyones_risks


class Marks(NamedTuple):
    marking: Marking
    #: How many marks there are. It is 0 in a cell that has only a marker.
    kinds: int
    #: For each row of the listing with a first event, and for each episode.
    of_rows: Ints
    of_episodes: Ints


class CohortBatch(SimulatedBatch):
    def __init__(
        self,
        histories: Histories,
        monitoring: Monitoring,
        seeds: Seeds,
        cohort: Cohort,
        workspace: Workspace,
        marks: Marks | None,
    ) -> None:
        super().__init__(histories, monitoring, seeds)
        self.cohort, self._workspace, self.marks = cohort, workspace, marks

    @cached_property
    def known_risks(self) -> KnownRisks:
        listing, cuts = self.histories.listing, self.cut.cuts
        return draw_known_risks(self.cohort, self.seeds, listing, cuts, self._workspace)

    def draw_strata(self) -> Strata | None:
        if self.cohort.risk.is_uniform:
            return None
        listing, _, risk_class, escaped = self.known_risks
        probabilities = self.cohort.risk.surviving_classes(escaped)
        histories = Histories(self.histories.design, listing, lists_everyone=False)
        return Strata(probabilities.shape[1], histories, risk_class, probabilities)

    def record(self, trial: int) -> Record:
        return MarkedTrial(self, trial, self.marks) if self.marks else SimulatedTrial(self, trial)

    def own_tables(self, trial: int) -> Mapping[str, Callable[[], Table]]:
        return {"risks": partial(self._risks_table, trial)}

    def _risks_table(self, trial: int) -> Table:
        risks = np.ones(self.cohort.entry.size)
        if self.stratified:
            seed, classes = seed_of(self.seeds, trial), self.stratified.of_everyone(trial)
            risks = everyones_risks(self.cohort.risk, seed, self.known_risks, trial, classes)
        return {"id": np.arange(risks.size), "risk": risks}


class MarkedTrial(SimulatedTrial):
    """A trial with marks, a marker, or both."""

    def __init__(self, batch: CohortBatch, trial: int, marks: Marks) -> None:
        super().__init__(batch, trial)
        self._marks = marks

    @cached_property
    def _first_marks(self) -> Ints:
        """By person. It holds only for those with an event."""
        listing, marks = self._batch.histories.listing, np.empty(self._design.enrolment.size, int)
        rows = listing.rows_of(self._trial)
        marks[listing.person[rows]] = self._marks.of_rows[rows]
        return marks

    @cached_property
    def _markers(self) -> Bytes:
        seed = seed_of(self._batch.seeds, self._trial)
        return draw_markers(self._marks.marking, seed, self._design.enrolment.size)

    def mark_count(self) -> int:
        return self._marks.kinds

    def marks(self) -> Ints:
        person, outcomes = self.in_full.analysis_set
        return np.where(outcomes.event, self._first_marks[person], NO_MARK)

    def markers(self) -> Bytes:
        return self._markers[self.in_full.analysis_set.row]

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        tables = dict(super().tables())
        for name in tables.keys() & {"participants", "episodes", "visits", "excluded"}:
            tables[name] = partial(self._with_columns, name, tables[name])
        return tables

    def _with_columns(self, name: str, plain: Callable[[], Table]) -> Table:
        table = dict(plain())
        # An interval between visits may hold several episodes, so it has no single mark.
        if self._marks.kinds and not (name == "visits" and self._recurs):
            ids, is_case = table["id"], table["event"] == 1
            table["mark"] = marks = np.full(ids.size, NO_MARK)
            is_episodes = name == "episodes"
            marks[is_case] = (
                self._episode_marks() if is_episodes else self._first_marks[ids[is_case]]
            )
        if self._marks.marking.carriers:
            table["marker"] = self._markers[table["id"]]
        return table

    def _episode_marks(self) -> Ints:
        """Of the episodes in the analysis, in order of person and then of time."""
        places = self._batch.histories.episodes_by_person(self._trial)
        return self._marks.of_episodes[places[self.in_full.events[2]]]
