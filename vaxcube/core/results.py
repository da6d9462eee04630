"""What an estimator is told and what it returns."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

from vaxcube.core.kinds import Fraction, Number, Time
from vaxcube.core.parameters import Parameters, parameter
from vaxcube.core.record import Floats


class Status(IntEnum):
    """How a fit ended. The numbers are stored in a cube's `status`, so they never change.

    Attributes
    ----------
    PENDING
        The trial has not been run.
    OK
        The estimate and its confidence interval were found.
    BOUNDARY
        The estimate lies at the edge of its range, as when one arm has no cases.
    NO_INFORMATION
        There were no cases while both arms were at risk.
    NOT_CONVERGED
        No finite maximum was found.
    NOT_APPLICABLE
        The trial's design lacks data that the estimator needs.

    Examples
    --------
    >>> import vaxcube
    >>> vaxcube.Status(2).label
    'boundary'
    """

    PENDING = 0
    OK = 1
    BOUNDARY = 2
    NO_INFORMATION = 3
    NOT_CONVERGED = 4
    NOT_APPLICABLE = 5

    @property
    def label(self) -> str:
        return self.name.lower()


class Result(NamedTuple):
    """One estimator's answer for one trial, on the scale of its estimand."""

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    reject: bool = False
    status: Status = Status.OK


#: The results of a batch are an array with a row for each trial and this many columns.
RESULT_FIELDS = len(Result._fields)


def result_of_row(row: Floats) -> Result:
    estimate, se, lower, upper, p_value, reject, status = row.tolist()
    return Result(estimate, se, lower, upper, p_value, bool(reject), Status(int(status)))


NO_INFORMATION = Result(status=Status.NO_INFORMATION)
NOT_CONVERGED = Result(status=Status.NOT_CONVERGED)
NOT_APPLICABLE = Result(status=Status.NOT_APPLICABLE)


@dataclass(frozen=True)
class Hypothesis(Parameters):
    """The null hypothesis, and the level at which it is tested."""

    null_efficacy: float = parameter(
        Fraction(ge=-10, lt=1), 0.0, "Efficacy under the null hypothesis", planned=True
    )
    alpha: float = parameter(
        Fraction(gt=0, lt=0.5),
        0.025,
        "One-sided level of the test; confidence intervals are two-sided at 1 - 2 × alpha",
        planned=True,
    )

    @cached_property
    def null_log_ratio(self) -> float:
        return math.log1p(-self.null_efficacy)

    @cached_property
    def z(self) -> float:
        """The critical value of a normal test statistic."""
        return -NormalDist().inv_cdf(self.alpha)


@dataclass(frozen=True)
class Settings(Hypothesis):
    """The parameters of the analysis, which every estimator is given."""

    frailty_variance: float | None = parameter(
        Number(ge=0, le=20),
        None,
        "Variance of the log frailty in cox_frailty",
        unset="estimated",
        planned=True,
    )
    evaluation_time: float = parameter(
        Time(gt=0, le=100),
        0.5,
        "Time from entry at which hare, heft and the at_time estimand read the efficacy",
        planned=True,
    )

    def with_null(self, null_efficacy: float) -> "Settings":
        return replace(self, null_efficacy=null_efficacy)
