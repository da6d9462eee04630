"""Running the estimators on a single trial."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vaxcube.analysis.cautions import (
    NEED_TIME_UNIT,
    add_cautions,
    check_evaluation_time,
    why_not_applicable,
)
from vaxcube.core.parameters import Values
from vaxcube.core.record import VISITS
from vaxcube.core.results import NOT_APPLICABLE, Result, Settings, Status
from vaxcube.errors import StudyError
from vaxcube.estimators import ESTIMATORS
from vaxcube.estimators.chosen import Chosen, analyse_record, choose, estimator_names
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
    """Estimate vaccine efficacy in one trial, real or simulated.

    Columns, labels, numbers and dates are recognised where that is unambiguous. Anything
    ambiguous raises an error that names the option to give.

    Parameters
    ----------
    data : path, DataFrame or Trial
        A CSV, TSV or xlsx file or a DataFrame, with one row per participant, or a trial from
        `simulate`. With `id`, a participant may have several rows.
    estimators : str or list of str, optional
        Built-in names, or your own as ``"module:function"``. By default, all that apply.
    time, event, arm : str, optional
        The columns for the time from entry to the event or censoring, the event indicator and the
        arm. By default they are found by their usual names.
    entry, exit : str, optional
        Columns of dates, in place of `time`.
    event_date : str, optional
        The column for the date of the event, if cases were followed after it until `exit`.
    time_unit : {"days", "weeks", "months", "years"}, optional
        The unit of the table's times. Years are assumed.
    vaccine, control : optional
        The labels of the two arms. If both are given, any other arms are left out.
    event_value : optional
        The label of a case in the `event` column.
    id : str, optional
        The column that identifies the participant. Each row is then an interval at risk.
    start : str, optional
        The column for the start of each interval, which allows late entry and gaps. By default an
        interval starts at the participant's previous time, or at 0.
    strata : str or list of str, optional
        Columns by which `cox_adjusted`, `risk_ratio_adjusted` and `andersen_gill` stratify.
    covariates : str or list of str, optional
        Columns to adjust for.
    interactions : str or list of str, optional
        Covariates that also modify the vaccine's effect.
    at : mapping, optional
        The values of `interactions` at which efficacy is reported. By default, their means.
    offset, exposure : str, optional
        For `gee` and `negative_binomial`, a column with either the whole offset as a logarithm, or
        an intensity of exposure that is multiplied by the interval's length.
    mark : str, optional
        The column for each case's pathogen type, for sieve analyses.
    first_mark : optional
        The reference mark, with which the second is compared.
    marker : str, optional
        The column for a binary baseline marker, for analyses of correlates.
    carrier : optional
        The value of `marker` in carriers.
    drop_missing : bool, default False
        Leave out rows with missing values and list them, instead of raising an error.
    missing : optional
        One or more values that mean missing, in place of ``NA`` and the like.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order in which dates are written.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        A text file's encoding, such as ``"cp1251"``.
    skip_rows : int, str or list of int, optional
        Rows of the file to leave out, numbered as in a spreadsheet, such as ``"2,10-12"``.
    alpha : float, optional
        The one-sided significance level. Confidence intervals are two-sided at 1 - 2 × `alpha`.
        This and the next three default to a Trial's own values, and `alpha` otherwise to 0.025.
    null_efficacy : float, optional
        Vaccine efficacy under the null hypothesis; otherwise 0.
    frailty_variance : float, optional
        The variance of the log frailty in `cox_frailty`; otherwise it is estimated.
    evaluation_time : float or str, optional
        The time since entry at which `hare` and `heft` estimate efficacy, in years or as
        ``"180 days"``; otherwise half a year.
    terms : bool, default False
        Return every term of each regression instead of the efficacy.

    Returns
    -------
    DataFrame
        One row per estimator, with `estimate`, `se`, the confidence limits `lower` and `upper`,
        `p_value`, `reject` and `status`. With `terms`, one row per estimator and term, with
        `log_ratio`, `se`, `ratio`, `lower`, `upper` and a two-sided `p_value`. ``attrs["notes"]``
        lists how the table was read and any cautions.

    Raises
    ------
    DataError
        If the data cannot be read, or are ambiguous.
    StudyError
        If an option is not valid.

    Examples
    --------
    A trial with 10 cases among 500 vaccinees and 40 among 500 controls:

    >>> import vaxcube
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {
    ...         "arm": ["vaccine"] * 500 + ["placebo"] * 500,
    ...         "infected": [1] * 10 + [0] * 490 + [1] * 40 + [0] * 460,
    ...         "days": [90] * 10 + [365] * 490 + [90] * 40 + [365] * 460,
    ...     }
    ... )
    >>> result = vaxcube.analyze(table, ["risk_ratio", "rate_ratio"], time_unit="days")
    >>> result[["estimate", "lower", "upper", "reject"]].round(2)  # doctest: +NORMALIZE_WHITESPACE
                estimate  lower  upper  reject
    estimator
    risk_ratio      0.75   0.51   0.87    True
    rate_ratio      0.76   0.51   0.89    True
    >>> result.attrs["notes"][1]
    'The vaccine arm is vaccine in column arm, and the control arm placebo.'
    """
    given = dict(locals())
    chosen = named_estimators(estimators)
    trial = read_data(data, **{name: given[name] for name in OPTIONS})
    table = estimate(trial, chosen, settings_of(trial, given), terms=terms)
    trial.notes.issue_warnings()
    table.attrs["notes"] = trial.notes.texts()
    return table


def named_estimators(typed: Names) -> Sequence[Chosen] | None:
    """Look up the estimators that the user named; None if they named none."""
    try:
        return None if typed is None else choose(estimator_names(as_tuple(typed)))
    except ValueError as error:
        raise StudyError(f"{option('estimators').rstrip('=')}: {error}") from None


def settings_of(trial: TrialData, given: Mapping[str, Any]) -> Values:
    """Return the analysis parameters: those given, else a Trial's own, else the defaults."""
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
    """Run the estimators, and add any cautions about the results to the trial's notes."""
    estimators = _default_estimators(trial) if chosen is None else chosen
    if trial.unit is None and not assume_years:
        estimators = _drop_time_dependent(trial, estimators, by_name=chosen is not None)
    results = {
        estimator.name: NOT_APPLICABLE
        if why_not_applicable(estimator, trial)
        else analyse_record(estimator, trial.record, settings, trial.observed)
        for estimator in estimators
    }
    add_cautions(trial, estimators, results, settings)
    if terms:
        return _terms_table(trial, estimators, results, Settings.from_values(settings))
    return results_table(list(results.values()), pd.Index(list(results), name="estimator"))


