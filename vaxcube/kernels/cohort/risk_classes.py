"""The cohort's risk classes at a data cut, drawn only when an analysis needs them.

Those who are exposed by the cut have the risk that the kernel gave them, and a dropout's is drawn
too. Everyone else has only escaped exposure so far, so they are alike and need not be listed.
"""

import math
from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, Seeds, open_stream, reopen, seed_of, uniform
from vaxcube.design.follow_up import SAME_TIME
from vaxcube.design.histories import ROWS_A_BATCH, Listing, write_row
from vaxcube.kernels.cohort.exposure import Risk
from vaxcube.kernels.cohort.first_exposures import sample_first_exposures
from vaxcube.kernels.cohort.infections import Cohort, Workspace, max_hazard_by
from vaxcube.kernels.cohort.risk import draw_risk


class KnownRisks(NamedTuple):
    """The people of a batch whose risks are drawn one by one."""

    listing: Listing
    risk: Floats
    risk_class: Ints
    #: [trial]: the baseline cumulative hazard that everyone else has escaped.
    escaped: Floats


def draw_known_risks(
    cohort: Cohort, seeds: Seeds, listing: Listing, cuts: Floats, work: Workspace
) -> KnownRisks:
    """Who is among them depends on the cuts alone, and not on how far the kernel looked ahead."""
    capacity = work.marks.size
    risk, risk_class = np.empty(capacity), np.empty(capacity, np.int64)
    scratch, parts, done = KnownRisks(work.listing, risk, risk_class, np.empty(cuts.size)), [], 0
    while done < cuts.size:
        size = _draw_known_risks(cohort, seeds, listing, cuts, done, work, scratch)
        rows = work.listing.starts[size]
        parts.append((work.listing.first(size), risk[:rows].copy(), risk_class[:rows].copy()))
        done += size
    listings, risks, classes = zip(*parts, strict=True)
    joined = Listing.joined(listings), np.concatenate(risks), np.concatenate(classes)
    return KnownRisks(*joined, scratch.escaped)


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
    stream, sample, duration = work.streams[0], work.exposures, cohort.follow_up.duration
    known.escaped[trial] = escaped = max_hazard_by(cohort, cut + SAME_TIME)
    row_of = work.dropout_row
    for exposure in range(sample_first_exposures(cohort.risk, seed, stream, escaped, sample)):
        person = sample.person[exposure]
        reopen(stream, seed, stream_ids.PERSON, person)
        drawn = draw_risk(cohort.risk, stream, sample.hazard[exposure], True)
        known.risk[rows], known.risk_class[rows] = drawn
        arm, entry = cohort.arm[person], cohort.entry[person]
        write_row(known.listing, rows, person, arm, entry, duration, math.inf)
        row_of[person], rows = rows, rows + 1
    for row in range(listing.starts[trial], listing.starts[trial + 1]):
        person, entry, exit = listing.person[row], listing.entry[row], listing.exit[row]
        if sample.exposed_in[person] == sample.generation[0]:
            known.listing.exit[row_of[person]] = exit
            known.listing.detection[row_of[person]] = listing.detection[row]
        elif exit < min(cut - entry, duration):
            reopen(stream, seed, stream_ids.PERSON, person)
            known.risk[rows], known.risk_class[rows] = draw_risk(
                cohort.risk, stream, escaped, False
            )
            write_row(known.listing, rows, person, listing.arm[row], entry, exit, math.inf)
            rows += 1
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
    risks[known.listing.person[rows]] = known.risk[rows]
    return risks


@kernel
def _uniforms(seed: Seed, size: int) -> Floats:
    stream, variates = open_stream(seed, stream_ids.STRATA, 2), np.empty(size)
    for place in range(size):
        variates[place] = uniform(stream)
    return variates
