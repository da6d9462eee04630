"""What is missing from a cube, and how its fits ended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vaxcube.core.measures import TRUTH_DEPENDENT
from vaxcube.reporting.contents import Contents
from vaxcube.summary.outcomes import NO_ESTIMATE, warnings_of
from vaxcube.text import count, listing

#: Each outcome's heading and meaning.
OUTCOME_LABELS = {
    "ok": ("Fitted", ""),
    "boundary": ("At a boundary", "such as no vaccine cases, or an effect held at 0; it counts"),
    NO_ESTIMATE: ("No estimate", "such as no control cases; a failure"),
    "no_information": ("No information", "too few cases to fit; a failure"),
    "not_converged": ("Not converged", "a failure"),
    "not_applicable": ("Not applicable", "the design lacks data that it needs; counts nowhere"),
    "pending": ("Not run", "still to come, or not needed for target_mcse; counts nowhere"),
}


class FitCounts(NamedTuple):
    """One estimator's fits."""

    estimator: str
    counts: dict[str, int]
    #: The highest proportion of failures in a cell, and that cell.
    most: float
    where: str
    place: int


def fit_counts(contents: Contents) -> list[FitCounts]:
    names = contents.labels["estimator"]
    totals = contents.counts.sum(contents.study.grid.names)
    outcomes = [name for name in OUTCOME_LABELS if name == "ok" or totals[name].any()]
    rates = contents.failure_rate.values.reshape(-1, len(names))
    found = []
    for k, name in enumerate(names):
        place = int(rates[:, k].argmax()) * len(names) + k
        where = contents.where(place, [*contents.designs, *contents.scenarios])
        counts = {outcome: int(totals[outcome][k]) for outcome in outcomes}
        found.append(FitCounts(name, counts, float(rates.flat[place]), where, place))
    return found


def cautions(contents: Contents) -> Iterator[str]:
    """Yield what a reader must know before trusting the ranking."""
    study, summary = contents.study, contents.summary
    waiting = contents.counts["pending"] > 0
    if study.target_mcse:  # a cell that is precise enough needs no more trials
        wanting = (summary["completed"] == 0) & ~contents.not_applicable
        for name, target in study.target_mcse.items():
            if contents.has_own_truth or name not in TRUTH_DEPENDENT:
                wanting |= summary[f"{name}_mcse"] > target
        waiting &= wanting
    if cells := int(waiting.any("estimator").sum()):
        yield (
            f"The cube is not complete: trials are still to run in {count(cells, 'cell')}. "
            "The ranking may change."
        )
    whole = (*study.grid.shape, len(study.estimator_names))
    if cut := np.flatnonzero(np.less(summary["bias"].shape, whole)).tolist():
        dims = [contents.dims[k] for k in cut]
        parts = "; ".join(f"{dim} {listing(contents.labels[dim])}" for dim in dims)
        yield f"This page covers only a part of the cube: {parts}."
    for warning in warnings_of(summary):  # the page's reader may have neither cube nor command
        yield warning.replace("`vaxcube status`", "the table of failures")
