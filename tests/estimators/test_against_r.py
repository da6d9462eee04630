"""Against R's survival and rpact, whose stored answers tests/r/make_answers.py made."""

import json

import numpy as np
import pytest

import vaxcube
from tests.estimators.trials import first_rows, recurrent_trial, unequal_trial
from tests.support import ROOT
from vaxcube.design.boundaries import spending_bounds

R = json.loads((ROOT / "tests/r/answers.json").read_text())
LONG = {"id": "id", "start": "start"}
ADJUSTED = {"covariates": "age", "strata": "site"}


@pytest.mark.parametrize(("data", "visits"), [("exact", 0), ("tied", 3)])
@pytest.mark.parametrize(
    ("answer", "estimator", "options", "tolerance"),
    [
        ("cox", "cox", {}, 1e-5),
        ("cox_adjusted", "cox_adjusted", {"strata": "site"}, 1e-5),
        ("cox_late_entry", "cox_adjusted", LONG | ADJUSTED, 1e-5),
        ("andersen_gill", "andersen_gill", LONG, 1e-5),
        ("andersen_gill_adjusted", "andersen_gill", LONG | ADJUSTED, 1e-5),
        ("frailty_0.5", "cox_frailty", {"frailty_variance": 0.5}, 1e-4),
        ("frailty_2", "cox_frailty", {"frailty_variance": 2, "covariates": "age"}, 1e-4),
    ],
)
def test_coxph(data, visits, answer, estimator, options, tolerance):
    table = recurrent_trial(1, visits)
    table = table.sample(frac=1, random_state=0) if "id" in options else first_rows(table)
    expected = R["fits"][data][answer]
    terms = vaxcube.analyze(table, estimator, terms=True, **options)
    for column in ("log_ratio", "se"):
        assert terms[column].tolist() == pytest.approx(expected[column], abs=tolerance)
    result, ratio = (
        vaxcube.analyze(table, estimator, **options).iloc[0],
        np.exp(expected["log_ratio"][0]),
    )
    wanted = (1 - ratio, ratio * expected["se"][0])
    assert (result["estimate"], result["se"]) == pytest.approx(wanted, abs=tolerance)


def test_frailty_with_its_variance_estimated():
    """R stops its search for the variance sooner, so single trials may differ a little."""
    theirs = 1 - np.exp(R["estimated_frailty"])
    both = [
        vaxcube.analyze(unequal_trial(seed), ["cox_frailty", "cox"])["estimate"]
        for seed in range(200)
    ]
    ours, without = np.transpose(both)
    assert abs(ours.mean() - theirs.mean()) < 0.01
    assert np.abs(ours - theirs).mean() < np.abs(without - theirs).mean() / 2


@pytest.mark.parametrize("design", R["bounds"], ids=lambda design: str(design["looks"]))
def test_spending_bounds(design):
    looks = tuple(design["looks"])
    assert spending_bounds(design["spending"], design["alpha"], looks[-1], looks) == pytest.approx(
        design["z"], abs=1e-4
    )