def _default_estimators(trial: TrialData) -> list[Estimator]:
    """Return every routine estimator that applies to the trial."""
    routine = [e for e in ESTIMATORS.values() if e.routine and e.needs <= trial.observed]
    if unadjusted := [e.name for e in routine if why_not_applicable(e, trial)]:
        trial.notes.add(f"Not run, as they cannot adjust: {listing(unadjusted, 20)}.")
    return [
        estimator
        for estimator in routine
        if estimator.name not in unadjusted
        and (trial.rows_are_visits or VISITS not in estimator.needs)
    ]


def _drop_time_dependent(
    trial: TrialData, estimators: Sequence[Chosen], by_name: bool
) -> list[Chosen]:
    """Drop the estimators that need the unit of time, or raise if the user named them."""
    if time_dependent := [
        estimator.name for estimator in estimators if estimator.name in NEED_TIME_UNIT
    ]:
        ask = f"say what the times count, as in {option_choices('time_unit', 'days', 'years')}."
        if by_name:
            raise StudyError(f"To run {' and '.join(time_dependent)}, {ask}")
        trial.notes.add(f"Not run: {' and '.join(time_dependent)}. To run them, {ask}")
    return [estimator for estimator in estimators if estimator.name not in time_dependent]


def results_table(results: Sequence[Result], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(results, index, Result._fields)
    return table.assign(status=[result.status.label for result in results])


def _terms_table(
    trial: TrialData, chosen: Sequence[Chosen], results: Mapping[str, Result], settings: Settings
) -> pd.DataFrame:
    """Tabulate each term's log ratio, ratio, confidence interval and two-sided p-value."""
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
