"""The record of a real trial, from a table with a row for each person or each interval."""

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
from vaxcube.io.marks import Marks
from vaxcube.io.terms import Terms
from vaxcube.survival.life_table import life_table, time_order
from vaxcube.survival.risk_set_index import life_table_of, until_first_event


class ObservedTrial(Record):
    def __init__(
        self,
        spells: CountingProcess,
        risk_class: Ints,
        terms: Terms,
        marks: Marks | None = None,
        markers: Bytes | None = None,
    ) -> None:
        """All are by row. Unlike the spells' strata, `risk_class` need not have been asked for."""
        super().__init__()
        self._spells, self.interactions = spells, terms.interactions
        self._term_names, self._marks, self._markers = terms.names, marks, markers
        first = until_first_event(spells._replace(stratum=risk_class))
        opens = np.diff(first.person, prepend=-1) > 0
        closes = np.diff(first.person, append=-1) != 0
        self._first, self._people = (
            first,
            Participants(
                id=first.person[closes],
                arm=first.design_matrix[closes, 0].astype(np.int8),
                entry=np.zeros(closes.sum()),
                time=first.stop[closes],
                event=first.event[closes],
                risk_class=first.stratum[closes],
            ),
        )
        # Plain if each person is at risk from the same start without a gap, in one stratum.
        joined = np.where(opens, first.start.min(), np.roll(first.stop, 1))
        self._unbroken = bool(
            (first.start == joined).all()
            and (first.stratum == first.stratum[closes][first.person]).all()
        )
        self.plain = self._unbroken and spells.design_matrix.shape[1] == 1
        vaccine = int(spells.event @ spells.design_matrix[:, 0])
        self.facts = {"cases_vaccine": vaccine, "cases_control": int(spells.event.sum()) - vaccine}

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        def episodes() -> Table:
            person, start, stop, event, *_ = self._spells
            arm = self._people.arm[person]
            own: dict[str, Any] = {
                "id": person,
                "arm": arm,
                "start": start,
                "time": stop,
                "event": event,
            }
            terms = zip(self._term_names[1:], self._spells.design_matrix.T[1:], strict=True)
            return own | {name: values for name, values in terms if name not in own}

        def participants() -> Table:
            marks = {} if self._marks is None else {"mark": self.marks()}
            markers = {} if self._markers is None else {"marker": self.markers()}
            return self._people._asdict() | marks | markers

        return {"participants": participants, "episodes": episodes}

    def participants(self) -> Participants:
        return self._people

    def marks(self) -> Ints:
        assert self._marks is not None
        return self._by_person(self._marks.codes)

    def mark_count(self) -> int:
        assert self._marks is not None
        return self._marks.kinds

    def markers(self) -> Bytes:
        assert self._markers is not None
        return self._by_person(self._markers)

    def _by_person(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """The greatest of each person's rows."""
        opens = np.flatnonzero(np.diff(self._spells.person, prepend=-1))
        return np.maximum.reduceat(by_row, opens)

    def time_order(self) -> Ints:
        return self.shared(_time_order)

    def life_table(self) -> LifeTable:
        return self.shared(ObservedTrial._life_table)

    def _life_table(self) -> LifeTable:
        if self._unbroken:
            people = self._people
            return life_table(self.time_order(), people.time, people.event, people.arm)
        return life_table_of(self._first.pooled())

    def arm_sizes(self) -> Floats:
        return np.bincount(self._people.arm, minlength=2).astype(np.float64)

    def rates(self) -> tuple[Floats, Floats]:
        spells = self._spells
        arm = self._people.arm[spells.person]
        episodes, time = (
            np.bincount(arm, x, 2) for x in (spells.event, spells.stop - spells.start)
        )
        return episodes.astype(np.float64), time.astype(np.float64)

    def counting_process(self) -> CountingProcess:
        return self._spells

    def first_event_process(self) -> CountingProcess:
        return self._first

    def visits(self) -> CountingProcess:
        exposed = self._spells.exposure > 0
        return CountingProcess._make(column[exposed] for column in self._spells)


def _time_order(trial: ObservedTrial) -> Ints:
    people = trial.participants()
    return time_order(people.time, people.event)
