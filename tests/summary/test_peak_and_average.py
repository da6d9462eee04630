"""What the end of a run says that each estimator estimates, on cubes made to order."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import vaxcube
from tests.plots import cubes
from tests.support import run
from vaxcube.cli.brief import brief
from vaxcube.summary.peak_and_average import compare_with_peak_and_average

pytestmark = pytest.mark.filterwarnings("error")
GRID = {"mode": ["leaky", "all_or_none"], "waning_half_life": [math.inf, 1, 2], "dropout": [0, 0.1]}
SE = 0.02
MODE = xr.DataArray([0, 1], dims="mode")
DROPOUT = xr.DataArray([0, 1], dims="dropout")
#: Over two years, for a peak of 0.6.
AVERAGE = xr.DataArray([0.6, 0.225 / math.log(2), 0.3 / math.log(2)], dims="waning_half_life")


def made(cox, risk_ratio, replicates=200, stated_se=(SE, SE)):
    """The estimates are the quantiles of a normal distribution, so no coverage is random."""
    cube = cubes.cohort(GRID, replicates, efficacy=0.6, participants=20)
    ones = xr.ones_like(cube.truth.isel(estimator=0, drop=True))
    means = xr.concat([ones * cox, ones * risk_ratio], "estimator")
    noise = xr.DataArray(norm.ppf((np.arange(replicates) + 0.5) / replicates), dims="replicate")
    estimate = xr.zeros_like(cube.estimate) + means + SE * noise
    margin = norm.ppf(0.975) * xr.DataArray(list(stated_se), dims="estimator")
    status = xr.full_like(cube.status, vaxcube.Status.OK)
    return cube.assign(
        estimate=estimate, lower=estimate - margin, upper=estimate + margin, status=status
    )


def compared(cube):
    return compare_with_peak_and_average(cube, vaxcube.summarize(cube))


def said(cube):
    return [part for text, items in compared(cube).findings for part in (text, *items)]


def test_the_distances_and_coverages_are_those_of_the_normal_distribution():
    cube = made(AVERAGE + 0.02, 0.6)
    peak, near = compared(cube).rows
    average = AVERAGE[1:].mean().item()
    assert (peak.estimator, peak.location, near.location) == (
        "risk_ratio",
        "near peak",
        "near average",
    )
    assert near.estimate == pytest.approx(average + 0.02)
    assert near.targets["peak"] == pytest.approx((0.58 - average, 0))
    covered = norm.cdf(0.96) - norm.cdf(-2.96)
    assert near.targets["average"] == pytest.approx((0.02, covered), abs=1 / 200)
    assert near.bias_eliminated_coverage == pytest.approx(0.95)
    lines = [" ".join(line.split()) for line in brief(cube)]
    assert (
        f"Efficacy changes in 8 cells: peak 0.600, average {average:.3f} from 0 to 2 years."
        in lines
    )
    row = (
        f"cox {average + 0.02:.3f} near average {0.58 - average:.3f} 0.020 0.00 {covered:.2f} 0.95"
    )
    assert row in lines
    page = vaxcube.report(cube).read_text("utf-8")
    assert "near average" in page and f"{near.targets['average'].coverage:.1%}" in page


@pytest.mark.parametrize(
    ("mean", "location"),
    [(0.7, "above both"), ((0.6 + AVERAGE) / 2, "in between"), (AVERAGE - 0.1, "below both")],
)
def test_an_estimator_of_neither_is_placed(mean, location):
    cube = made(mean, mean)
    assert [row.location for row in compared(cube).rows] == [location] * 2
    assert said(cube)[1].startswith("None covers the peak or the average in all of these cells.")


def test_intervals_that_hold_throughout_are_named_with_their_estimand():
    assert said(made(AVERAGE, 0.6))[:4] == [
        "Each estimator's intervals cover its own mean, so undercoverage is due to bias.",
        "In all of these cells, intervals hold for",
        "the peak: risk_ratio (coverage 95%)",
        "the average: cox (coverage 95%)",
    ]


def test_intervals_that_hold_in_a_part_of_the_grid_are_given_its_conditions():
    waning = AVERAGE < 0.6
    cox = AVERAGE + 0.08 * MODE + 0.08 * DROPOUT * waning
    risk_ratio = AVERAGE - 0.08 * (1 - MODE) - 0.08 * waning
    assert said(made(cox, risk_ratio))[2:4] == [
        "the average: cox if mode=leaky and dropout=0 (coverage 95%)",
        "constant efficacy: cox if mode=leaky; risk_ratio if mode=all_or_none",
    ]


def test_one_bad_cell_is_not_averaged_away():
    """Its coverage is 83%, which leaves a mean of 93.5%."""
    cox = AVERAGE + SE * MODE * DROPOUT * (AVERAGE < 0.4)
    assert said(made(cox, 0))[2] == "the average: cox if mode=leaky (coverage 95%)"


def test_narrow_intervals_are_told_from_bias():
    found = said(made(AVERAGE, AVERAGE, stated_se=(SE, SE / 2)))
    assert found[0] == "The intervals of risk_ratio miss even their own mean."
    assert found[2] == "the average: cox (coverage 95%)"


def test_a_few_replicates_show_nothing():
    assert said(made(AVERAGE, 0, replicates=40))[0].startswith("More replicates are needed")


def test_there_is_nothing_to_compare_without_a_change_or_with_another_estimand():
    cube = made(AVERAGE, AVERAGE)
    assert compared(cube.isel(waning_half_life=[0])) is None
    assert compared(run(cube, estimand="average")) is None
    assert compared(cubes.couples()) is None


def test_an_event_driven_trial_has_no_average_until_it_has_a_window():
    waning = {"waning_half_life": 1, "target_cases": 20, "participants": 400, "incidence": 0.2}
    assert "add --estimand average and --estimand-time" in " ".join(
        brief(cubes.cohort({}, **waning))
    )
    lines = " ".join(brief(cubes.cohort({}, estimand_time=1, **waning)))
    assert f"average {0.25 / math.log(2):.3f} from 0 to 1 year." in lines


def test_an_estimator_of_efficacy_at_one_time_is_also_judged_against_that():
    cube = cubes.cohort({}, 2, ["cox_adjusted", "hare"], waning_half_life=0.5, participants=1000)
    lines = brief(cube)
    assert "at_time 0.250 at 0.5 years." in " ".join(lines) and max(map(len, lines)) <= 80
