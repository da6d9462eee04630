"""The shared design: batches of trials, strata that are counted, and more than two arms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vaxcube
from tests.support import (
    LEVEL,
    ROUTINE,
    SMALL,
    assert_mean,
    assert_proportion,
    assert_same_mean,
    run,
)
from vaxcube.core.results import Result
from vaxcube.design.enrolment import Enrolment, allocate, monthly_waves
from vaxcube.design.regimen import regimen_of
from vaxcube.design.trial_design import Arm, Contrast, design_of
from vaxcube.estimators.chosen import Analysis, choose
from vaxcube.kernels import MODELS
from vaxcube.kernels.cohort.simulator import CohortSimulator

COHORT = MODELS["cohort"]
BUSY = {"participants": 3000, "incidence": 0.4, "accrual": 1, "dropout": 0.3, "count_from": 0.1}


def analysed(model, cell, simulator, replicates, names=ROUTINE):
    """The results by [trial, estimator, field], and the number of batches."""
    analysis = Analysis(choose(names), cell.values(), model.observes(cell))
    parts = [analysis.run(batch, range(batch.size)) for batch in simulator.batches(replicates)]
    return np.concatenate(parts), len(parts)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("cohort", BUSY | {"risk": "gamma", "looks": [200, 400, 600]}),
        ("cohort", BUSY | {"risk": "two_point", "recurrent": True, "visit_interval": 0.25}),
        ("cohort", BUSY | {"efficacy_by_mark": [0, 0.8], "marker_share": 0.5, "target_cases": 700}),
        # Most of the exposed come too late to be listed, so their risks outgrow the batch.
        ("cohort", BUSY | {"risk": "gamma", "accrual": 20, "incidence": 2, "target_cases": 100}),
        ("epidemic", SMALL | {"accrual": 0.5, "looks": [10, 20]}),
    ],
)
def test_a_trial_does_not_depend_on_its_batch(name, parameters):
    model = MODELS[name]
    cell = vaxcube.simulate(name, **parameters).parameters
    cell, replicates = model.cell(cell), range(150 if name == "cohort" else 20)
    together, batches = analysed(model, cell, model.simulator(cell, 1), replicates)
    alone = model.simulator(cell, 1)
    backwards = [analysed(model, cell, alone, [k])[0] for k in reversed(replicates)]
    assert batches < len(replicates)
    np.testing.assert_array_equal(together, np.concatenate(backwards[::-1]))


def test_everyone_has_a_risk_from_the_stated_distribution_whenever_the_trial_stops():
    parameters = {"participants": 2000, "incidence": 1, "accrual": 1, "dropout": 0.5}
    parameters |= {"risk": "gamma", "risk_variance": 2, "target_cases": 200}
    trials = [vaxcube.simulate("cohort", replicate=k, **parameters) for k in range(30)]
    risks = np.array([trial.risks["risk"] for trial in trials])
    # The first third enter early and are depleted. The last third mostly never enter.
    for third in np.array_split(risks, 3, axis=1):
        assert stats.kstest(third.ravel(), stats.gamma(0.5, scale=2).cdf).pvalue > LEVEL
    people, quartiles = trials[0].participants, stats.gamma(0.5, scale=2).ppf([0.25, 0.5, 0.75])
    assert (quartiles.searchsorted(risks[0][people["id"]]) == people["risk_class"]).all()


def plain_trial(random, people=1000, cases=150):
    """Every person simulated: a fifth at 8 times the risk, with accrual, dropout and a cut."""
    arm, is_high = np.arange(people) % 2, random.random(people) < 0.2
    entry, leaving = np.linspace(0, 1, people), random.exponential(1 / 0.3, people).clip(max=2)
    infection = random.exponential(1 / (np.where(is_high, 8, 1) / 2.4 * np.where(arm, 0.5, 1)))
    cut = np.sort(np.where(infection <= leaving, entry + infection, np.inf))[cases - 1]
    event = (infection <= leaving) & (entry + infection <= cut)
    time = np.where(event, infection, np.minimum(leaving, cut - entry))
    table = {"time": time, "event": 1 * event, "arm": arm, "risk_class": 1 * is_high}
    return pd.DataFrame(table)[entry <= cut]


def test_counted_strata_agree_with_simulating_every_person():
    parameters = {"participants": 1000, "incidence": 1, "accrual": 1, "dropout": 0.3}
    parameters |= {"risk": "two_point", "high_risk_share": 0.2, "high_risk_factor": 8}
    parameters |= {"target_cases": 150}
    names, random = ["cox_adjusted", "risk_ratio_adjusted"], np.random.default_rng(1)
    cube = run({"model": "cohort", "estimators": names, "parameters": parameters}, replicates=4000)
    tables = [plain_trial(random) for _ in range(300)]
    plain = [vaxcube.analyze(table, names) for table in tables]
    for name in names:
        for field in ("estimate", "se"):
            theirs = [result.loc[name, field] for result in plain]
            assert_same_mean(cube[field].sel(estimator=name).values, theirs, f"{name}'s {field}")

    def high_risk_time(table):
        return table.query("event == 0 and risk_class == 1")["time"].sum()

    ours = [vaxcube.simulate("cohort", replicate=k, **parameters).participants for k in range(300)]
    assert_same_mean(list(map(high_risk_time, ours)), list(map(high_risk_time, tables)))


def three_arms(cell, contrast):
    """A control, the cell's vaccine and one of efficacy 0.9, with ramped accrual at four sites."""
    two, people = design_of(cell), cell.participants
    arms = (*two.arms, Arm("high", 0.3, regimen_of(replace(cell, efficacy=0.9))))
    entry = cell.accrual * np.sqrt(np.linspace(0, 1, people))
    places = np.arange(people)
    enrolment = Enrolment(entry, allocate(people, (0.4, 0.3, 0.3)), places % 4, places // 10)
    return replace(two, arms=arms, enrolment=enrolment, contrast=contrast)


CONTRASTS = [Contrast((1,)), Contrast((2,)), Contrast((1, 2)), Contrast((2,), control=(1,))]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(CONTRASTS),
    st.fixed_dictionaries(
        {"participants": st.integers(60, 400), "incidence": st.sampled_from([0.3, 3])},
        optional={
            "accrual": st.just(1.5),
            "dropout": st.just(0.4),
            "count_from": st.just(0.2),
            "visit_interval": st.just(0.25),
            "recurrent": st.just(True),
            "target_cases": st.integers(10, 80),
            "risk": st.sampled_from(["gamma", "two_point"]),
        },
    ),
)
def test_a_contrast_of_three_arms_is_the_analysis_of_its_participants(contrast, parameters):
    cell = COHORT.cell(vaxcube.simulate("cohort", **parameters).parameters)
    design = three_arms(cell, contrast)
    simulator = CohortSimulator(cell, 1, design)
    record = simulator.trial(0)
    trial = vaxcube.Trial(record, cell.values())
    people = trial.participants.assign(start=cell.count_from)
    sides = {design.arms[arm].name: 1 for arm in contrast.vaccine}
    sides |= {design.arms[arm].name: 0 for arm in contrast.control}
    assert people["arm_name"].map(sides).tolist() == people["arm"].tolist()
    assert (people["site"] == people["id"] % 4).all()
    assert record.clusters().tolist() == people["community"].tolist() == list(people["id"] // 10)
    every = trial.episodes if cell.recurrent else people
    for arm, name in enumerate(["cases_control", "cases_vaccine"]):
        assert trial.facts[name] == every[every["arm"] == arm]["event"].sum()
    if people["arm"].nunique() < 2:
        return
    first = ["cox", "cox_adjusted", "risk_ratio", "risk_ratio_adjusted", "cumulative_hazard_ratio"]
    for table, names in ((people, first), (every, ["rate_ratio"])):
        listed = vaxcube.analyze(table, names, id="id", start="start")[["estimate", "se"]]
        counted = analysed(COHORT, cell, simulator, [0], names)[0][0, :, :2]
        np.testing.assert_allclose(counted, listed, rtol=1e-7, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("contrast", "ratio"), [(0, 0.5), (1, 0.1), (3, 0.2)])
def test_each_arm_follows_its_own_regimen(contrast, ratio):
    cell = COHORT.cell({"participants": 20_000, "incidence": 0.4, "accrual": 1.0})
    simulator = CohortSimulator(cell, 1, three_arms(cell, CONTRASTS[contrast]))
    results, _ = analysed(COHORT, cell, simulator, range(200), ["cox"])
    found = Result(*results[:, 0].T)
    assert_mean(np.log(1 - found.estimate), np.log(ratio))
    assert_proportion((found.lower <= 1 - ratio) & (1 - ratio <= found.upper), 0.95)


@given(st.integers(1, 500), st.lists(st.floats(0.05, 1), min_size=2, max_size=5))
def test_allocation_keeps_the_arms_in_proportion_throughout(people, weights):
    proportions = np.array(weights) / sum(weights)
    arm = allocate(people, proportions)
    for code, proportion in enumerate(proportions):
        gaps = np.cumsum(arm == code) - proportion * np.arange(1, people + 1)
        # Each split between an arm and the later ones is rounded to the nearest person.
        assert np.abs(gaps).max() <= (code + 1) / 2 + 1e-9


@given(st.integers(2, 500), st.floats(0, 5), st.booleans())
def test_monthly_waves_hold_everyone_evenly(people, accrual, largest_first):
    times, sizes = monthly_waves(people, accrual, largest_first)
    assert sizes.sum() == people and sizes[0] == sizes.max() <= sizes.min() + 1
    assert times[0] == 0 and times[-1] <= accrual <= times[-1] + 1 / 12 + 1e-9


def test_an_enrolment_out_of_order_is_refused():
    with pytest.raises(ValueError, match="in order of entry"):
        Enrolment(np.array([1.0, 0.0]), np.array([0, 1], np.int8))
