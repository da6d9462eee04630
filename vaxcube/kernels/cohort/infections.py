"""The cohort kernel: exact event times for a batch of trials, listing only cases and dropouts.

Dropouts are sampled in the same way as first exposures. All else about a person comes from
streams of that person's own. An event-driven trial is simulated only to a horizon by which its
cases are in. The horizon affects the time taken, and never the trial.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.distributions import exponential, pick
from vaxcube.core.jit import inlined, kernel, unsigned
from vaxcube.core.record import NO_MARK, Bytes, Floats, Ints
from vaxcube.core.streams import Seed, Seeds, Stream, reopen, seed_of, uniform
from vaxcube.design.follow_up import SAME_TIME, FollowUp, detection_time, is_counted, visit_after
from vaxcube.design.histories import ROWS_A_BATCH, Episodes, Listing, write_row
from vaxcube.design.incidence_curve import Curve, area_until, time_of_area
from vaxcube.design.regimen import Regimen, immune_until, susceptibility
from vaxcube.kernels.cohort.exposure import Risk
from vaxcube.kernels.cohort.first_exposures import FirstExposures, sample_first_exposures
from vaxcube.kernels.cohort.mark_draws import (
    Marking,
    blocks_all_to_come,
    draw_exposure,
    draw_host,
    fill_markers,
    mark_after_blocked,
    relative_rate,
)
from vaxcube.kernels.cohort.risk import draw_risk

#: The horizon is steered to where this many standard deviations of cases are to spare.
_SPARE = 2.0


class Cohort(NamedTuple):
    #: By person, in order of enrolment.
    entry: Floats
    arm: Bytes
    regimens: tuple[Regimen, ...]
    follow_up: FollowUp
    risk: Risk
    recurrent: bool
    #: The rate of exposure at average risk. It is raised by the highest susceptibility, so that
    #: an exposure is certain to infect the most susceptible person.
    curve: Curve
    highest_susceptibility: float
    #: [arm]: a first exposure whose variate is below this needs no further draws, because
    #: it infects whatever the protection and the person then leaves the risk set.
    sure_infection: Floats
    #: The highest baseline cumulative hazard that anyone meets in a whole follow-up.
    max_hazard: float
    #: A trial need not be simulated beyond this many cases; 0 if there is no such number.
    cases_needed: int


class Workspace(NamedTuple):
    """Arrays that are reused from trial to trial, and are never cleared."""

    exposures: FirstExposures
    #: For each first exposure, its time from entry.
    times: Floats
    #: The first exposures that need further draws.
    followed: Ints
    #: [person]: the last generation in which they were listed as a dropout, and their row then.
    dropped_in: NDArray[np.int32]
    row_of: NDArray[np.int32]
    markers: Bytes
    own_stream: Stream
    spare_stream: Stream

    @classmethod
    def for_people(cls, people: int) -> "Workspace":
        exposures = FirstExposures.among(people), np.empty(people)
        followed = np.empty(people + 1, np.int64)
        dropouts = np.zeros(people, np.int32), np.empty(people, np.int32)
        streams = np.empty(4, np.uint64), np.empty(4, np.uint64)
        markers = np.zeros(people, np.int8)
        return cls(*exposures, followed, *dropouts, markers, *streams)


class Drawn(NamedTuple):
    """The arrays in which the kernel lists a batch."""

    listing: Listing
    #: For each row of the listing, the mark of the first infection that counts.
    marks: Ints
    episodes: Episodes
    episode_marks: Ints

    @classmethod
    def blank(cls, trials: int, people: int, episodes: int) -> "Drawn":
        listing = Listing.blank(trials, people)
        row, marks = np.empty((2, episodes), np.int64)
        recurrences = Episodes(listing.starts.copy(), row, np.empty(episodes))
        return cls(listing, np.empty(listing.arm.size, np.int64), recurrences, marks)


@inlined
def max_hazard_by(cohort: Cohort, time: float) -> float:
    """The highest baseline cumulative hazard that anyone meets by a calendar time."""
    if time == math.inf:
        return cohort.max_hazard
    return min(area_until(cohort.curve, time), cohort.max_hazard)


@kernel
def draw_histories(
    cohort: Cohort,
    marking: Marking | None,
    seeds: Seeds,
    horizon: float,
    work: Workspace,
    drawn: Drawn,
) -> tuple[int, float]:
    """List trials until the batch is full. Return their number, and the horizon to go on with.

    The batch also ends before a trial whose episodes `drawn` cannot hold.
    """
    rows, episodes, needed = drawn.listing.starts, drawn.episodes.starts, cohort.cases_needed
    trial = 0
    while trial < seeds.replicates.size and max(rows[trial], episodes[trial]) < ROWS_A_BATCH:
        if horizon >= cohort.entry[-1] + cohort.follow_up.duration:
            horizon = math.inf
        _list_trial(cohort, marking, seed_of(seeds, trial), horizon, work, drawn, trial)
        if episodes[trial + 1] > drawn.episodes.row.size:
            break
        if horizon < math.inf:
            known = _cases_by(cohort, drawn, trial, horizon - 3 * SAME_TIME)
            if known < needed:
                horizon = horizon * min(1.1 * needed / (known + 1), 4) + SAME_TIME
                continue
            excess = known / (needed + _SPARE * math.sqrt(needed))
            horizon /= excess ** (0.25 if excess > 1.3 else 0.1)
        trial += 1
    return trial, horizon


@inlined
def _cases_by(cohort: Cohort, drawn: Drawn, trial: int, time: float) -> int:
    listing, episodes, cases = drawn.listing, drawn.episodes, 0
    if cohort.recurrent:
        for episode in range(episodes.starts[trial], episodes.starts[trial + 1]):
            cases += listing.entry[episodes.row[episode]] + episodes.time[episode] <= time
        return cases
    for row in range(unsigned(listing.starts[trial]), unsigned(listing.starts[trial + 1])):
        detection = listing.detection[row]
        cases += (listing.entry[row] + detection <= time) & is_counted(cohort.follow_up, detection)
    return cases


@inlined
def _list_trial(
    cohort: Cohort,
    marking: Marking | None,
    seed: Seed,
    horizon: float,
    work: Workspace,
    drawn: Drawn,
    trial: int,
) -> None:
    """List everyone who drops out or is infected by the horizon.

    Episodes that `drawn` cannot hold are counted but not kept.
    """
    listing, stream, follow_up = drawn.listing, work.spare_stream, cohort.follow_up
    fill_markers(marking, seed, stream, work.markers)
    max_hazard = max_hazard_by(cohort, horizon)
    exposed = sample_first_exposures(cohort.risk, seed, stream, max_hazard, work.exposures)
    rows = _list_dropouts(cohort, seed, horizon, work, listing, listing.starts[trial])
    _time_exposures(cohort, marking, exposed, work)
    rows, followed = _list_sure_infections(cohort, exposed, horizon, work, listing, rows)
    episodes = drawn.episodes.starts[trial]
    for place in range(followed):
        exposure = unsigned(work.followed[place])
        person = unsigned(work.exposures.person[exposure])
        row, entry, exit = rows, cohort.entry[person], follow_up.duration
        if _is_dropout(cohort, work, person) and work.row_of[person] >= 0:
            row = work.row_of[person]
            exit = listing.exit[row]
        last = min(exit, horizon - entry)
        first, episodes = _follow(
            cohort, marking, seed, work, drawn, (exposure, row, episodes), last
        )
        detection = detection_time(follow_up, first, exit)
        write_row(listing, row, person, cohort.arm[person], entry, exit, detection)
        rows += (first < math.inf) & (row == rows)
    listing.starts[trial + 1], drawn.episodes.starts[trial + 1] = rows, episodes


@inlined
def _list_dropouts(
    cohort: Cohort, seed: Seed, horizon: float, work: Workspace, listing: Listing, rows: int
) -> int:
    """Those who would leave only after the horizon are not listed, and get the row -1."""
    people, rate, stream = cohort.entry.size, cohort.follow_up.dropout, work.spare_stream
    if rate == 0:
        return rows
    reopen(stream, seed, stream_ids.DROPOUT, 0)
    generation, until = work.exposures.generation[0], min(horizon, cohort.follow_up.duration)
    dropouts, time = 0, exponential(stream) / (rate * people)
    while time < until and dropouts < people:
        person = unsigned(pick(stream, people))
        if work.dropped_in[person] != generation:
            entry = cohort.entry[person]
            is_listed = time <= horizon - entry
            work.dropped_in[person], work.row_of[person] = generation, (rows + 1) * is_listed - 1
            write_row(listing, rows, person, cohort.arm[person], entry, time, math.inf)
            rows, dropouts = rows + is_listed, dropouts + 1
        time += exponential(stream) / (rate * people)
    return rows


@inlined
def _is_dropout(cohort: Cohort, work: Workspace, person: int) -> bool:
    return cohort.follow_up.dropout > 0 and work.dropped_in[person] == work.exposures.generation[0]


@inlined
def _time_exposures(cohort: Cohort, marking: Marking | None, exposed: int, work: Workspace) -> None:
    """Turn each first exposure's cumulative hazard into its time from entry."""
    sample, times, curve, rate = work.exposures, work.times, cohort.curve, cohort.curve.rates[0]
    for exposure in range(exposed):
        person = unsigned(sample.person[exposure])
        times[exposure] = sample.hazard[exposure] / relative_rate(marking, work.markers, person)
    if curve.rates.size == 1:  # The processor does several of these at once.
        for exposure in range(exposed):
            times[exposure] /= rate
        return
    for exposure in range(exposed):
        entry = cohort.entry[unsigned(sample.person[exposure])]
        time = time_of_area(curve, area_until(curve, entry) + times[exposure]) - entry
        times[exposure] = max(time, 0.0)  # Rounding could put it just before entry.


