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
from vaxcube.design.follow_up import SAME_TIME, FollowUp, detection_time, is_counted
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
    #: [arm]: a first exposure whose scaled variate is below this needs no further draws, because
    #: it infects whatever the protection and the person then leaves the risk set.
    sure_infection: Floats
    #: The highest baseline cumulative hazard that anyone meets in a whole follow-up.
    max_hazard: float
    #: A trial need not be simulated beyond this many cases; 0 if there is no such number.
    cases_needed: int


class Workspace(NamedTuple):
    """Arrays that are reused from batch to batch."""

    exposures: FirstExposures
    #: For each first exposure, its time from entry; and the order in which they are followed.
    times: Floats
    order: Ints
    #: [person]: the last generation in which they dropped out, and their row in that one.
    dropped_in: NDArray[np.int32]
    dropout_row: NDArray[np.int32]
    markers: Bytes
    streams: tuple[Stream, Stream]
    listing: Listing
    #: For each row of the listing, the mark of the first infection that counts.
    marks: Ints
    episodes: Episodes
    episode_marks: Ints


def new_workspace(people: int, episodes: int) -> Workspace:
    """It holds a batch's rows and those of one more trial, and this many episodes."""
    rows, starts = ROWS_A_BATCH + people + 1, np.zeros((2, ROWS_A_BATCH + 1), np.int64)
    entry, exit, detection = np.empty((3, rows))
    person, arm = np.empty(rows, np.int64), np.empty(rows, np.int8)
    return Workspace(
        FirstExposures.among(people),
        np.empty(people),
        np.empty(people, np.int64),
        np.zeros(people, np.int32),
        np.empty(people, np.int32),
        np.zeros(people, np.int8),
        (np.empty(4, np.uint64), np.empty(4, np.uint64)),
        Listing(starts[0], person, arm, entry, exit, detection),
        np.empty(rows, np.int64),
        Episodes(starts[1], np.empty(episodes, np.int64), np.empty(episodes)),
        np.empty(episodes, np.int64),
    )


@inlined
def max_hazard_by(cohort: Cohort, time: float) -> float:
    """The highest baseline cumulative hazard that anyone meets by a calendar time."""
    if time == math.inf:
        return cohort.max_hazard
    return min(area_until(cohort.curve, time), cohort.max_hazard)


@kernel
def draw_histories(
    cohort: Cohort, marking: Marking | None, seeds: Seeds, horizon: float, work: Workspace
) -> tuple[int, float]:
    """List trials until the batch is full. Return their number, and the horizon to go on with.

    The batch also ends before a trial whose episodes the workspace cannot hold.
    """
    return _draw_histories(cohort, marking, seeds, horizon, work)


@inlined
def _draw_histories(
    cohort: Cohort, marking: Marking | None, seeds: Seeds, horizon: float, work: Workspace
) -> tuple[int, float]:
    rows, episodes, needed = work.listing.starts, work.episodes.starts, cohort.cases_needed
    trial = 0
    while trial < seeds.replicates.size and max(trial, rows[trial], episodes[trial]) < ROWS_A_BATCH:
        if horizon >= cohort.entry[-1] + cohort.follow_up.duration:
            horizon = math.inf
        so_far = rows[trial], episodes[trial]
        ends = _list_trial(cohort, marking, seed_of(seeds, trial), horizon, work, so_far)
        rows[trial + 1], episodes[trial + 1] = ends
        if episodes[trial + 1] > work.episodes.row.size:
            break
        if horizon < math.inf:
            known = _cases_by(cohort, work, trial, horizon - 3 * SAME_TIME)
            if known < needed:
                horizon = horizon * min(1.1 * needed / (known + 1), 4) * 1.02 + SAME_TIME
                continue
            excess = known / (needed + _SPARE * math.sqrt(needed))
            horizon /= excess ** (0.25 if excess > 1.3 else 0.1)
        trial += 1
    return trial, horizon


@inlined
def _cases_by(cohort: Cohort, work: Workspace, trial: int, time: float) -> int:
    listing, episodes, cases = work.listing, work.episodes, 0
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
    so_far: tuple[int, int],
) -> tuple[int, int]:
    """Add everyone who drops out or is infected by the horizon to the rows and episodes so far.

    Episodes beyond the workspace are counted but not kept.
    """
    (rows, episodes), stream, follow_up = so_far, work.streams[0], cohort.follow_up
    fill_markers(marking, seed, stream, work.markers)
    max_hazard = max_hazard_by(cohort, horizon)
    exposed = sample_first_exposures(cohort.risk, seed, stream, max_hazard, work.exposures)
    rows = _list_dropouts(cohort, seed, horizon, work, rows)
    sure, others = _order_exposures(cohort, marking, exposed, horizon, work)
    for step in range(sure):
        exposure = unsigned(work.order[step])
        person = unsigned(work.exposures.person[exposure])
        row, exit = _row_and_exit(cohort, work, person, rows)
        detection = detection_time(follow_up, work.times[exposure], exit)
        write_row(
            work.listing, row, person, cohort.arm[person], cohort.entry[person], exit, detection
        )
        rows += row == rows
    for step in range(others, exposed):
        exposure = unsigned(work.order[step])
        person = unsigned(work.exposures.person[exposure])
        row, exit = _row_and_exit(cohort, work, person, rows)
        last = min(exit, horizon - cohort.entry[person])
        first, episodes = _follow(cohort, marking, seed, work, exposure, (row, episodes), last)
        detection = detection_time(follow_up, first, exit)
        write_row(
            work.listing, row, person, cohort.arm[person], cohort.entry[person], exit, detection
        )
        rows += (first < math.inf) & (row == rows)
    return rows, episodes


