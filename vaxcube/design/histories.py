"""What would happen to the participants of a batch of trials if no trial stopped early.

A model lists either everyone, or only those to whom something happens. The others are then
event-free to the end of follow-up, and `event_free` counts them from the enrolment.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vaxcube.core.jit import inlined, kernel, unsigned
from vaxcube.core.record import Bytes, Floats, Ints
from vaxcube.design.follow_up import FollowUp, is_counted
from vaxcube.design.trial_design import Design

#: A batch is closed once it has this many rows. That bounds its memory, and is enough to make the
#: calls from Python a small part of its time.
ROWS_A_BATCH = 65_536


class Listing(NamedTuple):
    """A row for each listed participant, trial after trial. A trial's rows are in any order."""

    #: [trial]: its first row. A last entry closes the last trial.
    starts: Ints
    person: Ints  # the place in the enrolment
    arm: Bytes
    entry: Floats  # from the opening of the trial
    exit: Floats  # from entry until follow-up ends, by dropout, death or design
    detection: Floats  # from entry until the first event is detected; inf if it never is

    @classmethod
    def of_everyone(cls, arm: Bytes, entry: Floats, exit: Floats, detection: Floats) -> "Listing":
        """One trial, with its participants in order of enrolment."""
        return cls(np.array([0, arm.size]), np.arange(arm.size), arm, entry, exit, detection)

    @classmethod
    def joined(cls, batches: Sequence["Listing"]) -> "Listing":
        if len(batches) == 1:
            return batches[0]
        starts, *columns = zip(*batches, strict=True)
        sizes = np.concatenate([[0], *map(np.diff, starts)])
        return cls(sizes.cumsum(), *map(np.concatenate, columns))

    @classmethod
    def blank(cls, trials: int, people: int) -> "Listing":
        """Make an empty listing that can hold ROWS_A_BATCH rows and one more trial of `people`."""
        rows = min(ROWS_A_BATCH + people, trials * people) + 1
        person, arm = np.empty(rows, np.int64), np.empty(rows, np.int8)
        times = np.empty(rows), np.empty(rows), np.empty(rows)
        return cls(np.zeros(trials + 1, np.int64), person, arm, *times)

    def part(self, first: int, stop: int) -> "Listing":
        """The trials from `first` to just before `stop`."""
        starts = self.starts[first : stop + 1]
        columns = (column[starts[0] : starts[-1]] for column in self[1:])
        return Listing._make([starts - starts[0], *columns])

    def rows_of(self, trial: int) -> slice:
        return slice(self.starts[trial], self.starts[trial + 1])


@inlined
def write_row(
    listing: Listing, row: int, person: int, arm: int, entry: float, exit: float, detection: float
) -> None:
    at = unsigned(row)
    listing.person[at], listing.arm[at], listing.entry[at] = person, arm, entry
    listing.exit[at], listing.detection[at] = exit, detection


class Episodes(NamedTuple):
    """Every recurrent event that counts, trial after trial. A person's come together, in order."""

    starts: Ints
    row: Ints  # in the Listing
    time: Floats  # exact, from entry


class Cases(NamedTuple):
    """The events that count towards a target, trial after trial."""

    starts: Ints
    row: Ints  # in the Listing
    calendar_time: Floats
    #: The side of the contrast on which each case falls.
    side: Bytes


@dataclass(frozen=True)
class Histories:
    design: Design
    listing: Listing
    #: None unless events recur.
    episodes: Episodes | None = None
    lists_everyone: bool = True

    @property
    def size(self) -> int:
        """The number of trials."""
        return self.listing.starts.size - 1

    @cached_property
    def sides(self) -> Bytes:
        """For each row of the listing, its side of the contrast."""
        sides = self.design.sides
        return self.listing.arm if sides.tolist() == [0, 1] else sides[self.listing.arm]

    @cached_property
    def cases(self) -> Cases:
        if self.episodes is None:
            return Cases(*_first_cases(self.design.follow_up, self.sides, self.listing))
        starts, row, time = self.episodes
        return Cases(starts, row, self.listing.entry[row] + time, self.sides[row])

    def case_counts(self, cuts: Floats) -> Ints:
        """[trial, side of the contrast]: the cases by each trial's cut."""
        return _case_counts(self.cases, cuts)

    def planned_ends(self) -> Floats:
        """For each trial, when the follow-up of the last person to enter would end."""
        starts, duration = self.listing.starts, self.design.follow_up.duration
        if not self.lists_everyone:
            return np.full(self.size, self.design.enrolment.entry[-1] + duration)
        last_entry = np.append(0.0, self.listing.entry)[starts[1:]]
        return np.where(np.diff(starts) > 0, last_entry + duration, 0.0)

    def in_full(self, trial: int) -> "Histories":
        """One trial alone with everyone listed, so that a row's number is the person's."""
        everyone = listed = self.listing.part(trial, trial + 1)
        if not self.lists_everyone:
            enrolment = self.design.enrolment
            exits = np.full(enrolment.size, self.design.follow_up.duration)
            detections = np.full(enrolment.size, math.inf)
            exits[listed.person], detections[listed.person] = listed.exit, listed.detection
            everyone = Listing.of_everyone(enrolment.arm, enrolment.entry, exits, detections)
        if self.episodes is None:
            return Histories(self.design, everyone)
        places = self.episodes_by_person(trial)
        people = self.listing.person[self.episodes.row[places]]
        episodes = Episodes(np.array([0, places.size]), people, self.episodes.time[places])
        return Histories(self.design, everyone, episodes)

    def episodes_by_person(self, trial: int) -> Ints:
        """The places of a trial's episodes, in order of person and then of time."""
        assert self.episodes is not None
        start, stop = self.episodes.starts[trial : trial + 2]
        return start + self.listing.person[self.episodes.row[start:stop]].argsort(kind="stable")


@kernel
def _first_cases(
    follow_up: FollowUp, sides: Bytes, listing: Listing
) -> tuple[Ints, Ints, Floats, Bytes]:
    starts, detection = np.zeros(listing.starts.size, np.int64), listing.detection
    rows, calendar_time = np.empty(detection.size + 1, np.int64), np.empty(detection.size + 1)
    side, size = np.empty(detection.size + 1, np.int8), unsigned(0)
    for trial in range(starts.size - 1):
        for row in range(unsigned(listing.starts[trial]), unsigned(listing.starts[trial + 1])):
            time = detection[row]
            rows[size], calendar_time[size] = row, listing.entry[row] + time
            side[size] = sides[row]
            size += unsigned((time < math.inf) & is_counted(follow_up, time))
        starts[trial + 1] = size
    return starts, rows[: starts[-1]], calendar_time[: starts[-1]], side[: starts[-1]]


@kernel
def _case_counts(cases: Cases, cuts: Floats) -> Ints:
    counts = np.empty((cuts.size, 2), np.int64)
    for trial in range(cuts.size):
        start, stop, cut = cases.starts[trial], cases.starts[trial + 1], cuts[trial]
        times, sides = cases.calendar_time[start:stop], cases.side[start:stop]
        control = vaccine = 0
        for case in range(times.size):
            control += (times[case] <= cut) & (sides[case] == 0)
            vaccine += (times[case] <= cut) & (sides[case] == 1)
        counts[trial, 0], counts[trial, 1] = control, vaccine
    return counts
