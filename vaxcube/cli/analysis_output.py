"""Formatting the results of `vaxcube analyze` for the terminal."""

import math
from typing import TYPE_CHECKING, Any

from vaxcube.cli.output import aligned, number
from vaxcube.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from vaxcube.analysis.description import Description

_PROPORTIONAL_HAZARDS_ALPHA = 0.05


def _p_value(value: float) -> str:
    return number(value, ".4f" if not value < 1e-4 else ".1e")


def _percent(proportion: float) -> str:
    return f"{100 * proportion:.6g}%"


def arm_lines(description: "Description") -> list[str]:
    """Format the participants, cases and person-time of each arm."""
    arms, unit = description.arms, description.unit
    columns = [
        ["arm", *arms.index],
        ["label", *arms["label"]],
        ["participants", *(f"{n:,}" for n in arms["participants"])],
        ["cases", *(f"{n:,}" for n in arms["cases"])],
    ]
    if not arms["episodes"].equals(arms["cases"]):
        columns.append(["episodes", *(f"{n:,}" for n in arms["episodes"])])
    if unit != "years":
        columns.append([f"person-{unit or 'time'}", *(f"{t:,.1f}" for t in arms["person_time"])])
    if unit:
        rates = 100 * arms["episodes"] / arms["person_years"]
        columns.append(["person-years", *(f"{t:,.1f}" for t in arms["person_years"])])
        columns.append(["per 100 person-years", *(number(rate, ".2f") for rate in rates)])
    return aligned(zip(*columns, strict=True), left=2)


def estimate_lines(table: "pd.DataFrame", settings: Any) -> list[str]:
    """Format one table for each effect, since their scales and tests differ."""
    alpha, lines = settings["alpha"], []
    for estimand, part in table.groupby("estimand", sort=False):
        title = str(estimand).replace("_", " ")
        title = (
            f"{title[:1].upper()}{title[1:]}, with {_percent(1 - 2 * alpha)} confidence intervals"
        )
        if estimand == "efficacy":
            title += f" and one-sided tests against {settings['null_efficacy']:g} at {alpha:g}"
        rows = [["estimator", "estimate", "se", "lower", "upper", "p_value", "reject", "status"]]
        for name, row in part.iterrows():
            numbers = (number(row[column], ".4f") for column in rows[0][1:5])
            reject = "-" if math.isnan(row["p_value"]) else "yes" if row["reject"] else "no"
            rows.append([str(name), *numbers, _p_value(row["p_value"]), reject, row["status"]])
        lines += ["", title, *aligned(rows)]
    return lines[1:]


def term_lines(table: "pd.DataFrame", settings: Any) -> list[str]:
    """Format the coefficients of each regression."""
    confidence = _percent(1 - 2 * settings["alpha"])
    rows = [["estimator", "term", *table.columns]]
    for estimator, term, *numbers, p_value in table.reset_index().itertuples(index=False):
        texts = (number(value, ".4f") for value in numbers)
        rows.append([estimator, printable(term), *texts, _p_value(p_value)])
    return [
        f"Terms, with {confidence} confidence intervals of the ratio and two-sided tests",
        *aligned(rows, 2),
    ]


def curve_lines(description: "Description") -> list[str]:
    """Format the Kaplan-Meier estimates at round times and at the last case."""
    times = sorted({*description.round_times(), description.last_case})
    columns = [[description.unit or "time", *(f"{time:g}" for time in times)]]
    for arm, curve in description.at(times).groupby("arm", sort=False):
        estimates = [
            "-" if math.isnan(survival) else f"{survival:.4f} ({lower:.4f} to {upper:.4f})"
            for survival, lower, upper in curve[["survival", "lower", "upper"]].to_numpy()
        ]
        columns += [[str(arm), *estimates], ["at risk", *(f"{n:,}" for n in curve["at_risk"])]]
    confidence = _percent(description.confidence)
    title = f"Kaplan-Meier: the proportion still event-free, with {confidence} confidence intervals"
    return [title, *aligned(zip(*columns, strict=True), left=0)]


def hazards_lines(description: "Description") -> list[str]:
    """Format the test of proportional hazards, with a conclusion about the vaccine's term."""
    title, table = "Proportional hazards (Schoenfeld residuals)", description.proportional_hazards
    p_value = table["p_value"].iloc[0]
    if math.isnan(p_value):
        return [title, "There are too few cases to check."]
    rows = [["term", "chi_square", "p_value"]]
    rows += [[printable(term), number(x), _p_value(p)] for term, x, p in table.itertuples()]
    verdict = (
        "The vaccine's hazard ratio seems to change with time, so one efficacy is an average."
        if p_value < _PROPORTIONAL_HAZARDS_ALPHA
        else "No clear sign that the vaccine's hazard ratio changes. With few cases power is low."
    )
    return [title, *aligned(rows), verdict]
