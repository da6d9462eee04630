"""The network kernel: its invariants, its slow twin, closed forms and its designs."""

import math

import numpy as np
import pandas as pd
import pytest

import vaxcube
from tests.kernels.network_twin import Twin
from tests.support import assert_mean, assert_proportion, assert_same_mean, own_module, run
from vaxcube.kernels.network import burn_in
from vaxcube.kernels.network.parameters import NetworkCell

#: Far from the defaults: up to five partners, many infections and many deaths.
BUSY = {
    "population": 900,
    "participants": 300,
    "infected": 120,
    "limit_shares": [3, 2, 1, 1, 1],
    "mixing": 3,
    "contact_transmission": 0.012,
    "stage_durations": [0.2, 0.7, 0.4],
    "burn_in": 2,
}


def network(**parameters):
    return vaxcube.simulate("network", **parameters)


@pytest.fixture(scope="module", params=[{}, BUSY | {"accrual": 0.5}], ids=["default", "busy"])
def trial(request):
    return network(partner_design="retrospective", **request.param)


def by_man(partnerships):
    sides = (partnerships.rename(columns={side: "man"}) for side in ("first", "second"))
    return pd.concat(side[["id", "man", "start", "end"]] for side in sides)


def test_nobody_exceeds_his_limit_or_has_one_partner_twice_at_once(trial):
    held = by_man(trial.partnerships)
    changes = pd.concat([held.assign(time=held[t], by=by) for t, by in (("end", -1), ("start", 1))])
    counts = changes.sort_values(["time", "by"]).groupby("man")["by"].cumsum()
    most = counts.groupby(changes.sort_values(["time", "by"])["man"].values).max()
    limits = trial.people["limit"][most.index]
    assert (most <= limits).all() and most.max() == limits.max()
    pairs = np.sort(trial.partnerships[["first", "second"]].values)
    assert (pairs[:, 0] != pairs[:, 1]).all()
    ordered = trial.partnerships.assign(pair=pairs @ [10**7, 1]).sort_values("start")
    assert not (ordered["start"] < ordered.groupby("pair")["end"].shift()).any()


def test_every_infection_has_an_infectious_source_in_a_live_partnership(trial):
    people = trial.people
    new = people[np.isfinite(people["infection"])]
    sources = people.loc[new["source"]].reset_index()
    pairs = trial.partnerships.loc[new["partnership"]].reset_index()
    time = new["infection"].values
    assert len(new) == trial.facts["discordant_transmissions"] > 100
    assert ((sources["infection"] < time) & (time < sources["death"])).all()
    assert ((pairs["start"] <= time) & (time < pairs["end"])).all()
    np.testing.assert_array_equal(
        np.sort(pairs[["first", "second"]].values), np.sort(new[["id", "source"]].values)
    )
    assert (people["infection"] == -math.inf).sum() == trial.parameters["infected"]


def test_the_dead_have_no_partners(trial):
    held = by_man(trial.partnerships)
    death = trial.people["death"].values[held["man"]]
    assert (held["end"] <= death).all()
    assert ((held["end"] == death) & np.isfinite(death)).sum() > 10


def test_participants_enter_uninfected_and_are_the_men_of_the_people_table(trial):
    participants = trial.participants
    men = trial.people.loc[participants["id"]].reset_index()
    assert participants["id"].is_unique and (men["infection"] > participants["entry"]).all()
    assert (men["vaccinated"] == participants["arm"]).all()
    assert participants["arm"].sum() == len(participants) / 2 == trial.people["vaccinated"].sum()
    cases = participants["event"] == 1
    np.testing.assert_allclose(
        (men["infection"] - men["entry"])[cases], participants["time"][cases]
    )
    assert set(trial.traced["id"]) == set(participants["id"][cases])
    assert trial.facts["tested"] == len({*participants["id"], *trial.traced["partner"]})


def test_the_burn_in_has_settled():
    """Each seed has its own burn-in, and nothing drifts in the ten years that follow it."""
    drifts = []
    for seed in range(24):
        pairs = network(seed=seed, infected=0, follow_up=10, population=1200).partnerships
        alive = [pairs[(pairs["start"] <= t) & (t < pairs["end"])] for t in (0, 10 - 1e-9)]
        ages = [t - held["start"].mean() for t, held in zip((0, 10), alive, strict=True)]
        drifts.append([len(alive[1]) - len(alive[0]), ages[1] - ages[0]])
    for drift in np.transpose(drifts):
        assert_mean(drift, 0)


def test_partnerships_of_two_monogamous_men_last_145_days():
    trial = network(
        infected=0,
        limit_shares=[1, 0, 0, 0, 0],
        duration_factors=[1, 1, 1],
        population=1000,
        follow_up=60,
    )
    pairs = trial.partnerships.query("0 < start < 30")
    assert_mean((pairs["end"] - pairs["start"]) * 365.25, 144.5)


@pytest.mark.parametrize("trials", [150, pytest.param(3000, marks=pytest.mark.exhaustive)])
def test_the_kernel_agrees_with_its_slow_twin(trials):
    small = BUSY | {"population": 48, "participants": 24, "infected": 8, "follow_up": 0.8}
    small |= {"burn_in": 0.5, "stage_shares": [2, 1, 1], "episode_gaps": [0.02, 0.04, 0.08]}
    small |= {"contact_transmission": 0.2, "stage_factors": [4, 1, 2], "second_contact": 0.6}
    small |= {"efficacy": 0.4, "infectiousness_efficacy": 0.7, "acceptance": [0.4, 0.6, 0.8, 1, 1]}
    ours, twins = [], []
    for seed in range(trials):
        trial = network(seed=seed, **small)
        formed, deaths = (trial.partnerships["start"] > 0).sum(), (trial.people["death"] < 9).sum()
        ours.append(trial.facts | {"formed": formed, "deaths": deaths})
        twins.append(Twin(trial.parameters, seed).trial())
    for name, values in pd.DataFrame(twins).items():
        assert_same_mean(pd.DataFrame(ours)[name], values, name)


