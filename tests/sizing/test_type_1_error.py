"""The type I error at a size, and the estimand that decides whether the null hypothesis is true."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vaxcube
from tests.sizing.curves import exact_test
from tests.sizing.test_answers import RARE, allowed, sized
from tests.sizing.test_size import QUICK, only, size, study
from tests.support import SMALL, cli, own_module, write_study
from vaxcube.sizing.cell import CellSizing
from vaxcube.sizing.parameter import PARTICIPANTS
from vaxcube.sizing.power_curve import Totals
from vaxcube.sizing.results import Row, with_type_1_error
from vaxcube.study.loading import load_study

RECURRENT = {"efficacy": 0.3, "incidence": 0.8, "recurrent": True}
MARKS = {"mark_shares": [0.8, 0.2]}
SOME_OR_NONE = {"mode": "some_or_none", "take": 0.9, **MARKS}
MARKER = {"marker_share": 0.3, "marker_risk": 2, "marker_efficacy": 0.9}
PARTNERS = {"partner_design": "observed", "infectiousness_efficacy": 0.8}
TRACED = PARTNERS | {"partner_design": "retrospective"}
WANING = {"efficacy": 0.6, "waning_half_life": 0.5, "waning_shape": "gradual"}


def null_cell(model, estimator, estimand=None, **parameters):
    typed = study(model, [estimator], **parameters)
    chosen = load_study(typed, estimand=estimand).estimand
    null = CellSizing(load_study(typed), (), PARTICIPANTS, chosen).under_null(0, 1000)
    return null and null.cell


def test_the_type_1_error_of_the_exact_binomial_test_is_its_exact_size():
    """The vaccine wanes, so the exact size is found only if the null trials do not."""
    vaccine = {"efficacy": 0.95, "null_efficacy": 0.5, "waning_half_life": 2, "alpha": 0.1}
    row = sized("rate_ratio", 0.8, "target_cases", 4000, **RARE, **vaccine)
    exact = exact_test(row.target_cases, 0.5, 0.5, alpha=0.1)
    assert row.type_1_error == pytest.approx(exact, abs=allowed(exact, 4000))
    assert row.type_1_error_mcse == pytest.approx(math.sqrt(exact * (1 - exact) / 4000), rel=0.2)
    assert (row.nominal_level, row.exceeds_level) == (0.1, False)


@pytest.mark.slow
def test_rate_ratio_is_flagged_under_recurrent_events_with_gamma_risk():
    typed = study(estimators=["rate_ratio", "andersen_gill"], risk="gamma", **RECURRENT)
    cells = vaxcube.size(typed, 0.8, replicates=1000, workers=0, progress=False).cells
    # With a mean of 1.6 episodes and a risk variance of 1, the variance is 2.6 times Poisson's.
    inflated = stats.norm.sf(stats.norm.isf(0.025) / math.sqrt(2.6))
    for name, level in (("rate_ratio", inflated), ("andersen_gill", 0.025)):
        assert cells.type_1_error[name] == pytest.approx(level, abs=allowed(level, 1000))
    assert list(cells.exceeds_level) == [True, False]
    assert cells.participants["rate_ratio"] < cells.participants["andersen_gill"]


def test_a_two_sided_test_is_judged_against_twice_alpha():
    vaccine = {"efficacy_by_mark": [0.6, 0.1], "incidence": 0.2, "alpha": 0.1}
    row = sized("sieve_case_only", 0.8, None, 500, **vaccine)
    assert row.type_1_error == pytest.approx(0.2, abs=allowed(0.2, 500))
    assert (row.nominal_level, row.exceeds_level) == (0.2, False)


@pytest.mark.parametrize(
    ("model", "estimator", "parameters", "expected"),
    [
        (
            "cohort",
            "cox",
            {"lag": 0.1, "mode": "mixed", "null_efficacy": 0.3, **WANING},
            {"efficacy": 0.3, "lag": 0, "waning_half_life": math.inf, "mode": "mixed"},
        ),
        (
            "cohort",
            "cox",
            {"efficacy_by_mark": [0.9, 0.5], "null_efficacy": 0.2, **MARKER},
            {"efficacy_by_mark": (0.2, 0.2), "marker_efficacy": None, "marker_risk": 2},
        ),
        ("cohort", "cox", SOME_OR_NONE, {"efficacy": 0, "mode": "leaky"}),
        ("cohort", "cox", SOME_OR_NONE | {"null_efficacy": 0.2}, {"take": 0.25}),
        (
            "cohort",
            "sieve_cox",
            {"efficacy_by_mark": [0.75, 0.25]},
            {"efficacy_by_mark": (0.5, 0.5)},
        ),
        ("cohort", "sieve_cox", SOME_OR_NONE, {"mode": "all_or_none", "efficacy": 0.72}),
        ("cohort", "correlate_interaction", MARKER, {"marker_efficacy": None, "marker_risk": 2}),
        ("cohort", "correlate_placebo", MARKER, {"marker_efficacy": 0.9, "marker_risk": 1}),
        ("cohort", "correlate_vaccine", MARKER, {"marker_efficacy": None, "marker_risk": 1}),
        ("couples", "risk_ratio", PARTNERS, {"efficacy": 0, "infectiousness_efficacy": 0.8}),
        (
            "couples",
            "partner_infectiousness",
            PARTNERS | {"mode": "mixed", "null_efficacy": 0.3},
            {"efficacy": 0.5, "infectiousness_efficacy": 0.4},
        ),
        (
            "couples",
            "partner_joint",
            PARTNERS | {"null_efficacy": 0.3},
            {"efficacy": 0, "infectiousness_efficacy": 0},
        ),
        (
            "network",
            "traced_combined",
            TRACED | {"null_efficacy": 0.3},
            {"efficacy": 0.3, "infectiousness_efficacy": 0},
        ),
    ],
)
def test_the_null_cell_of_each_effect(model, estimator, parameters, expected):
    cell = null_cell(model, estimator, **parameters)
    for name, value in expected.items():
        assert getattr(cell, name) == pytest.approx(value), name


@pytest.mark.parametrize(
    ("model", "estimator", "parameters"),
    [
        ("cohort", "cox", {"mode": "all_or_none", "null_efficacy": -0.2}),
        ("cohort", "cox", SOME_OR_NONE | {"null_efficacy": -0.2}),
        ("couples", "partner_infectiousness", PARTNERS | {"mode": "mixed", "null_efficacy": -0.2}),
        # A hazard ratio of 1.2 gives a risk ratio below 1.2, where this null is false.
        ("cohort", "risk_ratio", {"null_efficacy": -0.2, "estimand": "cumulative"}),
    ],
)
def test_there_is_no_null_cell_where_the_model_cannot_make_the_null_true(
    model, estimator, parameters
):
    assert null_cell(model, estimator, **parameters) is None


def test_a_size_without_a_null_cell_has_no_type_1_error():
    typed = study(grid={"mode": ["leaky", "all_or_none"]}, null_efficacy=-0.2)
    cells = size(typed).cells
    assert list(cells.status) == ["reached", "reached"]
    assert list(cells.type_1_error.isna()) == [False, True]
    assert not cells.exceeds_level["all_or_none", "cox"]
    assert "cannot make that null true" in cli("size", write_study(typed), *QUICK).stdout


@pytest.mark.parametrize("rows", [1, 50])
def test_the_flag_is_an_exact_binomial_test_that_allows_for_the_rows(rows):
    counts = np.arange(60)
    flags = [with_type_1_error(Row(), Totals(400, k), 0.025, rows).exceeds_level for k in counts]
    p_values = [stats.binomtest(int(k), 400, 0.025, "greater").pvalue for k in counts]
    assert flags == [p_value < 0.05 / rows for p_value in p_values]


@pytest.mark.slow
def test_the_worst_row_is_flagged_if_any_cell_is():
    cells = {"equal": {"efficacy": 0.1}, "gamma": {"efficacy": 0.3, "risk": "gamma"}}
    path = write_study(
        study(estimators=["rate_ratio"], grid={"people": cells}, incidence=0.8, recurrent=True)
    )
    options = (*QUICK, "--replicates", 400)
    table = pd.read_csv(io.StringIO(cli("size", path, *options, "--csv").stdout))
    assert list(table.columns[-5:]) == [
        *("reason", "type_1_error", "type_1_error_mcse", "nominal_level", "exceeds_level")
    ]
    assert list(table.people) == ["equal", "gamma", "equal"]
    assert list(table.exceeds_level) == [False, True, True]
    assert table.type_1_error[2] == table.type_1_error[1]
    printed = cli("size", path, *options).stdout
    equal, gamma = printed.splitlines()[2:4]
    assert f"{table.type_1_error[0]:.3f} ± {table.type_1_error_mcse[0]:.3f} " in equal
    assert f"{table.type_1_error[1]:.3f} ± {table.type_1_error_mcse[1]:.3f}*" in gamma
    assert "* rate_ratio exceeds its nominal level in 1 cell" in printed


def test_the_null_trials_are_fresh():
    """This test ignores the data, so trials with the same seeds would give the same rate."""
    name = own_module(
        """
        def f(trial):
            return {"estimate": 0.5, "reject": trial.rng.random() < 0.9}
        """
    )
    row = vaxcube.size(study(estimators=[f"{name}:f"]), 0.5, None, 2000, 0, progress=False)
    power, error = row.cells.iloc[0][["power", "type_1_error"]]
    assert error == pytest.approx(0.9, abs=allowed(0.9, 2000))
    assert error != power


def test_the_estimand_decides_only_whether_the_null_is_true():
    """Over two years, protection with a half-life of 6 months averages 0.2."""
    typed = study(grid={"null_efficacy": [0, 0.3]}, incidence=0.2, **WANING)
    peak, average = size(typed, "target_cases"), size(typed, "target_cases", estimand="average")
    assert list(peak.cells.status) == ["reached", "unreachable"]
    assert list(average.cells.status) == ["reached", "no_effect"]
    assert "average efficacy from 0 to 2 years is not above" in average.cells.reason.iloc[1]
    pd.testing.assert_series_equal(average.cells.iloc[0], peak.cells.iloc[0])
    options = ("--vary", "target_cases", "--estimand", "average", "--estimand-time", 0.5)
    done = cli("size", write_study(typed), *QUICK, *options)
    assert "(estimand: average efficacy from 0 to 0.5 years)" in done.stdout
    assert "no effect" not in done.stdout


def test_varying_target_cases_needs_no_estimand_time_unless_the_study_does():
    found = size(study(), "target_cases", estimand="average").cells.iloc[0]
    pd.testing.assert_series_equal(found, only(study(), "target_cases"))
    with pytest.raises(vaxcube.StudyError, match="needs an explicit estimand_time"):
        size(study(target_cases=50), estimand="average")


def test_the_peak_stands_in_for_an_estimand_that_needs_reference_trials():
    typed = study("epidemic", grid={"efficacy": [0, 0.9]}, **SMALL)
    cells = size(typed, estimand="cumulative").cells
    assert cells.status.iloc[0] == "no_effect"
    pd.testing.assert_series_equal(cells.iloc[1], size(typed).cells.iloc[1])
