"""Edlefsen (2014): a leaky vaccine in two risk groups, and what that does to a sieve analysis."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from vaxcube.analysis.closed_forms import efficacy_over_time, risk_enrichment
from vaxcube.pipeline.simulate import simulate
from vaxcube.published.figure import Figure, Origin, compare_figure
from vaxcube.published.runner import Runner, value_and_mcse
from vaxcube.summary.summarize import summarize

TITLE = "Edlefsen (2014)"
NOTE = (
    "The `cohort` model after one year, with a leaky efficacy of 0.5 and 5% of people at high "
    "risk: in closed form, and in 40 trials of 250,000 people. The paper simulates no sieve "
    "analysis. Its model gives the last two figures, for an incidence of 0.3 and 20% at tenfold "
    "risk; ours are from 150 trials of 100,000."
)

_LOW, _HIGH, _HIGH_RISK_PROPORTION = 0.0408, 0.4463, 0.05
_AT_THE_END = {
    "hazard ratio": 0.527,
    "fall in hazard, vaccinees": 0.058,
    "fall in hazard, controls": 0.107,
    "high-risk proportion, vaccinees": 0.041,
    "high-risk proportion, controls": 0.034,
}
#: For each high-risk hazard: the relative rise in the hazard ratio, and its number of decimals.
_RISES = {1: (0.189, 3), 3: (0.55, 2), 10: (0.088, 3)}
#: The year-end hazard of a simulated trial is estimated within this many years on either side.
_WINDOW = 0.1
_SIEVES = {
    "even marks, efficacies 0.7 and 0.2": ([0.5, 0.5], [0.7, 0.2], 0.9808, 4),
    "marks by risk group, no sieve effect": ([[0.8, 0.2], [0.2, 0.8]], [0.5, 0.5], 0.117, 3),
}


def figures(runner: Runner) -> list[Figure]:
    return [*_closed_forms(), *_simulated(runner.seed), *_sieves(runner)]


def _model(high: float) -> dict[str, Any]:
    return {
        "efficacy": 0.5,
        "risk": "two_point",
        "incidence": (1 - _HIGH_RISK_PROPORTION) * _LOW + _HIGH_RISK_PROPORTION * high,
        "high_risk_share": _HIGH_RISK_PROPORTION,
        "high_risk_factor": high / _LOW,
    }


def _at_the_end(vaccine: float, control: float, *proportions: float) -> dict[str, float]:
    """Compute the year-end figures from each arm's hazard and proportion at high risk."""
    start = _model(_HIGH)["incidence"]
    values = (vaccine / control, 1 - vaccine / (start / 2), 1 - control / start, *proportions)
    return dict(zip(_AT_THE_END, values, strict=True))


def _closed_forms() -> Iterator[Figure]:
    hazards = efficacy_over_time(1, **_model(_HIGH))[["hazard_vaccine", "hazard_control"]]
    proportions = risk_enrichment(1, **_model(_HIGH))[["at_risk_vaccine", "at_risk_control"]]
    for name, ours in _at_the_end(*hazards.iloc[0], *proportions.iloc[0]).items():
        yield compare_figure(f"high-risk hazard {_HIGH}", name, _AT_THE_END[name], (ours, 0), 3)
    for high, (rise, decimals) in _RISES.items():
        start, end = 1 - efficacy_over_time([0, 1], **_model(high))["hazard_efficacy"]
        found = (end / start - 1, 0)
        yield compare_figure(f"high-risk hazard {high}", "rise in ratio", rise, found, decimals)


def _simulated(seed: int) -> Iterator[Figure]:
    design = _model(_HIGH) | {"participants": 250_000, "follow_up": 1 + _WINDOW}
    trials = (simulate("cohort", seed, replicate, **design) for replicate in range(40))
    found = pd.DataFrame(_observed(trial.participants) for trial in trials)
    for name, published in _AT_THE_END.items():
        ours = (found[name].mean(), found[name].sem())
        yield compare_figure(f"high-risk hazard {_HIGH}, simulated", name, published, ours, 3)


def _observed(people: pd.DataFrame) -> dict[str, float]:
    arm, time, event, high = (people[c].to_numpy() for c in ("arm", "time", "event", "risk_class"))
    hazards, proportions = [], []
    for own in (arm == 1, arm == 0):
        late = own & (time > 1 - _WINDOW)
        hazards.append(event[late].sum() / (time[late] - (1 - _WINDOW)).sum())
        proportions.append(high[own & (time > 1)].mean())
    return _at_the_end(*hazards, *proportions)


def _sieves(runner: Runner) -> Iterator[Figure]:
    design = {"participants": 100_000, "follow_up": 1, "incidence": 0.3}
    risk = {"risk": "two_point", "high_risk_share": 0.2, "high_risk_factor": 10}
    marks = {
        label: {"mark_shares": proportions, "efficacy_by_mark": efficacies}
        for label, (proportions, efficacies, _, _) in _SIEVES.items()
    }
    table = summarize(runner.cube("cohort", ["sieve_case_only"], 150, design | risk, marks=marks))
    for label, (_, _, value, decimals) in _SIEVES.items():
        ours = value_and_mcse(table.sel(marks=label), "mean")
        yield compare_figure(
            label, "mean of sieve_case_only", value, ours, decimals, Origin.COMPUTED
        )
