"""The cohort's risk classes at a data cut, drawn only when an analysis needs them.

Those who are exposed by the cut have the risk that the kernel gave them. Everyone else has only
escaped exposure so far, so they are all alike, and only the dropouts among them are listed.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import inlined, kernel, unsigned
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, Seeds, open_stream, reopen, seed_of, uniform
from vaxcube.design.follow_up import SAME_TIME
from vaxcube.design.histories import ROWS_A_BATCH, Listing, write_row
from vaxcube.design.strata import UNDRAWN
from vaxcube.kernels.cohort.exposure import Risk
from vaxcube.kernels.cohort.first_exposures import sample_first_exposures
from vaxcube.kernels.cohort.infections import Cohort, Workspace, max_hazard_by
from vaxcube.kernels.cohort.risk import draw_risk


class KnownRisks(NamedTuple):
    """The people of a batch who are exposed or drop out by the cut."""

    listing: Listing
    #: NaN and UNDRAWN for those who are not exposed.
    risk: Floats
    risk_class: Ints
    #: [trial]: the baseline cumulative hazard that the unexposed have escaped.
    escaped: Floats


def draw_known_risks(
    cohort: Cohort, seeds: Seeds, listing: Listing, cuts: Floats, work: Workspace
) -> KnownRisks:
    """Who is among them depends on the cuts alone, and not on how far the kernel looked ahead."""
    escaped, parts, done = np.empty(cuts.size), [], 0
    while done < cuts.size:
        blank = Listing.blank(cuts.size - done, cohort.entry.size)
        risk, risk_class = np.empty(blank.arm.size), np.empty(blank.arm.size, np.int64)
        known = KnownRisks(blank, risk, risk_class, escaped)
        size = _draw_known_risks(cohort, seeds, listing, cuts, done, work, known)
        rows = blank.starts[size]
        parts.append((blank.part(0, size), risk[:rows], risk_class[:rows]))
        done += size
    listings, risks, classes = zip(*parts, strict=True)
    joined = Listing.joined(listings), np.concatenate(risks), np.concatenate(classes)
    return KnownRisks(*joined, escaped)


@kernel
def _draw_known_risks(
    cohort: Cohort,
    seeds: Seeds,
    listing: Listing,
    cuts: Floats,
    first: int,
    work: Workspace,
    known: KnownRisks,
) -> int:
    """Fill `known` with trials from `first` on until it is full, and return their number."""
    starts, size = known.listing.starts, 0
    while first + size < cuts.size and starts[size] < ROWS_A_BATCH:
        trial = first + size
        seed, cut = seed_of(seeds, trial), cuts[trial]
        starts[size + 1] = _add_trial(cohort, seed, listing, trial, cut, work, known, starts[size])
        size += 1
    return size


@inlined
def _add_trial(
    cohort: Cohort,
    seed: Seed,
    listing: Listing,
    trial: int,
    cut: float,
    work: Workspace,
    known: KnownRisks,
    rows: int,
) -> int:
    stream, sample, duration = work.spare_stream, work.exposures, cohort.follow_up.duration
    known.escaped[trial] = escaped = max_hazard_by(cohort, cut + SAME_TIME)
    for exposure in range(sample_first_exposures(cohort.risk, seed, stream, escaped, sample)):
        person, at = unsigned(sample.person[exposure]), unsigned(rows)
        reopen(stream, seed, stream_ids.PERSON, person)
        known.risk[at], known.risk_class[at] = draw_risk(
            cohort.risk, stream, sample.hazard[exposure]
        )
        arm, entry = cohort.arm[person], cohort.entry[person]
        write_row(known.listing, rows, person, arm, entry, duration, math.inf)
        work.row_of[person], rows = rows, rows + 1
    for row in range(unsigned(listing.starts[trial]), unsigned(listing.starts[trial + 1])):
        person, entry, exit = unsigned(listing.person[row]), listing.entry[row], listing.exit[row]
        if sample.exposed_in[person] == sample.generation[0]:
            at = unsigned(work.row_of[person])
            known.listing.exit[at], known.listing.detection[at] = exit, listing.detection[row]
        else:
            known.risk[unsigned(rows)], known.risk_class[unsigned(rows)] = math.nan, UNDRAWN
            write_row(known.listing, rows, person, listing.arm[row], entry, exit, math.inf)
            rows += exit < min(cut - entry, duration)
    return rows


def everyones_risks(risk: Risk, seed: Seed, known: KnownRisks, trial: int, classes: Ints) -> Floats:
    """One trial's relative risks in order of enrolment, given everyone's risk class."""
    if not risk.variance:
        return np.where(classes, risk.high, risk.low)
    from scipy.special import gammaincinv

    escaped, rows = known.escaped[trial : trial + 1], known.listing.rows_of(trial)
    widths = risk.surviving_classes(escaped)[0]
    quantiles = (widths.cumsum() - widths)[classes] + widths[classes] * _uniforms(
        seed, classes.size
    )
    shape, edges = 1 / risk.variance, np.array([0.0, *risk.quartiles, math.inf])
    risks = gammaincinv(shape, quantiles.clip(0, 1 - 2.0**-53)) / (shape + escaped)
    risks = risks.clip(edges[classes], edges[classes + 1])
    is_exposed = known.risk_class[rows] != UNDRAWN
    risks[known.listing.person[rows][is_exposed]] = known.risk[rows][is_exposed]
    return risks


@kernel
def _uniforms(seed: Seed, size: int) -> Floats:
    stream, variates = open_stream(seed, stream_ids.STRATA, 3), np.empty(size)
    for place in range(size):
        variates[place] = uniform(stream)
    return variates
