"""The measures against the formulas of Morris, White and Crowther (2019), one cell at a time."""

import math
import statistics as plain

import numpy as np
import pytest
import xarray as xr

import vaxcube
from tests.support import assert_mean, run, study
from vaxcube import Status
from vaxcube.core.measures import MEASURES


def cube_of(estimate, truth=0.5, **given):
    """A cube over (cell, replicate); by default every fit is fine, with a standard error of 0.1."""
    estimate = np.atleast_2d(np.asarray(estimate, float))
    filled = {"se": 0.1, "lower": estimate - 0.196, "upper": estimate + 0.196, "p_value": 0.5}
    filled |= {"estimate": estimate, "reject": False, "status": Status.OK} | given
    variables = {
        name: (("cell", "replicate"), np.broadcast_to(values, estimate.shape).copy())
        for name, values in filled.items()
    }
    return xr.Dataset(variables | {"truth": ("cell", np.broadcast_to(truth, len(estimate)))})


def test_every_measure_and_error_by_its_formula():
    cube = run(study(replicates=41))
    table = vaxcube.summarize(cube).sel(mode="leaky", efficacy=0.2, estimator="cox")
    cell = cube.sel(mode="leaky", efficacy=0.2, estimator="cox")
    assert (cell.status == Status.OK).all()
    t, s, n, truth = cell.estimate.values.tolist(), cell.se.values.tolist(), 41, 0.2
    spread, model = plain.stdev(t), math.sqrt(plain.mean(x * x for x in s))
    squares = [(x - truth) ** 2 for x in t]
    rmse = math.sqrt(plain.mean(squares))
    coverage = float(((cell.lower <= truth) & (truth <= cell.upper)).mean())
    power = float((cell.p_value < 0.025).mean())
    cases = (cell.cases_vaccine + cell.cases_control).values.tolist()
    expected = {
        "mean": (plain.mean(t), spread / n**0.5),
        "bias": (plain.mean(t) - truth, spread / n**0.5),
        "relative_bias": (plain.mean(t) / truth - 1, spread / truth / n**0.5),
        "empirical_se": (spread, spread / math.sqrt(2 * (n - 1))),
        "model_se": (model, math.sqrt(plain.variance(x * x for x in s) / (4 * n * model**2))),
        "rmse": (rmse, plain.stdev(squares) / (2 * rmse * n**0.5)),
        "coverage": (coverage, math.sqrt(coverage * (1 - coverage) / n)),
        "power": (power, math.sqrt(power * (1 - power) / n)),
        "mean_cases": (plain.mean(cases), plain.stdev(cases) / n**0.5),
        "mean_duration": (1, 0),
    }
    for name, pair in expected.items():
        assert (table[name].item(), table[f"{name}_mcse"].item()) == pytest.approx(pair), name
    assert (table["median"], table.completed, table.failures) == (plain.median(t), n, 0)


def test_each_error_is_the_spread_of_its_measure():
    random = np.random.default_rng(0)
    estimate = random.normal(0.53, 0.1, (2000, 1000))
    se = 0.1 * np.exp(random.normal(0, 0.2, estimate.shape))
    table = vaxcube.summarize(cube_of(estimate, se=se, reject=estimate > 0.5))
    for name in MEASURES:
        assert_mean(
            (table[name] - table[name].mean()) ** 2, float((table[f"{name}_mcse"] ** 2).mean())
        )


