"""Comparing a published figure with ours, and tabulating the comparisons."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Any, NamedTuple, Self

import pandas as pd

#: The tolerance in Monte Carlo standard errors. A correct figure misses it once in 16,000.
Z = 4.0


HEADINGS = ("setting", "figure", "origin", "published", "ours", "mcse", "tolerance", "verdict")
KEY = (
    "A figure's origin is `printed` in the source, `stated` there in words, `second-hand`, or "
    "`computed` from the source's model and not printed. `mcse` is the Monte Carlo standard error "
    "of ours. Unless a source's figures have errors of their own, the tolerance is four times mcse "
    "plus the figure's rounding. For `below` and `above`, ours must clear the figure by that much."
)


class Origin(StrEnum):
    """Where a published figure comes from."""

    PRINTED = "printed"
    #: Our reading of a finding that the source gives in words.
    STATED = "stated"
    #: Not printed, but computed from the source's model or design, independently of our simulation.
    COMPUTED = "computed"
    SECONDARY = "second-hand"


class Relation(StrEnum):
    """How the source claims that the true value relates to its figure."""

    EQUAL = "equal"
    AT_LEAST = "at least"
    AT_MOST = "at most"
    #: These two are strict: our value must pass the figure by more than the tolerance.
    ABOVE = "above"
    BELOW = "below"


class Verdict(StrEnum):
    AGREES = "agrees"
    MISS = "miss"
    DISPUTED = "disputed"
    NOT_JUDGED = "not judged"


class Figure(NamedTuple):
    """A published figure, our value for it, and the tolerance within which they agree."""

    setting: str
    figure: str
    published: float
    ours: float
    #: The Monte Carlo standard error of our value; 0 if it is not simulated.
    mcse: float
    tolerance: float
    origin: Origin = Origin.PRINTED
    relation: Relation = Relation.EQUAL
    #: Set for a figure that is shown but not judged against a tolerance.
    fixed_verdict: Verdict | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether the values agree. If ours could not be computed, that is a miss."""
        gap, allowed = self.ours - self.published, self.tolerance
        holds = {
            Relation.EQUAL: abs(gap) <= allowed,
            Relation.AT_LEAST: gap >= -allowed,
            Relation.AT_MOST: gap <= allowed,
            Relation.ABOVE: gap > allowed,
            Relation.BELOW: gap < -allowed,
        }[self.relation]
        return self.fixed_verdict or (Verdict.AGREES if holds else Verdict.MISS)

    def unjudged(self, verdict: Verdict) -> Self:
        """Return the figure with a fixed verdict, so that it is shown but cannot be a miss."""
        return self._replace(tolerance=math.nan, fixed_verdict=verdict)


def compare_figure(
    setting: str,
    figure: str,
    published: float,
    found: tuple[Any, Any],
    decimals: int | None = None,
    origin: Origin = Origin.PRINTED,
    relation: Relation = Relation.EQUAL,
) -> Figure:
    """Compare a figure with `found`, which is our value and its Monte Carlo standard error.

    If the figure was rounded to `decimals`, the rounding error is added to the tolerance.
    """
    ours, mcse = map(float, found)
    rounding = 0.0 if decimals is None else 0.5 * 10.0**-decimals
    return Figure(setting, figure, published, ours, mcse, Z * mcse + rounding, origin, relation)


def table_of(source: str, figures: Iterable[Figure]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "source": source,
            "setting": each.setting,
            "figure": each.figure,
            "origin": each.origin.value,
            "relation": each.relation.value,
            "published": each.published,
            "ours": each.ours,
            "mcse": each.mcse,
            "tolerance": each.tolerance,
            "verdict": each.verdict.value,
        }
        for each in figures
    )


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """Format each figure as a row of text, with the columns of HEADINGS."""
    return [_row(row) for row in table.to_dict("records")]


def _row(row: dict[Any, Any]) -> list[str]:
    relation = "" if row["relation"] == Relation.EQUAL else f"{row['relation']} "
    return [
        row["setting"],
        row["figure"],
        row["origin"],
        f"{relation}{row['published']:g}",
        _decimal(row["ours"]),
        _decimal(row["mcse"]) if row["mcse"] else "exact",
        _decimal(row["tolerance"]),
        "MISS" if row["verdict"] == Verdict.MISS else row["verdict"],
    ]


def _decimal(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.{2 if abs(value) >= 10 else 4}f}"


def count_verdicts(table: pd.DataFrame) -> str:
    """Summarise the verdicts, as in `30 agree, 0 miss, 1 disputed`."""
    counts = table["verdict"].value_counts()
    words = {Verdict.AGREES: "agree", Verdict.MISS: "miss"}
    shown = [verdict for verdict in Verdict if verdict in words or verdict in counts]
    return ", ".join(f"{counts.get(v, 0)} {words.get(v, v)}" for v in shown)
