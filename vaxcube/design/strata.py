"""Stratified views of a data cut, at a cost that follows the listed participants.

Event-free participants fall into strata independently, with known probabilities. An analysis
needs only how many of each stratum are at risk at each event time. Those nested counts are drawn
as multinomials. Each person's own stratum is drawn only if someone asks for it, and then given
the counts, so that the participants' table and the fast views describe the same trial.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import binomial, pick_by_weights
from vaxcube.core.jit import inlined, kernel, unsigned
from vaxcube.core.record import PEOPLE, Bytes, Floats, Ints, LifeTables
from vaxcube.core.streams import Seed, Seeds, Stream, open_stream, reopen, seed_of
from vaxcube.design import event_free
from vaxcube.design.data_cut import DataCut
from vaxcube.design.histories import Histories
from vaxcube.survival.life_table import Outcomes, count_outcomes, event_times, life_tables

#: The stratum of a listed person for whom the probabilities hold, as they do for the unlisted.
UNDRAWN = -1


class Strata(NamedTuple):
    """What a model knows of its participants' strata at a data cut."""

    size: int
    #: The same trials, listing at least everyone whose stratum is known individually.
    histories: Histories
    #: For each row of that listing. The order of the UNDRAWN rows decides their draws.
    stratum: Ints
    #: [trial, stratum]: the probabilities for anyone who is not listed there.
    probabilities: Floats | None = None


class _Unlisted(NamedTuple):
    """The unlisted at risk in each trial: at the start of the analysis, then at each event."""

    starts: Ints
    time: Floats
    #: [row, arm, stratum]: the unlisted who are at risk.
    at_risk: Floats


class StratifiedCut:
    def __init__(self, pooled: DataCut, strata: Strata, seeds: Seeds) -> None:
        self._has_unlisted, self._seeds = not strata.histories.lists_everyone, seeds
        if self._has_unlisted:
            assert strata.probabilities is not None
            starts = strata.histories.listing.starts
            drawn = _draw_listed(seeds, strata.probabilities, starts, strata.stratum)
            strata = strata._replace(stratum=drawn)
        self.strata, is_same = strata, strata.histories is pooled.histories
        self._cut = pooled if is_same else DataCut(strata.histories, pooled.cuts)

    @cached_property
    def _outcomes(self) -> Outcomes:
        """The listed participants' outcomes, in a group for each trial and stratum."""
        return self._cut.outcomes.by_stratum(self.strata.stratum, self.strata.size)

    @cached_property
    def _unlisted(self) -> _Unlisted:
        assert self.strata.probabilities is not None
        cut, follow_up = self._cut, self._cut.design.follow_up
        starts, times = event_times(cut.outcomes, follow_up.first_counted_time)
        totals = np.zeros((times.size, 2))
        if follow_up.first_counted_time <= follow_up.duration:
            event_free.add_at_risk(cut.histories, cut.cuts, starts, times, totals)
        at_risk = _split(self._seeds, self.strata.probabilities, starts, totals)
        return _Unlisted(starts, times, at_risk)

    @cached_property
    def life_tables(self) -> LifeTables:
        tables = life_tables(self._outcomes)
        if self._has_unlisted:
            _add_unlisted(tables, self._unlisted)
        return tables.joined(self.strata.size)

    @cached_property
    def counts(self) -> Floats:
        """Indexed by [trial, stratum, arm, PEOPLE or CASES]."""
        counts = count_outcomes(self._outcomes).reshape(-1, self.strata.size, 2, 2)
        if self._has_unlisted:
            starts, _, at_risk = self._unlisted
            counts[..., PEOPLE] += at_risk[starts[:-1]].transpose(0, 2, 1)
        return counts

    def of_everyone(self, trial: int) -> Ints:
        """One trial's strata, in order of enrolment."""
        _, histories, stratum, probabilities = self.strata
        rows = histories.listing.rows_of(trial)
        if not self._has_unlisted:
            return stratum[rows]
        assert probabilities is not None
        design, (starts, _, at_risk) = histories.design, self._unlisted
        strata = np.full(design.enrolment.size, UNDRAWN)
        strata[histories.listing.person[rows]] = stratum[rows]
        counts, sides = (
            at_risk[starts[trial] : starts[trial + 1]],
            design.sides[design.enrolment.arm],
        )
        _assign(seed_of(self._seeds, trial), probabilities[trial], counts, sides, strata)
        return strata


