"""HIVSIM and the retrospective partner trial: four outputs of the network, and two powers."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from vaxcube.published.figure import Figure, Verdict
from vaxcube.published.runner import Runner, bootstrap, value_and_mcse
from vaxcube.summary.empirical_power import empirical_power

TITLE = "HIVSIM"
NOTE = (
    "The `network` model in 2,000 retrospective partner trials, with efficacies of 0.25 against "
    "infection and 0.9 against infectiousness. The defaults that are not published were "
    "calibrated to the first four figures, to within 20%, so their agreement is not an "
    "independent test. The two powers played no part in that. They test the estimate against its "
    "simulated null, at a one-sided 5%, and rest on those defaults, so they are not judged."
)

#: Each output is a ratio of sums over trials: its published value, numerator and denominator.
_OUTPUTS = {
    "incidence in the population": (0.035, "population_incidence", "trials"),
    "discordant partnerships that transmit": (
        0.05,
        "discordant_transmissions",
        "discordant_partnerships",
    ),
    "infected participants": (31, "cases", "trials"),
    "partnerships exposed by each": (5.4, "exposures", "cases"),
}
_CALIBRATED_TO = 0.2
_POWERS = {"risk_ratio": ("susceptibility", 0.11), "traced_combined": ("combined effect", 0.95)}
_VACCINES = {
    "real": {"efficacy": 0.25, "infectiousness_efficacy": 0.9},
    "placebo": {"efficacy": 0, "infectiousness_efficacy": 0},
}


def figures(runner: Runner, replicates: int = 2000) -> list[Figure]:
    design = {"partner_design": "retrospective"}
    cube = runner.cube("network", list(_POWERS), replicates, design, vaccine=_VACCINES)
    return [*_outputs(cube.sel(vaccine="real")), *_powers(cube)]


def _outputs(cube: xr.Dataset) -> Iterator[Figure]:
    cases = cube["cases_vaccine"] + cube["cases_control"]
    cube = cube.assign(cases=cases, trials=xr.ones_like(cases))
    for name, (published, numerator, denominator) in _OUTPUTS.items():
        ratio = bootstrap(cube[[numerator, denominator]], partial(_ratio, numerator, denominator))
        tolerance = _CALIBRATED_TO * published
        yield Figure("calibrated", name, published, *value_and_mcse(ratio, "value"), tolerance)


def _ratio(numerator: str, denominator: str, cube: xr.Dataset) -> xr.DataArray:
    return cube[numerator].sum() / cube[denominator].sum()


def _powers(cube: xr.Dataset) -> Iterator[Figure]:
    power = bootstrap(cube, partial(empirical_power, null={"vaccine": "placebo"}, by="estimate"))
    for estimator, (effect, published) in _POWERS.items():
        ours = value_and_mcse(power.sel(vaccine="real", estimator=estimator), "value")
        figure = Figure(effect, f"power of {estimator}", published, *ours, 0.0)
        yield figure.unjudged(Verdict.NOT_JUDGED)
