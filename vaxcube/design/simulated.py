"""Simulated trials as estimators see them: their histories, cut where each trial stopped."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.parameters import CellError
from vaxcube.core.record import (
    CASES,
    PEOPLE,
    Batch,
    CountingProcess,
    Floats,
    Ints,
    LifeTable,
    LifeTables,
    Participants,
    Record,
    Table,
    VisitRuns,
)
from vaxcube.core.streams import Seeds
from vaxcube.design.data_cut import DataCut
from vaxcube.design.histories import Histories
from vaxcube.design.incidence_curve import Curve, curve_of
from vaxcube.design.intervals import Rows, between_episodes, between_visits
from vaxcube.design.monitoring import Monitoring
from vaxcube.design.strata import Strata, StratifiedCut

_MAX_VISITS = 100_000_000


class SimulatedBatch(Batch):
    """A model with time fills in `Histories`. This adds monitoring, the data cut and the views.

    The model's subclass supplies what only the model knows: its strata and its own tables.
    """

    #: The part of the force of infection that an analyst could know.
    curve: Curve = curve_of()

    def __init__(
        self, histories: Histories, monitoring: Monitoring, seeds: Seeds, **outputs: Floats
    ) -> None:
        stops = monitoring.stops(histories)
        self.histories, self.seeds, self.size = histories, seeds, histories.size
        self.cut, self.decisions = DataCut(histories, stops.cut), stops.success
        control, vaccine = histories.case_counts(stops.cut).T
        self.outputs = {
            "cases_vaccine": vaccine,
            "cases_control": control,
            "duration": np.where(stops.cut < np.inf, stops.cut, histories.planned_ends()),
            "enrolled": self.cut.enrolled,
            "target_reached": stops.reached,
            "look": stops.look,
            **outputs,
        }

    def draw_strata(self) -> Strata | None:
        """The risk classes at the data cut; None if everyone is in class 0."""
        return None

    def own_tables(self, trial: int) -> Mapping[str, Callable[[], Table]]:
        """The tables of a trial that only this model has."""
        return {}

    @cached_property
    def stratified(self) -> StratifiedCut | None:
        strata = self.draw_strata()
        return strata and StratifiedCut(self.cut, strata, self.seeds)

    def record(self, trial: int) -> Record:
        return SimulatedTrial(self, trial)

    def life_tables(self, stratified: bool = False) -> LifeTables:
        return ((stratified and self.stratified) or self.cut).life_tables

    def counts(self, stratified: bool = False) -> Floats:
        if stratified and self.stratified:
            return self.stratified.counts
        return self.cut.counts.reshape(self.size, 1, 2, 2)

    def rates(self) -> tuple[Floats, Floats]:
        return self.cut.episode_counts, self.cut.person_time


class SimulatedTrial(Record):
    """One trial of a batch. Everyone is listed only when a view needs a row for each person."""

    def __init__(self, batch: SimulatedBatch, trial: int) -> None:
        super().__init__()
        self._batch, self._trial, self._design = batch, trial, batch.histories.design
        self._recurs = batch.histories.episodes is not None
        self.facts = {name: values[trial].item() for name, values in batch.outputs.items()}
        self.decision = None if batch.decisions is None else bool(batch.decisions[trial])

    @cached_property
    def in_full(self) -> DataCut:
        """This trial alone, with everyone listed."""
        cuts = self._batch.cut.cuts[self._trial : self._trial + 1]
        return DataCut(self._batch.histories.in_full(self._trial), cuts)

    @cached_property
    def risk_classes(self) -> Ints:
        """Of everyone, in order of enrolment."""
        if stratified := self._batch.stratified:
            return stratified.of_everyone(self._trial)
        return np.zeros(self._design.enrolment.size, np.int64)

    def life_table(self) -> LifeTable:
        return self._batch.life_tables().table(self._trial)

    def arm_sizes(self) -> Floats:
        return self._batch.cut.counts[self._trial, :, PEOPLE]

    def first_cases(self) -> Floats:
        return self._batch.cut.counts[self._trial, :, CASES]

    def rates(self) -> tuple[Floats, Floats]:
        episodes, person_time = self._batch.rates()
        return episodes[self._trial], person_time[self._trial]

    def participants(self) -> Participants:
        return self.shared(SimulatedTrial._analysed)

    def _analysed(self) -> Participants:
        return self._participants_at(self.in_full)

    def _participants_at(self, cut: DataCut) -> Participants:
        person, (_, arm, time, event) = cut.analysis_set
        entry = cut.histories.listing.entry[person]
        return Participants(person, arm, entry, time, event, self.risk_classes[person])

    def clusters(self) -> Ints:
        cluster, person = self._design.enrolment.cluster, self.in_full.analysis_set.row
        return person if cluster is None else cluster[person]

    def first_event_process(self) -> CountingProcess:
        _, _, time, event = self.in_full.analysis_set.outcomes
        start = np.full(time.size, self._design.follow_up.count_from)
        return self._process(np.arange(time.size), start, time, event, time - start)

    def counting_process(self) -> CountingProcess:
        if not self._recurs:
            return self.first_event_process()
        cut, count_from = self.in_full, self._design.follow_up.count_from
        return self._process(*between_episodes(count_from, cut.risk_ends, *cut.events[:2])[:5])

    def visits(self) -> CountingProcess:
        return self._process(*self._between_visits(merge=False)[:5])

    def visit_runs(self) -> VisitRuns:
        person, _, _, positives, exposure, intervals = self._between_visits(merge=True)
        return VisitRuns(person, self._design_matrix(person), exposure, intervals, positives)

    def _between_visits(self, merge: bool) -> Rows:
        cut = self.in_full
        people = cut.histories.listing.entry[cut.analysis_set.row], cut.risk_ends
        if (visits := cut.risk_ends.sum() / self._design.follow_up.visit_interval) > _MAX_VISITS:
            raise CellError(
                f"the trial has {visits:,.0f} visits, and at most {_MAX_VISITS:,} can be listed. "
                "Lengthen visit_interval."
            )
        events = cut.events[:2], self._recurs
        return between_visits(self._design.follow_up, self._batch.curve, *people, *events, merge)

    def _process(
        self, person: Ints, start: Floats, stop: Floats, event: NDArray[Any], exposure: Floats
    ) -> CountingProcess:
        matrix, stratum = self._design_matrix(person), np.zeros(person.size, np.int64)
        return CountingProcess(
            person, start, stop, event.astype(np.int8), matrix, exposure, stratum
        )

    def _design_matrix(self, person: Ints) -> Floats:
        return self.in_full.analysis_set.outcomes.arm[person].astype(np.float64).reshape(-1, 1)

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        tables: dict[str, Callable[[], Table]] = {"participants": self._participants_table}
        if self._recurs:
            tables["episodes"] = lambda: self._long_table(self.counting_process())
        if self._design.follow_up.visit_interval:
            tables["visits"] = self._visits_table
        if self._design.follow_up.count_from:
            tables["excluded"] = self._excluded_table
        return {**tables, **self._batch.own_tables(self._trial)}

    def _participants_table(self) -> Table:
        people, cut = self.participants(), self.in_full
        table = people._asdict()
        if self._recurs:
            episodes = np.bincount(cut.events[0], minlength=people.id.size)
            table |= {"episodes": episodes, "exit": cut.risk_ends}
        return table | self._enrolment_columns(people.id)

    def _enrolment_columns(self, person: Ints) -> dict[str, NDArray[Any]]:
        """The columns of a design with more than two arms, several sites or clusters."""
        arms, enrolment = self._design.arms, self._design.enrolment
        names = np.array([arm.name for arm in arms])[enrolment.arm] if len(arms) > 2 else None
        columns = {"arm_name": names, "site": enrolment.site, "community": enrolment.cluster}
        return {name: column[person] for name, column in columns.items() if column is not None}

    def _long_table(self, process: CountingProcess) -> Table:
        people = self.participants()
        own = {name: getattr(people, name)[process.person] for name in ("id", "arm", "risk_class")}
        return own | {"start": process.start, "time": process.stop, "event": process.event}

    def _visits_table(self) -> Table:
        visits = self.visits()
        return {**self._long_table(visits), "offset": np.log(visits.exposure)}

    def _excluded_table(self) -> Table:
        """Those enrolled whose follow-up ended by `count_from`."""
        design = replace(self._design, follow_up=self._design.follow_up._replace(count_from=0.0))
        unrestricted = Histories(design, self.in_full.histories.listing)
        everyone = self._participants_at(DataCut(unrestricted, self.in_full.cuts))
        is_excluded = ~np.isin(everyone.id, self.participants().id)
        return {name: column[is_excluded] for name, column in everyone._asdict().items()}
