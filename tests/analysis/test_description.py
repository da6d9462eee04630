"""Arms, Kaplan-Meier curves and the check of proportional hazards."""

import numpy as np
import pytest
from hypothesis import given, settings
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import proportional_hazard_test
from statsmodels.duration.survfunc import SurvfuncRight

import vaxcube
from tests.analysis.samples import TRIAL
from tests.estimators.trials import any_trial, from_counts, random_trial, recurrent_trial
from tests.support import assert_proportion
from vaxcube.analysis.description import describe_trial
from vaxcube.plots.kaplan_meier import kaplan_meier

ARMS = (("vaccine", 1), ("control", 0))


def test_people_without_follow_up_stay_in_the_denominators():
    table = from_counts(5, 40, 9, 50)
    table.loc[30:39, "time"] = 0
    found = describe_trial(table, time_unit="months")
    assert found.arms[["participants", "cases"]].values.tolist() == [[40, 5], [50, 9]]
    months = table.groupby("arm")["time"].sum()[::-1].to_numpy()
    np.testing.assert_allclose(found.arms[["person_time", "person_years"]].T, [months, months / 12])
    assert any(note.startswith("No follow-up in 10 rows (30-39)") for note in found.notes)
    assert found.left_out.empty
    estimate = vaxcube.analyze(table, "risk_ratio")["estimate"].item()
    assert estimate == pytest.approx(1 - (5 / 40) / (9 / 50))


@pytest.mark.parametrize("late", [False, True])
def test_curves_are_those_of_lifelines_on_the_rows_themselves(late):
    table = recurrent_trial(3).drop_duplicates("id") if late else random_trial(1, visits=12)
    options = {"start": "start"} if late else {}
    times = [0.1, 0.55, 1.3]
    found = describe_trial(table, alpha=0.05, **options).at(times)
    for name, arm in ARMS:
        own = table[table["arm"] == arm]
        fit = KaplanMeierFitter(alpha=0.1).fit(own["time"], own["event"], times, own.get("start"))
        expected = np.column_stack([fit.survival_function_, fit.confidence_interval_])
        np.testing.assert_allclose(found.loc[name][["survival", "lower", "upper"]], expected)
        at_risk = [((own.get("start", 0) < t) & (own["time"] >= t)).sum() for t in times]
        assert found.loc[name]["at_risk"].tolist() == at_risk


@settings(max_examples=60)
@given(any_trial)
def test_any_tiny_trial_has_the_curves_of_statsmodels(table):
    table = table.assign(time=table["time"].round(6))
    found = describe_trial(table)
    for name, arm in ARMS:
        own, curve = table[table["arm"] == arm], found.curves.loc[name]
        with np.errstate(all="ignore"):
            fit = SurvfuncRight(own["time"], own["event"])
        np.testing.assert_allclose(curve["survival"][fit.surv_times], fit.surv_prob, atol=1e-12)
        assert curve["cumulative_cases"].iloc[-1] == own["event"].sum()
    assert not (found.proportional_hazards["p_value"] > 1).any()


@pytest.mark.parametrize("visits", [0, 6])
def test_the_check_is_that_of_lifelines_on_its_own_fit(visits):
    table = random_trial(4, visits=visits).rename(columns={"risk_class": "dose"})
    fit = CoxPHFitter().fit(table, "time", "event", fit_options={"precision": 1e-12})
    expected = proportional_hazard_test(fit, table, "km")
    found = describe_trial(table, covariates="dose").proportional_hazards
    np.testing.assert_allclose(found["chi_square"], expected.test_statistic, rtol=1e-3)
    np.testing.assert_allclose(found["p_value"], expected.p_value, rtol=1e-3)


def p_value(**parameters):
    trial = vaxcube.simulate("cohort", participants=2000, attack_rate=0.4, **parameters)
    return describe_trial(trial).proportional_hazards["p_value"].item()


def test_the_check_holds_its_level_and_sees_waning():
    assert_proportion([p_value(replicate=k, count_from=0.1) < 0.2 for k in range(200)], 0.2)
    assert p_value(efficacy=0.95, waning_half_life=0.2) < 0.001


def test_nothing_is_said_of_times_beyond_an_arms_follow_up():
    found = describe_trial(from_counts(0, 9, 3, 9))
    assert found.at([2, 2.1])["survival"].tolist() == pytest.approx(
        [1, np.nan, 2 / 3, np.nan], nan_ok=True
    )
    assert found.proportional_hazards["p_value"].isna().all()


@pytest.mark.parametrize("survival", [False, True])
def test_the_figure_draws_the_curves(survival):
    table = TRIAL.assign(arm=TRIAL["arm"].map({1: "$x_{", 0: "placebo"}))
    figure = kaplan_meier(table, time_unit="days", survival=survival)
    figure.savefig("curves.png")
    ax, curves = figure.axes[0], describe_trial(TRIAL).curves["survival"]
    for line in ax.lines:
        expected = curves[line.get_label()]
        np.testing.assert_allclose(line.get_xdata(), expected.index)
        np.testing.assert_allclose(line.get_ydata(), expected if survival else 1 - expected)
    assert len(ax.lines) == 2 and ax.get_xlabel() == "Time since entry (days)"
    assert {str(n) for n in TRIAL["arm"].value_counts()} <= {text.get_text() for text in ax.texts}
