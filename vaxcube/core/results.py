"""What an estimator is told and what it returns."""

import math
from collections.abc import Mapping
from enum import IntEnum
from statistics import NormalDist
from typing import Any, NamedTuple

#: The estimands that are 1 minus a ratio, and are tested on one side.
EFFICACIES = ("efficacy", "infectiousness", "combined")


class Status(IntEnum):
    """How a fit ended. The numbers are stored in cubes, so they never change."""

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


NO_INFORMATION = Result(status=Status.NO_INFORMATION)
NOT_CONVERGED = Result(status=Status.NOT_CONVERGED)
NOT_APPLICABLE = Result(status=Status.NOT_APPLICABLE)


class Settings:
    """The parameters of the analysis, with what estimators derive from them."""

    def __init__(self, cell: Mapping[str, Any]) -> None:
        self.alpha: float = cell["alpha"]
        self.null_efficacy: float = cell["null_efficacy"]
        self.frailty_variance: float | None = cell.get("frailty_variance")
        self.evaluation_time: float = cell.get("evaluation_time", math.nan)
        self.null_log_ratio = math.log1p(-self.null_efficacy)
        self.z = -NormalDist().inv_cdf(self.alpha)
        self._cell = cell

    def with_null(self, null_efficacy: float) -> "Settings":
        return Settings({**self._cell, "null_efficacy": null_efficacy})
