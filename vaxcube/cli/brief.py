"""The one-screen answer that ends a run."""

import json

import pandas as pd
import xarray as xr

from vaxcube.cli.output import aligned, number
from vaxcube.summary.cells import design_axes, study_of
from vaxcube.summary.outcomes import warnings_of
from vaxcube.summary.ranking import (
    Winners,
    axes_by_influence,
    by_estimand,
    power_by_design,
    ranking,
    signed,
    winners,
)
from vaxcube.summary.summarize import stop_names, summarize
from vaxcube.text import count, show_label

#: The second table of winners is shown only if the whole still fits this many lines.
_SCREEN = 23
_PARTIAL, _TOO_OFTEN = "†", "‡"
_MAX_DESIGNS = 12
_PROPORTIONS = {
    "lowest_coverage": ("coverage", ".2f"),
    "lowest_power": ("power", ".2f"),
    "highest_type_1": ("type I", ".3f"),
}


def brief(cube: xr.Dataset) -> list[str]:
    summary = summarize(cube)
    lines = [_heading(summary)]
    groups = by_estimand(summary)
    further: list[str] = []
    designs = _designs(summary)
    rankings = {estimand: ranking(group) for estimand, group in groups.items()}
    lines += _rankings(rankings) + _stopping(summary) + designs
    # With several estimands, their rankings fill the screen.
    has_room = len(groups) == 1 < summary.sizes["estimator"] and not designs
    if has_room and (axes := axes_by_influence(summary)):
        lines += _winners(winners(summary, axes))
        if axes[2:] and not (second := winners(summary, axes[2:])).table["tied"].all():
            further = _winners(second)
    notes = list(warnings_of(summary))
    if any(table["partial"].any() for table in rankings.values()):
        notes.insert(0, f"{_PARTIAL} Judged only in the cells where it applies and gave estimates.")
    if len(lines) + len(further) + len(notes) < _SCREEN:
        lines += further
    if any("* " in line or line.endswith("*") for line in lines):
        lines.append("* Another estimator is as good, within Monte Carlo error.")
    return lines + notes


def _heading(summary: xr.Dataset) -> str:
    study = json.loads(summary.attrs["study"])
    completed = summary["completed"].max("estimator")
    fewest, most = int(completed.min()), int(completed.max())
    replicates = (
        count(most, "replicate") if fewest == most else f"{fewest:,} to {most:,} replicates"
    )
    return f"{study['name']}: {count(completed.size, 'cell')} × {replicates}"


def _rankings(tables: dict[str, pd.DataFrame]) -> list[str]:
    """Power is over the cells where the null is false, and the type I error over the others."""
    shares = dict(_PROPORTIONS)
    if all(table["highest_type_1"].isna().all() for table in tables.values()):
        del shares["highest_type_1"]
    rows = [["estimator", "mean |bias|", "worst: bias", *(title for title, _ in shares.values())]]
    for estimand, table in tables.items():
        if list(tables) != ["efficacy"]:
            rows.append([f"[{estimand}]", *[""] * (len(rows[0]) - 1)])
        for name, row in table.iterrows():
            worst = "-" if pd.isna(row["worst_bias"]) else signed(row["worst_bias"])
            if not pd.isna(row["worst_bias_mcse"]):
                worst += f" ± {row['worst_bias_mcse']:.3f}"
            found = (number(row[share], form) for share, (_, form) in shares.items())
            label = f"{name}{_PARTIAL if row['partial'] else ''}"
            rows.append([label, number(row["mean_abs_bias"]), worst, *found])
    return ["", *aligned(rows)]


def _designs(summary: xr.Dataset) -> list[str]:
    """Power beside its cost, if the designs test different numbers of people."""
    if "mean_tested" not in summary or not (study := study_of(summary)):
        return []
    if not (axes := [a for a in design_axes(study) if summary.sizes.get(a, 1) > 1]):
        return []
    tested, power, faulty, mcse = power_by_design(summary, axes)
    if len(tested) > _MAX_DESIGNS or tested.round().nunique() < 2 or power.isna().all(axis=None):
        return []
    texts = power.map(number).where(~faulty, lambda own: own + _TOO_OFTEN)
    texts.insert(0, "people_tested", tested.map(lambda people: number(people, ",.0f")))
    texts.index = pd.Index([", ".join(map(show_label, labels)) for labels in texts.index])
    across = aligned([["", *texts.index], *([name, *texts[name]] for name in texts.columns)])
    # A name takes two lines where it heads a column.
    heads = [name.replace("_", "_\n", 1).rpartition("\n")[::2] for name in ("", *texts.columns)]
    down = aligned([*zip(*heads, strict=True), *texts.itertuples(name=None)])
    table = min(across, down, key=lambda lines: max(80, *map(len, lines)))
    key = [f"{_TOO_OFTEN} Its type I error is above its level."] if faulty.any(axis=None) else []
    error = f" (± {mcse:.3f} at most)" if mcse else ""
    return ["", f"Lowest power{error}, by {' and '.join(axes)}:", *table, *key]


def _winners(found: Winners) -> list[str]:
    """Drop the numbers where they would make the table too wide."""
    for with_bias in (True, False):
        labels = found.table.index.unique(1)
        rows = [["", *map(show_label, labels)]]
        for label, row in found.table.groupby(level=0, sort=False):
            cells = (
                f"{name or '-'}{'*' if tied else ''}" + (f" {number(bias)}" if with_bias else "")
                for name, bias, tied in row.itertuples(index=False)
            )
            rows.append([show_label(label), *cells])
        lines = aligned(rows, left=len(rows[0]))
        if max(map(len, lines)) <= 80:
            break
    by = f"{found.columns} across and {found.rows} down" if found.rows else found.columns
    return ["", f"Least biased{' (and its mean |bias|)' if with_bias else ''}, by {by}:", *lines]


def _stopping(summary: xr.Dataset) -> list[str]:
    """Over the cells, the range of the chance of stopping at each look, and of the duration."""

    def span(name: str, form: str) -> str:
        ends = (number(float(end), form) for end in (summary[name].min(), summary[name].max()))
        return " to ".join(dict.fromkeys(ends))

    stops = [span(name, ".0%") for name in stop_names(summary)]
    if not stops:
        return []
    duration = f"Expected duration: {span('mean_duration', '.2f')} years"
    return ["", f"Stops at each look: {', '.join(stops)}", duration]
