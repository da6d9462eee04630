"""Desai, Boily, Mâsse, Alary and Anderson (1999): Table 4, and the finding on spline models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from vaxcube.published.figure import Figure, Origin, Relation, Verdict, compare_figure
from vaxcube.published.runner import Runner, bootstrap, printed_table, value_and_mcse
from vaxcube.summary.summarize import summarize
from vaxcube.text import count, show_cell

TITLE = "Desai et al. (1999)"
NOTE = (
    "The `epidemic` model against Table 4, whose figures are means of 50 trials. Ours are means "
    "of 200, or 2,000 for trials of 300 people. The disputed figures contradict their neighbours "
    "in the table, and the deterministic limit of the paper's own model misses them. The paper "
    "also finds `hare` and `heft` nearer the truth across modes than `cox_adjusted` and "
    "`risk_ratio`, but more variable. That is tested in three modes at an efficacy of 0.5, over "
    "five years."
)

#: The deterministic limit is within 0.031 of every checked row; Monte Carlo error adds the rest.
_TOLERANCE, _MEAN_TOLERANCE = 0.045, 0.015
_NOT_PARAMETERS = ["scenario", "estimator", "published", "status"]
_SPLINES, _CLASSICAL = ["hare", "heft"], ["cox_adjusted", "risk_ratio"]
_FINDINGS = {
    "worst bias minus the better classical one's": Relation.BELOW,
    "mean SD minus the wider classical one's": Relation.ABOVE,
}


def figures(runner: Runner) -> list[Figure]:
    return [*compare(runner, printed_table("desai1999")), *across_modes(runner)]


def compare(runner: Runner, rows: pd.DataFrame) -> list[Figure]:
    """Reproduce rows of Table 4, in which an empty cell means the parameter's default."""
    small = rows["participants"] == 300
    parts = [(rows[~small], 200), (rows[small], 2000)]
    found = [figure for part in parts if len(part[0]) for figure in _simulate(runner, *part)]
    judged = [figure for figure in found if not figure.fixed_verdict]
    return [*found, _mean_absolute_difference(judged)]


def _simulate(runner: Runner, rows: pd.DataFrame, replicates: int) -> list[Figure]:
    parameters = rows.drop(columns=_NOT_PARAMETERS).iterrows()
    cells = [{str(name): value for name, value in row.dropna().items()} for _, row in parameters]
    labels, estimators = list(map(show_cell, cells)), list(rows["estimator"].unique())
    settings = dict(zip(labels, cells, strict=True))
    table = summarize(runner.cube("epidemic", estimators, replicates, {}, setting=settings))
    found = []
    for label, row in zip(labels, rows.to_dict("records"), strict=True):
        ours = value_and_mcse(table.sel(setting=label, estimator=row["estimator"]), "mean")
        figure = Figure(label, f"mean of {row['estimator']}", row["published"], *ours, _TOLERANCE)
        found.append(figure if row["status"] == "checked" else figure.unjudged(Verdict.DISPUTED))
    return found


def _mean_absolute_difference(judged: list[Figure]) -> Figure:
    """Average the absolute differences between our figures and the published ones.

    The rows use common random numbers, so the mean of their Monte Carlo errors is given as an upper
    bound on the error of the average.
    """
    gap, mcse = np.mean([(abs(f.ours - f.published), f.mcse) for f in judged], axis=0).tolist()
    setting = f"all {count(len(judged), 'judged figure')}"
    return Figure(setting, "mean absolute gap", 0.0, gap, mcse, _MEAN_TOLERANCE, Origin.COMPUTED)


def across_modes(runner: Runner, replicates: int = 200) -> Iterator[Figure]:
    """Test the finding that spline models have less bias and more variance across modes."""
    modes, design = ["leaky", "all_or_none", "mixed"], {"efficacy": 0.5, "follow_up": 5}
    cube = runner.cube("epidemic", _SPLINES + _CLASSICAL, replicates, design, mode=modes)
    margins = bootstrap(cube[["estimate", "truth"]], _margins)
    for name in _SPLINES:
        for finding, relation in _FINDINGS.items():
            ours = value_and_mcse(margins.sel(estimator=name, finding=finding), "value")
            yield compare_figure(name, finding, 0.0, ours, None, Origin.STATED, relation)


def _margins(cube: xr.Dataset) -> xr.DataArray:
    bias = abs(cube["estimate"].mean("replicate") - cube["truth"]).max("mode")
    sd = cube["estimate"].std("replicate", ddof=1).mean("mode")
    margins = (bias - bias.sel(estimator=_CLASSICAL).min(), sd - sd.sel(estimator=_CLASSICAL).max())
    return xr.Dataset(dict(zip(_FINDINGS, margins, strict=True))).to_dataarray("finding")
