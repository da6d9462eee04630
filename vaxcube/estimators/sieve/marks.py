"""Sieve analysis: does efficacy depend on the mark of the infecting pathogen?

Only first events count. A case whose mark is unknown is censored.
"""

import numpy as np

from vaxcube.core.record import Ints, Record
from vaxcube.core.results import Result, Settings
from vaxcube.estimators.regression.hazards import fit_hazards
from vaxcube.estimators.sieve.cases import first_events
from vaxcube.estimators.sieve.contrast import Effect, across_levels, among_cases, effect_of
from vaxcube.estimators.sieve.exact import Tally, tally_of


def sieve_among_cases(record: Record, settings: Settings) -> Result:
    """The multinomial logit and the case-only logit, whose offset moves only its intercept."""
    return among_cases(record.shared(_cases_by_mark), settings)


def sieve_cox(record: Record, settings: Settings) -> Result:
    """A Cox model of each mark's cause-specific hazard (Prentice et al. 1978)."""
    events, marks = record.shared(first_events), record.shared(_marks_of_cases)
    cases = events.grouped(events.arm, 2)
    telling = np.flatnonzero((marks >= 0) & (cases.at_risk[:, 0] * cases.at_risk[:, 1] > 0))
    by_mark = telling[marks[telling].argsort(kind="stable")]
    cases = cases.take(by_mark)
    tally = tally_of(marks[by_mark], cases.group, _levels(record), cases.at_risk)
    ends = [0, *tally.cases.sum(axis=1).cumsum().tolist()]

    def arm_alone(mark: int) -> Effect:
        return effect_of(cases.take(np.arange(ends[mark], ends[mark + 1])).fit())

    def adjusted(mark: int) -> Effect:
        event = np.zeros_like(events.spells.event)
        event[events.rows[marks == mark]] = 1
        return effect_of(fit_hazards(events.spells.pooled()._replace(event=event)))

    return across_levels(tally, adjusted if events.has_covariates else arm_alone, settings)


def _levels(record: Record) -> int:
    return max(record.mark_count(), 2)


def _marks_of_cases(record: Record) -> Ints:
    return record.shared(first_events).of_cases(record.marks())


def _cases_by_mark(record: Record) -> Tally:
    events, marks = record.shared(first_events), record.shared(_marks_of_cases)
    known = marks >= 0
    return tally_of(marks[known], events.arm[events.rows[known]], _levels(record))
