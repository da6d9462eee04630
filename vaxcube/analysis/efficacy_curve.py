"""Vaccine efficacy as a function of time since entry, in a single trial."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vaxcube.analysis.analyze import results_table, settings_of
from vaxcube.analysis.cautions import warn_if_unit_unknown, why_not_applicable
from vaxcube.core.kinds import ListOf, Time, plain
from vaxcube.core.record import Floats
from vaxcube.core.results import Settings
from vaxcube.errors import DataError, StudyError
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.estimator import Estimator
from vaxcube.estimators.splines import hare, heft
from vaxcube.estimators.splines.curve import curve
from vaxcube.estimators.splines.sample import arms_of
from vaxcube.io.follow_up import per_year
from vaxcube.io.options import option_choices
from vaxcube.io.reading import Data, TrialData, read_data
from vaxcube.text import fold, show

_METHODS = {"hare": hare.log_ratios, "heft": heft.log_ratios}
_TIMES = ListOf(Time(gt=0, le=1e9), most=100_000)
_POINTS = 100


def efficacy_curve(
    data: Data,
    estimator: str = "hare",
    times: ArrayLike | None = None,
    *,
    alpha: float | None = None,
    null_efficacy: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate vaccine efficacy over time, as 1 minus the hazard ratio of a spline model.

    Parameters
    ----------
    data : path, DataFrame or Trial
        The trial, as for `analyze`.
    estimator : {"hare", "heft"}, default "hare"
        The spline model of the hazards.
    times : array-like, optional
        Times since entry, in years or as ``"90 days"``, whatever the data's unit. By default, 100
        evenly spaced times over the period in which both arms are followed.
    alpha, null_efficacy : float, optional
        As for `analyze`.
    **options
        The options of `analyze` that describe a table, from `time` to `skip_rows`.

    Returns
    -------
    DataFrame
        One row per time, indexed in years. Each row is what `analyze` gives with that
        `evaluation_time`, so the confidence intervals are pointwise.

    Raises
    ------
    DataError
        If the data cannot be read, or the estimator does not apply to them.
    StudyError
        If an option is not valid.

    Examples
    --------
    Protection that halves every six months is much lower at 18 months than at 3:

    >>> import vaxcube
    >>> trial = vaxcube.simulate(
    ...     "cohort", participants=8000, attack_rate=0.3, efficacy=0.9, waning_half_life=0.5
    ... )
    >>> curve = vaxcube.efficacy_curve(trial, times=["3 months", "18 months"])
    >>> curve.index.tolist()
    [0.25, 1.5]
    >>> bool(curve["lower"].iloc[0] > curve["upper"].iloc[1])
    True
    """
    chosen = _spline(estimator)
    if "evaluation_time" in options:
        raise StudyError("A curve has no evaluation_time. Say when to read it with times=.")
    trial = read_data(data, **options)
    settings = Settings.from_values(
        settings_of(trial, {"alpha": alpha, "null_efficacy": null_efficacy})
    )
    if reason := why_not_applicable(chosen, trial):
        raise DataError(f"{chosen.name} does not apply: {reason}.")
    years = _default_times(trial) if times is None else _parse_times(times, trial)
    results = curve(_METHODS[chosen.name], trial.record, settings, years)
    table = results_table(results, pd.Index(years, name="time"))
    _add_cautions(trial, chosen)
    trial.notes.issue_warnings()
    table.attrs["notes"] = trial.notes.texts()
    return table


def _spline(typed: object) -> Estimator:
    if isinstance(typed, str) and fold(typed) in _METHODS:
        return ESTIMATORS[fold(typed)]
    choices = option_choices("estimator", *_METHODS)
    raise StudyError(f"{show(typed)} gives no curve over time. Say {choices}.")


def _default_times(trial: TrialData) -> Floats:
    """Return evenly spaced times over the period in which both arms have someone at risk.

    The start of the period is left out, since a hazard may be infinite there.
    """
    steps = [arm.steps for arm in trial.record.shared(arms_of)]
    if all(times.size for times in steps):
        start, end = max(times[0] for times in steps), min(times[-1] for times in steps)
        if start < end:
            return np.linspace(start, end, _POINTS + 1)[1:]
    raise DataError("There is no time at which both arms have someone at risk.")


def _parse_times(times: Any, trial: TrialData) -> Floats:
    typed: Any = [times] if np.isscalar(times) else plain(times)
    years = np.array(_TIMES.argument("times", typed), np.float64)
    without_unit = [time for time in typed if not isinstance(time, str)]
    if without_unit and per_year(trial.unit) > 1 and max(without_unit) > _default_times(trial)[-1]:
        trial.notes.warn(
            f"times= are in years, and {max(without_unit):g} is after all follow-up. "
            f'For {trial.unit}, say "{max(without_unit):g} {trial.unit}".'
        )
    return years


def _add_cautions(trial: TrialData, chosen: Estimator) -> None:
    options, notes = trial.options, trial.notes
    if options.strata or options.offset or options.exposure:
        notes.warn(f"{chosen.name} ignores strata, offsets and exposures.")
    warn_if_unit_unknown(trial, chosen.name)
    if trial.record.decision is not None:
        notes.warn(
            "This trial was monitored. The curve's tests and confidence intervals ignore the "
            "interim analyses, and stopping early exaggerates an estimate."
        )
