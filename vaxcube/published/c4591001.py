"""Pfizer and BioNTech's C4591001: the protocol's chances of success, and the six-month result."""

from collections.abc import Iterator

import pandas as pd

from vaxcube.analysis.analyze import analyze
from vaxcube.published.figure import Figure, Origin, Relation, Verdict, within_error
from vaxcube.published.running import Runner, bundled_design, measured
from vaxcube.summary.summarize import summarize

TITLE = "Pfizer-BioNTech C4591001"
NOTE = (
    "The design of the `c4591001` study, in 10,000 trials, and `rate_ratio` on the six-month "
    "counts. The disputed figure contradicts its own row of the protocol, which comes to 0.9945."
)

#: By efficacy: the chance, its decimals and its origin.
_SUCCESS = {
    0.3: (0.021, 3, Origin.PRINTED),
    0.5: (0.439, 3, Origin.PRINTED),
    0.6: (0.866, 3, Origin.PRINTED),
    0.7: (0.9945, 4, Origin.COMPUTED),
}
#: By arm: cases and person-years.
_SIX_MONTHS = {1: (77, 6247), 0: (850, 6003)}
_RESULT = {"estimate": 0.913, "lower": 0.890, "upper": 0.932}


def figures(runner: Runner) -> list[Figure]:
    return [*_chances(runner), *_six_months()]


def _chances(runner: Runner) -> list[Figure]:
    design = bundled_design("c4591001")
    table = summarize(runner.cube("cohort", ["rate_ratio"], 10_000, design, efficacy=[*_SUCCESS]))
    found = []
    for efficacy, (chance, decimals, origin) in _SUCCESS.items():
        label, ours = f"efficacy {efficacy}", measured(table.sel(efficacy=efficacy), "power")
        found.append(within_error(label, "chance of success", chance, ours, decimals, origin))
    printed = found[-1]._replace(published=0.999, origin=Origin.PRINTED, relation=Relation.ABOVE)
    return [*found, printed.only_shown(Verdict.DISPUTED)]


def _six_months() -> Iterator[Figure]:
    """The exact interval depends on the totals alone, so each person-year is given a row."""
    rows = [
        (arm, int(year < cases), 1.0)
        for arm, (cases, years) in _SIX_MONTHS.items()
        for year in range(years)
    ]
    result = analyze(pd.DataFrame(rows, columns=["arm", "event", "time"]), ["rate_ratio"])
    for name, value in _RESULT.items():
        ours = (result[name].item(), 0)
        yield within_error("77 cases against 850", f"efficacy: {name}", value, ours, 3)
