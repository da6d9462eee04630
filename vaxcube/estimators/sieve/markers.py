"""Correlates: does a baseline marker go with risk, and does it change efficacy?"""

import math

import numpy as np

from vaxcube.core.record import CountingProcess, Ints, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings
from vaxcube.estimators.ratio import no_vaccine_cases
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.sieve.cases import Cases, first_events
from vaxcube.estimators.sieve.contrast import among_cases, effect_of, two_sided
from vaxcube.estimators.sieve.exact import tally_of, unbounded, with_an_empty_cell

#: A person's group is the arm, plus this for a carrier.
_CARRIER = 2
#: From the log hazard ratios of groups 1 to 3 to group 0, the product of arm and marker.
_INTERACTION = np.array([-1.0, -1.0, 1.0])


def correlate_interaction(record: Record, settings: Settings) -> Result:
    """A Cox model of the arm, the marker and their product."""
    events, cases = record.shared(first_events), record.shared(_cases)
    others, carriers = (cases.between(group, group + 1) for group in (0, _CARRIER))
    both = Cases._make(map(np.concatenate, zip(others, carriers, strict=True)))
    level = np.repeat([0, 1], [others.time.size, carriers.time.size])
    if edge := with_an_empty_cell(tally_of(level, both.group, 2, both.at_risk), settings):
        return edge
    if not events.has_covariates:
        return two_sided(*effect_of(cases.fit(), _INTERACTION), settings)
    spells, marker = events.spells.pooled(), record.shared(_markers)
    terms = np.column_stack([marker * events.arm, marker, spells.design_matrix])
    return two_sided(*effect_of(fit_hazards(spells._replace(design_matrix=terms))), settings)


def correlate_case_only(record: Record, settings: Settings) -> Result:
    """A logit of arm on marker among cases. It rests on the marker being independent of arm."""
    events = record.shared(first_events)
    tally = tally_of(events.of_cases(record.markers()), events.arm[events.rows], 2)
    return among_cases(tally, settings)


def correlate_vaccine(record: Record, settings: Settings) -> Result:
    return _within(1, record, settings)


def correlate_placebo(record: Record, settings: Settings) -> Result:
    return _within(0, record, settings)


def _markers(record: Record) -> Ints:
    """By spell."""
    return record.markers()[record.shared(first_events).spells.person].astype(np.int64)


def _cases(record: Record) -> Cases:
    events = record.shared(first_events)
    return events.grouped(events.arm + _CARRIER * record.shared(_markers), 2 * _CARRIER)


def _within(arm: int, record: Record, settings: Settings) -> Result:
    """A Cox model of the marker in one arm."""
    events, cases = record.shared(first_events), record.shared(_cases).between(arm, arm + _CARRIER)
    if not cases.group.size:
        return NO_INFORMATION
    if np.count_nonzero(cases.group) in (0, cases.group.size):
        return _all_on_one_side(cases, settings)
    if not events.has_covariates:
        return two_sided(*effect_of(cases.fit()), settings)
    of_arm = [0, *(product for product, _ in record.interactions)]
    terms = np.column_stack(
        [record.shared(_markers), np.delete(events.spells.design_matrix, of_arm, 1)]
    )
    spells = events.spells.pooled()._replace(design_matrix=terms)
    own = CountingProcess._make(column[events.arm == arm] for column in spells)
    return two_sided(*effect_of(fit_hazards(own)), settings)


def _all_on_one_side(cases: Cases, settings: Settings) -> Result:
    """The side without cases takes the part of the vaccine in the exact test of efficacy."""
    sets, side = cases.risk_sets(), int(cases.group[0])
    odds = sets[:, 1 - side] / sets[:, side]
    exact = no_vaccine_cases(odds, np.ones(odds.size), settings.with_null(0.0))
    limit = math.log1p(-exact.lower)
    return unbounded(bool(side), -limit if side else limit, exact.p_value, settings)