def test_the_capacity_for_partnerships_changes_nothing(monkeypatch):
    expected = network(**BUSY).partnerships
    cell = NetworkCell.from_values(network(**BUSY).parameters)
    initial = burn_in.initial_partnerships(cell, 1)._replace(formed_a_year=0)
    monkeypatch.setattr(
        "vaxcube.kernels.network.simulator.initial_partnerships", lambda *_: initial
    )
    pd.testing.assert_frame_equal(network(**BUSY).partnerships, expected)


def test_lag_and_waning_set_infectiousness_at_infection():
    people = network(
        **BUSY,
        efficacy=0,
        infectiousness_efficacy=0.8,
        lag=0.3,
        lag_shape="fixed",
        waning_half_life=0.5,
        waning_shape="gradual",
    ).people
    cases = people[np.isfinite(people["infection"])]
    since = cases["infection"] - 0.3
    cut = np.where((cases["vaccinated"] == 1) & (since >= 0), 0.8 * 0.5 ** (since / 0.5), 0)
    np.testing.assert_allclose(cases["infectiousness"], 1 - cut)
    assert np.count_nonzero(cut) > 10


def test_perfect_effects_are_perfect():
    assert network(**BUSY, efficacy=1).facts["cases_vaccine"] == 0
    people = network(**BUSY, efficacy=0, infectiousness_efficacy=1).people
    sources = people.loc[people["source"][people["source"] >= 0]]
    assert not sources["vaccinated"].any() and np.isfinite(sources["entry"]).any()


def test_watching_partners_changes_nobody():
    plain = network(**BUSY)
    for design in ("observed", "retrospective"):
        watched = network(**BUSY, partner_design=design)
        pd.testing.assert_frame_equal(watched.participants, plain.participants)
    assert plain.tables == ("participants", "people", "partnerships")


@pytest.mark.parametrize(("design", "vaccinated"), [("observed", 0), ("randomized", 38)])
def test_enrolled_partners_are_current_uninfected_and_not_participants(design, vaccinated):
    trial = network(partner_design=design)
    couples, men = trial.couples, trial.people.loc[trial.couples["partner"]].reset_index()
    assert (
        couples.groupby("arm")["partner_arm"].agg(["size", "sum"]).values.tolist()
        == [[75, vaccinated]] * 2
    )
    assert trial.facts["tested"] == len({*couples["partner"], *trial.participants["id"]}) == 750
    current = trial.partnerships.query("start <= 0")[["first", "second"]].values
    assert {*map(frozenset, couples[["id", "partner"]].values)} <= {*map(frozenset, current)}
    assert (men["infection"] > 0).all() and (men["vaccinated"] == couples["partner_arm"]).all()
    assert (couples["partner_event"] == (men["infection"] <= 2)).all()
    assert trial.record.partners().couples.sum() == 150


def test_a_profile_is_met_and_topped_up_at_random():
    profile = [[0, 0, 0, 0, 0], [0, 0.5, 0.2, 0, 0]]  # nobody has a limit of 3
    trials = [network(replicate=r, follow_up=0.01, enrolment_profile=profile) for r in range(30)]
    classes = np.array([trial.participants["risk_class"] for trial in trials])
    assert ((classes == 3).sum(axis=1) >= 300).all()
    assert_mean((classes == 3).sum(axis=1), 300 + 300 * 200 / 3700)
    assert_proportion(np.array([t.participants["arm"] for t in trials])[classes == 3], 0.5)


def test_mixing_keeps_activity_classes_apart():
    def unlike(mixing):
        trial = network(**BUSY | {"mixing": mixing})
        activity = trial.people["activity"].values
        pairs = trial.partnerships
        return np.mean(activity[pairs["first"]] != activity[pairs["second"]])

    assert unlike(1e6) < 0.001 < unlike(5) < unlike(1) < unlike(0.2)


def test_an_estimator_sees_only_what_its_design_observes():
    name = own_module("def tables(trial):\n    return float(len(' '.join(trial.tables)))")
    seen = {"none": "", "observed": " couples", "retrospective": " traced"}
    study = {"model": "network", "replicates": 1, "parameters": BUSY}
    estimators = [f"{name}:tables", "partner_joint", "traced_combined"]
    cube = run(study | {"estimators": estimators, "grid": {"partner_design": list(seen)}}).squeeze()
    assert cube["estimate"][:, 0].values.tolist() == [
        len("participants" + t) for t in seen.values()
    ]
    applies = cube["status"][:, 1:] != vaxcube.Status.NOT_APPLICABLE
    assert applies.values.tolist() == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"participants": 4001}, "must hold both"),
        ({"limit_shares": [0] * 5}, "must not all be 0"),
        ({"contact_transmission": 0.1}, "reaches 6"),
        ({"enrolment_profile": [[0.5] * 5] * 2}, "sums to 5"),
        ({"population": 1_000_000, "follow_up": 10}, "above the limit"),
    ],
)
def test_impossible_networks_are_refused(parameters, words):
    with pytest.raises(vaxcube.StudyError, match=words):
        network(**parameters)
