"""Small cubes with all that makes one hard to show. Each is simulated once."""

import json
import math
from functools import cache

import numpy as np
import xarray as xr

from tests.support import run
from vaxcube import Status

SCRIPT = "</script><script>window.ran = 1</script>"
ODD_AXIS = "=$a^$ <b>"
ODD_NAMES = [SCRIPT, r"$\frac$ {{ 7 }}", "=1+1", '_"é\\']


def cohort(grid, replicates=40, estimators=("cox", "risk_ratio"), name="small", **parameters):
    study = {"name": name, "model": "cohort", "replicates": replicates, "seed": 5, "grid": grid}
    return run(study | {"estimators": list(estimators), "parameters": parameters})


@cache
def plain():
    """A null, inf, axes out of order, and a bundle that the planner chooses."""
    design = {"short": {"follow_up": 1}, "long": {"follow_up": 3}}
    grid = {"efficacy": [0.6, 0, 0.3], "waning_half_life": [math.inf, 1, 4], "design": design}
    return cohort(grid, participants=600, incidence=0.15)


@cache
def patchy():
    """Without visits `gee` does not apply; the highest efficacy has yet to run."""
    grid = {"efficacy": [0, 0.4, 0.8], "visit_interval": [0, 0.5]}
    cube = cohort(grid, 20, ("cox", "gee"), participants=400, incidence=0.2)
    blanks = {"status": Status.PENDING.value, "reject": False, "target_reached": False}
    for name in cube.data_vars.keys() - {"truth", "truth_mcse"}:
        cube[name][2] = blanks.get(name, np.nan)
    return cube


@cache
def odd():
    """Names that are markup, formulas or mathtext; lists and flags as axes."""
    bundles = {name: {"efficacy": k / 4} for k, name in enumerate(ODD_NAMES)}
    grid = {ODD_AXIS: bundles, "looks": [[10, 20], [30]], "recurrent": [False, True]}
    return cohort(grid, 10, name=SCRIPT, participants=400, incidence=0.2)


@cache
def single():
    return cohort({}, 20, ["cox"], participants=400)


@cache
def sieve():
    """No sieve effect; one at the third mark alone; an infinite one."""
    grid = {"efficacy_by_mark": [[0.5, 0.5], [0.5, 0.5, 0], [1, 0]]}
    return cohort(grid, 20, ("cox", "sieve_logit"), participants=2000, incidence=0.2)


@cache
def couples():
    grid = {
        "efficacy": [0, 0.5],
        "infectiousness_efficacy": [-1, 0, 0.5],
        "partner_design": ["none", "observed"],
    }
    estimators = ["risk_ratio", "partner_infectiousness", "partner_joint"]
    study = {"model": "couples", "replicates": 20, "estimators": estimators, "grid": grid}
    return run(study | {"parameters": {"partner_transmission": 0.4}})


def normal(shape, replicates, seed, bias=0.0, stated_se=0.05):
    """A cube of efficacy × incidence whose estimates are normal, with a standard error of 0.05.

    `bias` and `stated_se` are the second estimator's; the first is faultless.
    """
    grid = {
        "efficacy": (np.arange(shape[0]) / shape[0]).round(9).tolist(),
        "incidence": ((1 + np.arange(shape[1])) / shape[1]).round(9).tolist(),
    }
    seedling = cohort({name: values[:1] for name, values in grid.items()}, 1, participants=20)
    cube = seedling.squeeze("replicate", drop=True).reindex(grid, method="nearest")
    cube = cube.expand_dims(replicate=np.arange(replicates)).transpose(..., "replicate")
    truth = cube.efficacy + xr.zeros_like(cube.truth.isel(replicate=0, drop=True))
    bias, se = (xr.DataArray(pair, dims="estimator") for pair in ([0, bias], [0.05, stated_se]))
    noise = cube.estimate.copy(data=np.random.default_rng(seed).normal(0, 0.05, cube.se.shape))
    estimate, se = noise + truth + bias, xr.zeros_like(noise) + se
    lower, upper = estimate - 1.959964 * se, estimate + 1.959964 * se
    study = json.loads(cube.attrs["study"]) | {"grid": grid, "replicates": replicates}
    return cube.assign(
        truth=truth,
        estimate=estimate,
        se=se,
        lower=lower,
        upper=upper,
        reject=lower > 0,
        p_value=xr.full_like(se, 0.5),
        status=xr.full_like(cube.status, Status.OK),
    ).assign_attrs(study=json.dumps(study))
