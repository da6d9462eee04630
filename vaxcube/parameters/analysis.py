"""How a trial is analysed: the estimators' settings."""

from vaxcube.core.kinds import Fraction, Number, Time
from vaxcube.parameters import Parameter

ANALYSIS = (
    Parameter("null_efficacy", Fraction(ge=-10, lt=1), 0.0, "Efficacy under the null hypothesis"),
    Parameter(
        "alpha",
        Fraction(gt=0, lt=0.5),
        0.025,
        "One-sided level of the test; intervals are two-sided at 1 - 2 × alpha",
    ),
    Parameter(
        "frailty_variance",
        Number(ge=0, le=20),
        None,
        "Variance of the log frailty in cox_frailty",
        unset="estimated",
    ),
    Parameter(
        "evaluation_time",
        Time(gt=0, le=100),
        0.5,
        "Time from entry at which hare and heft read the efficacy",
    ),
)
