"""The couples kernel against the closed form of its model."""

import itertools

import numpy as np
import pytest

import vaxcube
from tests.support import assert_mean, assert_proportion, run
from vaxcube.kernels import MODELS

LARGE = {"participants": 400_000, "partner_share": 0.8, "attack_rate": 0.2}
#: Each mode's vaccinees, as (share, relative susceptibility, relative infectiousness).
KINDS = {
    "leaky": [(1, 0.7, 0.4)],
    "all_or_none": [(0.3, 0, 0.4), (0.7, 1, 0.4)],
    "mixed": [(0.75, 0.6, 0.4), (0.25, 1, 1)],
}
VACCINE = {"efficacy": 0.3, "infectiousness_efficacy": 0.6}


def final_state(own, partner, outside=0.2, within=0.5):
    """[participant infected, partner infected]: its chance."""
    table = np.zeros((2, 2))
    for (w1, s1, f1), (w2, s2, f2) in itertools.product(own, partner):
        a, b = s1 * outside, s2 * outside
        alone = a * (1 - b) * (1 - f1 * s2 * within), b * (1 - a) * (1 - f2 * s1 * within)
        neither = (1 - a) * (1 - b)
        table += w1 * w2 * np.array([[neither, alone[1]], [alone[0], 1 - neither - sum(alone)]])
    return table


@pytest.mark.parametrize("mode", KINDS)
def test_couples_end_in_each_state_as_often_as_the_closed_form_says(mode):
    trial = vaxcube.simulate("couples", mode=mode, partner_design="randomized", **LARGE, **VACCINE)
    kinds = ([(1, 1, 1)], KINDS[mode])
    for (arm, partner_arm), rows in trial.couples.groupby(["arm", "partner_arm"]):
        assert len(rows) == 80_000
        for (own, other), chance in np.ndenumerate(final_state(kinds[arm], kinds[partner_arm])):
            assert_proportion((rows["event"] == own) & (rows["partner_event"] == other), chance)
    singles = trial.participants.drop(trial.couples["id"])
    assert_proportion(singles.query("arm == 1")["event"], 0.7 * 0.2)
    assert_proportion(singles.query("arm == 0")["event"], 0.2)


def test_distributed_effects_are_independent_so_only_their_means_show():
    trial = vaxcube.simulate(
        "couples", mode="distributional", partner_design="observed", **LARGE, **VACCINE
    )
    rows = trial.couples.query("arm == 1")
    for (own, other), chance in np.ndenumerate(final_state(KINDS["leaky"], [(1, 1, 1)])):
        assert_proportion((rows["event"] == own) & (rows["partner_event"] == other), chance)
    assert not trial.couples["partner_arm"].any()


def test_a_case_has_a_source_and_infects_each_other_partner_alike():
    trial = vaxcube.simulate(
        "couples", partner_design="retrospective", partners=4, **LARGE, **VACCINE
    )
    for arm, infectiousness in enumerate((1, 0.4)):
        infected = trial.cases["infected_partners"][trial.cases["arm"] == arm]
        assert infected.min() == 1
        assert_mean(infected, 1 + 3 * (1 - 0.8 * (1 - infectiousness * 0.5)))
    assert trial.facts["tested"] == 400_000 + 4 * trial.participants["event"].sum()


@pytest.mark.parametrize("design", ["observed", "randomized", "retrospective"])
def test_the_counts_that_estimators_get_are_those_of_the_tables(design):
    trial = vaxcube.simulate("couples", partner_design=design, allocation=0.4, **VACCINE)
    singles, couples, traced = trial.record.partners()
    by_arm = trial.participants.groupby(["arm", "event"]).size().unstack()
    np.testing.assert_array_equal(singles + couples.sum(axis=(1, 3)), by_arm)
    if design == "retrospective":
        infected = trial.cases.groupby("arm")["infected_partners"]
        np.testing.assert_array_equal(traced[:, 1], infected.sum() - infected.size())
    else:
        columns = ["arm", "partner_arm", "event", "partner_event"]
        for key, count in trial.couples.value_counts(columns).items():
            assert couples[key] == count
        assert trial.facts["tested"] == 5000


def test_partner_estimators_do_not_apply_without_partners():
    grid = {"partner_design": ["none", "observed"]}
    names = ["risk_ratio", "partner_susceptibility", "partner_infectiousness", "partner_joint"]
    cube = run({"model": "couples", "replicates": 5, "estimators": names, "grid": grid})
    missing = (cube["status"] == vaxcube.Status.NOT_APPLICABLE).all("replicate")
    assert missing.values.tolist() == [[False, True, True, True], [False] * 4]
    assert cube["tested"].mean("replicate").values.tolist() == [4000, 5000]


@pytest.mark.parametrize(
    ("mode", "infectiousness"),
    [("leaky", 0.6), ("all_or_none", 0.6), ("mixed", 0.45), ("distributional", 0.6)],
)
def test_the_truth_of_infectiousness_is_the_mean_over_vaccinees(mode, infectiousness):
    model = MODELS["couples"]
    cell = model.cell(VACCINE | {"mode": mode})
    truths = {effect.name: truth for effect, truth in model.truths(cell).items()}
    combined = 1 - 0.7 * (1 - infectiousness)
    assert truths == pytest.approx(
        {"efficacy": 0.3, "infectiousness": infectiousness, "combined": combined}
    )


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"waning_half_life": 2}, "waning_half_life"),
        ({"efficacy": -2, "attack_rate": 0.5}, "raise it to 1.5"),
        ({"mode": "mixed", "infectiousness_efficacy": -0.5}, "may be negative only"),
    ],
)
def test_impossible_couples_are_refused(parameters, words):
    with pytest.raises(vaxcube.StudyError, match=words):
        vaxcube.simulate("couples", **parameters)
