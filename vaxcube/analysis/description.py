"""A trial at a glance: its arms, its Kaplan-Meier curves, and whether hazards are proportional."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.analysis.analyze import settings_of
from vaxcube.analysis.hazards_check import check_hazards
from vaxcube.core.record import FIRST_EVENTS, Floats, Ints
from vaxcube.errors import DataError
from vaxcube.io.follow_up import per_year
from vaxcube.io.reading import Data, TrialData, read_data

#: With their numbers in a record.
ARMS = {"vaccine": 1, "control": 0}
_MOST_STEPS = 6


def describe_trial(data: Data, *, alpha: float | None = None, **options: Any) -> "Description":
    """Cases and person-time by arm, Kaplan-Meier curves, and a check of proportional hazards.

    `data` and `options` are as for `analyze`. Intervals are two-sided at 1 - 2 × `alpha`.
    """
    trial = read_data(data, **options)
    description = Description(trial, settings_of(trial, {"alpha": alpha})["alpha"])
    trial.notes.issue_warnings()
    return description


class Description:
    """Each table is made when it is first asked for. Times are in the data's own `unit`."""

    def __init__(self, trial: TrialData, alpha: float) -> None:
        if FIRST_EVENTS not in trial.observed:
            raise DataError(f"This trial has no {FIRST_EVENTS}, so it has no curves.")
        self._reading, self._record = trial, trial.record
        #: None if nothing says what the times count.
        self.unit = trial.unit
        self.confidence = 1 - 2 * alpha
        self.notes = trial.notes.texts()

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """Each `row` that is not in the analysis, with the `reason`."""
        return self._reading.notes.left_out_table()

    @cached_property
    def arms(self) -> pd.DataFrame:
        """`cases` are people with an event. `episodes` and `person_time` go on after the first."""
        episodes, years = self._record.rates()
        table = pd.DataFrame(
            {
                "label": self._reading.arm_labels,
                "participants": self._record.arm_sizes().astype(int),
                "cases": self._record.first_cases().astype(int),
                "episodes": episodes.astype(int),
                "person_time": years * per_year(self.unit),
                "person_years": years if self.unit else np.nan,
            }
        )
        return table.iloc[list(ARMS.values())].set_axis(pd.Index(list(ARMS), name="arm"))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each arm's survival free of a first event: at 0, at each case, and at the end."""
        return pd.concat({arm: self._curve(arm) for arm in ARMS}, names=["arm"])

    @cached_property
    def proportional_hazards(self) -> pd.DataFrame:
        """A small `p_value` says that a term's hazard ratio changes with time."""
        return check_hazards(self._record, self._reading.term_names)

    def at(self, times: Any = None) -> pd.DataFrame:
        """The curves at these times, or at a few round ones. An arm's ends with its follow-up."""
        wanted = self.round_times() if times is None else np.atleast_1d(times).astype(float)
        parts = {}
        for arm in ARMS:
            curve = self.curves.xs(arm)
            part = pd.DataFrame(curve.reindex(pd.Index(wanted, name="time"), method="ffill"))
            part.loc[wanted > curve.index[-1], ["survival", "lower", "upper"]] = np.nan
            parts[arm] = part.assign(at_risk=self._at_risk(arm, wanted))
        return pd.concat(parts, names=["arm"])

    @property
    def last_case(self) -> float:
        """The time after which the curves are flat."""
        return float(self._in_own_unit(self._record.life_table().time).max(initial=0))

    def round_times(self) -> Floats:
        """From 0 to the end of follow-up."""
        if not (end := float(self.curves.index.get_level_values("time").max())):
            return np.zeros(1)
        power = 10.0 ** math.floor(math.log10(end / _MOST_STEPS))
        step = next(k * power for k in (1, 2, 2.5, 5, 10) if k * power * _MOST_STEPS >= end)
        return _rounded(np.arange(int(end / step + 1e-9) + 1, dtype=np.float64) * step)

    def _in_own_unit(self, years: Floats) -> Floats:
        return _rounded(years * per_year(self.unit))

    def _spans(self, arm: str) -> tuple[Floats, Floats]:
        """The arm's starts and its stops, each in order."""
        rows = self._record.first_event_process()
        own = rows.design_matrix[:, 0] == ARMS[arm]
        start, stop = (np.sort(self._in_own_unit(x[own])) for x in (rows.start, rows.stop))
        return start, stop

    def _at_risk(self, arm: str, times: Floats) -> Ints:
        """Someone who starts at 0 is at risk at 0 too."""
        start, stop = self._spans(arm)
        return np.where(start > 0, start, -1).searchsorted(times) - stop.searchsorted(times)

    def _curve(self, arm: str) -> pd.DataFrame:
        life = self._record.life_table()
        own = life.cases[:, ARMS[arm]] > 0
        at_risk, cases = (counts[own, ARMS[arm]] for counts in (life.at_risk, life.cases))
        steps = self._in_own_unit(life.time[own])
        times = np.unique(np.r_[0.0, steps, self._spans(arm)[1][-1:]])
        passed = steps.searchsorted(times, "right")
        table = pd.DataFrame(
            _kaplan_meier(at_risk, cases, self.confidence)[passed],
            pd.Index(times, name="time"),
            ["survival", "lower", "upper"],
        )
        so_far = np.r_[0, cases.cumsum()].astype(int)[passed]
        return table.assign(at_risk=self._at_risk(arm, times), cumulative_cases=so_far)


def _kaplan_meier(at_risk: Floats, cases: Floats, confidence: float) -> Floats:
    """Survival and its limits after 0, 1, ... rows of a life table.

    lifelines gets each risk set as weighted rows that enter one step before it. That allows any
    pattern of late entries and gaps, and costs nothing for the people who never became cases.
    """
    from lifelines import KaplanMeierFitter

    if not cases.size:
        return np.ones((1, 3))
    steps, weights = np.arange(cases.size + 1), np.r_[cases, at_risk - cases]
    step, event = np.tile(steps[1:], 2)[weights > 0], np.repeat([1, 0], cases.size)[weights > 0]
    fit = KaplanMeierFitter(alpha=1 - confidence)
    fit.fit(step, event, timeline=steps, entry=step - 1, weights=weights[weights > 0])
    return np.column_stack([fit.survival_function_, fit.confidence_interval_])


def _rounded(times: Floats) -> Floats:
    """Days that went through years come back as whole days."""
    return times.round(10)
