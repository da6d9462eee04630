"""One cell of the cohort model with marks or a marker, and the record of its trials."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from vaxcube.core.jit import fixed_signature
from vaxcube.core.record import Bytes, Ints, Record, Table
from vaxcube.core.streams import Seed
from vaxcube.design.protection import degrees_by_quantile
from vaxcube.kernels.cohort.exposure import marker_groups, quartiles, risk_of
from vaxcube.kernels.cohort.marked_infections import NO_MARK, Drawn, Marking, draw_marked_histories
from vaxcube.kernels.cohort.marks import efficacies, mark_count, shares_by_class
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.cohort.simulator import CohortDetails, CohortSimulator
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.monitoring import Monitor
from vaxcube.kernels.follow_up.simulated import Details, SimulatedTrial, in_full
from vaxcube.kernels.vaccine import Vaccine, vaccine_of

#: A spread of protection takes one of this many equally likely values.
_QUANTILES = (np.arange(4096) + 0.5) / 4096


class MarkedSimulator(CohortSimulator):
    def __init__(self, cell: CohortCell, seed: int) -> None:
        factors = np.array([group.factor for group in marker_groups(cell)])
        takes, levels = degrees_by_quantile(cell, efficacies(cell), _QUANTILES)
        shares, variance = np.cumsum(shares_by_class(cell), axis=1), risk_of(cell).variance
        self._marking = Marking(
            marker_share=cell.marker_share,
            paces=factors / factors.max(),
            certain=max(1.0, 1 - float(levels.min())),
            quartiles=quartiles(variance) if variance and len(shares) > 1 else np.empty(0),
            cumulative_shares=shares / shares[:, -1:],
            takes=takes,
            levels=levels,
            replacement_bias=cell.replacement_bias,
        )
        self._has = mark_count(cell), cell.marker_share > 0
        self._peak = self._marking.certain * float(factors.max())
        self._marked_kernel = fixed_signature(draw_marked_histories)
        super().__init__(cell, seed)

    def _vaccine_and_peak(self, cell: CohortCell) -> tuple[Vaccine, float]:
        """The vaccine gives only the start and end of protection."""
        return vaccine_of(cell)._replace(take=1.0, level=1.0, level_sd=0.0), self._peak

    def _draw(self, seed: Seed) -> tuple[int, int]:
        rows, episodes, self._drawn = self._marked_kernel(
            self.cohort, self._marking, seed, self._horizon, self._reach, self._room, self._turn
        )
        return rows, episodes

    def _record(self, course: Course, seed: Seed) -> Record:
        return MarkedTrial(course, self._monitor, CohortDetails(self, seed), self._drawn, self._has)


class MarkedTrial(SimulatedTrial):
    def __init__(
        self,
        course: Course,
        monitor: Monitor,
        details: Details,
        drawn: Drawn,
        has: tuple[int, bool],
    ) -> None:
        """`has` is the number of marks, and whether there is a marker."""
        super().__init__(course, monitor, details)
        self._drawn, (self._mark_count, self._has_marker) = drawn, has

    def mark_count(self) -> int:
        return self._mark_count

    def marks(self) -> Ints:
        seen = self.shared(in_full).seen(self._cut)
        return np.where(seen.event, self._drawn.first_marks[seen.row], NO_MARK)

    def markers(self) -> Bytes:
        return self._drawn.markers[self.shared(in_full).seen(self._cut).row]

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        tables = dict(super().tables())
        for name in tables.keys() & {"participants", "episodes", "visits", "excluded"}:
            tables[name] = partial(self._with_columns, name, tables[name])
        return tables

    def _with_columns(self, name: str, plain: Callable[[], Table]) -> Table:
        table = dict(plain())
        # An interval between visits may hold several episodes, so it has no one mark.
        if self._mark_count and not (name == "visits" and self._course.episodes is not None):
            ids, is_case = table["id"], table["event"] == 1
            table["mark"] = marks = np.full(ids.size, NO_MARK)
            first = self._drawn.first_marks[ids[is_case]]
            marks[is_case] = self._episode_marks() if name == "episodes" else first
        if self._has_marker:
            table["marker"] = self._drawn.markers[table["id"]]
        return table

    def _episode_marks(self) -> Ints:
        """Of those before the cut, by person and then by time."""
        course = self._course
        before = np.flatnonzero(course.case_times <= self._cut)
        people = course.histories.id[course.case_rows[before]]
        return self._drawn.episode_marks[before[people.argsort(kind="stable")]]
