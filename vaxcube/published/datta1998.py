"""Datta, Halloran and Longini (1998): designs with and without partners, 500 trials of each."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from vaxcube.published.figure import Figure, Verdict
from vaxcube.published.runner import Runner, bootstrap, printed_table, value_and_mcse
from vaxcube.summary.empirical_power import empirical_power

TITLE = "Datta et al. (1998)"
NOTE = (
    "The `couples` model. The paper's figures are from 500 trials and ours from 4,000, on its "
    "conventions: estimates are clipped to [0, 1], power is the proportion above 1.96 times their "
    "SD, and the joint test's critical value is simulated. For infectiousness it prints mean "
    "squared errors as SDs, so their roots are given. Its own model gives 0.77 for the disputed "
    "figure."
)

_REPLICATES = 4000
_TOLERANCES = {"mean": 0.025, "sd": 0.02, "power": 0.08}
_DESIGN = ["participants", "allocation", "partner_design", "partner_share", "partner_transmission"]
_VACCINES: dict[str, dict[str, float]] = {
    "real": {"efficacy": 0.2, "infectiousness_efficacy": 0.5},
    "placebo": {"efficacy": 0, "infectiousness_efficacy": 0},
}
_ESTIMATORS = ["risk_ratio", "partner_susceptibility", "partner_infectiousness"]
#: Partners exist here, but the analysis is of the participants alone.
_IGNORED = dict(zip(_DESIGN, (4000, 0.5, "observed", 0.5, 0.5), strict=True))
_POWER_IF_IGNORED = 0.676


def figures(runner: Runner) -> Iterator[Figure]:
    rows = printed_table("datta1998").to_dict("records")
    designs = {_label(row): {name: row[name] for name in _DESIGN} for row in rows}
    single, joint = _single_effects(runner, designs), _joint_power(runner, designs)
    for row in rows:
        label, effect = _label(row), row["effect"]
        name = "risk_ratio" if row["partner_design"] == "none" else f"partner_{effect}"
        for measure, tolerance in _TOLERANCES.items():
            if row[measure] >= 0:  # an empty cell is NaN
                own = joint if effect == "joint" else single.sel(estimator=name, measure=measure)
                ours = value_and_mcse(own.sel(design=label), "value")
                yield Figure(label, f"{effect}: {measure}", row[measure], *ours, tolerance)
    ignored = single.sel(design=_label(_IGNORED), estimator="risk_ratio", measure="power")
    figure = Figure(
        _label(_IGNORED),
        "ignoring partners: power",
        _POWER_IF_IGNORED,
        *value_and_mcse(ignored, "value"),
        _TOLERANCES["power"],
    )
    yield figure.unjudged(Verdict.DISPUTED)


def _label(row: Mapping[Any, Any]) -> str:
    if row["partner_design"] == "none":
        return f"{row['participants']:,} people, {row['allocation']:.0%} vaccinated"
    return f"{row['partner_share']:.0%} with {row['partner_design']} partners"


def _single_effects(runner: Runner, designs: Mapping[str, Any]) -> xr.Dataset:
    parameters = {"attack_rate": 0.1, **_VACCINES["real"]}
    cube = runner.cube("couples", _ESTIMATORS, _REPLICATES, parameters, design=designs)
    return bootstrap(cube[["estimate"]], _measures)


def _measures(cube: xr.Dataset) -> xr.DataArray:
    # A missing estimate stands for minus infinity, which the paper would clip to 0.
    estimates = cube["estimate"].fillna(0).clip(0, 1)
    sd = estimates.std("replicate", ddof=1)
    power = (estimates > 1.96 * sd).mean("replicate")
    found = {"mean": estimates.mean("replicate"), "sd": sd, "power": power}
    return xr.Dataset(found).to_dataarray("measure")


def _joint_power(runner: Runner, designs: Mapping[str, Any]) -> xr.Dataset:
    paired = {label: cell for label, cell in designs.items() if cell["partner_design"] != "none"}
    grid = {"design": paired, "vaccine": _VACCINES}
    cube = runner.cube("couples", ["partner_joint"], _REPLICATES, {"attack_rate": 0.1}, **grid)
    power = bootstrap(cube, lambda own: empirical_power(own, null={"vaccine": "placebo"}))
    return power.sel(vaccine="real")
