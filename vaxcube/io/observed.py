"""The record of a real trial, built from a table with one row per participant or interval."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import (
    Bytes,
    CountingProcess,
    Floats,
    Ints,
    LifeTable,
    Participants,
    Record,
    Table,
)
from vaxcube.io.covariates import DesignMatrix, Marks
from vaxcube.survival.life_table import Outcomes, life_tables
from vaxcube.survival.risk_set_index import life_table_of, until_first_event


class ObservedTrial(Record):
    def __init__(
        self,
        rows: CountingProcess,
        risk_class: Ints,
        design_matrix: DesignMatrix,
        marks: Marks | None = None,
        markers: Bytes | None = None,
    ) -> None:
        """Build the record from counting-process data, sorted by participant and time.

        Every array has one entry per row. `risk_class` may come from a column that was found by its
        name, whereas the strata of `rows` are only those that the user asked for.
        """
        super().__init__()
        self._rows, self.interactions = rows, design_matrix.interactions
        self._term_names, self._marks, self._markers = design_matrix.names, marks, markers
        first = until_first_event(rows._replace(stratum=risk_class))
        is_first_row = np.diff(first.person, prepend=-1) > 0
        is_last_row = np.diff(first.person, append=-1) != 0
        self._first_event_rows, self._participants = (
            first,
            Participants(
                id=first.person[is_last_row],
                arm=first.design_matrix[is_last_row, 0].astype(np.int8),
                entry=np.zeros(is_last_row.sum()),
                time=first.stop[is_last_row],
                event=first.event[is_last_row],
                risk_class=first.stratum[is_last_row],
            ),
        )
        # Follow-up is continuous if all start together, with no gap and no change of stratum.
        previous_stop = np.where(is_first_row, first.start.min(), np.roll(first.stop, 1))
        self._continuous = bool(
            (first.start == previous_stop).all()
            and (first.stratum == first.stratum[is_last_row][first.person]).all()
        )
        self.plain = self._continuous and rows.design_matrix.shape[1] == 1
        vaccine = int(rows.event @ rows.design_matrix[:, 0])
        self.facts = {"cases_vaccine": vaccine, "cases_control": int(rows.event.sum()) - vaccine}

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        def episodes() -> Table:
            person, start, stop, event, *_ = self._rows
            arm = self._participants.arm[person]
            columns: dict[str, Any] = {
                "id": person,
                "arm": arm,
                "start": start,
                "time": stop,
                "event": event,
            }
            terms = zip(self._term_names[1:], self._rows.design_matrix.T[1:], strict=True)
            return columns | {name: values for name, values in terms if name not in columns}

        def participants() -> Table:
            marks = {} if self._marks is None else {"mark": self.marks()}
            markers = {} if self._markers is None else {"marker": self.markers()}
            return self._participants._asdict() | marks | markers

        return {"participants": participants, "episodes": episodes}

    def participants(self) -> Participants:
        return self._participants

    def marks(self) -> Ints:
        assert self._marks is not None
        return self._by_person(self._marks.codes)

    def mark_count(self) -> int:
        assert self._marks is not None
        return self._marks.mark_count

    def markers(self) -> Bytes:
        assert self._markers is not None
        return self._by_person(self._markers)

    def _by_person(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """Reduce values by row to the maximum for each participant."""
        first_rows = np.flatnonzero(np.diff(self._rows.person, prepend=-1))
        return np.maximum.reduceat(by_row, first_rows)

    def life_table(self) -> LifeTable:
        return self.shared(ObservedTrial._life_table)

    def _life_table(self) -> LifeTable:
        if self._continuous:
            people = self._participants
            return life_tables(Outcomes.of_one_group(people.arm, people.time, people.event)).table(
                0
            )
        return life_table_of(self._first_event_rows.pooled())

    def arm_sizes(self) -> Floats:
        return np.bincount(self._participants.arm, minlength=2).astype(np.float64)

    def rates(self) -> tuple[Floats, Floats]:
        rows = self._rows
        arm = self._participants.arm[rows.person]
        episodes, time = (np.bincount(arm, x, 2) for x in (rows.event, rows.stop - rows.start))
        return episodes.astype(np.float64), time.astype(np.float64)

    def counting_process(self) -> CountingProcess:
        return self._rows

    def first_event_process(self) -> CountingProcess:
        return self._first_event_rows

    def visits(self) -> CountingProcess:
        exposed = self._rows.exposure > 0
        return CountingProcess._make(column[exposed] for column in self._rows)
