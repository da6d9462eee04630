"""Describing a trial: cases by arm, Kaplan-Meier curves and a test of proportional hazards."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.analysis.analyze import settings_of
from vaxcube.analysis.proportional_hazards import check_proportional_hazards
from vaxcube.core.record import FIRST_EVENTS, Floats, Ints
from vaxcube.errors import DataError
from vaxcube.io.follow_up import per_year
from vaxcube.io.reading import Data, TrialData, read_data

#: The code of each arm in a record.
ARMS = {"vaccine": 1, "control": 0}
_MAX_STEPS = 6


def describe_trial(data: Data, *, alpha: float | None = None, **options: Any) -> "Description":
    """Describe a trial by cases, person-time, Kaplan-Meier curves and proportional hazards.

    Parameters
    ----------
    data : path, DataFrame or Trial
        The trial, as for `analyze`.
    alpha : float, optional
        Confidence intervals are two-sided at 1 - 2 × `alpha`. By default it is a Trial's own
        value, or 0.025.
    **options
        The options of `analyze` that describe a table, from `time` to `skip_rows`.

    Returns
    -------
    Description
        Its tables include `arms`, `curves` and `proportional_hazards`.

    Raises
    ------
    DataError
        If the data cannot be read, are ambiguous, or have no event times.
    StudyError
        If an option is not valid.

    Examples
    --------
    >>> import vaxcube
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"arm": [1, 1, 1, 0, 0, 0], "event": [1, 0, 0, 1, 1, 0], "days": [6, 9, 9, 2, 4, 9]}
    ... )
    >>> description = vaxcube.describe_trial(table, time_unit="days")
    >>> description.arms[["participants", "cases"]].to_dict("index")
    {'vaccine': {'participants': 3, 'cases': 1}, 'control': {'participants': 3, 'cases': 2}}
    """
    trial = read_data(data, **options)
    description = Description(trial, settings_of(trial, {"alpha": alpha})["alpha"])
    trial.notes.issue_warnings()
    return description


class Description:
    """The descriptive tables of one trial, as `describe_trial` returns them.

    Each table is computed when it is first used. Times are in the data's own unit.

    Attributes
    ----------
    arms : DataFrame
        Participants, cases and person-time by arm.
    curves : DataFrame
        The Kaplan-Meier curve of each arm. The method `at` evaluates them at chosen times.
    proportional_hazards : DataFrame
        A test of proportional hazards for each term of the Cox model.
    left_out : DataFrame
        The rows that are not in the analysis.
    unit : str or None
        The unit of time, such as ``"days"``, or None if it is unknown.
    confidence : float
        The confidence level of the intervals, such as 0.95.
    notes : list of str
        How the table was read.

    Examples
    --------
    >>> import vaxcube
    >>> trial = vaxcube.simulate("cohort", participants=1000, attack_rate=0.2)
    >>> description = vaxcube.describe_trial(trial)
    >>> description.unit, description.arms["participants"].tolist()
    ('years', [500, 500])
    >>> list(description.curves.columns)
    ['survival', 'lower', 'upper', 'at_risk', 'cumulative_cases']
    """

    def __init__(self, trial: TrialData, alpha: float) -> None:
        if FIRST_EVENTS not in trial.observed:
            raise DataError(f"This trial has no {FIRST_EVENTS}, so it has no curves.")
        self._reading, self._record = trial, trial.record
        self.unit = trial.unit
        self.confidence = 1 - 2 * alpha
        self.notes = trial.notes.texts()

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """Each `row` that is not in the analysis, with the `reason`."""
        return self._reading.notes.left_out_table()

    @cached_property
    def arms(self) -> pd.DataFrame:
        """Each arm's `label`, `participants`, `cases`, `episodes` and person-time.

        `cases` counts the participants with an event. `episodes`, `person_time` and `person_years`
        include follow-up after a first event. `person_years` is NaN if the unit is unknown.
        """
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
        """The Kaplan-Meier estimate of event-free survival, indexed by `arm` and `time`.

        There is a row at time 0, at each event time and at the end of follow-up. `lower` and
        `upper` are pointwise log-log confidence limits.
        """
        return pd.concat({arm: self._curve(arm) for arm in ARMS}, names=["arm"])

    @cached_property
    def proportional_hazards(self) -> pd.DataFrame:
        """The Grambsch-Therneau test for each term, as `chi_square` and `p_value`.

        A small p-value is evidence that the term's hazard ratio changes with time. Both are NaN if
        there are too few cases.
        """
        return check_proportional_hazards(self._record, self._reading.term_names)

    def at(self, times: Any = None) -> pd.DataFrame:
        """Evaluate the Kaplan-Meier curves at chosen times.

        Parameters
        ----------
        times : float or list of float, optional
            Times since entry, in the data's unit. By default, those of `round_times`.

        Returns
        -------
        DataFrame
            The columns of `curves`, indexed by `arm` and `time`. Survival and its confidence
            limits are NaN after the end of the arm's follow-up.

        Examples
        --------
        >>> import vaxcube
        >>> import pandas as pd
        >>> table = pd.DataFrame({"arm": [1, 1, 0, 0], "event": [0, 0, 1, 0], "time": [2, 2, 1, 2]})
        >>> vaxcube.describe_trial(table).at(1.5)["survival"].round(2).tolist()
        [1.0, 0.5]
        """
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
        """The time of the last case, after which both curves are flat."""
        return float(self._in_own_unit(self._record.life_table().time).max(initial=0))

    def round_times(self) -> Floats:
        """Return up to seven evenly spaced round times from 0 to the end of follow-up."""
        if not (end := float(self.curves.index.get_level_values("time").max())):
            return np.zeros(1)
        power = 10.0 ** math.floor(math.log10(end / _MAX_STEPS))
        step = next(k * power for k in (1, 2, 2.5, 5, 10) if k * power * _MAX_STEPS >= end)
        return _rounded(np.arange(int(end / step + 1e-9) + 1, dtype=np.float64) * step)

    def _in_own_unit(self, years: Floats) -> Floats:
        return _rounded(years * per_year(self.unit))

    def _intervals(self, arm: str) -> tuple[Floats, Floats]:
        """Return the start times and the stop times of an arm's intervals, each sorted."""
        rows = self._record.first_event_process()
        own = rows.design_matrix[:, 0] == ARMS[arm]
        start, stop = (np.sort(self._in_own_unit(x[own])) for x in (rows.start, rows.stop))
        return start, stop

    def _at_risk(self, arm: str, times: Floats) -> Ints:
        """Count an arm's participants at risk. Those who enter at time 0 are at risk at 0."""
        start, stop = self._intervals(arm)
        return np.where(start > 0, start, -1).searchsorted(times) - stop.searchsorted(times)

    def _curve(self, arm: str) -> pd.DataFrame:
        life = self._record.life_table()
        own = life.cases[:, ARMS[arm]] > 0
        at_risk, cases = (counts[own, ARMS[arm]] for counts in (life.at_risk, life.cases))
        steps = self._in_own_unit(life.time[own])
        times = np.unique(np.r_[0.0, steps, self._intervals(arm)[1][-1:]])
        passed = steps.searchsorted(times, "right")
        table = pd.DataFrame(
            _kaplan_meier(at_risk, cases, self.confidence)[passed],
            pd.Index(times, name="time"),
            ["survival", "lower", "upper"],
        )
        so_far = np.r_[0, cases.cumsum()].astype(int)[passed]
        return table.assign(at_risk=self._at_risk(arm, times), cumulative_cases=so_far)


def _kaplan_meier(at_risk: Floats, cases: Floats, confidence: float) -> Floats:
    """Return survival and its confidence limits after 0, 1, ... rows of a life table.

    lifelines receives each risk set as weighted rows that enter one step before it. That allows any
    pattern of late entry and gaps, and the cost does not grow with the number censored.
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
    """Round away the error of converting to years and back, so that whole days stay whole."""
    return times.round(10)
