"""One cell of the cohort model: setting up its kernel, and drawing batches of trials."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vaxcube.core.parameters import CellError
from vaxcube.core.record import Batch
from vaxcube.core.streams import Seeds, philox_key
from vaxcube.design.histories import ROWS_A_BATCH, Episodes, Histories
from vaxcube.design.incidence_curve import Curve, area_until, curve_of
from vaxcube.design.monitoring import monitoring_of
from vaxcube.design.regimen import highest_susceptibility, lowest_susceptibility
from vaxcube.design.trial_design import Design, design_of
from vaxcube.kernels.cohort.exposure import incidence_of, marker_groups, mean_exposures, risk_of
from vaxcube.kernels.cohort.infections import Cohort, Drawn, Workspace, draw_histories
from vaxcube.kernels.cohort.mark_draws import Marking, marking_of
from vaxcube.kernels.cohort.marks import mark_count
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.cohort.record import CohortBatch, Marks
from vaxcube.kernels.cohort.workload import MAX_EPISODES
from vaxcube.kernels.model import Simulator


class CohortSimulator(Simulator):
    def __init__(self, cell: CohortCell, seed: int, design: Design | None = None) -> None:
        self._design, self._monitoring = design or design_of(cell), monitoring_of(cell)
        self._curve, self._marking = curve_of(cell.incidence_curve), marking_of(cell)
        self._mark_count, self._key = mark_count(cell), philox_key(seed)
        needed = self._monitoring.trigger.cases_needed
        self._cohort = _cohort_of(cell, self._design, self._marking, self._curve, needed)
        self._workspace = Workspace.for_people(self._design.enrolment.size)
        #: How many episodes a batch can hold. It grows when a trial has more.
        self._episodes = 0
        expected = cell.participants * mean_exposures(cell)
        #: How far ahead to simulate. The kernel adjusts it from trial to trial.
        self.horizon = math.inf
        if needed and expected > 0:
            self.horizon = (cell.accrual + cell.follow_up) * min(2 * needed / expected, 0.99)

    def batches(self, replicates: Sequence[int]) -> Iterator[Batch]:
        left, people = np.array(replicates, np.int64), self._design.enrolment.size
        while left.size:
            drawn, seeds = Drawn.blank(left.size, people, self._episodes), Seeds(self._key, left)
            size, self.horizon = draw_histories(
                self._cohort, self._marking, seeds, self.horizon, self._workspace, drawn
            )
            if size:
                yield self._batch(drawn, Seeds(self._key, left[:size]))
                left = left[size:]
            else:
                self._allow_episodes(int(drawn.episodes.starts[1]))

    def _allow_episodes(self, episodes: int) -> None:
        # A few people of extreme risk can have far more episodes than the checks expected.
        if episodes > (most := 20 * MAX_EPISODES):
            raise CellError(f"the trial has {episodes:,} episodes, and the limit is {most:,}.")
        self._episodes = ROWS_A_BATCH + int(episodes * 1.25)

    def _batch(self, drawn: Drawn, seeds: Seeds) -> CohortBatch:
        size, episodes = seeds.replicates.size, None
        if self._cohort.recurrent:
            starts, row, time = drawn.episodes
            episodes = Episodes(starts[: size + 1], row[: starts[size]], time[: starts[size]])
        listing = drawn.listing.part(0, size)
        histories = Histories(self._design, listing, episodes, lists_everyone=False)
        marks = self._marking and Marks(
            self._marking, self._mark_count, drawn.marks, drawn.episode_marks
        )
        batch = CohortBatch(
            histories, self._monitoring, seeds, self._cohort, self._workspace, marks
        )
        batch.curve = self._curve
        return batch


def _cohort_of(
    cell: CohortCell, design: Design, marking: Marking | None, curve: Curve, cases_needed: int
) -> Cohort:
    highest = highest_susceptibility(*design.regimens)
    sure = np.array([lowest_susceptibility(regimen) for regimen in design.regimens])
    if marking:
        highest = max(1.0, 1 - float(marking.degrees.min()))
    peak = highest * max(group.factor for group in marker_groups(cell))
    rate, follow_up = incidence_of(cell) * peak, design.follow_up
    exposure = Curve(curve.times, rate * curve.rates, rate * curve.areas)
    end = design.enrolment.entry[-1] + follow_up.duration
    return Cohort(
        entry=design.enrolment.entry,
        arm=design.enrolment.arm,
        regimens=design.regimens,
        follow_up=follow_up,
        risk=risk_of(cell),
        recurrent=cell.recurrent,
        curve=exposure,
        highest_susceptibility=highest,
        sure_infection=sure / highest * (not (cell.recurrent or marking)),
        max_hazard=float(min(area_until(exposure, end), exposure.rates.max() * follow_up.duration)),
        cases_needed=cases_needed,
    )
