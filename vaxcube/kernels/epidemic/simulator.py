"""One cell of the epidemic model: an epidemic until the trial opens, then the trial."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats, Ints, Record, Table
from vaxcube.core.streams import Seed, new_stream, philox_key
from vaxcube.kernels.epidemic import exact, fast_opening, fast_trial
from vaxcube.kernels.epidemic.declaration import EpidemicCell, EpidemicParameters
from vaxcube.kernels.epidemic.history import NO_HISTORY, blank_history, forget_after, history_table
from vaxcube.kernels.epidemic.opening import HORIZON, new_watch, threshold_of
from vaxcube.kernels.epidemic.participants import Roster, blank_roster
from vaxcube.kernels.epidemic.population import population_of
from vaxcube.kernels.follow_up.course import Course
from vaxcube.kernels.follow_up.curve import curve_of
from vaxcube.kernels.follow_up.design import design_of
from vaxcube.kernels.follow_up.histories import Histories, ends_and_findings
from vaxcube.kernels.follow_up.monitoring import Monitor
from vaxcube.kernels.follow_up.simulated import SimulatedTrial
from vaxcube.kernels.vaccine import vaccine_of

#: Epidemics drawn for one trial before giving up on one that does not die out.
MAX_ATTEMPTS = 200
#: An epidemic this much larger than it began had a real peak, even if it later died out.
_TOOK_OFF = 50


class _Opening(NamedTuple):
    time: float
    state: Floats


class _Outbreak:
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
            watch = new_watch()
            history.fill(math.nan)
            lasted = self.run_until_opening(self.population, self.threshold, watch, stream, history)
            took_off = watch.most_infected >= self.population.first_cases + _TOOK_OFF
            if not math.isnan(watch.time) and (lasted or took_off):
                return _Opening(watch.time, watch.state)
            peak = max(peak, watch.peak)
            if lasted:
                raise self._never_opens(f"within {HORIZON:g} years", peak)
        raise self._never_opens(f"by any of {MAX_ATTEMPTS} epidemics before it dies out", peak)

    def _never_opens(self, when: str, peak: float) -> CellError:
        level = self.threshold.level
        phase = " on the way down" if self.threshold.falling else ""
        course = "peaks at" if peak < level else "stays higher after its peak of"
        return CellError(
            f"start_incidence ({level:g}) is never reached{phase} {when}: "
            f"the force of infection on the cohort {course} {peak:.3g} a year."
        )


_shared_outbreak = lru_cache(maxsize=256)(_Outbreak)


@lru_cache(maxsize=16_384)
def _shared_opening(outbreak: _Outbreak, replicate: int) -> _Opening:
    """Cells that differ only in vaccine or design have the same epidemic before the trial."""
    return outbreak.opening(replicate)


class _Details:
    #: An analyst does not know the epidemic's force of infection.
    curve = curve_of()

    def __init__(self, risk_classes: Ints, epidemic: Callable[[], Table]) -> None:
        self._risk_classes, self._epidemic = risk_classes, epidemic

    def risk_classes(self) -> Ints:
        return self._risk_classes

    def tables(self) -> Mapping[str, Callable[[], Table]]:
        return {"epidemic": self._epidemic}


class EpidemicSimulator:
    def __init__(self, cell: EpidemicCell, seed: int) -> None:
        self._outbreak = _shared_outbreak(EpidemicParameters.of(cell), seed)
        self._vaccine = vaccine_of(cell)
        self._design = design_of(cell)
        self._monitor = Monitor(cell)

    def dry_run(self) -> None:
        _shared_opening(self._outbreak, 0)

    def trial(self, replicate: int) -> Record:
        opening = _shared_opening(self._outbreak, replicate)
        seed = Seed(self._outbreak.key, replicate)
        roster = self._follow(opening, seed, NO_HISTORY)
        size = int(roster.sizes.sum())
        fates = ends_and_findings(self._design, roster.infection[:size], roster.death[:size], seed)
        histories = Histories(np.arange(size), roster.arm[:size], roster.entry[:size], *fates)
        details = _Details(roster.risk_class, partial(self._epidemic_table, replicate))
        course = Course(self._design, histories)
        return SimulatedTrial(course, self._monitor, details, start_time=opening.time)

    def _follow(self, opening: _Opening, seed: Seed, history: Floats) -> Roster:
        roster = blank_roster(self._design.participants)
        model = (self._outbreak.population, self._vaccine, self._design)
        self._outbreak.run_trial(*model, opening.state.copy(), roster, seed, history, opening.time)
        return roster

    def _epidemic_table(self, replicate: int) -> Table:
        """The epidemic week by week, from a second run of the same trial."""
        history = blank_history(HORIZON + self._design.accrual + self._design.follow_up)
        opening = self._outbreak.opening(replicate, history)
        forget_after(history, opening.time)
        self._follow(opening, Seed(self._outbreak.key, replicate), history)
        return history_table(history)
