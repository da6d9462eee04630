"""`analyze` on tables as people have them."""

import numpy as np
import pandas as pd
import pytest

import vaxcube
from tests.estimators.trials import random_trial, recurrent_trial
from tests.support import SMALL

CLEAN = random_trial(1, size=120)


def test_other_names_labels_and_units_give_the_same_results():
    theirs = pd.DataFrame(
        {
            "Days ": CLEAN["time"] * 365.25,
            "infected": CLEAN["event"].map({1: "Yes", 0: " no"}),
            "group": CLEAN["arm"].map({1: "VACCINE", 0: "Placebo"}).astype("category"),
            "site": CLEAN["risk_class"].map({0: "north", 1: "south", 2: "south"}),
            "sex": CLEAN["risk_class"] == 2,
        }
    )
    found = vaxcube.analyze(
        theirs, time="days", event="infected", arm="group", strata=["site", "sex"], time_unit="days"
    )
    pd.testing.assert_frame_equal(found, vaxcube.analyze(CLEAN, strata="risk_class"))
    assert list(found) == ["estimate", "se", "lower", "upper", "p_value", "reject", "status"]
    assert found.index.name == "estimator"


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"event": CLEAN["event"] == 1, "arm": CLEAN["arm"].astype(float)}, {}),
        ({"event": CLEAN["event"].astype("Int64"), "time": CLEAN["time"].astype(str)}, {}),
        ({"time": pd.to_timedelta(CLEAN["time"] * 365.25, "D")}, {}),
        ({"arm": CLEAN["arm"].map({1: "B", 0: "A"})}, {"vaccine": "b"}),
        ({"arm": 2 - CLEAN["arm"], "event": CLEAN["event"] + 1}, {"vaccine": 1, "event_value": 2}),
    ],
)
def test_other_types(changes, options):
    pd.testing.assert_frame_equal(
        vaxcube.analyze(CLEAN.assign(**changes), **options), vaxcube.analyze(CLEAN)
    )


