"""What a trial inside the epidemic enrols, sees and records."""

import numpy as np
import pytest

import vaxcube
from tests.support import SMALL, assert_mean, assert_proportion, run, study

ENGINES = pytest.mark.parametrize("engine", ["fast", "exact"])


def trial(replicate=0, **parameters):
    return vaxcube.simulate("epidemic", replicate=replicate, **SMALL | parameters)


def test_the_default_trial():
    found = vaxcube.simulate("epidemic")
    people = found.participants
    assert list(people) == ["id", "arm", "entry", "time", "event", "risk_class"]
    assert people["id"].tolist() == list(range(4000))
    assert people["arm"].sum() == 2000
    assert set(people["risk_class"]) == {3, 4, 5, 6}
    assert people["time"].between(0, 2, inclusive="right").all()
    assert people.query("event == 1")["time"].is_unique
    assert found.facts["cases_vaccine"] == people.query("arm == 1")["event"].sum()
    assert found.facts["cases_control"] == people.query("arm == 0")["event"].sum()


@pytest.mark.parametrize(
    ("participants", "allocation", "vaccinees"), [(300, 2 / 3, 200), (101, 0.3, 30)]
)
@pytest.mark.parametrize("accrual", [0, 0.5])
def test_allocation_is_an_exact_count(participants, allocation, vaccinees, accrual):
    people = trial(participants=participants, allocation=allocation, accrual=accrual).participants
    assert (len(people), people["arm"].sum()) == (participants, vaccinees)


@ENGINES
def test_accrual_is_in_equal_monthly_waves(engine):
    found = trial(engine=engine, participants=120, accrual="6 months")
    waves = found.participants.groupby("entry").size()
    assert waves.index.tolist() == pytest.approx(np.arange(6) / 12)
    assert waves.tolist() == [20] * 6
    assert found.participants.groupby("entry")["time"].max().tolist() == [1] * 6
    assert found.facts["duration"] == pytest.approx(1 + 5 / 12)


@ENGINES
def test_a_shortage_enrols_those_available(engine):
    found = trial(engine=engine, participants=4000)
    assert 350 < len(found.participants) == found.facts["enrolled"] < 500  # of 450 sex workers


@ENGINES
def test_death_censors_at_the_rate_of_turnover(engine):
    protected = [
        trial(r, engine=engine, efficacy=1, follow_up=3, active_life=10).participants.query(
            "arm == 1"
        )
        for r in range(30)
    ]
    assert sum(people["event"].sum() for people in protected) == 0
    assert_proportion(
        np.concatenate([people["time"] < 3 for people in protected]), 1 - np.exp(-0.3)
    )


def test_dropout_is_a_hazard():
    people = vaxcube.simulate("epidemic", efficacy=1, dropout=0.4, active_life=np.inf).participants
    assert_mean(people.query("arm == 1")["time"], (1 - np.exp(-0.8)) / 0.4)


def test_visits_move_an_infection_to_the_visit_that_finds_it():
    exact, seen = (trial(visit_interval=v).participants for v in (0, 0.3))
    cases = exact["event"] == 1
    assert seen["event"].equals(exact["event"])
    expected = np.minimum(np.ceil(exact["time"][cases] / 0.3) * 0.3, 1)
    assert seen["time"][cases].tolist() == pytest.approx(expected.tolist())
    assert seen["time"][~cases].equals(exact["time"][~cases])


def test_an_infection_is_not_found_after_dropping_out():
    exact, seen = (trial(visit_interval=v, dropout=1.5).participants for v in (0, 0.5))
    assert set(seen.query("event == 1")["time"]) == {0.5, 1.0}
    assert (seen["event"] <= exact["event"]).all()
    assert seen["event"].sum() < exact["event"].sum()


def test_cases_before_count_from_leave_the_analysis():
    everyone, found = trial().participants, trial(count_from=0.5)
    early = everyone["time"] <= 0.5
    assert everyone["event"][early].sum() > 0
    assert found.participants["id"].tolist() == everyone["id"][~early].tolist()
    assert found.excluded["id"].tolist() == everyone["id"][early].tolist()
    cases = found.facts["cases_vaccine"] + found.facts["cases_control"]
    assert (cases, found.facts["enrolled"]) == (everyone["event"][~early].sum(), 300)


def test_protected_participants_slow_the_epidemic():
    cube = run(study(parameters={}, grid={"efficacy": [0, 0.9]}, replicates=20))
    assert (cube.cases_control.sel(efficacy=0.9) < cube.cases_control.sel(efficacy=0)).all()


def test_shared_streams_sharpen_differences_between_cells():
    cube = run(study(parameters={}, grid={"efficacy": [0.5, 0.55]}, replicates=100))
    estimates = cube.estimate.sel(estimator="cox").values
    assert np.var(estimates[0] - estimates[1]) < (estimates[0].var() + estimates[1].var()) / 4
    assert (cube.start_time[0] == cube.start_time[1]).all()


@ENGINES
@pytest.mark.parametrize(("phase", "level"), [("rising", 0.06), ("falling", 0.3)])
def test_the_trial_opens_at_the_threshold(engine, phase, level):
    found = trial(
        engine=engine, start_phase=phase, start_incidence=level, step=0.02, population=200_000
    )
    course, start = found.epidemic, found.facts["start_time"]
    before = course[course["time"] < start]
    assert course["time"].is_monotonic_increasing
    assert course["time"].max() == pytest.approx(start + 1, abs=0.05)
    if phase == "rising":
        assert 0.7 * level < before["incidence"].max() < level
    else:
        since_peak = before["incidence"].loc[before["incidence"].idxmax() :]
        assert since_peak.max() > 1.5 * level
        assert level <= since_peak.min() < 1.1 * level


def test_jitter_on_the_way_up_is_not_the_falling_phase():
    """The clients' force starts near 0.001 and wanders across it before it takes off."""
    parameters = {
        "cohort": "clients",
        "start_phase": "falling",
        "start_incidence": 0.001,
        "step": 0.1,
    }
    cube = run(study(parameters=parameters | {"follow_up": 0.1}, grid={}, replicates=40))
    assert (cube.start_time > 30).all()


def test_an_epidemic_that_dies_out_is_drawn_again():
    """From one first case, about half of all epidemics do."""
    cube = run(study(grid={}, replicates=300))
    assert (cube.enrolled == 300).all()


@ENGINES
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"start_incidence": 5}, r"start_incidence \(5\) is never reached.*peaks at"),
        (
            {"transmission": [[0] * 3] * 3},
            "never reached by any of 200 epidemics before it dies out",
        ),
    ],
)
def test_a_threshold_that_is_never_reached(engine, parameters, message):
    if engine == "exact" and "start_incidence" in parameters:
        parameters = parameters | {"population": 2000}
    with pytest.raises(vaxcube.StudyError, match=message):
        trial(engine=engine, **{"population": 20_000} | parameters)


def test_an_endemic_level_above_the_threshold_never_falls_to_it():
    with pytest.raises(vaxcube.StudyError, match="never reached on the way down within 100 years"):
        trial(population=10**8, activity="homogeneous", start_phase="falling")