def test_each_measure_has_its_own_denominator():
    nan = math.nan
    rows = [
        (Status.OK, 0.4, 0.1, 0.2, 0.6, True),
        (Status.OK, 0.1, 0.3, 0.0, 0.3, False),
        (Status.BOUNDARY, 1.0, nan, 0.4, 1.0, True),
        (Status.BOUNDARY, nan, nan, nan, nan, False),
        (Status.NO_INFORMATION, nan, nan, nan, nan, False),
        (Status.NOT_CONVERGED, 9.0, 9.0, 0.0, 9.0, True),
        (Status.NOT_APPLICABLE, nan, nan, nan, nan, False),
        (Status.PENDING, 7.0, 7.0, 0.0, 7.0, True),
    ]
    names = ("status", "estimate", "se", "lower", "upper", "reject")
    table = vaxcube.summarize(cube_of(**dict(zip(names, zip(*rows, strict=True), strict=True))))
    expected = {
        "mean": 0.5,
        "median": 0.4,
        "model_se": 0.05**0.5,
        "coverage": 2 / 3,
        "power": 2 / 6,
    }
    expected |= {"completed": 6, "failures": 3}
    assert {name: table[name].item() for name in expected} == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_nothing_one_replicate_and_a_truth_of_zero():
    status = [[Status.PENDING] * 2, [Status.NOT_APPLICABLE] * 2, [Status.OK, Status.PENDING]]
    table = vaxcube.summarize(cube_of(np.full((3, 2), 0.1), truth=0.0, status=status))
    assert table.completed.values.tolist() == [0, 0, 1]
    assert all(table[name][:2].isnull().all() for name in MEASURES)
    last = table.isel(cell=2)
    assert last.bias == 0.1
    assert all(np.isnan(last[name]) for name in ("bias_mcse", "relative_bias", "empirical_se"))


def test_any_slice_lazy_or_not_in_any_number_of_parts(monkeypatch):
    stored = run(study(), "cube")
    whole = vaxcube.summarize(run(study()))
    monkeypatch.setattr("vaxcube.summary.reading._VALUES_AT_ONCE", 30)
    xr.testing.assert_identical(vaxcube.summarize(stored), whole)
    xr.testing.assert_equal(vaxcube.summarize(xr.open_zarr("cube")), whole)
    for labels in (
        {"estimator": "cox"},
        {"efficacy": [0.8, 0.2]},
        {"mode": "leaky", "efficacy": 0.5, "estimator": "cox"},
    ):
        xr.testing.assert_equal(vaxcube.summarize(stored.sel(labels)), whole.sel(labels))
    xr.testing.assert_equal(
        vaxcube.summarize(stored.transpose()).transpose(*whole.bias.dims), whole
    )
    assert (
        vaxcube.summarize(stored.sel(replicate=3))["mean"] == stored.estimate.sel(replicate=3)
    ).all()
    early = vaxcube.summarize(stored.isel(replicate=slice(5)))
    xr.testing.assert_allclose(vaxcube.summarize(stored.where(stored.replicate < 5)), early)
    assert (vaxcube.summarize(stored.isel(replicate=slice(0))).completed == 0).all()


def test_what_is_not_a_cube():
    cube = cube_of([0.1])
    for wrong, message in (
        (cube.estimate, "not DataArray"),
        (cube.drop_vars("se"), "lacks se"),
        (cube.mean("replicate"), "no replicates"),
    ):
        with pytest.raises(vaxcube.CubeError, match=message):
            vaxcube.summarize(wrong)


def test_bias_eliminated_coverage_is_coverage_of_the_mean_estimate():
    """The mean is 0.3, and the first and last intervals miss it. Only the last holds 0.7."""
    table = vaxcube.summarize(cube_of([0.0, 0.2, 0.3, 0.4, 0.6], truth=0.7))
    assert (table.coverage.item(), table.bias_eliminated_coverage.item()) == (0.2, 0.6)
    assert table.bias_eliminated_coverage_mcse.item() == pytest.approx(math.sqrt(0.6 * 0.4 / 5))


def test_the_error_of_a_simulated_truth_is_part_of_each_error_that_depends_on_it():
    """Each cell repeats the whole study, with its own estimates and its own reference trials."""
    random = np.random.default_rng(1)
    cube = cube_of(random.normal(0.6, 0.1, (2000, 500)), truth=random.normal(0.5, 0.006, 2000))
    table = vaxcube.summarize(cube.assign(truth_mcse=("cell", np.full(2000, 0.006))))
    np.testing.assert_allclose(table.bias_mcse**2, table.mean_mcse**2 + 0.006**2)
    for name in ("bias", "relative_bias", "rmse", "coverage"):
        assert_mean(
            (table[name] - table[name].mean()) ** 2, float((table[f"{name}_mcse"] ** 2).mean())
        )
