"""The sizes of a study: for each cell and estimator, and for each estimator's worst cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import pandas as pd

from vaxcube.sizing.dial import Dial
from vaxcube.sizing.evidence import Z_95, Goal
from vaxcube.sizing.scenario import Scenario
from vaxcube.sizing.verdicts import NO_EFFECT, REACHED, UNDECIDED, UNREACHABLE, Row
from vaxcube.study import Study


@dataclass(frozen=True, repr=False)
class Sizes:
    """Both tables are indexed by the axes and `estimator`. Their first column is named `vary`."""

    vary: str
    power: float
    cells: pd.DataFrame
    #: For each estimator, the cell that needs most. It has no size if any cell cannot reach the
    #: power. Cells with no effect to find, or in which the estimator does not apply, do not count.
    worst: pd.DataFrame

    def __repr__(self) -> str:
        title = f"Smallest {self.vary} for a power of {self.power:g}"
        return f"{title}\n{self.cells}\n\nWorst cell\n{self.worst}"


def answer(
    study: Study, dial: Dial, goal: Goal, scenarios: Sequence[Scenario], rows: list[list[Row]]
) -> Sizes:
    """`rows` are by scenario, then by estimator."""
    names = study.estimator_names

    def table(places: list[tuple[int, int]], own: list[Row]) -> pd.DataFrame:
        labels = [(*scenarios[place].labels, names[column]) for place, column in places]
        index = pd.MultiIndex.from_tuples(labels, names=[*study.grid.names, "estimator"])
        frame = pd.DataFrame(own, index if study.grid.axes else index.get_level_values(0))
        frame = frame[[*Row._fields[1:-1], "status", "reason"]].rename(columns={"size": dial.name})
        return frame.astype({dial.name: float, "lower": float, "upper": float})

    every = [(place, column) for place in range(len(rows)) for column in range(len(names))]
    worst = [worst_of([row[column] for row in rows], dial) for column in range(len(names))]
    return Sizes(
        dial.name,
        goal.power,
        table(every, [rows[place][column] for place, column in every]),
        table([(place, k) for k, (place, _) in enumerate(worst)], [row for _, row in worst]),
    )


def worst_of(rows: Sequence[Row], dial: Dial) -> tuple[int, Row]:
    """The place of an estimator's worst cell, and its row."""
    order = (NO_EFFECT, REACHED, UNDECIDED, UNREACHABLE)

    def badness(place: int) -> tuple[int, float]:
        row = rows[place]
        rank = order.index(row.status) if row.status in order else -1
        return rank, row.size if row.status == REACHED else -row.power if row.replicates else 0

    place = max(range(len(rows)), key=badness)
    worst = rows[place]
    if worst.status != REACHED:
        return place, worst
    # The largest of several like estimates is too large, so their limits are made simultaneous.
    rivals = [row for row in rows if row.upper >= worst.lower]
    stretch = NormalDist().inv_cdf(1 - 0.025 / len(rivals)) / Z_95
    lower = max(row.size - stretch * (row.size - row.lower) for row in rivals)
    lower = dial.value(max(math.floor(lower * dial.steps + 1e-6), 1))
    return place, worst._replace(lower=lower, upper=max(row.upper for row in rivals))
