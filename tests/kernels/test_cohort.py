"""The cohort kernel against closed forms and its own full tables."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vaxcube
from tests.support import LEVEL, ROUTINE, assert_mean, assert_proportion
from vaxcube.kernels import MODELS

SEASONS = [[0.25, 3], [0.75, 0], [1.1, 0.5]]
TWO = {"risk": "two_point", "high_risk_share": 0.2, "high_risk_factor": 8}
SCENARIOS = [
    {},
    {"efficacy": -0.8, "lag": 0.3, "risk": "gamma", "risk_variance": 3},
    {"mode": "all_or_none", "waning_half_life": 0.7, **TWO},
    {
        "mode": "all_or_none",
        "waning_half_life": 0.7,
        "waning_shape": "gradual",
        "lag": 0.4,
        "lag_shape": "fixed",
    },
    {"mode": "mixed", "lag": 0.3, "waning_half_life": 1, "incidence_curve": SEASONS, **TWO},
    {
        "efficacy": 0.9,
        "lag": 0.2,
        "waning_half_life": 1,
        "waning_shape": "gradual",
        "incidence_curve": SEASONS,
    },
    {"mode": "distributional", "protection_sd": 0.3, "risk": "gamma", "recurrent": True},
    {
        "mode": "distributional",
        "take": 0.8,
        "protection_distribution": "beta",
        "protection_sd": 0.35,
    },
]


def people_of(replicate=0, **parameters):
    return vaxcube.simulate(
        "cohort", replicate=replicate, **{"participants": 200_000} | parameters
    ).participants


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_times_to_infection_and_who_is_infected_follow_the_closed_forms(scenario):
    parameters = scenario | {"incidence": 0.8}
    people, times = people_of(**parameters), [0.1, 0.3, 0.6, 1.2, 2]
    curves, shares = (
        vaxcube.efficacy_over_time(times, **parameters),
        vaxcube.risk_enrichment(2, **parameters),
    )
    for arm, name in enumerate(["control", "vaccine"]):
        own = people[people["arm"] == arm]
        for time in times:
            assert_proportion(
                (own["event"] == 1) & (own["time"] <= time), curves[f"attack_rate_{name}"][time]
            )
        high = own["risk_class"] == (3 if scenario.get("risk") == "gamma" else 1)
        assert_proportion(high[own["event"] == 1], shares[f"infected_{name}"][2])
        assert_proportion(high[own["event"] == 0], shares[f"at_risk_{name}"][2])


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_closed_form_hazard_is_the_slope_of_the_attack_rate(scenario):
    curves = vaxcube.efficacy_over_time([0.6 - 1e-4, 0.6, 0.6 + 1e-4], incidence=0.8, **scenario)
    attack = curves["attack_rate_vaccine"].to_numpy()
    slope = (attack[2] - attack[0]) / 2e-4 / (1 - attack[1])
    assert curves["hazard_vaccine"][0.6] == pytest.approx(slope, rel=2e-3)


def test_the_textbook_closed_forms():
    leaky, all_or_none = (
        vaxcube.efficacy_over_time([0, "2 years"], mode=m, incidence=0.5)
        for m in ("leaky", "all_or_none")
    )
    assert leaky.iloc[0, :3].tolist() == all_or_none.iloc[0, :3].tolist() == [0.5] * 3
    assert leaky.iloc[1, :3].tolist() == pytest.approx(
        [1 - math.expm1(-0.5) / math.expm1(-1), 0.5, 0.5]
    )
    assert all_or_none.iloc[1, :3].tolist() == pytest.approx([0.5, 1 / (1 + math.exp(-1)), 0.5])
    assert vaxcube.efficacy_over_time(2, waning_half_life=1)[
        "per_exposure_efficacy"
    ].item() == pytest.approx(0.125)
    with pytest.raises(vaxcube.StudyError, match="Did you mean efficacy"):
        vaxcube.risk_enrichment(1, efficasy=0.5)


@pytest.mark.parametrize("risk", [{}, TWO, {"risk": "gamma", "risk_variance": 2}])
@pytest.mark.parametrize(
    "timing", [{}, {"incidence_curve": SEASONS, "accrual": 1, "follow_up": 0.8}]
)
def test_attack_rate_is_the_share_of_controls_infected(risk, timing):
    people = people_of(attack_rate=0.6, **risk, **timing)
    assert_proportion(people["event"][people["arm"] == 0], 0.6)


def test_risks_have_their_distribution_whoever_was_infected():
    trial = vaxcube.simulate(
        "cohort", participants=100_000, incidence=0.5, risk="gamma", risk_variance=0.5
    )
    assert stats.kstest(trial.risks["risk"], stats.gamma(2, scale=0.5).cdf).pvalue > LEVEL
    quartiles = trial.participants["risk_class"]
    assert stats.chisquare(np.bincount(quartiles)).pvalue > LEVEL
    assert trial.risks["risk"].groupby(quartiles).max().is_monotonic_increasing


def test_recurrent_episodes_are_poisson_given_each_persons_risk():
    parameters = {
        "incidence": 1.5,
        "risk": "gamma",
        "recurrent": True,
        "dropout": 0.3,
        "count_from": 0.2,
    }
    trial = vaxcube.simulate("cohort", participants=100_000, **parameters)
    people = trial.participants.merge(trial.risks)
    mean = people.eval("1.5 * risk * (1 - arm / 2) * (exit - 0.2)")
    assert_mean(people["episodes"] - mean, 0)
    assert_mean((people["episodes"] - mean) ** 2 - mean, 0)
    assert_proportion(np.append(people["exit"], trial.excluded["time"]) < 2, 1 - math.exp(-0.6))
    episodes = trial.episodes.query("event == 1")
    assert len(episodes) == trial.facts["cases_vaccine"] + trial.facts["cases_control"]
    assert (
        episodes.groupby("id")["time"].min().tolist() == people.query("event == 1")["time"].tolist()
    )


def test_entry_is_even_and_the_curve_runs_on_the_calendar():
    people = people_of(
        participants=20_001,
        accrual=2,
        follow_up=1,
        incidence=1,
        incidence_curve=[[0, 0], [1.5, 1], [1.75, 0]],
    )
    assert people["entry"].tolist() == pytest.approx(np.linspace(0, 2, 20_001))
    calendar = people.query("event == 1").eval("entry + time")
    assert 1.5 < calendar.min() < 1.501 and 1.749 < calendar.max() < 1.75


def test_visits_hold_a_yes_or_no_for_each_interval_and_the_curve_as_offset():
    parameters = {
        "incidence": 2,
        "recurrent": True,
        "follow_up": 1,
        "visit_interval": 0.3,
        "incidence_curve": [[0.45, 3]],
    }
    trial = vaxcube.simulate("cohort", participants=50, risk="gamma", **parameters)
    for person, visits in trial.visits.groupby("id"):
        times = trial.episodes.query(f"id == {person} and event == 1")["time"]
        assert visits["time"].tolist() == pytest.approx([0.3, 0.6, 0.9, 1])
        assert np.exp(visits["offset"]).tolist() == pytest.approx([0.3, 0.6, 0.9, 0.3])
        assert (
            visits["event"].tolist() == (np.histogram(times, [0, 0.3, 0.6, 0.9, 1])[0] > 0).tolist()
        )


def test_cells_share_their_exposures():
    weaker, stronger = (
        people_of(participants=5000, efficacy=e, incidence=0.3, **TWO) for e in (0.3, 0.6)
    )
    assert (stronger["time"] >= weaker["time"]).all()
    assert stronger.query("arm == 0").equals(weaker.query("arm == 0"))


designs = st.fixed_dictionaries(
    {"participants": st.integers(10, 300), "incidence": st.sampled_from([0.02, 0.5, 4])},
    optional={
        "allocation": st.sampled_from([0.3, 2 / 3]),
        "accrual": st.sampled_from([0.5, 3]),
        "dropout": st.just(0.4),
        "count_from": st.sampled_from([0.1, 0.25]),
        "visit_interval": st.sampled_from([0.25, 0.3]),
        "recurrent": st.just(True),
        "target_cases": st.integers(1, 80),
        "risk": st.sampled_from(["gamma", "two_point"]),
        "incidence_curve": st.just(SEASONS),
    },
)


@settings(max_examples=200)
@given(designs, st.integers(0, 100))
def test_counting_the_event_free_is_the_same_as_listing_them(parameters, replicate):
    """The simulated record never lists them; the one read back from its tables does."""
    trial = vaxcube.simulate("cohort", replicate=replicate, **parameters)
    people = trial.participants.assign(start=parameters.get("count_from", 0))
    if people["arm"].nunique() < 2:
        return
    first = ["cox", "cox_adjusted", "risk_ratio", "risk_ratio_adjusted", "cumulative_hazard_ratio"]
    every = trial.episodes if "recurrent" in parameters else people
    for table, names in (
        (people, first),
        (every, ["rate_ratio", "andersen_gill", "negative_binomial"]),
    ):
        listed = vaxcube.analyze(table, names, id="id", start="start")
        pd.testing.assert_frame_equal(vaxcube.analyze(trial, names), listed, rtol=1e-7)
    assert trial.facts["enrolled"] == len(people) + (
        len(trial.excluded) if "count_from" in parameters else 0
    )


@given(designs)
def test_how_far_the_simulator_looks_ahead_changes_nothing(parameters):
    model = MODELS["cohort"]
    cell = vaxcube.simulate("cohort", **{"target_cases": 5} | parameters).parameters
    near, far = (model.simulator(model.cell(cell), 1) for _ in range(2))
    for replicate in range(3):
        near.horizon, far.horizon = 0.01, math.inf
        first, second = (vaxcube.Trial(s.trial(replicate), cell) for s in (near, far))
        assert first.facts == second.facts
        for name in first.tables:
            pd.testing.assert_frame_equal(
                getattr(first, name), getattr(second, name), check_exact=True
            )
        pd.testing.assert_frame_equal(
            *(vaxcube.analyze(t, ROUTINE) for t in (first, second)), check_exact=True
        )
