"""One cell of the epidemic model: an epidemic until the trial opens, then the trial."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.parameters import CellError
from vaxcube.core.record import Batch, Floats, Ints, Table
from vaxcube.core.streams import Seed, Seeds, new_stream, philox_key
from vaxcube.design.enrolment import monthly_waves
from vaxcube.design.follow_up import exits_and_detections
from vaxcube.design.histories import ROWS_A_BATCH, Histories, Listing
from vaxcube.design.monitoring import monitoring_of
from vaxcube.design.simulated import SimulatedBatch
from vaxcube.design.strata import Strata
from vaxcube.design.trial_design import design_of
from vaxcube.kernels.epidemic import exact, fast_opening, fast_trial
from vaxcube.kernels.epidemic.declaration import EpidemicCell, EpidemicParameters
from vaxcube.kernels.epidemic.history import NO_HISTORY, blank_history, forget_after, history_table
from vaxcube.kernels.epidemic.opening import HORIZON, new_crossing, threshold_of
from vaxcube.kernels.epidemic.participants import Protocol, Roster, blank_roster
from vaxcube.kernels.epidemic.population import CLASSES, population_of
from vaxcube.kernels.model import Simulator

#: Epidemics drawn for one trial before giving up on one that does not die out.
MAX_ATTEMPTS = 200
#: An epidemic this much larger than it began had a real peak, even if it later died out.
_TOOK_OFF = 50
_MAX_TRIALS_A_BATCH = 16


class _Opening(NamedTuple):
    time: float
    state: Floats


class _Epidemic:
    """The part of a cell that neither the vaccine nor the design can change."""

    def __init__(self, cell: EpidemicParameters, seed: int) -> None:
        self.population = population_of(cell)
        self.threshold = threshold_of(cell, self.population)
        self.key = philox_key(seed)
        self.run_until_opening: Any = exact.run_until_opening
        self.run_trial: Any = exact.run_trial
        if cell.engine == "fast":
            self.run_until_opening = partial(fast_opening.run_until_opening, cell.step)
            self.run_trial = partial(fast_trial.run_trial, cell.step)

    def opening(self, replicate: int, history: Floats = NO_HISTORY) -> _Opening:
        stream = new_stream(Seed(self.key, replicate), stream_ids.EPIDEMIC_BEFORE_TRIAL)
        peak = 0.0
        for _ in range(MAX_ATTEMPTS):
            crossing = new_crossing()
            history.fill(math.nan)
            lasted = self.run_until_opening(
                self.population, self.threshold, crossing, stream, history
            )
            took_off = crossing.most_infected >= self.population.first_cases + _TOOK_OFF
            if not math.isnan(crossing.time) and (lasted or took_off):
                return _Opening(crossing.time, crossing.state)
            peak = max(peak, crossing.peak)
            if lasted:
                raise self._never_opens(f"within {HORIZON:g} years", peak)
        raise self._never_opens(f"by any of {MAX_ATTEMPTS} epidemics before it dies out", peak)

    def _never_opens(self, when: str, peak: float) -> CellError:
        incidence = self.threshold.incidence
        phase = " on the way down" if self.threshold.falling else ""
        course = "peaks at" if peak < incidence else "stays higher after its peak of"
        return CellError(
            f"start_incidence ({incidence:g}) is never reached{phase} {when}: "
            f"the force of infection on the cohort {course} {peak:.3g} a year."
        )


_shared_epidemic = lru_cache(maxsize=256)(_Epidemic)


@lru_cache(maxsize=16_384)
def _shared_opening(epidemic: _Epidemic, replicate: int) -> _Opening:
    """Cells that differ only in vaccine or design have the same epidemic before the trial."""
    return epidemic.opening(replicate)


class EpidemicSimulator(Simulator):
    def __init__(self, cell: EpidemicCell, seed: int) -> None:
        waves = monthly_waves(cell.participants, cell.accrual)
        self._epidemic = _shared_epidemic(EpidemicParameters.of(cell), seed)
        self._design, self._monitoring = design_of(cell, waves), monitoring_of(cell)
        self._protocol, self._years = (
            Protocol.of(self._design, waves),
            cell.accrual + cell.follow_up,
        )

    def dry_run(self) -> None:
        _shared_opening(self._epidemic, 0)

    def batches(self, replicates: Sequence[int]) -> Iterator[Batch]:
        size = min(math.ceil(ROWS_A_BATCH / self._design.enrolment.size), _MAX_TRIALS_A_BATCH)
        for start in range(0, len(replicates), size):
            own = replicates[start : start + size]
            listings, classes, start_times = zip(*map(self._histories, own), strict=True)
            histories = Histories(self._design, Listing.joined(listings))
            seeds = Seeds(self._epidemic.key, np.array(own, np.int64))
            batch = _Batch(histories, self._monitoring, seeds, start_time=np.array(start_times))
            batch.risk_classes, batch.simulator = np.concatenate(classes), self
            yield batch

    def _histories(self, replicate: int) -> tuple[Listing, Ints, float]:
        """One trial's participants, their risk classes, and the time at which the trial opened."""
        opening = _shared_opening(self._epidemic, replicate)
        seed = Seed(self._epidemic.key, replicate)
        roster = self._follow(opening, seed, NO_HISTORY)
        rows = slice(int(roster.sizes.sum()))
        infection, death = roster.infection[rows], roster.death[rows]
        ends = exits_and_detections(self._design.follow_up, infection, death, seed)
        listing = Listing.of_everyone(self._protocol.arm[rows], roster.entry[rows], *ends)
        return listing, roster.risk_class[rows], opening.time

    def _follow(self, opening: _Opening, seed: Seed, history: Floats) -> Roster:
        roster, model = blank_roster(self._protocol.arm.size), self._epidemic.population
        state = opening.state.copy()
        self._epidemic.run_trial(model, self._protocol, state, roster, seed, history, opening.time)
        return roster

    def epidemic_table(self, replicate: int) -> Table:
        """The epidemic week by week, from a second run of the same trial."""
        history = blank_history(HORIZON + self._years)
        opening = self._epidemic.opening(replicate, history)
        forget_after(history, opening.time)
        self._follow(opening, Seed(self._epidemic.key, replicate), history)
        return history_table(history)


class _Batch(SimulatedBatch):
    simulator: EpidemicSimulator
    #: For each row of the listing, the activity class, which is numbered from 1.
    risk_classes: Ints

    def draw_strata(self) -> Strata:
        return Strata(CLASSES + 1, self.histories, self.risk_classes)

    def own_tables(self, trial: int) -> Mapping[str, Callable[[], Table]]:
        replicate = int(self.seeds.replicates[trial])
        return {"epidemic": partial(self.simulator.epidemic_table, replicate)}