@kernel
def _draw_listed(seeds: Seeds, probabilities: Floats, starts: Ints, stratum: Ints) -> Ints:
    drawn, stream = stratum.copy(), np.empty(4, np.uint64)
    for trial in range(starts.size - 1):
        reopen(stream, seed_of(seeds, trial), stream_ids.STRATA, 2)
        own = probabilities[trial]
        for row in range(unsigned(starts[trial]), unsigned(starts[trial + 1])):
            if drawn[row] == UNDRAWN:
                drawn[row] = pick_by_weights(stream, own, 1.0)
    return drawn


@kernel
def _split(seeds: Seeds, probabilities: Floats, starts: Ints, totals: Floats) -> Floats:
    """Split each total among the strata. From the last row to the first, people are only added."""
    at_risk = np.zeros((totals.shape[0], 2, probabilities.shape[1]))
    stream = np.empty(4, np.uint64)
    for trial in range(starts.size - 1):
        reopen(stream, seed_of(seeds, trial), stream_ids.STRATA, 0)
        for row in range(starts[trial + 1] - 1, starts[trial] - 1, -1):
            for arm in range(2):
                added = totals[row, arm]
                if row + 1 < starts[trial + 1]:
                    added -= totals[row + 1, arm]
                    for stratum in range(at_risk.shape[2]):
                        at_risk[row, arm, stratum] = at_risk[row + 1, arm, stratum]
                _add_multinomial(stream, added, probabilities, trial, at_risk, row, arm)
    return at_risk


@inlined
def _add_multinomial(
    stream: Stream,
    people: float,
    probabilities: Floats,
    trial: int,
    at_risk: Floats,
    row: int,
    arm: int,
) -> None:
    remaining = 1.0
    for stratum in range(at_risk.shape[2] - 1, 0, -1):
        own = probabilities[trial, stratum]
        drawn = binomial(stream, people, min(own / remaining, 1.0)) if people * own > 0 else 0.0
        at_risk[row, arm, stratum] += drawn
        people, remaining = people - drawn, max(remaining - own, 0.0)
    at_risk[row, arm, 0] += people


@kernel
def _add_unlisted(tables: LifeTables, unlisted: _Unlisted) -> None:
    """Add the unlisted to the risk sets of a life table for each trial and stratum."""
    strata = unlisted.at_risk.shape[2]
    for table in range(tables.starts.size - 1):
        source = unlisted.starts[table // strata]
        for row in range(tables.starts[table], tables.starts[table + 1]):
            while unlisted.time[source] < tables.time[row]:
                source += 1
            for arm in range(2):
                tables.at_risk[row, arm] += unlisted.at_risk[source, arm, table % strata]


@kernel
def _assign(seed: Seed, probabilities: Floats, counts: Floats, sides: Bytes, strata: Ints) -> None:
    """Give a stratum to each person who has none, drawing without replacement from `counts`.

    The earliest to enter are at risk the longest, so they make up the counts' last row. Anyone
    beyond the counts is not in the analysis, and is drawn from the probabilities.
    """
    stream = open_stream(seed, stream_ids.STRATA, 1)
    undrawn = np.zeros(probabilities.size)
    for side in range(-1, 2):
        row, left = counts.shape[0] if side >= 0 else 0, 0.0
        for person in range(strata.size):
            if strata[person] == UNDRAWN and sides[person] == side:
                while left == 0 and row > 0:
                    row -= 1
                    left = _added_in(counts, row, side, undrawn)
                if left == 0:
                    strata[person] = pick_by_weights(stream, probabilities, 1.0)
                else:
                    strata[person] = pick_by_weights(stream, undrawn, left)
                    undrawn[strata[person]] -= 1
                    left -= 1


@inlined
def _added_in(counts: Floats, row: int, side: int, added: Floats) -> float:
    """Fill in, by stratum, who is at risk in a row but not in the next. Return their number."""
    total = 0.0
    for stratum in range(added.size):
        later = counts[row + 1, side, stratum] if row + 1 < counts.shape[0] else 0.0
        added[stratum] = counts[row, side, stratum] - later
        total += added[stratum]
    return total