@inlined
def _list_sure_infections(
    cohort: Cohort, exposed: int, horizon: float, work: Workspace, listing: Listing, first_row: int
) -> tuple[int, int]:
    """List the first exposures that are sure to infect, and set aside the others that are in time.

    Return the rows so far, and the number set aside. Each exposure is written in both places and
    is kept in at most one, since a branch on its kind would never be predicted.
    """
    sample, follow_up, rows, followed = work.exposures, cohort.follow_up, first_row, 0
    for exposure in range(exposed):
        person, time = unsigned(sample.person[exposure]), work.times[exposure]
        entry, arm = cohort.entry[person], cohort.arm[person]
        in_time = time <= min(follow_up.duration, horizon - entry)
        is_sure = sample.variate[exposure] < cohort.sure_infection[np.uint8(arm)]
        is_sure &= not _is_dropout(cohort, work, person)
        write_row(listing, rows, person, arm, entry, follow_up.duration, time)
        work.followed[unsigned(followed)] = exposure
        rows, followed = rows + (in_time & is_sure), followed + (in_time & (not is_sure))
    for row in range(first_row, rows if follow_up.visit_interval else 0):
        listing.detection[row] = visit_after(follow_up, listing.detection[row])
    return rows, followed


@inlined
def _follow(
    cohort: Cohort,
    marking: Marking | None,
    seed: Seed,
    work: Workspace,
    drawn: Drawn,
    places: tuple[int, int, int],
    last: float,
) -> tuple[float, int]:
    """Follow someone from their first exposure until `last`.

    `places` are that exposure's, their row, and the number of episodes so far.
    Return their first infection, which is inf if they have none, and the new number of episodes.
    """
    (exposure, row, episodes), curve = places, cohort.curve
    own, spare = work.own_stream, work.spare_stream
    person, hazard = unsigned(work.exposures.person[exposure]), work.exposures.hazard[exposure]
    entry, regimen = cohort.entry[person], cohort.regimens[cohort.arm[person]]
    reopen(own, seed, stream_ids.PERSON, person)
    risk, risk_class = draw_risk(cohort.risk, own, hazard)
    host = draw_host(marking, regimen, seed, (own, spare), work.markers, person, risk_class)
    rate = relative_rate(marking, work.markers, person)
    area, time = area_until(curve, entry) + hazard / rate, work.times[exposure]
    variate, first, repeated = work.exposures.variate[exposure], math.inf, NO_MARK
    while time <= last:
        mark, protection = draw_exposure(marking, host, spare, repeated)
        susceptible = susceptibility(regimen, protection, time)
        if variate * cohort.highest_susceptibility < susceptible:
            repeated = NO_MARK
            if first == math.inf and (is_counted(cohort.follow_up, time) or not cohort.recurrent):
                first, drawn.marks[row] = time, mark
            if not cohort.recurrent:
                break
            if is_counted(cohort.follow_up, time):
                if episodes < drawn.episodes.row.size:
                    drawn.episodes.row[episodes], drawn.episodes.time[episodes] = row, time
                    drawn.episode_marks[episodes] = mark
                episodes += 1
        elif variate * cohort.highest_susceptibility < 1:  # It would have infected a control.
            if susceptible == 0 and blocks_all_to_come(marking, host):
                # Skip the exposures that cannot infect. Nothing selects among their marks, so
                # this one's can stand for the last one's.
                until = min(immune_until(regimen, protection, time), last + 1)
                area = max(area, area_until(curve, entry + until))
            repeated = mark_after_blocked(marking, spare, mark)
        # A step that is lost to rounding must still move on.
        area = max(area + exponential(own) / (risk * rate), area * (1 + 2.0**-52))
        time, variate = max(time_of_area(curve, area) - entry, time), uniform(own)
    return first, episodes
