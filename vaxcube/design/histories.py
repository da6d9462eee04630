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

#: A batch is closed once it has this many rows, so that its arrays stay in the processor's cache.
ROWS_A_BATCH = 16_384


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

    def first(self, trials: int) -> "Listing":
        """A copy of the first so many trials."""
        return self._copy(self.starts[: trials + 1].copy(), slice(self.starts[trials]))

    def only(self, trial: int) -> "Listing":
        """A copy of one trial."""
        return self._copy(self.starts[trial : trial + 2] - self.starts[trial], self.rows_of(trial))

    def _copy(self, starts: Ints, rows: slice) -> "Listing":
        return Listing._make([starts, *(column[rows].copy() for column in self[1:])])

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
    def cases(self) -> Cases:
        if self.episodes is None:
            return Cases(*_first_cases(self.design.follow_up, self.listing))
        starts, row, time = self.episodes
        return Cases(starts, row, self.listing.entry[row] + time)

    def case_counts(self, cuts: Floats) -> Ints:
        """[trial, side of the contrast]: the cases by each trial's cut."""
        return _case_counts(self.cases, self.listing.arm, self.design.sides, cuts)

    def planned_ends(self) -> Floats:
        """For each trial, when the follow-up of the last person to enter would end."""
        starts, duration = self.listing.starts, self.design.follow_up.duration
        if not self.lists_everyone:
            return np.full(self.size, self.design.enrolment.entry[-1] + duration)
        last_entry = np.append(0.0, self.listing.entry)[starts[1:]]
        return np.where(np.diff(starts) > 0, last_entry + duration, 0.0)

    def in_full(self, trial: int) -> "Histories":
        """One trial alone with everyone listed, so that a row's number is the person's."""
        everyone = listed = self.listing.only(trial)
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
def _first_cases(follow_up: FollowUp, listing: Listing) -> tuple[Ints, Ints, Floats]:
    starts, detection = np.zeros(listing.starts.size, np.int64), listing.detection
    rows, calendar_time = np.empty(detection.size + 1, np.int64), np.empty(detection.size + 1)
    size = unsigned(0)
    for trial in range(starts.size - 1):
        for row in range(unsigned(listing.starts[trial]), unsigned(listing.starts[trial + 1])):
            rows[size], calendar_time[size] = row, listing.entry[row] + detection[row]
            size += unsigned((detection[row] < math.inf) & is_counted(follow_up, detection[row]))
        starts[trial + 1] = size
    return starts, rows[: starts[-1]], calendar_time[: starts[-1]]


@kernel
def _case_counts(cases: Cases, arm: Bytes, sides: Bytes, cuts: Floats) -> Ints:
    counts = np.empty((cuts.size, 2), np.int64)
    for trial in range(cuts.size):
        control = vaccine = 0
        for case in range(cases.starts[trial], cases.starts[trial + 1]):
            side, is_seen = sides[arm[cases.row[case]]], cases.calendar_time[case] <= cuts[trial]
            control, vaccine = control + (is_seen & (side == 0)), vaccine + (is_seen & (side == 1))
        counts[trial, 0], counts[trial, 1] = control, vaccine
    return counts
