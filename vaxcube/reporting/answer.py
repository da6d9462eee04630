"""The opening of a report: estimators and designs, ranked by their worst cases."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vaxcube.core.record import Ints
from vaxcube.plots.labels import estimand_definition, estimand_name, words
from vaxcube.reporting.contents import Contents
from vaxcube.summary.hypotheses import hypotheses
from vaxcube.summary.outcomes import MAX_FAILURE_RATE
from vaxcube.summary.ranking import COVERAGE_FLOOR, Worst, by_design, signed, worst_cases
from vaxcube.text import count, listing

#: Of a longer ranking, the page keeps this many of the best by each measure.
MAX_ROWS = 100
_TITLES = {
    "bias": "Worst bias",
    "coverage": "Lowest coverage",
    "power": "Lowest power",
    "type_1": "Highest type I error",
}
_LEADER_TITLES = {"bias": "Least bias", "coverage": "Best coverage", "power": "Most power"}
_FAULTS = {"bias": "biased", "coverage": "below nominal", "type_1": "above its level"}
_TESTED = "People tested"
_COSTS = {"mean_tested": (_TESTED, ",.0f"), "mean_duration": ("Years", ".2f")}


class Entry(NamedTuple):
    """One measure of one row. `value` is empty if no scenario has it."""

    rank: int
    value: str = ""
    error: str = ""
    where: str = ""
    place: int = 0
    #: How many scenarios miss their target, and how many have the measure, if not all.
    fault: str = ""
    partial: str = ""
    #: A reason not to take the value as it stands.
    caution: str = ""
    #: The mean over the scenarios, if it decides the rank.
    mean: str = ""


class Row(NamedTuple):
    estimator: str
    design: list[str]
    entries: dict[str, Entry]
    #: Under the ranking's `extras`.
    extras: list[str]


class Leader(NamedTuple):
    title: str
    #: None if no row is better than another.
    row: Row | None
    entry: Entry
    remarks: list[str]


class Ranking(NamedTuple):
    """The ranking of the estimators that share an estimand."""

    estimand: str
    truth: str
    titles: dict[str, str]
    #: What coverage and the type I error should be.
    targets: dict[str, str]
    extras: list[str]
    leaders: list[Leader]
    rows: list[Row]
    total: int


def rankings(contents: Contents) -> list[Ranking]:
    summary = contents.summary
    worst = worst_cases(summary, contents.designs)
    # Cells that are still to run say nothing of whether an estimator suits a design.
    applies = by_design(summary["completed"], contents.designs).any(axis=1)
    applies |= ~by_design(contents.not_applicable, contents.designs).any(axis=1)
    effects = np.resize(summary["estimand"].values, applies.size)
    groups = {name: applies & (effects == name) for name in dict.fromkeys(effects)}
    return [_ranking(contents, str(name), worst, own) for name, own in groups.items() if own.any()]


def _ranking(
    contents: Contents, effect: str, worst: Mapping[str, Worst], own: NDArray[np.bool_]
) -> Ranking:
    shown = [name for name, each in worst.items() if name == "bias" or each.judged[own].any()]
    orders = {name: (order := worst[name].order)[own[order]] for name in shown}
    ranks = {name: {k: rank for rank, k in enumerate(order, 1)} for name, order in orders.items()}
    extras = _extras(contents, own)

    def row(k: int) -> Row:
        labels = contents.labels_at(worst["bias"].place[k])
        entries = {name: _entry(contents, name, worst, k, ranks[name][k]) for name in shown}
        design = [labels[axis] for axis in contents.designs]
        return Row(labels["estimator"], design, entries, [texts[k] for texts in extras.values()])

    leaders, kept = [], {k for order in orders.values() for k in order[:MAX_ROWS]}
    for name in (name for name in _LEADER_TITLES if name in orders):
        if (judged := orders[name][worst[name].judged[orders[name]] > 0]).size > 1:
            first, stands_out, remarks = _leader(contents, worst, name, judged)
            best = row(first)
            kept.add(first)
            if name == "power" and stands_out and _TESTED in extras:
                remarks.insert(0, f"{_TESTED}: up to {extras[_TESTED][first]}.")
            leaders.append(
                Leader(
                    _LEADER_TITLES[name], best if stands_out else None, best.entries[name], remarks
                )
            )
    return Ranking(
        words(estimand_name(contents.summary, effect)),
        estimand_definition(contents.summary, effect),
        {name: _TITLES[name] for name in shown},
        _targets(contents, effect),
        list(extras),
        leaders,
        [row(k) for k in sorted(kept, key=ranks["bias"].__getitem__)],
        int(own.sum()),
    )


def _targets(contents: Contents, effect: str) -> dict[str, str]:
    summary = contents.summary
    tests = hypotheses(summary.isel(estimator=summary["estimand"].values == effect))
    nominal = {"coverage": np.unique(tests.confidence), "type_1": np.unique(tests.level)}
    return {
        name: "nominal " + listing([f"{100 * level:g}%" for level in levels], most=3)
        for name, levels in nominal.items()
    }


def _leader(
    contents: Contents, worst: Mapping[str, Worst], measure: str, order: Ints
) -> tuple[int, bool, list[str]]:
    """Find the best row, whether any other is clearly worse, and the remarks that it needs."""
    remarks, rows = [], order.size
    # Power that is bought with false positives wins nothing.
    if measure == "power" and not (valid := worst["type_1"].faults[order] == 0).all():
        if not valid.any():
            remarks.append("Every one of these tests rejects a true null too often.")
        else:
            remarks.append(f"Passed over for its type I error: {_names(contents, order[~valid])}.")
            order = order[valid]
    if worst[measure].is_at_floor[order[0]] and contents.scenarios:
        remarks.append(f"All fall below {COVERAGE_FLOOR:.0%} somewhere, so the mean decides.")
    tied = worst[measure].tied_with(order[0], order[1:])
    stands_out = tied.size < rows - 1
    if not stands_out:
        everyone = "Both" if rows == 2 else f"All {rows:,}"
        remarks.append(f"{everyone} are within Monte Carlo error of this.")
    elif tied.size:
        remarks.append(f"As good, within Monte Carlo error: {_names(contents, tied)}.")
    return int(order[0]), stands_out, remarks


def _names(contents: Contents, rows: Ints) -> str:
    dims, names = (*contents.designs, "estimator"), []
    for index in np.transpose(np.unravel_index(rows, [contents.summary.sizes[d] for d in dims])):
        *design, estimator = (contents.labels[dim][k] for dim, k in zip(dims, index, strict=True))
        names.append(f"{estimator} ({', '.join(design)})" if design else estimator)
    return listing(names, most=3)


def _entry(
    contents: Contents, measure: str, cases: Mapping[str, Worst], k: int, rank: int
) -> Entry:
    worst = cases[measure]
    if not (judged := worst.judged[k]):
        return Entry(rank)
    value, error, place = worst.value[k], worst.mcse[k], int(worst.place[k])
    if measure == "bias":
        texts = signed(value).replace("-", "−"), f"± {error:.3f}"
    elif error:
        texts = f"{value:.1%}", f"± {100 * error:.1f}"
    else:  # at 0% or 100%, a standard error of 0 would claim certainty
        texts = f"{value:.0%}", f"of {count(int(worst.trials[k]), 'trial')}"
    among = f" in {worst.faults[k]:,} of {judged:,} scenarios" if judged > 1 else ""
    return Entry(
        rank,
        texts[0],
        "" if np.isnan(error) else texts[1],
        contents.where(place, contents.scenarios),
        place,
        _FAULTS[measure] + among if worst.faults[k] else "",
        f"only {judged:,} of {worst.wanted[k]:,} scenarios" if worst.is_partial[k] else "",
        _caution(measure, cases, k),
        f"{worst.mean[k]:.1%} on average" if worst.is_at_floor[k] and judged > 1 else "",
    )


def _caution(measure: str, cases: Mapping[str, Worst], k: int) -> str:
    if measure == "power" and cases["type_1"].faults[k]:
        return "its type I error is above its level"
    if measure == "bias" and (scenarios := int(cases["bias"].with_many_failures[k])):
        where = count(scenarios, "scenario")
        return f"over {MAX_FAILURE_RATE:.0%} of fits gave no estimate in {where}"
    return ""


def _extras(contents: Contents, own: NDArray[np.bool_]) -> dict[str, list[str]]:
    """Give each row's highest failure rate, if any fit failed, and the costs that differ."""
    summary, extras = contents.summary, {}
    failed = by_design(contents.failure_rate, contents.designs).max(axis=1)
    if failed[own].any():
        extras["Failed fits"] = [f"{100 * rate:.3g}%" for rate in failed]
    for name, (title, form) in _COSTS.items():
        if contents.designs and name in summary:
            means = by_design(summary[name].broadcast_like(summary["bias"]), contents.designs)
            texts = ["" if np.isnan(x) else format(x, form) for x in np.fmax.reduce(means, axis=1)]
            if len({text for text, is_own in zip(texts, own, strict=True) if is_own} - {""}) > 1:
                extras[title] = texts
    return extras
