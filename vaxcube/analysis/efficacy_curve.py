"""Efficacy over the whole follow-up of one trial."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vaxcube.analysis.advice import doubt_the_unit, why_not
from vaxcube.analysis.analyze import settings_of, table_of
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
    """1 minus the hazard ratio over time, by `hare` or `heft`, with pointwise intervals.

    `data`, and the `options` that describe a table, are as for `analyze`. `times` are since entry,
    in years or as "90 days"; by default they are 100 even steps over the time when both arms are
    followed. Each row is what `analyze` gives with that `evaluation_time`. The index is in years.
    """
    chosen = _spline(estimator)
    if "evaluation_time" in options:
        raise StudyError("A curve has no evaluation_time. Say when to read it with times=.")
    trial = read_data(data, **options)
    settings = Settings.from_values(
        settings_of(trial, {"alpha": alpha, "null_efficacy": null_efficacy})
    )
    if reason := why_not(chosen, trial):
        raise DataError(f"{chosen.name} does not apply: {reason}.")
    when = _follow_up(trial) if times is None else _years(times, trial)
    results = curve(_METHODS[chosen.name], trial.record, settings, when)
    table = table_of(results, pd.Index(when, name="time"))
    _advise(trial, chosen)
    trial.notes.issue_warnings()
    table.attrs["notes"] = trial.notes.texts()
    return table


def _spline(typed: object) -> Estimator:
    if isinstance(typed, str) and fold(typed) in _METHODS:
        return ESTIMATORS[fold(typed)]
    choices = option_choices("estimator", *_METHODS)
    raise StudyError(f"{show(typed)} gives no curve over time. Say {choices}.")


def _follow_up(trial: TrialData) -> Floats:
    """The start is left out, since a hazard may be infinite there."""
    steps = [arm.steps for arm in trial.record.shared(arms_of)]
    if all(times.size for times in steps):
        start, end = max(times[0] for times in steps), min(times[-1] for times in steps)
        if start < end:
            return np.linspace(start, end, _POINTS + 1)[1:]
    raise DataError("There is no time at which both arms have someone at risk.")


def _years(times: Any, trial: TrialData) -> Floats:
    typed: Any = [times] if np.isscalar(times) else plain(times)
    when = np.array(_TIMES.argument("times", typed), np.float64)
    bare = [time for time in typed if not isinstance(time, str)]
    if bare and per_year(trial.unit) > 1 and max(bare) > _follow_up(trial)[-1]:
        trial.notes.warn(
            f"times= are in years, and {max(bare):g} is after all follow-up. "
            f'For {trial.unit}, say "{max(bare):g} {trial.unit}".'
        )
    return when


def _advise(trial: TrialData, chosen: Estimator) -> None:
    options, notes = trial.options, trial.notes
    if options.strata or options.offset or options.exposure:
        notes.warn(f"{chosen.name} ignores strata, offsets and exposures.")
    doubt_the_unit(trial, chosen.name)
    if trial.record.decision is not None:
        notes.warn(
            "This trial was monitored. The curve's tests and intervals ignore the looks, and "
            "stopping early exaggerates an estimate."
        )
