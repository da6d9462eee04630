"""Marks and the marker in the cohort kernel, which draws them from streams of their own.

A cell with neither has a `marking` of None, and numba then compiles none of these draws.
An exposure is one that would infect a control. It is blocked if it does not infect.
"""

from typing import NamedTuple

import numpy as np

from vaxcube.core import stream_ids
from vaxcube.core.distributions import pick
from vaxcube.core.jit import inlined, kernel
from vaxcube.core.record import NO_MARK, Bytes, Floats
from vaxcube.core.streams import Seed, Stream, reopen, uniform
from vaxcube.design.protection import degrees_by_quantile
from vaxcube.design.regimen import (
    Protection,
    Regimen,
    degree_varies,
    draw_protection,
    draw_response,
    with_degree,
)
from vaxcube.kernels.cohort.exposure import marker_groups
from vaxcube.kernels.cohort.marks import efficacies, is_plain, proportions_by_class
from vaxcube.kernels.cohort.parameters import CohortCell

#: A degree of protection that varies takes one of this many equally likely values.
_QUANTILES = (np.arange(4096) + 0.5) / 4096


class Marking(NamedTuple):
    carriers: float  # the proportion of people who carry the marker
    #: [carrier]: the rate of exposure, relative to the higher of the two.
    relative_rates: Floats
    #: [risk class, mark]: cumulative probabilities. A single row stands for every class.
    cumulative: Floats
    takes: Floats  # [carrier, mark]
    degrees: Floats  # [carrier, mark, quantile]
    replacement_bias: float


class Host(NamedTuple):
    """What decides the mark of a person's exposures, and the protection against each."""

    #: Against every exposure in a cell without marks. Otherwise only its timing holds.
    protection: Protection
    mark_row: int  # in `Marking.cumulative`
    carrier: int
    #: A uniform variate. The person responds against the marks whose take is above it.
    response: float
    quantile: int


def marking_of(cell: CohortCell) -> Marking | None:
    if is_plain(cell):
        return None
    factors = np.array([group.factor for group in marker_groups(cell)])
    cumulative = np.cumsum(proportions_by_class(cell), axis=1)
    return Marking(
        cell.marker_share,
        factors / factors.max(),
        cumulative / cumulative[:, -1:],
        *degrees_by_quantile(cell, efficacies(cell), _QUANTILES),
        cell.replacement_bias,
    )


@inlined
def fill_markers(marking: Marking | None, seed: Seed, stream: Stream, markers: Bytes) -> None:
    """Without a marker, `markers` is left as it is."""
    if marking is not None and marking.carriers > 0:
        reopen(stream, seed, stream_ids.MARKER, 0)
        for person in range(markers.size):
            markers[person] = uniform(stream) < marking.carriers


@kernel
def draw_markers(marking: Marking, seed: Seed, people: int) -> Bytes:
    """For each person, 1 if they carry the marker."""
    markers = np.zeros(people, np.int8)
    fill_markers(marking, seed, np.empty(4, np.uint64), markers)
    return markers


@inlined
def relative_rate(marking: Marking | None, markers: Bytes, person: int) -> float:
    return 1.0 if marking is None else marking.relative_rates[markers[person]]


@inlined
def draw_host(
    marking: Marking | None,
    regimen: Regimen,
    seed: Seed,
    streams: tuple[Stream, Stream],
    markers: Bytes,
    person: int,
    risk_class: int,
) -> Host:
    """`streams` are the person's own, which is open, and a spare that is left open for marks."""
    own, spare = streams
    if marking is None:
        if degree_varies(regimen):
            reopen(spare, seed, stream_ids.PROTECTION_DEGREE, person)
        return Host(draw_protection(regimen, own, spare), 0, 0, 0.0, 0)
    response, timing = draw_response(regimen, own)
    reopen(spare, seed, stream_ids.MARKS, person)
    mark_row = risk_class if marking.cumulative.shape[0] > 1 else 0
    carrier = 1 if markers[person] else 0
    return Host(timing, mark_row, carrier, response, pick(spare, marking.degrees.shape[2]))


@inlined
def draw_exposure(
    marking: Marking | None, host: Host, stream: Stream, repeated: int
) -> tuple[int, Protection]:
    """An exposure's mark, and the protection against it. `repeated` is a mark, or NO_MARK."""
    if marking is None:
        return NO_MARK, host.protection
    mark = repeated
    if mark == NO_MARK:
        mark, variate = 0, uniform(stream)
        while marking.cumulative[host.mark_row, mark] <= variate:
            mark += 1
    return mark, with_degree(host.protection, _degree(marking, host, mark))


@inlined
def mark_after_blocked(marking: Marking | None, stream: Stream, mark: int) -> int:
    """The mark that the next exposure repeats, or NO_MARK if it is drawn afresh."""
    if marking is None:
        return NO_MARK
    return mark if uniform(stream) < marking.replacement_bias else NO_MARK


@inlined
def _degree(marking: Marking, host: Host, mark: int) -> float:
    responds = host.response < marking.takes[host.carrier, mark]
    return marking.degrees[host.carrier, mark, host.quantile] if responds else 0.0


@inlined
def blocks_all_to_come(marking: Marking | None, host: Host) -> bool:
    """After an exposure that could not infect, whether none can while protection lasts."""
    if marking is None:
        return True
    below = 0.0
    for mark in range(marking.takes.shape[1] if marking.replacement_bias < 1 else 0):
        if marking.cumulative[host.mark_row, mark] > below and _degree(marking, host, mark) < 1:
            return False
        below = marking.cumulative[host.mark_row, mark]
    return True
