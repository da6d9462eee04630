"""Pfizer and BioNTech's C4591001: the protocol's probabilities of success, and its result."""

from collections.abc import Iterator

import pandas as pd

from vaxcube.analysis.analyze import analyze
from vaxcube.published.figure import Figure, Origin, Relation, Verdict, compare_figure
from vaxcube.published.runner import Runner, bundled_design, value_and_mcse
from vaxcube.summary.summarize import summarize

TITLE = "Pfizer-BioNTech C4591001"
NOTE = (
    "The design of the `c4591001` study, in 10,000 trials, and `rate_ratio` on the six-month "
    "counts. The disputed figure contradicts its own row of the protocol, which comes to 0.9945."
)

#: For each efficacy: the probability of success, its number of decimals and its origin.
_SUCCESS = {
    0.3: (0.021, 3, Origin.PRINTED),
    0.5: (0.439, 3, Origin.PRINTED),
    0.6: (0.866, 3, Origin.PRINTED),
    0.7: (0.9945, 4, Origin.COMPUTED),
}
#: The cases and person-years of each arm.
_SIX_MONTHS = {1: (77, 6247), 0: (850, 6003)}
_RESULT = {"estimate": 0.913, "lower": 0.890, "upper": 0.932}


def figures(runner: Runner) -> list[Figure]:
    return [*_success_probabilities(runner), *_six_months()]


def _success_probabilities(runner: Runner) -> list[Figure]:
    design = bundled_design("c4591001")
    table = summarize(runner.cube("cohort", ["rate_ratio"], 10_000, design, efficacy=[*_SUCCESS]))
    found = []
    for efficacy, (probability, decimals, origin) in _SUCCESS.items():
        label, ours = f"efficacy {efficacy}", value_and_mcse(table.sel(efficacy=efficacy), "power")
        found.append(
            compare_figure(label, "probability of success", probability, ours, decimals, origin)
        )
    printed = found[-1]._replace(published=0.999, origin=Origin.PRINTED, relation=Relation.ABOVE)
    return [*found, printed.unjudged(Verdict.DISPUTED)]


def _six_months() -> Iterator[Figure]:
    """Analyse the six-month counts.

    The exact confidence interval depends only on the totals, so each person-year becomes one row.
    """
    rows = [
        (arm, int(year < cases), 1.0)
        for arm, (cases, years) in _SIX_MONTHS.items()
        for year in range(years)
    ]
    result = analyze(pd.DataFrame(rows, columns=["arm", "event", "time"]), ["rate_ratio"])
    for name, value in _RESULT.items():
        ours = (result[name].item(), 0)
        yield compare_figure("77 cases against 850", f"efficacy: {name}", value, ours, 3)