@inlined
def _list_dropouts(cohort: Cohort, seed: Seed, horizon: float, work: Workspace, rows: int) -> int:
    people, rate, stream = cohort.entry.size, cohort.follow_up.dropout, work.streams[0]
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
            work.dropped_in[person], work.dropout_row[person] = (
                generation,
                rows if is_listed else -1,
            )
            write_row(work.listing, rows, person, cohort.arm[person], entry, time, math.inf)
            rows, dropouts = rows + is_listed, dropouts + 1
        time += exponential(stream) / (rate * people)
    return rows


@inlined
def _row_and_exit(cohort: Cohort, work: Workspace, person: int, rows: int) -> tuple[int, float]:
    """A listed dropout's own. Anyone else gets the next free row, and the whole of follow-up."""
    if cohort.follow_up.dropout > 0 and work.dropped_in[person] == work.exposures.generation[0]:
        row = work.dropout_row[person]
        if row >= 0:
            return row, work.listing.exit[row]
    return rows, cohort.follow_up.duration


@inlined
def _order_exposures(
    cohort: Cohort, marking: Marking | None, exposed: int, horizon: float, work: Workspace
) -> tuple[int, int]:
    """Put the sure infections at the front of `work.order` and the other exposures at the back.

    Those that come too late are left out. Return where the front ends and the back starts. Taken
    as they come, the three kinds would be a branch that the processor never predicts.
    """
    curve, sample, front, back = cohort.curve, work.exposures, 0, exposed - 1
    for exposure in range(exposed):
        person = unsigned(sample.person[exposure])
        entry = cohort.entry[person]
        hazard = sample.hazard[exposure] / relative_rate(marking, work.markers, person)
        work.times[exposure] = time = time_of_area(curve, area_until(curve, entry) + hazard) - entry
        in_time = (time <= cohort.follow_up.duration) & (time <= horizon - entry)
        variate = sample.variate[exposure] * cohort.highest_susceptibility
        is_sure = variate < cohort.sure_infection[np.uint8(cohort.arm[person])]
        work.order[unsigned(front)] = work.order[unsigned(back)] = exposure
        front, back = front + (in_time & is_sure), back - (in_time & (not is_sure))
    return front, back + 1


@inlined
def _follow(
    cohort: Cohort,
    marking: Marking | None,
    seed: Seed,
    work: Workspace,
    exposure: int,
    places: tuple[int, int],
    last: float,
) -> tuple[float, int]:
    """Follow someone from their first exposure until `last`, given their row and the episodes.

    Return their first infection, which is inf if they have none, and the episodes so far.
    """
    (row, episodes), (own, spare), curve = places, work.streams, cohort.curve
    person, hazard = work.exposures.person[exposure], work.exposures.hazard[exposure]
    entry, regimen = cohort.entry[person], cohort.regimens[cohort.arm[person]]
    reopen(own, seed, stream_ids.PERSON, person)
    risk, risk_class = draw_risk(cohort.risk, own, hazard, True)
    host = draw_host(marking, regimen, seed, work.streams, work.markers, person, risk_class)
    rate = relative_rate(marking, work.markers, person)
    area, time = area_until(curve, entry) + hazard / rate, work.times[exposure]
    variate, first, repeated = work.exposures.variate[exposure], math.inf, NO_MARK
    while time <= last:
        mark, protection = draw_exposure(marking, host, spare, repeated)
        susceptible = susceptibility(regimen, protection, time)
        if variate * cohort.highest_susceptibility < susceptible:
            repeated = NO_MARK
            if first == math.inf and (is_counted(cohort.follow_up, time) or not cohort.recurrent):
                first, work.marks[row] = time, mark
            if not cohort.recurrent:
                break
            if is_counted(cohort.follow_up, time):
                if episodes < work.episodes.row.size:
                    work.episodes.row[episodes], work.episodes.time[episodes] = row, time
                    work.episode_marks[episodes] = mark
                episodes += 1
        elif variate * cohort.highest_susceptibility < 1:  # It would have infected a control.
            if susceptible == 0 and blocks_all_to_come(marking, host):
                # Skip the exposures that cannot infect. Nothing selects among their marks, so
                # this one's can stand for the last one's.
                until = min(immune_until(regimen, protection, time), last + 1)
                area = max(area, area_until(curve, entry + until))
            repeated = mark_after_blocked(marking, spare, mark)
        area += exponential(own) / (risk * rate)
        time, variate = time_of_area(curve, area) - entry, uniform(own)
    return first, episodes
