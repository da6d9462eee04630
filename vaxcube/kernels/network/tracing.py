"""Tracing the partners of cases, and judging in which partnerships a case could transmit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core import stream_ids
from vaxcube.core.distributions import normal
from vaxcube.core.jit import kernel
from vaxcube.core.record import Floats, Ints
from vaxcube.core.streams import Seed, open_stream, uniform
from vaxcube.kernels.network.parameters import TracingParameters
from vaxcube.kernels.network.state import Rows

Flags = NDArray[np.bool_]


class TruePartnerships(NamedTuple):
    """A row for each partnership that a case has had since his entry."""

    case: Ints  # numbered from 0
    partner: Ints
    start: Floats
    end: Floats  # inf if it outlasts the trial
    case_infection: Floats
    partner_infection: Floats  # inf if never
    related: Flags  # one of the two men infected the other
    transmitted: Flags  # by the case, in this partnership


class Reports(NamedTuple):
    """What tracing finds of such partnerships."""

    case: Ints
    start: Floats
    end: Floats
    infected: Flags  # the partner, at the end of the trial
    related: Flags


class Classification(NamedTuple):
    exposure: Flags
    transmission: Flags


def partnerships_of_cases(
    partnerships: Rows, health: Rows, cases: Ints, horizon: float
) -> TruePartnerships:
    number = np.full(health.size, -1)
    number[cases] = np.arange(cases.size)
    rows, case, partner = _involving(partnerships, number >= 0)
    order = np.flatnonzero(partnerships["end"][rows] > health["entry"][case])
    order = order[np.argsort(number[case[order]], kind="stable")]
    rows, case, partner = rows[order], case[order], partner[order]
    end, source, infection = partnerships["end"][rows], health["source"], health["infection"]
    return TruePartnerships(
        number[case],
        partner,
        partnerships["start"][rows],
        np.where(end > horizon, np.inf, end),
        infection[case],
        infection[partner],
        (source[case] == partner) | (source[partner] == case),
        health["partnership"][partner] == rows,
    )


@kernel
def _involving(partnerships: Rows, is_case: Flags) -> tuple[Ints, Ints, Ints]:
    """Each partnership of a case, the case and his partner. One of two cases comes twice."""
    size = 0
    for pair in partnerships:
        size += int(is_case[pair["first"]]) + is_case[pair["second"]]
    found, size = np.empty((3, size), np.int64), 0
    for row, pair in enumerate(partnerships):
        for case, partner in ((pair["first"], pair["second"]), (pair["second"], pair["first"])):
            if is_case[case]:
                found[0, size], found[1, size], found[2, size] = row, case, partner
                size += 1
    return found[0], found[1], found[2]


def trace(
    truth: TruePartnerships, tracing: TracingParameters, horizon: float, seed: Seed
) -> tuple[TruePartnerships, Reports]:
    """The partnerships that are found: as they were, and as they are reported."""
    variate, typing, early, late = _errors(truth.case.size, seed)
    infected = truth.partner_infection < np.inf
    end = np.minimum(truth.end + tracing.recall_error * late, horizon)
    reports = Reports(
        truth.case,
        np.minimum(truth.start + tracing.recall_error * early, horizon),
        np.where(truth.end < np.inf, end, np.inf),
        infected,
        infected & (truth.related != (typing < tracing.linkage_error)),
    )
    found = variate < tracing.traced_share
    return TruePartnerships(*(c[found] for c in truth)), Reports(*(c[found] for c in reports))


@kernel
def _errors(size: int, seed: Seed) -> Floats:
    """Two uniform and two normal numbers for each partnership."""
    stream, errors = open_stream(seed, stream_ids.TRACING, 0), np.empty((4, size))
    for row in range(size):
        errors[0, row], errors[1, row] = uniform(stream), uniform(stream)
        errors[2, row], errors[3, row] = normal(stream), normal(stream)
    return errors


def by_timing(reports: Reports) -> Classification:
    """A case is infectious from the end of his earliest-ending partnership with a related virus."""
    infectious = np.full(reports.case.max(initial=0) + 1, np.inf)
    np.minimum.at(infectious, reports.case[reports.related], reports.end[reports.related])
    exposure = (reports.end > infectious[reports.case]) & (reports.related | ~reports.infected)
    return Classification(exposure, exposure & reports.related)


def by_truth(truth: TruePartnerships) -> Classification:
    """A partner is exposed if he is still uninfected when he is first with the infected case."""
    since = np.maximum(truth.start, truth.case_infection)
    exposure = (truth.end > since) & ((truth.partner_infection > since) | truth.transmitted)
    return Classification(exposure, truth.transmitted)
