"""Marks and the marker in the cohort kernel: against a plain twin and closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vaxcube
from tests.kernels.test_cohort import SEASONS, TWO, designs, people_of
from tests.support import LEVEL, assert_mean, assert_proportion, cli, run, study, write_study
from vaxcube.kernels import MODELS
from vaxcube.kernels.cohort.parameters import CohortCell

BY_GROUP = {"mark_shares": [[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]], **TWO}
BY_QUARTILE = {"risk": "gamma", "mark_shares": [[1, 0], [0.7, 0.3], [0.5, 0.5], [0.1, 0.9]]}
MARKER = {"marker_share": 0.3, "marker_risk": 3}
SOME = {"mode": "some_or_none", "protected_marks": [0, 2]}
BALANCED = [
    {"efficacy_by_mark": [0.9, -0.7, 0.3], "lag": 0.3, **BY_GROUP, **MARKER},
    {"mode": "all_or_none", "efficacy_by_mark": [0.8, 0.3], "waning_half_life": 1, **BY_QUARTILE},
    {"mode": "mixed", "efficacy_by_mark": [0.75, 0.2], "incidence_curve": SEASONS},
    {"mode": "distributional", "efficacy_by_mark": [0.9, 0.5, 0], "protection_sd": 0.3, **BY_GROUP},
    {"marker_efficacy": 0.2, "waning_half_life": 1, "waning_shape": "gradual", **SOME, **BY_GROUP}
    | MARKER,
    {
        "mode": "distributional",
        "take": 0.9,
        "protection_distribution": "beta",
        "protection_sd": 0.3,
        "marker_efficacy": 0.7,
        "risk": "gamma",
        **MARKER,
    },
]


@pytest.mark.parametrize("scenario", BALANCED)
def test_infections_follow_the_closed_forms(scenario):
    parameters = scenario | {"incidence": 0.8}
    people, times = people_of(**parameters), [0.2, 0.6, 2]
    curves = vaxcube.efficacy_over_time(times, **parameters)
    shares = vaxcube.risk_enrichment(2, **parameters)
    for arm, name in enumerate(["control", "vaccine"]):
        own = people[people["arm"] == arm]
        for time in times:
            infected = (own["event"] == 1) & (own["time"] <= time)
            assert_proportion(infected, curves[f"attack_rate_{name}"][time])
        high = own["risk_class"] == (3 if scenario.get("risk") == "gamma" else 1)
        assert_proportion(high[own["event"] == 1], shares[f"infected_{name}"][2])
        assert_proportion(high[own["event"] == 0], shares[f"at_risk_{name}"][2])


def test_the_closed_forms_start_at_the_truth_and_refuse_what_they_cannot_do():
    parameters = {"efficacy_by_mark": [0.9, 0.1], "marker_efficacy": 0.2, **BY_QUARTILE, **MARKER}
    curves = vaxcube.efficacy_over_time([0, 0.6 - 1e-4, 0.6, 0.6 + 1e-4], incidence=1, **parameters)
    assert curves.iloc[0, :3].tolist() == pytest.approx([truths(**parameters)["efficacy"]] * 3)
    _, before, now, after = curves["attack_rate_vaccine"]
    assert curves["hazard_vaccine"][0.6] == pytest.approx((after - before) / 2e-4 / (1 - now))
    shares = vaxcube.risk_enrichment([0, 1e-5], **parameters)["infected_vaccine"]
    assert shares[0] == pytest.approx(shares[1e-5], rel=1e-4)
    for function in (vaxcube.efficacy_over_time, vaxcube.risk_enrichment):
        with pytest.raises(vaxcube.StudyError, match="replacement_bias: there is no closed form"):
            function(1, replacement_bias=0.5, **parameters)


def twin(cell, table, size):
    """Each vaccinee's episodes of each mark, and the first's mark, exposure by exposure.

    `table` is the efficacy [carrier, mark]. Harm is a hazard of its own beside the exposures.
    """
    random, table = np.random.default_rng(1), np.array(table, float)
    high = random.random(size) < cell["high_risk_share"]
    carrier = random.random(size) < cell["marker_share"]
    rate = cell["high_risk_factor"] ** high * cell["marker_risk"] ** carrier
    for share, factor in (("high_risk_share", "high_risk_factor"), ("marker_share", "marker_risk")):
        rate = rate / (1 - cell[share] + cell[share] * cell[factor])
    shares, level = np.array(cell["mark_shares"])[1 * high], table[1 * carrier]
    if cell["mode"] != "leaky":
        level = 1.0 * (random.random((size, 1)) < level)
    start = random.exponential(cell["lag"], size)
    end = start + random.exponential(cell["waning_half_life"] / math.log(2), size)
    counts, first, everyone = np.zeros(shares.shape), np.full(size, -1), np.arange(size)
    time, repeated = np.zeros(size), np.full(size, -1)
    while (time <= cell["follow_up"]).any():
        time += random.exponential(1 / (2 * cell["incidence"] * rate))
        is_exposure = random.random(size) < 0.5
        mark = (random.random((size, 1)) > shares.cumsum(axis=1)).sum(axis=1)
        mark = np.where(repeated < 0, mark, repeated)
        cut = level[everyone, mark] * ((start <= time) & (time < end))
        infects = random.random(size) < np.where(is_exposure, 1 - cut, -cut)
        repeats = ~infects & (random.random(size) < cell["replacement_bias"])
        repeated = np.where(is_exposure | infects, np.where(repeats, mark, -1), repeated)
        infects &= time <= cell["follow_up"]
        counts[everyone, mark] += infects
        first = np.where(infects & (first < 0), mark, first)
    return counts, first


@pytest.mark.parametrize(
    ("scenario", "table"),
    [
        ({"efficacy_by_mark": [0.9, -0.8, 0.3], "replacement_bias": 0.7}, [[0.9, -0.8, 0.3]]),
        ({"efficacy_by_mark": [1, 0.5, 0], "replacement_bias": 1, "lag": 0.2}, [[1, 0.5, 0]]),
        ({"replacement_bias": 0.6, **SOME}, [[0.75, 0, 0.75]]),
        (
            {"mode": "all_or_none", "efficacy_by_mark": [0.9, 0.5, 0.7], "replacement_bias": 0.8}
            | {"marker_efficacy": 0.4, **MARKER},
            [[0.9, 0.5, 0.7], [0.4, 0.4, 0.4]],
        ),
    ],
)
def test_marks_and_replacement_agree_with_a_plain_twin(scenario, table):
    parameters = {"incidence": 1.2, "waning_half_life": 1, **BY_GROUP, **scenario}
    trial = vaxcube.simulate("cohort", participants=80_000, recurrent=True, **parameters)
    counts, first = twin(trial.parameters, table, 40_000)
    vaccinees, episodes = trial.participants.query("arm == 1"), trial.episodes.query("arm == 1")
    for mark in range(3):
        ours = (episodes["mark"] == mark).groupby(episodes["id"]).sum()
        assert stats.ttest_ind(ours, counts[:, mark]).pvalue > LEVEL
    crossed = [np.bincount(marks + 1) for marks in (vaccinees["mark"], first)]
    assert stats.chi2_contingency(crossed).pvalue > LEVEL
    once = vaxcube.simulate("cohort", participants=80_000, **parameters).participants
    assert once["mark"].equals(trial.participants["mark"])


def test_a_run_of_blocked_exposures_keeps_its_mark_as_often_as_it_should():
    """Protection is complete, so the kernel skips to its end. Marks are as common as ever then."""
    parameters = {"efficacy": 1, "waning_half_life": 0.3, "replacement_bias": 0.9, "incidence": 9}
    people = people_of(participants=40_000, mark_shares=[0.2, 0, 0.8], **parameters)
    marks = people.query("arm == 1 and event == 1")["mark"]
    assert_proportion(marks == 0, 0.2)
    assert set(marks) == {0, 2}


def test_controls_meet_the_marks_of_their_risk_class_and_the_marker_its_hazard():
    people = people_of(attack_rate=0.4, marker_efficacy=0.9, **BY_QUARTILE, **MARKER)
    controls = people.query("arm == 0")
    assert_proportion(controls["event"], 0.4)
    assert_proportion(people["marker"], 0.3)
    assert_mean(people["risk_class"][people["marker"] == 1], 1.5)
    for place, marks in controls.query("event == 1").groupby("risk_class")["mark"]:
        assert_proportion(marks, BY_QUARTILE["mark_shares"][place][1])
    assert (people["mark"] == -1).equals(people["event"] == 0)
    people = people_of(incidence=0.4, marker_efficacy=0.9, **MARKER)
    for (arm, marker), events in people.groupby(["arm", "marker"])["event"]:
        hazard = 0.4 * 3**marker / 1.6 * (1 - arm * [0.5, 0.9][marker])
        assert_proportion(events, -math.expm1(-2 * hazard))


vaccines = st.sampled_from(
    [
        {"efficacy": -0.5, "lag": 0.2},
        {"mode": "all_or_none", "waning_half_life": 0.5},
        {"mode": "mixed", "waning_half_life": 1, "waning_shape": "gradual"},
    ]
)


@settings(max_examples=60)
@given(designs, vaccines)
def test_marks_and_a_marker_that_do_nothing_leave_the_trial_as_it_was(design, vaccine):
    idle = {"mark_shares": [0.3, 0.7], "replacement_bias": 0.5, "marker_share": 0.5}
    plain, marked = (vaxcube.simulate("cohort", **design, **vaccine, **more) for more in ({}, idle))
    assert (plain.facts, plain.tables) == (marked.facts, marked.tables)
    for name in plain.tables:
        table = getattr(plain, name)
        pd.testing.assert_frame_equal(table, getattr(marked, name)[table.columns], check_exact=True)
        if "mark" in getattr(marked, name):
            assert (getattr(marked, name)["mark"] >= 0).equals(table["event"] == 1)
    people = marked.participants
    assert people["mark"].tolist() == marked.record.marks().tolist()
    assert people["marker"].tolist() == marked.record.markers().tolist()
    if "recurrent" in design:
        firsts = marked.episodes.query("event == 1").groupby("id")["mark"].first()
        cases = people.query("event == 1")
        assert firsts[cases["id"]].tolist() == cases["mark"].tolist()


@settings(max_examples=60)
@given(designs, st.sampled_from(BALANCED), st.sampled_from([0, 0.5, 1]))
def test_how_far_the_simulator_looks_ahead_changes_nothing(design, scenario, bias):
    parameters = {"target_cases": 5, "mark_shares": [0.5, 0.5]} | design | scenario
    cell = vaxcube.simulate("cohort", replacement_bias=bias, **parameters).parameters
    near, far = (MODELS["cohort"].simulator(CohortCell.from_values(cell), 1) for _ in range(2))
    near.horizon, far.horizon = 0.01, math.inf
    first, second = (vaxcube.Trial(simulator.trial(0), cell) for simulator in (near, far))
    far.trial(1)  # a later trial must not change an earlier one
    assert first.facts == second.facts
    assert all(getattr(first, name).equals(getattr(second, name)) for name in first.tables)


def test_a_plain_cell_has_no_marks_or_marker():
    assert not {"mark", "marker"} & set(people_of(participants=10))


def truths(**parameters):
    cell = vaxcube.simulate("cohort", participants=2, **parameters).parameters
    found = MODELS["cohort"].truths(CohortCell.from_values(cell))
    return {effect.name: truth for effect, truth in found.items()}


def test_the_truths():
    for mode in ("leaky", "all_or_none", "mixed", "distributional"):
        found = truths(mode=mode, efficacy_by_mark=[0.7, 0.2], efficacy=0.99)
        assert found == pytest.approx({"efficacy": 0.45, "sieve_effect": math.log(0.8 / 0.3)})
    # Two thirds of the hazard is in the high group, so the marks' shares are 0.3, 0.8/3 and 1.3/3.
    assert truths(**SOME, **BY_GROUP) == pytest.approx(
        {"efficacy": 0.75 * 2.2 / 3, "sieve_effect": math.log(4)}
    )
    # Carriers have 9/16 of the hazard.
    assert truths(efficacy_by_mark=[0.8, 0.4], marker_efficacy=0.2, **MARKER) == pytest.approx(
        {
            "efficacy": (7 * 0.6 + 9 * 0.2) / 16,
            "sieve_effect": math.log((7 * 0.6 + 9 * 0.8) / (7 * 0.2 + 9 * 0.8)),
            "marker_interaction": math.log(2),
            "marker_in_vaccinees": math.log(6),
            "marker_in_controls": math.log(3),
        }
    )
    found = truths(marker_efficacy=0.11, **SOME, **BY_GROUP, **MARKER)
    assert found["marker_interaction"] == pytest.approx(math.log(0.89 / 0.45))
    for efficacy in (0.3, 1):
        found = truths(efficacy=efficacy, **BY_QUARTILE, **MARKER)
        assert list(found.values()) == [efficacy, 0, 0, math.log(3), math.log(3)]
    assert truths(efficacy_by_mark=[1, 0.5])["sieve_effect"] == math.inf
    assert truths(marker_efficacy=1, **MARKER)["marker_in_vaccinees"] == -math.inf


def test_the_truth_of_efficacy_is_the_ratio_of_episode_rates():
    parameters = {"efficacy_by_mark": [0.9, 0.1], "marker_efficacy": 0.7, **BY_QUARTILE, **MARKER}
    people = people_of(incidence=1, recurrent=True, mode="all_or_none", **parameters)
    for arm, episodes in people.groupby("arm")["episodes"]:
        assert_mean(episodes, 2 * (1 - arm * truths(**parameters)["efficacy"]))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mark_shares": [0.5, 0.6]}, "must sum to 1"),
        ({"mark_shares": [50, 50]}, "For 50%, write 0.5"),
        ({"mark_shares": 0.5}, "must be a list"),
        ({"mark_shares": [[0.5, 0.5], 1]}, "list 2: must be a list"),
        ({"mark_shares": [[0.5, 0.5], [1]]}, "a proportion for every mark"),
        ({"mark_shares": [[0.5, 0.5]] * 2}, "uniform risk takes one list"),
        ({"mark_shares": [[0.5, 0.5]] * 2, "risk": "gamma"}, "one list, or 4"),
        ({"efficacy_by_mark": [0.5, 0.2], **BY_GROUP}, "each of the 3 marks"),
        ({"efficacy_by_mark": [0.5, 0.8], "mode": "mixed"}, r"efficacy_by_mark \(0.8\) cannot"),
        ({"marker_efficacy": -1, "mode": "mixed", **MARKER}, r"marker_efficacy \(-1\) may be"),
        ({"marker_efficacy": 0.8, **SOME, **BY_GROUP, **MARKER}, "must be from 0 to 0.7333"),
        ({"mark_shares": [0.5, 0.5], **SOME}, "different marks from 0 to 1"),
        (SOME, "needs the cohort model with mark_shares"),
        ({"replacement_bias": 0.5}, "needs marks"),
        ({"marker_share": 1, "marker_risk": 0}, "nobody at risk"),
        ({"marker_share": 0.5, "marker_risk": 0, "attack_rate": 0.6}, "cannot be reached"),
        ({"efficacy_by_mark": [0, -10], "incidence": 50, "recurrent": True}, "the limit is"),
    ],
)
def test_what_has_no_meaning_is_refused(parameters, message):
    with pytest.raises(vaxcube.StudyError, match=message):
        vaxcube.simulate("cohort", **parameters)


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"cohort"}))
def test_other_models_refuse_some_or_none(model):
    with pytest.raises(vaxcube.StudyError, match=r"some_or_none.*cohort"):
        vaxcube.simulate(model, mode="some_or_none")


def test_lists_make_axes_and_infinite_truths_are_stored_and_summarised():
    grid = {
        "mark_shares": [[0.5, 0.5], [[0.8, 0.2], [0.2, 0.8]]],
        "efficacy_by_mark": [[0.5, 0.5], [1, 0.5]],
        "lag": [0, 0.5],
    }
    typed = study(model="cohort", parameters=TWO, grid=grid, estimators=["cox", "sieve_logit"])
    cube = run(typed, "cube.zarr").sel(mark_shares="[[0.8, 0.2], [0.2, 0.8]]", lag=0)
    assert cube.truth.sel(estimator="sieve_logit").values.tolist() == [0, math.inf]
    trial = vaxcube.simulate(cube.isel(efficacy_by_mark=1, replicate=3))
    assert set(trial.participants.query("arm == 1")["mark"]) == {-1, 1}
    for words in (["run", write_study(typed), "--out", "cube.zarr"], ["summary", "cube.zarr"]):
        assert cli(*words).exit_code == 0


def test_one_list_in_the_grid_is_not_taken_for_an_axis():
    typed = study(model="cohort", parameters={}, grid={"efficacy_by_mark": [0.7, 0.2]})
    with pytest.raises(vaxcube.StudyError, match=r"\[0.7, 0.2\] in every cell, move it to"):
        run(typed)
