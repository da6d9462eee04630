"""Running estimators on one trial."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.analysis.advice import NEED_A_UNIT, advise, check_evaluation_time, why_not
from vaxcube.core.parameters import Values
from vaxcube.core.record import VISITS
from vaxcube.core.results import NOT_APPLICABLE, Result, Settings, Status
from vaxcube.errors import StudyError
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.chosen import Chosen, choose, estimator_names, prepare
from vaxcube.estimators.estimator import Estimator
from vaxcube.io.options import OPTIONS, as_tuple, option, option_choices
from vaxcube.io.reading import Data, TrialData, read_data
from vaxcube.text import listing

Names = str | Sequence[str] | None


def analyze(
    data: Data,
    estimators: Names = None,
    time: str | None = None,
    event: str | None = None,
    arm: str | None = None,
    *,
    entry: str | None = None,
    exit: str | None = None,
    event_date: str | None = None,
    time_unit: str | None = None,
    vaccine: Any = None,
    control: Any = None,
    event_value: Any = None,
    id: str | None = None,
    start: str | None = None,
    strata: Names = None,
    covariates: Names = None,
    interactions: Names = None,
    at: Mapping[str, Any] | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    mark: str | None = None,
    first_mark: Any = None,
    marker: str | None = None,
    carrier: Any = None,
    drop_missing: bool = False,
    missing: Any = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    skip_rows: int | str | Sequence[int] | None = None,
    alpha: float | None = None,
    null_efficacy: float | None = None,
    frailty_variance: float | None = None,
    evaluation_time: float | str | None = None,
    terms: bool = False,
) -> pd.DataFrame:
    """Each estimator's result for one trial, a row an estimator.

    `data` is a Trial, a DataFrame, or the path of a CSV, TSV or xlsx file, with a row for each
    participant. With `id` a person may have several rows, each an interval from `start` to `time`.
    Times are years unless `time_unit` says otherwise. Without `estimators`, all that apply are
    run. With `terms=True` there is instead a row for each term of each regression.

    The result's `attrs["notes"]` say how the table was read. docs/real-trials.md describes every
    option.
    """
    given = dict(locals())
    chosen = named_estimators(estimators)
    trial = read_data(data, **{name: given[name] for name in OPTIONS})
    table = estimate(trial, chosen, settings_of(trial, given), terms=terms)
    trial.notes.issue_warnings()
    table.attrs["notes"] = trial.notes.texts()
    return table


def named_estimators(typed: Names) -> Sequence[Chosen] | None:
    try:
        return None if typed is None else choose(estimator_names(as_tuple(typed)))
    except ValueError as error:
        raise StudyError(f"{option('estimators').rstrip('=')}: {error}") from None


def settings_of(trial: TrialData, given: Mapping[str, Any]) -> Values:
    """The parameters of the analysis: those given, or else a Trial's own, or else the defaults."""
    settings = dict(trial.parameters)
    for parameter in Settings.declared().values():
        try:
            if (value := given.get(parameter.name)) is not None:
                settings[parameter.name] = parameter.parse(value)
        except ValueError as error:
            raise StudyError(f"{option(parameter.name)} {error}") from None
        settings.setdefault(parameter.name, parameter.default)
    check_evaluation_time(trial, given.get("evaluation_time"))
    return settings


def estimate(
    trial: TrialData,
    chosen: Sequence[Chosen] | None,
    settings: Values,
    *,
    terms: bool = False,
    assume_years: bool = True,
) -> pd.DataFrame:
    """What the reader should know of the results is added to the reading's notes."""
    estimators = _routine(trial) if chosen is None else chosen
    if trial.unit is None and not assume_years:
        estimators = _without_a_unit(trial, estimators, by_name=chosen is not None)
    results = {
        estimator.name: NOT_APPLICABLE
        if why_not(estimator, trial)
        else prepare(estimator, settings, trial.observed)(trial.record, 0)
        for estimator in estimators
    }
    advise(trial, estimators, results, settings)
    if terms:
        return _terms(trial, estimators, results, Settings.from_values(settings))
    return table_of(list(results.values()), pd.Index(list(results), name="estimator"))


def _routine(trial: TrialData) -> list[Estimator]:
    routine = [e for e in ESTIMATORS.values() if e.routine and e.needs <= trial.observed]
    if unadjusted := [e.name for e in routine if why_not(e, trial)]:
        trial.notes.add(f"Not run, as they cannot adjust: {listing(unadjusted, 20)}.")
    return [
        estimator
        for estimator in routine
        if estimator.name not in unadjusted
        and (trial.rows_are_visits or VISITS not in estimator.needs)
    ]


def _without_a_unit(trial: TrialData, estimators: Sequence[Chosen], by_name: bool) -> list[Chosen]:
    if needy := [estimator.name for estimator in estimators if estimator.name in NEED_A_UNIT]:
        ask = f"say what the times count, as in {option_choices('time_unit', 'days', 'years')}."
        if by_name:
            raise StudyError(f"To run {' and '.join(needy)}, {ask}")
        trial.notes.add(f"Not run: {' and '.join(needy)}. To run them, {ask}")
    return [estimator for estimator in estimators if estimator.name not in needy]


def table_of(results: Sequence[Result], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(results, index, Result._fields)
    return table.assign(status=[result.status.label for result in results])


def _terms(
    trial: TrialData, chosen: Sequence[Chosen], results: Mapping[str, Result], settings: Settings
) -> pd.DataFrame:
    """Each term's log ratio, and its ratio with an interval and a two-sided p-value."""
    from scipy.special import ndtr

    rows = {}
    for estimator in chosen:
        if isinstance(estimator, Estimator) and results[estimator.name].status == Status.OK:
            regress = estimator.load_regression()
            if fitted := regress and regress(trial.record, settings):
                for place, name in enumerate(trial.term_names):
                    se = np.sqrt(fitted.covariance[place, place])
                    rows[estimator.name, name] = (fitted.coefficients[place], se)
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimator", "term"])
    table = pd.DataFrame(list(rows.values()), index, ["log_ratio", "se"], float)
    log_ratio, margin = table["log_ratio"], settings.z * table["se"]
    with np.errstate(over="ignore"):
        limits = {"lower": np.exp(log_ratio - margin), "upper": np.exp(log_ratio + margin)}
    p_value = 2 * ndtr(-abs(log_ratio) / table["se"])
    return table.assign(ratio=np.exp(log_ratio), **limits, p_value=p_value)
