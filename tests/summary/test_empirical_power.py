"""Power against null cells, on cubes made by hand and against the normal distribution."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import vaxcube
from tests.support import Z, cli, run
from vaxcube import Status

NULL = {"vaccine": "placebo"}


def cube_of(p_values, status=Status.OK, estimand="efficacy"):
    """From [vaccine, anything, replicate]; the first vaccine is the placebo."""
    p_values = np.array(p_values, float)[:, :, None]
    dims = ("vaccine", "design", "estimator", "replicate")
    statuses = np.broadcast_to(status, p_values[:, :, 0].shape)[:, :, None]
    variables = dict.fromkeys(("se", "lower", "upper", "reject"), p_values * 0)
    variables |= {"p_value": p_values, "estimate": stats.norm.isf(p_values), "status": statuses}
    coords = {"vaccine": ["placebo", "active"], "estimand": ("estimator", [estimand])}
    cube = xr.Dataset({name: (dims, values) for name, values in variables.items()}, coords)
    return cube.assign(truth=cube["estimate"].isel(replicate=0))


def power(cube, **options):
    return vaxcube.empirical_power(cube, NULL, **options).isel(estimator=0).values.tolist()


TENTHS = np.arange(1, 11) / 11


def test_each_cell_is_set_against_its_own_null_cell_and_ties_do_not_count():
    cube = cube_of([[TENTHS, TENTHS / 2], [TENTHS / 2, TENTHS / 2]])
    assert (
        power(cube, alpha=0.2) == power(cube, alpha=0.2, by="estimate") == [[0.2, 0.2], [0.5, 0.2]]
    )
    assert vaxcube.empirical_power(cube, NULL).dims == ("vaccine", "design", "estimator")


def test_failed_fits_rank_last_and_pending_ones_count_nowhere():
    status = np.full((2, 1, 10), Status.OK)
    status[0, 0, :2], status[1, 0, 0], status[1, 0, 5:] = Status.NOT_CONVERGED, 3, Status.PENDING
    # The null's critical value is its fifth p-value; of five trials, three are below it.
    assert power(cube_of([[TENTHS], [TENTHS]], status), alpha=0.2) == [[0.2], [0.6]]
    status[0] = Status.NOT_APPLICABLE
    assert np.isnan(power(cube_of([[TENTHS], [TENTHS]], status))).all()


def test_a_two_sided_estimate_ranks_by_its_size():
    p_values = [[TENTHS], [np.full(10, 0.9999)]]
    assert power(cube_of(p_values), by="estimate")[1] == [0]
    assert power(cube_of(p_values, estimand="sieve_effect"), by="estimate")[1] == [1]


def test_it_repairs_a_test_of_the_wrong_level_and_knows_its_own_error():
    z = np.random.default_rng(1).normal(size=(2, 400, 1000))
    z[1] += 2
    table = vaxcube.summarize(cube_of(stats.norm.sf(1.5 * z)), null=NULL).sel(vaccine="active")
    found, errors = table["empirical_power"], table["empirical_power_mcse"]
    assert abs(found.mean() - stats.norm.sf(stats.norm.isf(0.05) - 2)) < Z * found.std() / 20
    assert abs(np.sqrt((errors**2).mean()) / found.std() - 1) < Z / np.sqrt(2 * 400)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"null": {"vacine": "placebo"}}, "Did you mean vaccine"),
        ({"null": {"vaccine": "none"}}, "Choose from: placebo, active"),
        ({"null": {}}, "must name the cells"),
        ({"null": NULL, "alpha": 5}, "write 0.05"),
        ({"null": NULL, "by": "p"}, "one of p_value, estimate"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(vaxcube.VaxcubeError, match=words):
        vaxcube.empirical_power(cube_of([[TENTHS], [TENTHS]]), **arguments)


def test_summary_gives_it_and_the_share_of_trials_that_show_spread_would_halt():
    parameters = {"partner_design": "retrospective", "efficacy": 0.2, "reproduction_number": 2}
    study = {"model": "couples", "replicates": 100, "parameters": parameters}
    grid = {"infectiousness_efficacy": [0, 0.5]}
    cube = run(study | {"estimators": ["risk_ratio", "partner_joint"], "grid": grid}, "c.zarr")
    words = ["summary", "c.zarr", "--null", "infectiousness_efficacy=0", "--by", "estimate"]
    words += ["--where", "infectiousness_efficacy=0.5"]
    table = pd.read_csv(io.StringIO(cli(*words, "--csv").stdout))
    expected = vaxcube.empirical_power(cube, {"infectiousness_efficacy": 0}, by="estimate")
    np.testing.assert_allclose(table["empirical_power"], expected[1])
    assert 0 < table["halts_spread"][1] == (cube["lower"][1, 1] > 0.5).mean() < 1
    assert np.isnan(table["halts_spread"][0])
    heading = cli(*words).stdout.split("\n")[0].split()
    assert {"empirical_power", "tested"} <= set(heading) and "duration" not in heading
