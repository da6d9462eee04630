"""The worst cases behind the report's answer and the end of a run."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

from tests.plots import cubes
from tests.support import LEVEL, run
from vaxcube import Status, summarize
from vaxcube.cli.brief import brief
from vaxcube.reporting.answer import MAX_ROWS, rankings
from vaxcube.reporting.contents import contents_of
from vaxcube.summary.hypotheses import FAMILY_WISE_ERROR, exceeds_level, hypotheses
from vaxcube.summary.ranking import worst_cases

pytestmark = pytest.mark.filterwarnings("error")


def ranked(cube, design=None):
    return rankings(contents_of(cube, design))


def test_worst_cases_are_those_of_a_plain_search():
    summary = summarize(cubes.plain())
    worst = worst_cases(summary, ["design"])
    table = summary[["bias", "bias_mcse", "coverage", "power"]].to_dataframe().reset_index()
    for k, (_, rows) in enumerate(table.groupby(["design", "estimator"], sort=False)):
        most = rows.loc[rows.bias.abs().idxmax()]
        assert (worst["bias"].value[k], worst["bias"].mcse[k]) == (most.bias, most.bias_mcse)
        assert summary.bias.values.flat[worst["bias"].place[k]] == most.bias
        assert worst["coverage"].value[k] == rows.coverage.min()
        assert worst["power"].value[k] == rows.power[rows.efficacy > 0].min()
        assert worst["type_1"].value[k] == rows.power[rows.efficacy == 0].max()


def test_the_null_follows_the_margin_of_each_cell():
    grid = {"efficacy": [0.2, 0.3, 0.4], "null_efficacy": [0, 0.3], "alpha": [0.025, 0.1]}
    cube = cubes.cohort(grid, 1, ["cox"], participants=20).sel(estimator="cox")
    tests = hypotheses(cube)
    assert_array_equal(tests.null_holds[..., 0], [[False, True], [False, True], [False, False]])
    assert_allclose(tests.confidence[0, 0], [0.95, 0.8])
    unknown = hypotheses(cube.isel(null_efficacy=1, drop=True))
    assert not (unknown.null_holds | unknown.alternative_holds).any()


def test_a_global_test_has_power_where_its_estimand_is_zero():
    part = cubes.sieve().sel(estimator="sieve_logit")
    assert part.truth.values.tolist() == [0, 0, np.inf]
    tests = hypotheses(part)
    assert tests.null_holds.values.tolist() == [True, False, False] and tests.level[0] == 0.05
    assert not hypotheses(part.isel(efficacy_by_mark=1)).null_holds
    joint = cubes.couples().sel(estimator="partner_joint", partner_design="observed")
    assert joint.truth.sel(efficacy=0.5, infectiousness_efficacy=-1) == 0
    assert_array_equal(hypotheses(joint).null_holds, [[True, True, False], [False] * 3])


def test_estimands_are_ranked_apart_and_only_where_they_apply():
    found = ranked(cubes.couples())
    assert {r.estimand: sorted((row.estimator, *row.design) for row in r.rows) for r in found} == {
        "Peak efficacy": [("risk_ratio", "none"), ("risk_ratio", "observed")],
        "Efficacy against infectiousness": [("partner_infectiousness", "observed")],
        "Combined efficacy": [("partner_joint", "observed")],
    }
    assert found[0].extras == ["People tested"]
    assert {row.extras[0] for row in found[0].rows} == {"4,000", "5,000"}


def test_a_design_that_does_not_suit_an_estimator_is_left_out_before_all_its_cells_have_run():
    cube = cubes.couples().copy(deep=True)
    cube["status"][0] = Status.PENDING
    assert [len(ranking.rows) for ranking in ranked(cube)] == [2, 1, 1]


def test_each_estimand_is_shown_the_level_that_its_tests_promise():
    assert [ranking.targets for ranking in ranked(cubes.sieve())] == [
        {"coverage": "nominal 95%", "type_1": f"nominal {level}"} for level in ("2.5%", "5%")
    ]


def test_a_run_ends_with_the_power_of_each_design_beside_the_people_that_it_tests():
    cube = cubes.couples().sel(efficacy=[0.5], infectiousness_efficacy=[0, 0.5]).copy(deep=True)
    power = summarize(cube).power.sel(partner_design="observed", estimator="partner_infectiousness")

    def row(design):
        """Its numbers, without the letters that name scenarios."""
        (line,) = (line for line in brief(cube) if line.startswith(design))
        return [word for word in line.split()[1:] if not word.isalpha()]

    assert row("none")[::2] == ["4,000", "-"]
    assert row("observed")[::2] == ["5,000", f"{power.sel(infectiousness_efficacy=0.5).item():.3f}"]
    cube["reject"][:, :, 1] = True
    assert row("observed")[2] == "1.000‡"
    assert "people_" not in "".join(brief(cubes.plain()))


def test_many_designs_run_down_the_screen():
    lines = brief(run("couples_designs", replicates=3))
    assert max(map(len, lines)) <= 80
    assert ["classical", "4,000"] in [line.split()[:2] for line in lines]


def test_an_infinite_truth_leaves_the_bias_of_the_other_scenarios():
    (row,) = ranked(cubes.sieve())[1].rows
    bias = summarize(cubes.sieve()).bias.sel(estimator="sieve_logit")[:2]
    assert row.entries["bias"].value[1:] == f"{abs(bias).max():.3f}"
    assert not row.entries["bias"].partial


def test_a_faultless_estimator_is_seldom_marked_however_many_the_scenarios():
    # Each incidence is a design, and so an independent repeat over 40 scenarios.
    worst = worst_cases(summarize(cubes.normal((40, 100), 50, seed=2)), ["incidence"])
    for name in ("bias", "coverage", "type_1"):
        assert (worst[name].faults > 0).sum() <= binom.isf(LEVEL, 200, FAMILY_WISE_ERROR)
    assert (abs(worst["bias"].value) > 2 * worst["bias"].mcse).mean() > 0.5


def test_power_bought_with_false_positives_wins_nothing():
    (ranking,) = ranked(cubes.normal((10, 2), 400, seed=3, bias=0.03, stated_se=0.03))
    sound, rash = ranking.rows
    assert (sound.estimator, rash.entries["power"].rank) == ("cox", 1)
    assert {name: entry.fault for name, entry in rash.entries.items()} == {
        "bias": "biased in 20 of 20 scenarios",
        "coverage": "below nominal in 20 of 20 scenarios",
        "power": "",
        "type_1": "above its level in 2 of 2 scenarios",
    }
    cautions = [row.entries["power"].caution for row in ranking.rows]
    assert cautions == ["", "its type I error is above its level"]
    assert [leader.row.estimator for leader in ranking.leaders] == ["cox"] * 3
    assert ranking.leaders[2].remarks == ["Passed over for its type I error: risk_ratio."]


def test_equals_have_no_leader():
    cube = cubes.normal((4, 2), 50, seed=4)
    for name in ("estimate", "lower", "upper", "reject"):
        cube[name][:, :, 1] = cube[name].values[:, :, 0]
    assert [leader.row for leader in ranked(cube)[0].leaders] == [None] * 3


def test_failing_in_the_hard_scenarios_wins_nothing():
    cube = cubes.normal((4, 2), 50, seed=5, bias=0.2)
    cube["status"][0, :, 0] = Status.NOT_CONVERGED
    (ranking,) = ranked(cube)
    assert [row.estimator for row in ranking.rows] == ["risk_ratio", "cox"]
    assert ranking.rows[1].entries["bias"].partial == "only 6 of 8 scenarios"
    assert (ranking.extras, ranking.rows[1].extras) == (["Failed fits"], ["100%"])
    assert [line.split()[0] for line in brief(cube) if "±" in line] == ["risk_ratio‡", "cox†"]


def test_the_planner_may_name_the_designs():
    assert contents_of(cubes.plain(), None).designs == ("design",)
    assert contents_of(cubes.plain(), []).scenarios == ("efficacy", "waning_half_life", "design")
    (ranking,) = ranked(cubes.normal((2, 400), 2, seed=6), "Incidence")
    assert ranking.total == 800 and MAX_ROWS <= len(ranking.rows) <= 4 * MAX_ROWS


def test_the_end_of_a_run_keeps_type_1_error_out_of_power():
    cox = summarize(cubes.plain()).power.sel(estimator="cox")
    line = next(line for line in brief(cubes.plain()) if line.startswith("cox"))
    expected = cox.sel(efficacy=[0.3, 0.6]).min(), cox.sel(efficacy=0).max()
    assert line.split()[-4::2] == [f"{expected[0]:.2f}", f"{expected[1]:.3f}"]
    headings = [line for line in brief(cubes.couples()) if line.startswith("[")]
    assert headings == ["[efficacy]", "[infectiousness]", "[combined]"]


def test_a_proportion_of_none_or_all_gives_its_trials_and_no_error_of_zero():
    cube = cubes.normal((1, 1), 30, seed=8, bias=1)
    cube["lower"][..., :10] = np.nan
    coverage = ranked(cube)[0].rows[1].entries["coverage"]
    assert (coverage.value, coverage.error) == ("0%", "of 20 trials")


def test_a_tie_at_no_coverage_is_decided_by_the_mean():
    """Both miss in one scenario. `cox` misses in all the others too, but holds once in that one."""
    cube = cubes.normal((4, 2), 200, seed=9)
    for name in ("estimate", "lower", "upper"):
        cube[name][:, :, 0] += 0.12
        cube[name][3, 1] += 1
    cube["lower"][3, 1, 0, 0] = 0
    covered = ((cube.lower <= cube.truth) & (cube.truth <= cube.upper)).mean("replicate")
    assert covered.min(["efficacy", "incidence"]).values.tolist() == [0.005, 0]
    leader = ranked(cube)[0].leaders[1]
    mean = covered.sel(estimator="risk_ratio").mean().item()
    assert (leader.row.estimator, leader.entry.mean) == ("risk_ratio", f"{mean:.1%} on average")
    assert leader.entry.where.split() == ["efficacy:", "0.75,", "incidence:", "1"]
    assert f" {mean:.2f} " in next(line for line in brief(cube) if line.startswith("risk_ratio"))


def test_every_letter_of_a_worst_case_leads_to_its_scenario():
    lines, summary = brief(cubes.plain()), summarize(cubes.plain())
    key = dict(line.split(": ") for line in lines if re.match("[a-z]: ", line))
    for estimator in ("cox", "risk_ratio"):
        words = next(line for line in lines if line.startswith(estimator)).split()
        own = summary.sel(estimator=estimator)
        for letter, losses in ((words[5], abs(own.bias)), (words[-3], -own.power[[0, 2]])):
            named = dict(pair.split("=") for pair in key[letter].split(", "))
            at = {axis: x if axis == "design" else float(x) for axis, x in named.items()}
            assert losses.sel(at) == losses.max()


@pytest.mark.parametrize(("failures", "is_flagged"), [(5, False), (6, True)])
def test_a_bias_is_flagged_if_over_a_twentieth_of_its_fits_failed(failures, is_flagged):
    cube = cubes.normal((2, 1), 100, seed=10)
    cube["status"][1, 0, 0, :failures] = Status.NO_INFORMATION
    cautions = {row.estimator: row.entries["bias"].caution for row in ranked(cube)[0].rows}
    note = "over 5% of fits gave no estimate in 1 scenario"
    assert cautions == {"cox": note * is_flagged, "risk_ratio": ""}
    rows = {line.split()[0]: "!" in line for line in brief(cube) if "±" in line}
    assert rows == {"cox": is_flagged, "risk_ratio": False}


def test_a_level_is_flagged_from_the_first_count_that_an_exact_test_rejects():
    """There are two null cells, so each is tested at half of 5%."""
    cube = cubes.normal((1, 2), 400, seed=11)
    most = int(binom.isf(FAMILY_WISE_ERROR / 2, 400, 0.025))
    cube["reject"][:] = False
    cube["reject"][0, 0, 0, :most] = cube["reject"][0, 0, 1, : most + 1] = True
    assert exceeds_level(summarize(cube)).values.tolist() == [[[False, True], [False, False]]]
    assert {line.split()[0] for line in brief(cube) if "±" in line} == {"cox", "risk_ratio‡"}
