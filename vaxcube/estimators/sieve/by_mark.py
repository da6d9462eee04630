"""Sieve analysis: whether vaccine efficacy depends on the infecting pathogen's type, its mark.

Only first events count. A case whose mark is unknown is censored.
"""

import numpy as np

from vaxcube.core.record import Ints, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.sieve.cases import first_events
from vaxcube.estimators.sieve.contrast import (
    CaseTable,
    LogRatio,
    case_only_logit,
    case_table,
    compare_categories,
    log_ratio_of,
)


def sieve_among_cases(record: Record, settings: Settings) -> Result:
    """Fit the multinomial logit, which gives the same result as the case-only logit.

    The offset of the case-only logit changes only its intercept.
    """
    return case_only_logit(record.shared(_cases_by_mark), settings)


def sieve_cox(record: Record, settings: Settings) -> Result:
    """Fit a Cox model to each mark's cause-specific hazard (Prentice et al. 1978)."""
    events, marks = record.shared(first_events), record.shared(_marks_of_cases)
    cases = events.grouped(events.arm, 2)
    informative = np.flatnonzero((marks >= 0) & (cases.at_risk[:, 0] * cases.at_risk[:, 1] > 0))
    by_mark = informative[marks[informative].argsort(kind="stable")]
    cases = cases.take(by_mark)
    table = case_table(marks[by_mark], cases.group, _mark_count(record), cases.at_risk)
    ends = [0, *table.cases.sum(axis=1).cumsum().tolist()]

    def arm_alone(mark: int) -> LogRatio:
        return log_ratio_of(cases.take(np.arange(ends[mark], ends[mark + 1])).fit())

    def adjusted(mark: int) -> LogRatio:
        event = np.zeros_like(events.process.event)
        event[events.rows[marks == mark]] = 1
        return log_ratio_of(fit_hazards(events.process.pooled()._replace(event=event)))

    return compare_categories(table, adjusted if events.has_covariates else arm_alone, settings)


def _mark_count(record: Record) -> int:
    return max(record.mark_count(), 2)


def _marks_of_cases(record: Record) -> Ints:
    return record.shared(first_events).of_cases(record.marks())


def _cases_by_mark(record: Record) -> CaseTable:
    events, marks = record.shared(first_events), record.shared(_marks_of_cases)
    known = marks >= 0
    return case_table(marks[known], events.arm[events.rows[known]], _mark_count(record))
