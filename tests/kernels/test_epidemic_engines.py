"""The fast engine against the exact one, against itself at half the step, and against the ODE."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import vaxcube
from tests.support import LEVEL, Z, assert_same_mean, run, study


def outcomes(parameters, replicates, seed):
    cube = run(study(parameters=parameters, grid={}, replicates=replicates, seed=seed))
    found = {name: cube[name].values for name in ("cases_vaccine", "cases_control", "start_time")}
    found |= {name: cube.estimate.sel(estimator=name).values for name in ("cox", "risk_ratio")}
    return {name: values[~np.isnan(values)] for name, values in found.items()}


SCENARIOS = {
    "default": {"population": 100_000, "participants": 400},
    "waves": {
        "population": 100_000,
        "participants": 300,
        "accrual": 1,
        "mixing": 10,
        "mode": "all_or_none",
        "lag": 0.3,
        "waning_half_life": 2,
    },
    "falling": {
        "population": 100_000,
        "participants": 3000,
        "mixing": 5,
        "start_phase": "falling",
        "start_incidence": 0.7,
        "follow_up": 1,
    },
    "clients": {
        "population": 50_000,
        "participants": 3000,
        "cohort": "clients",
        "start_incidence": 0.01,
        "efficacy": -0.5,
        "waning_half_life": 1,
        "waning_shape": "gradual",
    },
}


def assert_engines_agree(parameters, replicates):
    exact = outcomes(parameters | {"engine": "exact"}, replicates, seed=1)
    fast = outcomes(parameters, 5 * replicates, seed=2)
    for name in exact:
        assert_same_mean(fast[name], exact[name], name)
        assert stats.ks_2samp(fast[name], exact[name]).pvalue > LEVEL, name


@pytest.mark.parametrize(
    "scenario",
    [pytest.param(s, marks=() if s == "default" else pytest.mark.slow) for s in SCENARIOS],
)
def test_the_engines_agree_in_distribution(scenario):
    assert_engines_agree(SCENARIOS[scenario], 500)


@pytest.mark.exhaustive
@pytest.mark.parametrize("parameters", [{}, {"mixing": 10}, *SCENARIOS.values()])
def test_the_engines_agree_closely(parameters):
    assert_engines_agree(parameters, 4000 if parameters.get("population") else 1500)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{}, {"mixing": 10, "mode": "all_or_none"}])
def test_halving_the_step_moves_no_mean(parameters):
    whole = outcomes(parameters, 2500, seed=1)
    half = outcomes(parameters | {"step": "3.5 days"}, 2500, seed=2)
    for name in whole:
        assert_same_mean(whole[name], half[name], name)


def deterministic_limit(mixing, homogeneous, first_prevalence):
    """The model as differential equations, written from its description and sharing no code."""
    m = np.array([[0.8, 1.5, 100, 200, 300, 400], [1, 2, 5, 10, 15, 20]])
    shares = np.array([[0.66, 0.33, 0.0015, 0.0015, 0.003, 0.003], [0.53, 0.27, *[0.05] * 4]])
    rows = np.array([[0.16, 0.0032, 0.051], [0.087, 0.0017, 0.026], [0.05, 0.001, 0.0071]])
    from_woman = np.array(
        [[rows[2 if w > 1 or homogeneous else int(k > 1)] for k in range(6)] for w in range(6)]
    )
    m = np.full((2, 6), 50.0) if homogeneous else m
    onward = 1 / np.array([0.5, 6.5, 1])

    def force(y):
        active, found = y.sum(axis=2), np.zeros((2, 6))
        for sex, chance in enumerate([2 * from_woman, from_woman.transpose(1, 0, 2)]):
            choice = (1 + np.eye(6) * (mixing - 1)) * active[1 - sex] * m[1 - sex]
            risk = (chance * y[1 - sex, :, 1:] / active[1 - sex, :, None]).sum(axis=2)
            found[sex] = m[sex] * (choice * risk).sum(axis=1) / choice.sum(axis=1)
        return found

    def change(_, flat):
        y = flat.reshape(2, 6, 4)
        flows = np.concatenate([(force(y) * y[..., 0])[..., None], onward * y[..., 1:]], axis=2)
        rates = -y / 35 - flows
        rates[..., 1:] += flows[..., :3]
        rates[..., 0] += y.sum(axis=2) / 35
        return rates.ravel()

    start = np.zeros((2, 6, 4))
    start[..., 0] = shares / shares.sum(axis=1, keepdims=True)
    start[0, 2:, 1] = first_prevalence * start[0, 2:, 0]
    start[0, 2:, 0] -= start[0, 2:, 1]
    path = solve_ivp(change, (0, 20), start.ravel(), dense_output=True, rtol=1e-9, atol=1e-13).sol

    def at(time):
        y = path(time).reshape(2, 6, 4)
        incidence = np.average(force(y)[0, 2:], weights=y[0, 2:, 0])
        return incidence, y[0, 2:, 1:].sum() / y[0, 2:].sum(), y[..., 1:].sum() / y.sum()

    return at


@pytest.mark.parametrize(
    ("mixing", "activity"), [(1, "heterogeneous"), (10, "heterogeneous"), (5, "homogeneous")]
)
def test_a_huge_population_follows_the_differential_equations(mixing, activity):
    limit = deterministic_limit(mixing, activity == "homogeneous", 0.01)
    huge = {"population": 10**9, "initial_prevalence": 0.01, "participants": 2, "follow_up": 10}
    errors = []
    for replicate in range(40):
        trial = vaxcube.simulate("epidemic", 1, replicate, mixing=mixing, activity=activity, **huge)
        course = trial.epidemic[20:500:20]
        expected = np.array([limit(time) for time in course["time"]])
        errors.append(course[["incidence", "prevalence", "population_prevalence"]] / expected - 1)
    chance = Z * np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    # A second-order method errs by about (rate × step)²; nothing here grows faster than 4 a year.
    assert (np.abs(np.mean(errors, axis=0)) <= chance + (4 * 7 / 365.25) ** 2).all()
