"""The answer that ends a run: which tables it has, and how much of them fits one screen."""

from typing import NamedTuple

import xarray as xr

from vaxcube.cli import brief_tables as tables
from vaxcube.cli.screen import HEIGHT, Footnotes, packed, wrapped
from vaxcube.core.effects import EFFICACY
from vaxcube.summary.cells import efficacy_label, study_of
from vaxcube.summary.outcomes import warnings_of
from vaxcube.summary.peak_and_average import compare_with_peak_and_average
from vaxcube.summary.ranking import axes_by_influence, by_effect, worst_cases
from vaxcube.summary.summarize import summarize
from vaxcube.text import count


class _Layout(NamedTuple):
    """How much detail a version of the answer has."""

    #: How many tables say which estimator is least biased where.
    winner_tables: int = 0
    #: The proportions that are given as means, which need no scenario named, and not at worst.
    means: tuple[str, ...] = ()
    #: Whether the scenarios share lines, and no blank line follows the heading.
    is_compact: bool = False


#: From the fullest to the shortest. The first that fits the screen is used.
_LAYOUTS = [
    _Layout(winner_tables, means, is_compact)
    for winner_tables, means in (
        *((2, ()), (1, ()), (1, ("coverage",))),
        *((0, ()), (0, ("coverage",)), (0, ("coverage", "power"))),
    )
    for is_compact in (False, True)
]


def brief(cube: xr.Dataset) -> list[str]:
    """Give the lines of the answer, with as much detail as fits one screen."""
    answer = _Answer(cube)
    for layout in _LAYOUTS:
        if len(lines := answer.lines(layout)) <= HEIGHT:
            return lines
    if len(lines := list(filter(None, lines))) <= HEIGHT:
        return lines
    # An answer that must be scrolled in any case keeps its worst cases.
    return answer.lines(_Layout(is_compact=True))


class _Answer:
    """The numbers behind the answer, which are computed once and laid out in several ways."""

    def __init__(self, cube: xr.Dataset) -> None:
        self.summary = summary = summarize(cube)
        study = study_of(summary)
        assert study
        self.name = study.name
        self.groups = [
            tables.Group(e, own, worst_cases(own)) for e, own in by_effect(summary).items()
        ]
        self.comparison = compare_with_peak_and_average(cube, summary)
        self.warnings = [line for warning in warnings_of(summary) for line in wrapped(warning)]
        axes = [axis for axis in study.design_axes if summary.sizes.get(axis, 1) > 1]
        self.designs = None
        if (tested := tables.people_tested(summary, axes)) is not None:
            self.designs = tables.Designs(axes, tested, worst_cases(summary, axes))
        # With several effects, or with designs to compare, their tables fill the screen.
        has_winners = len(self.groups) == 1 < summary.sizes["estimator"] and not self.designs
        axes = axes_by_influence(summary) if has_winners else []
        self.winner_axes = [axes[k : k + 2] for k in range(0, len(axes), 2)]

    def lines(self, layout: _Layout) -> list[str]:
        summary, notes = self.summary, Footnotes()
        heading = self._heading() + [""] * (not layout.is_compact)
        blocks = [heading + tables.ranking(self.groups, layout.means, notes)]
        for axes in self.winner_axes[: layout.winner_tables]:
            blocks.append(tables.least_biased(summary, axes, notes))
        blocks.append(tables.stopping(summary))
        if self.designs:
            at_worst = "power" not in layout.means
            blocks.append(tables.power_by_design(summary, self.designs, at_worst, notes))
        changing = tables.changing_efficacy(self.comparison, notes) if self.comparison else []
        blocks = [block for block in blocks if block]
        blocks[-1] += notes.lines(layout.is_compact)
        blocks += [*changing, self.warnings]
        return [line for block in blocks if block for line in ("", *block)][1:]

    def _heading(self) -> list[str]:
        completed = self.summary["completed"].max("estimator")
        fewest, most = int(completed.min()), int(completed.max())
        replicates = f"{fewest:,} to " * (fewest < most) + count(most, "replicate")
        parts = [f"{self.name}: {count(completed.size, 'cell')} × {replicates}."]
        if (self.summary["estimand"] == EFFICACY.name).any():
            parts.append(f"Estimand: {efficacy_label(self.summary)}.")
        return packed(parts)
