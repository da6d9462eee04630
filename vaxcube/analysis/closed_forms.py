"""How efficacy appears, and how risk is sorted, as a cohort trial goes on (Edlefsen 2014)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vaxcube.core.kinds import ListOf, Time
from vaxcube.core.parameters import CellError
from vaxcube.core.record import Floats
from vaxcube.core.steps import multipliers_at
from vaxcube.errors import StudyError
from vaxcube.kernels import MODELS
from vaxcube.kernels.cohort.closed_form import (
    ArmTotals,
    arm_totals,
    has_closed_form,
    high_risk_totals,
)
from vaxcube.kernels.cohort.exposure import incidence_of
from vaxcube.kernels.cohort.parameters import CohortCell
from vaxcube.study.axes import BadKeyError, parse_values

_TIMES = ListOf(Time(ge=0, le=1000), most=100_000)
_ARMS = {"vaccine": True, "control": False}


def efficacy_over_time(times: ArrayLike, **parameters: Any) -> pd.DataFrame:
    """Give the vaccine efficacy that an infinitely large cohort trial would show over time.

    Parameters
    ----------
    times : float or array_like
        Times from entry, in years, of people who enter as the trial opens.
    **parameters
        Parameters of the `cohort` model, in place of its defaults.

    Returns
    -------
    pandas.DataFrame
        A row for each time. `attack_rate_efficacy` compares the proportions infected so far, and
        `hazard_efficacy` the hazards of those not yet infected. `per_exposure_efficacy` is the
        mean protection of all vaccinees, weighted by the hazard at entry. Each arm's attack rate
        and hazard follow, for all marks together.

    Examples
    --------
    Under unequal risk, a leaky vaccine that never wanes appears to.

    >>> import vaxcube
    >>> curves = vaxcube.efficacy_over_time([0, 2], efficacy=0.5, incidence=0.5, risk="gamma")
    >>> curves["hazard_efficacy"].round(3).tolist()
    [0.5, 0.333]
    """
    when, cell = _checked(times, parameters)
    attack, relative, exposure = {}, {}, {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for arm, vaccinated in _ARMS.items():
            rows = [_outcomes(arm_totals(cell, vaccinated, time)) for time in when]
            attack[arm], relative[arm], exposure[arm] = np.reshape(rows, (-1, 3)).T
        hazard_efficacy = 1 - relative["vaccine"] / relative["control"]
        by_attack = 1 - attack["vaccine"] / attack["control"]
    force = incidence_of(cell) * multipliers_at(cell.incidence_curve, when)
    table = {
        # Before anyone is infected, the ratio of attack rates is its limit.
        "attack_rate_efficacy": np.where(attack["control"] > 0, by_attack, hazard_efficacy),
        "hazard_efficacy": hazard_efficacy,
        "per_exposure_efficacy": 1 - exposure["vaccine"],
        **{f"attack_rate_{arm}": attack[arm] for arm in _ARMS},
        **{f"hazard_{arm}": force * relative[arm] for arm in _ARMS},
    }
    return pd.DataFrame(table, pd.Index(when, name="time"))


def risk_enrichment(times: ArrayLike, **parameters: Any) -> pd.DataFrame:
    """Give the proportion at high risk among the infected and among those still at risk.

    High risk is the high group of `two_point` risk, or the top quartile of `gamma` risk.

    Parameters
    ----------
    times : float or array_like
        Times from entry, in years, of people who enter as the trial opens.
    **parameters
        Parameters of the `cohort` model, in place of its defaults.

    Returns
    -------
    pandas.DataFrame
        A row for each time, with `infected_vaccine`, `at_risk_vaccine`, `infected_control` and
        `at_risk_control`.

    Examples
    --------
    >>> import vaxcube
    >>> table = vaxcube.risk_enrichment([0, 2], risk="two_point", high_risk_share=0.2)
    >>> table["at_risk_control"].round(3).tolist()
    [0.2, 0.153]
    """
    when, cell = _checked(times, parameters)
    table = {}
    for arm, vaccinated in _ARMS.items():
        rows = [_high_risk_proportions(cell, vaccinated, time) for time in when]
        table[f"infected_{arm}"], table[f"at_risk_{arm}"] = np.reshape(rows, (-1, 2)).T
    return pd.DataFrame(table, pd.Index(when, name="time"))


def _checked(times: ArrayLike, parameters: Mapping[str, Any]) -> tuple[Floats, CohortCell]:
    model = MODELS["cohort"]
    when = np.array(_TIMES.argument("times", [times] if np.ndim(times) == 0 else times))
    try:
        cell = model.cell(parse_values(model, parameters))
        model.check(cell)
    except (BadKeyError, CellError) as error:
        raise StudyError(str(error)) from None
    if not has_closed_form(cell):
        raise StudyError(
            "replacement_bias: there is no closed form when efficacy differs between marks. "
            "Set it to 0, or simulate."
        )
    return when, cell


def _outcomes(arm: ArmTotals) -> tuple[float, float, float]:
    """The attack rate, the hazard relative to the incidence, and the mean susceptibility."""
    return arm.infected, np.divide(arm.hazard, arm.uninfected), arm.susceptibility


def _high_risk_proportions(cell: CohortCell, vaccinated: bool, time: float) -> tuple[float, float]:
    """Among the infected, and among those at risk."""
    arm, high = arm_totals(cell, vaccinated, time), high_risk_totals(cell, vaccinated, time)
    if arm.infected > 1e-9:
        infected = high.infected / arm.infected
    elif arm.susceptibility > 1e-12:
        # The very first cases come from each group in proportion to its hazard.
        infected = high.susceptibility / arm.susceptibility
    else:
        infected = high_risk_totals(cell, False, time).susceptibility
    return infected, high.uninfected / arm.uninfected if arm.uninfected else np.nan