def with_value(column, value):
    table = CLEAN.astype({column: object})
    table.loc[17, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CLEAN, {"time": "tim"}, "no column tim.* time=. Did you mean time"),
        (with_value("time", np.nan), {}, "Column time, row 17, has no value"),
        (with_value("time", -1), {}, r"Column time, row 17 \(-1\), holds a negative time"),
        (with_value("time", "soon"), {}, r"row 17 \(soon\), holds no finite number"),
        (with_value("event", 2), {}, r"Column event, row 17 \(2\), holds one of more than two"),
        (with_value("risk_class", None), {"strata": "risk_class"}, "Column risk_class, row 17"),
        (CLEAN.rename(columns={"event": "censored"}), {}, "event_value=.0. or event_value=.1."),
        (CLEAN.rename(columns={"arm": "placebo"}), {"arm": "placebo"}, "which is the vaccine"),
        (CLEAN.rename(columns={"arm": "group"}).assign(trt=1), {}, 'arm="group" or arm="trt"'),
        (CLEAN, {"arm": "event"}, "three different columns"),
        (CLEAN, {"sheet": 1}, "for a file"),
        (CLEAN, {"time_unit": "months", "evaluation_time": 6}, 'mean evaluation_time="6 months"'),
        (
            CLEAN.assign(arm=CLEAN["arm"] + 1),
            {},
            "Column arm holds .* which is the vaccine with vaccine=.1. or vaccine=.2.",
        ),
        (CLEAN.assign(event=CLEAN["event"] + 1), {}, "which marks a case with event_value="),
        (CLEAN, {"vaccine": "x"}, "but no x"),
        (CLEAN.assign(arm=1), {}, "only one arm"),
        (CLEAN.assign(time=pd.Timestamp("2020-01-01")), {}, "lengths of time"),
        (pd.concat([CLEAN, CLEAN["arm"]], axis=1), {}, "2 columns are called arm"),
        (CLEAN[:0], {}, "has 0 rows"),
        (CLEAN, {"alpha": 5}, "alpha= .* write 0.05"),
        (CLEAN, {"estimators": ["coxx"]}, "Did you mean cox"),
        (CLEAN, {"time_unit": "dys"}, "Did you mean day"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(table, options, message):
    with pytest.raises(vaxcube.VaxcubeError, match=message):
        vaxcube.analyze(table, **options)


def test_without_strata_the_adjusted_estimators_do_not_apply():
    table = CLEAN.drop(columns="risk_class")
    assert "cox_adjusted" not in vaxcube.analyze(table).index
    assert vaxcube.analyze(table, "cox_adjusted")["status"].item() == "not_applicable"


def test_a_trial_brings_its_own_settings():
    trial = vaxcube.simulate("epidemic", null_efficacy=0.3, alpha=0.1, **SMALL)
    expected = vaxcube.analyze(trial.participants, "cox", null_efficacy=0.3, alpha=0.1)
    pd.testing.assert_frame_equal(vaxcube.analyze(trial, "cox"), expected)


def test_two_arms_of_three():
    arms = np.where(CLEAN["arm"] == 0, "saline", np.where(CLEAN.index % 2, "high", "low"))
    table = CLEAN.assign(arm=arms)
    with pytest.raises(vaxcube.DataError, match="choose two arms with vaccine= and control="):
        vaxcube.analyze(table, vaccine="high")
    with pytest.warns(UserWarning, match=r"in another arm \(low\)"):
        found = vaxcube.analyze(table, "cox", vaccine="high", control="saline")
    pd.testing.assert_frame_equal(found, vaxcube.analyze(CLEAN[arms != "low"], "cox"))


def test_the_control_arm_alone_may_be_named():
    found = vaxcube.analyze(CLEAN.assign(arm=CLEAN["arm"] + 1), "cox", control=1)
    pd.testing.assert_frame_equal(found, vaxcube.analyze(CLEAN, "cox"))
    assert "The vaccine arm is 2 in column arm, and the control arm 1." in found.attrs["notes"]


def test_without_starts_a_missing_row_takes_its_person_with_it():
    table = recurrent_trial(1, size=60).query("id % 5 > 0")
    row = table.index[table.duplicated("id")][0]
    spoiled = table.assign(event=table["event"].mask(table.index == row))
    others = table[table["id"] != table["id"][row]]
    for options, rest in (({}, others), ({"start": "start"}, table.drop(row))):
        with pytest.warns(UserWarning, match="Left out"):
            found = vaxcube.analyze(spoiled, "rate_ratio", id="id", drop_missing=True, **options)
        pd.testing.assert_frame_equal(
            found, vaxcube.analyze(rest, "rate_ratio", id="id", **options)
        )


@pytest.mark.parametrize(
    ("table", "estimator", "options", "message"),
    [
        (CLEAN.assign(subject=CLEAN.index // 2), "cox", {}, 'repeats itself .* id="subject"'),
        (CLEAN.assign(time=CLEAN["time"] * 365), "hare", {}, "taken as years"),
        (
            CLEAN.assign(time=CLEAN["time"] * 24),
            "hare",
            {"time_unit": "months", "evaluation_time": 2},
            "evaluation_time=2 is in years",
        ),
        (
            CLEAN.assign(event=CLEAN["event"] * (1 - CLEAN["arm"])),
            "cox",
            {"covariates": "risk_class"},
            "exact test does not adjust",
        ),
        (
            CLEAN.assign(arm=np.where(CLEAN["arm"], ["vaccine", "active"] * 60, "placebo")),
            "cox",
            {},
            "were pooled",
        ),
    ],
)
def test_a_number_that_could_mislead_comes_with_a_warning(table, estimator, options, message):
    with pytest.warns(UserWarning, match=message):
        vaxcube.analyze(table, estimator, **options)


def test_a_monitored_trial_says_whose_decision_reject_is():
    trial = vaxcube.simulate("cohort", attack_rate=0.2, looks=[20, 40], spending="obrien_fleming")
    with pytest.warns(UserWarning) as warned:
        vaxcube.analyze(trial, "cox", alpha=0.1)
    first, second = (str(warning.message) for warning in warned)
    assert "ignore the interim analyses" in first and "made with alpha = 0.025" in second
