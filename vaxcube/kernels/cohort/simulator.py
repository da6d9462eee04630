"""One cell of the cohort model."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from vaxcube.core.jit import fixed_signature
from vaxcube.core.record import Bytes, Floats, Ints, Record, Table
from vaxcube.core.streams import Seed, philox_key
from vaxcube.kernels.cohort.exposure import incidence_of, mean_dose, quartiles, risk_of
from vaxcube.kernels.cohort.infections import Cohort, draw_histories, draw_risks, new_room
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.curve import Curve, area_until, curve_of
from vaxcube.kernels.follow_up.design import SAME_TIME, design_of
from vaxcube.kernels.follow_up.histories import Episodes, Histories
from vaxcube.kernels.follow_up.monitoring import Monitor
from vaxcube.kernels.follow_up.simulated import SimulatedTrial
from vaxcube.kernels.vaccine import Vaccine, highest_susceptibility, vaccine_of


class CohortSimulator:
    def __init__(self, cell: CohortCell, seed: int) -> None:
        self.design, (vaccine, peak) = design_of(cell), self._vaccine_and_peak(cell)
        self.curve = curve_of(cell.incidence_curve)
        rate = incidence_of(cell) * peak
        exposures = Curve(self.curve.times, rate * self.curve.rates, rate * self.curve.areas)
        self.cohort = Cohort(self.design, vaccine, risk_of(cell), exposures, cell.recurrent)
        self._monitor, self._key = Monitor(cell), philox_key(seed)
        self._kernel = fixed_signature(draw_histories)
        self._end = self.design.accrual + self.design.follow_up
        #: The highest dose that anyone meets. It fixes whose risk is drawn as exposed.
        self._whole_reach = min(
            area_until(exposures, self._end), exposures.rates.max() * self.design.follow_up
        )
        expected = self.design.participants * mean_dose(cell)
        self._room, self._turn = new_room(self.design.participants, 0), 0
        # How far ahead to look for the target. It affects the time taken, never the trial.
        self._horizon, self._reach = math.inf, self._whole_reach
        if self._monitor.looks and expected > 0:
            self._look_ahead(self._end * 2 * self._monitor.looks[-1] / expected)

    def dry_run(self) -> None:
        """Nothing here can fail that the checks of the cell would not have found."""

    def trial(self, replicate: int) -> Record:
        seed = Seed(self._key, replicate)
        course = self._course(seed)
        while self._horizon < math.inf:
            known = sum(course.cases(self._horizon - 3 * SAME_TIME))
            if known >= self._monitor.looks[-1]:
                self._adapt(known)
                break
            self._look_ahead(
                self._horizon * min(1.2 * self._monitor.looks[-1] / (known + 1), 4) + SAME_TIME
            )
            course = self._course(seed)
        return self._record(course, seed)

    def risks(self, seed: Seed) -> tuple[Floats, Bytes]:
        self._turn += 1
        return draw_risks(self.cohort.risk, seed, self._whole_reach, self._room, self._turn)

    def _vaccine_and_peak(self, cell: CohortCell) -> tuple[Vaccine, float]:
        """The peak is the highest hazard at average risk, relative to the incidence."""
        vaccine = vaccine_of(cell)
        return vaccine, highest_susceptibility(vaccine)

    def _draw(self, seed: Seed) -> tuple[int, int]:
        return self._kernel(self.cohort, seed, self._horizon, self._reach, self._room, self._turn)

    def _record(self, course: Course, seed: Seed) -> Record:
        return SimulatedTrial(course, self._monitor, CohortDetails(self, seed))

    def _adapt(self, known: int) -> None:
        """Move towards the horizon that has 2.5 standard deviations of cases to spare."""
        target = self._monitor.looks[-1]
        excess = known / (target + 2.5 * math.sqrt(target))
        if excess > 1.5 or self._turn % 4 == 0:
            self._look_ahead(self._horizon / excess**0.25)

    def _look_ahead(self, horizon: float) -> None:
        self._horizon = horizon if horizon < self._end else math.inf
        self._reach = min(area_until(self.cohort.curve, min(horizon, self._end)), self._whole_reach)

    def _course(self, seed: Seed) -> Course:
        self._turn += 1
        room = self._room
        rows, count = self._draw(seed)
        if count > room.episodes.row.size:
            self._room = new_room(self.design.participants, count + count // 4)
            return self._course(seed)
        listed = Histories._make([column[:rows].copy() for column in room.listed])
        episodes = None
        if self.cohort.recurrent:
            episodes = Episodes._make([column[:count].copy() for column in room.episodes])
        return Course(self.design, listed, episodes, has_crowd=True)


class CohortDetails:
    def __init__(self, simulator: CohortSimulator, seed: Seed) -> None:
        self._simulator, self._seed = simulator, seed
        self.curve = simulator.curve

    def _risks(self) -> tuple[Floats, Ints]:
        risk, people = self._simulator.cohort.risk, self._simulator.design.participants
        if risk.variance == 0 and risk.high_share == 0:
            return np.ones(people), np.zeros(people, np.int64)
        risks, high = self._simulator.risks(self._seed)
        if risk.variance:
            return risks, quartiles(risk.variance).searchsorted(risks)
        return risks, high.astype(np.int64)

    def risk_classes(self) -> Ints:
        return self._risks()[1]

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        def risks() -> Table:
            return {"id": np.arange(self._simulator.design.participants), "risk": self._risks()[0]}

        return {"risks": risks}
