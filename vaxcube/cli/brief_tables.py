"""The tables of the answer that ends a run. Each is a list of lines."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from vaxcube.cli.output import aligned, number
from vaxcube.cli.screen import (
    PARTIAL_FLAG,
    TIE_FLAG,
    WIDTH,
    Footnotes,
    fits,
    packed,
    separated,
    under_headings,
    wrapped,
)
from vaxcube.core.effects import EFFICACY
from vaxcube.core.record import Floats
from vaxcube.summary.hypotheses import LEVEL_FLAG
from vaxcube.summary.outcomes import FAILURE_FLAG, has_many_failures
from vaxcube.summary.peak_and_average import NEEDS_WINDOW, Comparison
from vaxcube.summary.ranking import Worst, by_design, scenario_at, signed, winners
from vaxcube.summary.summarize import stop_names
from vaxcube.text import show_label

_MAX_DESIGNS = 12
#: An axis with more values than this is thinned to fit a side of a table of winners.
_MAX_ROWS, _MAX_COLUMNS = 5, 4
#: The heading and the format of each proportion in a ranking.
_PROPORTIONS = {
    "coverage": ("coverage", ".2f"),
    "power": ("power", ".2f"),
    "type_1": ("type I error", ".3f"),
}


class Group(NamedTuple):
    """The estimators of one effect, with their worst cases."""

    effect: str
    summary: xr.Dataset
    worst: dict[str, Worst]


def ranking(groups: Sequence[Group], means: Collection[str], notes: Footnotes) -> list[str]:
    """Rank by mean absolute bias. The proportions in `means` are given as means, not at worst."""
    shown = [name for name in _PROPORTIONS if any(g.worst[name].judged.any() for g in groups)]
    # Several coverages near 0 would say nothing of which estimator is better.
    if any(group.worst["coverage"].is_at_floor.sum() > 1 for group in groups):
        means = {*means, "coverage"}
    headings = [("", "estimator"), ("mean", "|bias|"), ("worst", "bias")]
    headings += [("mean" if name in means else "worst", _PROPORTIONS[name][0]) for name in shown]
    one_line = [[" ".join(heading).strip() for heading in headings]]
    two_lines = [list(line) for line in zip(*headings, strict=True)]
    for head, with_errors in ((one_line, True), (two_lines, True), (two_lines, False)):
        rows, titles = list(head), {}
        for effect, summary, worst in groups:
            if len(groups) > 1 or effect != EFFICACY.name:
                titles[len(rows)] = f"[{effect}]"
            bias = worst["bias"]
            rows += [
                [
                    summary["estimator"].values[k]
                    + notes.flag(PARTIAL_FLAG, bias.is_partial[k])
                    + notes.flag(LEVEL_FLAG, worst["type_1"].faults[k]),
                    number(bias.mean_loss[k])
                    + notes.flag(FAILURE_FLAG, bias.with_many_failures[k]),
                    _worst_bias(summary, bias, k, with_errors, notes),
                    *(_proportion(name, summary, worst[name], k, means, notes) for name in shown),
                ]
                for k in np.lexsort((bias.mean_loss, bias.is_partial))
            ]
        if fits(lines := aligned(rows)):
            break
    return [text for k, line in enumerate(lines) for text in (titles.get(k), line) if text]


def _located(
    text: str, summary: xr.Dataset, place: int, notes: Footnotes, without: Sequence[str] = ()
) -> str:
    """Add the letter of the scenario in which a worst case is found."""
    scenario = {a: label for a, label in scenario_at(summary, place).items() if a not in without}
    return f"{text} {notes.letter(scenario)}".rstrip()


def _worst_bias(
    summary: xr.Dataset, bias: Worst, k: int, with_error: bool, notes: Footnotes
) -> str:
    if not bias.judged[k]:
        return "-"
    is_failing = has_many_failures(summary).values.flat[bias.place[k]]
    text = signed(bias.value[k]) + notes.flag(FAILURE_FLAG, is_failing)
    if with_error and not np.isnan(bias.mcse[k]):
        text += f" ± {bias.mcse[k]:.3f}"
    return _located(text, summary, bias.place[k], notes)


def _proportion(
    name: str, summary: xr.Dataset, worst: Worst, k: int, means: Collection[str], notes: Footnotes
) -> str:
    """Format a proportion. One that is 1 in every scenario needs none of them named."""
    form = _PROPORTIONS[name][1]
    mean, value = number(worst.mean[k], form), number(worst.value[k], form)
    if name in means or not worst.judged[k] or value == mean == number(1, form):
        return mean
    return _located(value, summary, worst.place[k], notes)


def changing_efficacy(comparison: Comparison, notes: Footnotes) -> list[list[str]]:
    """Say what each estimator estimates under waning or a lag, and then what follows."""
    if not comparison.has_average:
        return [wrapped(NEEDS_WINDOW)]
    names = [estimand.name for estimand in comparison.against]
    spans = [("", 2), ("mean |bias|", len(names)), ("mean coverage of", len(names) + 1)]
    full = [*names, *names, "own mean"]
    short = [name.replace("average", "avg.") for name in full[:-1]] + ["own"]
    for with_location, headings in ((True, full), (False, full), (False, short)):
        width = max(len(row.location) for row in comparison.rows) * with_location
        rows = [["estimator", "mean estimate" if width else "mean", *headings]]
        for row in comparison.rows:
            flag, targets = notes.flag(FAILURE_FLAG, row.has_many_failures), row.targets.values()
            rows.append(
                [
                    row.estimator,
                    number(row.estimate) + f" {row.location:{width}}" * bool(width),
                    *(number(target.mean_abs_bias) + flag for target in targets),
                    *(number(target.coverage, ".2f") for target in targets),
                    number(row.bias_eliminated_coverage, ".2f"),
                ]
            )
        if fits(table := under_headings(rows, spans)):
            break
    findings = []
    for text, items in comparison.findings:
        findings += [*wrapped(text), *(line for item in items for line in wrapped(item, "  "))]
    return [[*packed(comparison.heading), *table], findings]


def least_biased(summary: xr.Dataset, axes: Sequence[str], notes: Footnotes) -> list[str]:
    """Lay out the least biased estimator by one or two axes, with its bias if there is room."""
    for axis, most in zip(axes, (_MAX_COLUMNS, _MAX_ROWS), strict=False):
        if summary.sizes[axis] > most:
            shown = np.linspace(0, summary.sizes[axis] - 1, most).round().astype(int)
            summary = summary.isel({axis: shown})
    found = winners(summary, axes[::-1])
    if all(len(winner.estimators) > 1 for winner in found.values()):
        return []
    for with_bias in (True, False):
        rows = [["", *map(show_label, summary[axes[0]].values.tolist())]]
        for down, own in itertools.groupby(found.items(), lambda item: item[0][:-1]):
            cells = (
                (f"{names[0]}{notes.flag(TIE_FLAG, names[1:])}" if names else "-")
                + (f" {number(bias)}" if with_bias else "")
                + notes.flag(FAILURE_FLAG, is_failing)
                for _, (names, bias, is_failing) in own
            )
            rows.append(["".join(map(show_label, down)), *cells])
        if fits(lines := aligned(rows, left=len(rows[0]))):
            break
    by = f"{axes[0]} across and {axes[1]} down" if axes[1:] else axes[0]
    return [*wrapped(f"Least biased{' (and its mean |bias|)' * with_bias}, by {by}:"), *lines]


def people_tested(summary: xr.Dataset, axes: Sequence[str]) -> Floats | None:
    """Give the most that each design tests on average, if a few designs differ in that."""
    if "mean_tested" not in summary or not axes or summary["power"].isnull().all():
        return None
    means = by_design(summary["mean_tested"].broadcast_like(summary["bias"]), axes)
    most = np.fmax.reduce(means, axis=1)[:: summary.sizes["estimator"]]
    differ = np.unique(most[~np.isnan(most)].round()).size > 1
    return most if differ and most.size <= _MAX_DESIGNS else None


class Designs(NamedTuple):
    """Designs that test different numbers of people, with the worst cases of each."""

    axes: Sequence[str]
    tested: Floats
    worst: dict[str, Worst]


def power_by_design(
    summary: xr.Dataset, designs: Designs, at_worst: bool, notes: Footnotes
) -> list[str]:
    """Set each design's power beside the number of people that it tests."""
    axes, power, names = designs.axes, designs.worst["power"], summary["estimator"].values.tolist()
    rows = [["", "people_tested", *names]]
    labels = itertools.product(*(summary[axis].values.tolist() for axis in axes))
    for row, (own, tested) in enumerate(zip(labels, designs.tested, strict=True)):
        rows.append([", ".join(map(show_label, own)), number(tested, ",.0f")])
        for k in range(row * len(names), (row + 1) * len(names)):
            text = number((power.value if at_worst else power.mean)[k])
            text += notes.flag(LEVEL_FLAG, designs.worst["type_1"].faults[k])
            if at_worst and power.judged[k] > 1:
                text = _located(text, summary, power.place[k], notes, axes)
            rows[-1].append(text)
    across = aligned(zip(*rows, strict=True))
    # A name takes two lines where it heads a column.
    heads = [name.replace("_", "_\n", 1).rpartition("\n")[::2] for name in rows[0]]
    down = aligned([*zip(*heads, strict=True), *rows[1:]])
    table = min(across, down, key=lambda lines: (max(WIDTH, *map(len, lines)), len(lines)))
    mcse = np.fmax.reduce(power.mcse if at_worst else power.mean_mcse)
    error = f" (± {mcse:.3f} at most)" if mcse > 0 else ""
    return [f"{'Lowest' if at_worst else 'Mean'} power{error}, by {' and '.join(axes)}:", *table]


def stopping(summary: xr.Dataset) -> list[str]:
    """Give the range over the cells of each stopping probability, and of the expected duration."""

    def span(name: str, form: str) -> str:
        ends = (number(float(end), form) for end in (summary[name].min(), summary[name].max()))
        return " to ".join(dict.fromkeys(ends))

    if not (stops := [span(name, ".0%") for name in stop_names(summary)]):
        return []
    duration = f"Expected duration: {span('mean_duration', '.2f')} years"
    return [*packed(["Stops at each look:", *separated(stops)]), duration]
