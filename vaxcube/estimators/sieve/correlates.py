"""Correlates analyses: whether a baseline marker predicts risk or modifies vaccine efficacy."""

import math

import numpy as np

from vaxcube.core.record import CountingProcess, Ints, Record
from vaxcube.core.results import NO_INFORMATION, Result, Settings
from vaxcube.estimators.ratio import no_vaccine_cases
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.sieve.cases import Cases, first_events
from vaxcube.estimators.sieve.contrast import (
    case_only_logit,
    case_table,
    infinite_estimate,
    log_ratio_of,
    two_sided_wald,
    with_an_empty_cell,
)

#: A participant's group is the code of their arm, plus this if they carry the marker.
_CARRIER = 2
#: The interaction of arm and marker, as a contrast of the log hazard ratios of groups 1 to 3.
_INTERACTION = np.array([-1.0, -1.0, 1.0])


def correlate_interaction(record: Record, settings: Settings) -> Result:
    """Estimate the interaction in a Cox model of the arm, the marker and their product."""
    events, cases = record.shared(first_events), record.shared(_cases)
    others, carriers = (cases.between(group, group + 1) for group in (0, _CARRIER))
    both = Cases._make(map(np.concatenate, zip(others, carriers, strict=True)))
    category = np.repeat([0, 1], [others.time.size, carriers.time.size])
    if result := with_an_empty_cell(case_table(category, both.group, 2, both.at_risk), settings):
        return result
    if not events.has_covariates:
        return two_sided_wald(*log_ratio_of(cases.fit(), _INTERACTION), settings)
    process, marker = events.process.pooled(), record.shared(_markers)
    design_matrix = np.column_stack([marker * events.arm, marker, process.design_matrix])
    fitted = fit_hazards(process._replace(design_matrix=design_matrix))
    return two_sided_wald(*log_ratio_of(fitted), settings)


def correlate_case_only(record: Record, settings: Settings) -> Result:
    """Fit a logit of arm on marker among cases, which assumes that the two are independent."""
    events = record.shared(first_events)
    table = case_table(events.of_cases(record.markers()), events.arm[events.rows], 2)
    return case_only_logit(table, settings)


def correlate_vaccine(record: Record, settings: Settings) -> Result:
    return _marker_within_arm(1, record, settings)


def correlate_placebo(record: Record, settings: Settings) -> Result:
    return _marker_within_arm(0, record, settings)


def _markers(record: Record) -> Ints:
    """Return the marker of each row of the counting-process data."""
    return record.markers()[record.shared(first_events).process.person].astype(np.int64)


def _cases(record: Record) -> Cases:
    events = record.shared(first_events)
    return events.grouped(events.arm + _CARRIER * record.shared(_markers), 2 * _CARRIER)


def _marker_within_arm(arm: int, record: Record, settings: Settings) -> Result:
    """Fit a Cox model of the marker within one arm."""
    events, cases = record.shared(first_events), record.shared(_cases).between(arm, arm + _CARRIER)
    if not cases.group.size:
        return NO_INFORMATION
    if np.count_nonzero(cases.group) in (0, cases.group.size):
        return _all_cases_in_one_group(cases, settings)
    if not events.has_covariates:
        return two_sided_wald(*log_ratio_of(cases.fit()), settings)
    of_arm = [0, *(product for product, _ in record.interactions)]
    design_matrix = np.column_stack(
        [record.shared(_markers), np.delete(events.process.design_matrix, of_arm, 1)]
    )
    process = events.process.pooled()._replace(design_matrix=design_matrix)
    in_arm = CountingProcess._make(column[events.arm == arm] for column in process)
    return two_sided_wald(*log_ratio_of(fit_hazards(in_arm)), settings)


def _all_cases_in_one_group(cases: Cases, settings: Settings) -> Result:
    """Apply the exact test of efficacy, with the group that has no cases as the vaccine arm."""
    sets, group = cases.risk_sets(), int(cases.group[0])
    odds = sets[:, 1 - group] / sets[:, group]
    exact = no_vaccine_cases(odds, np.ones(odds.size), settings.with_null(0.0))
    limit = math.log1p(-exact.lower)
    return infinite_estimate(bool(group), -limit if group else limit, exact.p_value, settings)
