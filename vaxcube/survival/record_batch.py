"""A batch of trials that exist as separate records, such as one real trial."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from vaxcube.core.record import Batch, Floats, LifeTables, Record
from vaxcube.core.results import Result, Settings, result_of_row
from vaxcube.survival.life_table import Outcomes, count_outcomes, life_tables


class RecordBatch(Batch):
    def __init__(self, records: Sequence[Record]) -> None:
        self._records, self.size = records, len(records)
        self.plain = all(record.plain for record in records)
        if records[0].decision is not None:
            self.decisions = np.array([record.decision for record in records])

    @cached_property
    def outputs(self) -> dict[str, Floats]:  # type: ignore[override]
        facts = [record.facts for record in self._records]
        return {name: np.array([own[name] for own in facts]) for name in facts[0]}

    def record(self, trial: int) -> Record:
        return self._records[trial]

    def life_tables(self, stratified: bool = False) -> LifeTables:
        if stratified:
            outcomes, strata = self._by_stratum
            return life_tables(outcomes).joined(strata)
        tables = [record.life_table() for record in self._records]
        starts = np.cumsum([0, *(table.time.size for table in tables)])
        return LifeTables(starts, *map(np.concatenate, zip(*tables, strict=True)))

    def counts(self, stratified: bool = False) -> Floats:
        if stratified:
            outcomes, strata = self._by_stratum
            return count_outcomes(outcomes).reshape(self.size, strata, 2, 2)
        counts = np.array([(r.arm_sizes(), r.first_cases()) for r in self._records], np.float64)
        return np.ascontiguousarray(counts.transpose(0, 2, 1)[:, None])

    def rates(self) -> tuple[Floats, Floats]:
        episodes, person_time = zip(*(record.rates() for record in self._records), strict=True)
        return np.array(episodes), np.array(person_time)

    @cached_property
    def _by_stratum(self) -> tuple[Outcomes, int]:
        tables = [record.participants() for record in self._records]
        _, arm, _, time, event, stratum = map(np.concatenate, zip(*tables, strict=True))
        starts = np.cumsum([0, *(table.id.size for table in tables)])
        strata = int(stratum.max(initial=0)) + 1
        outcomes = Outcomes.of_one_group(arm, time, event)._replace(starts=starts)
        return outcomes.by_stratum(stratum, strata), strata


def on_one_record(
    estimator: Callable[[Batch, Settings], Floats], record: Record, settings: Settings
) -> Result:
    """Run an estimator of whole batches on a single trial."""
    return result_of_row(estimator(RecordBatch([record]), settings)[0])
