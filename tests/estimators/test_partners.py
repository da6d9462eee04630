"""The partner estimators against SciPy and statsmodels, at boundaries and under the null."""

import itertools
import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import vaxcube
from tests.support import assert_proportion, run
from vaxcube.core.record import Contacts, Partners, Record
from vaxcube.core.results import Settings, Status
from vaxcube.estimators.partners.inference import (
    partner_infectiousness,
    partner_joint,
    partner_susceptibility,
)
from vaxcube.estimators.partners.traced import traced_combined, traced_infectiousness

SETTINGS = Settings()
DESIGNS = ["observed", "randomized", "retrospective"]
FITS = (partner_susceptibility, partner_infectiousness, partner_joint)
NAMES = [fit.__name__ for fit in FITS]


def log_likelihood(counts, outside, within, s, f):
    """Compute the log likelihood from the model's description, on the probability scale."""
    singles, couples, traced = counts
    susceptibility, infectiousness, probabilities = (1, s), (1, f), []
    for u in (0, 1):
        escape = (1 - outside) * (1 - infectiousness[u] * within)
        probabilities += [
            (singles[u, 0], 1 - susceptibility[u] * outside),
            (singles[u, 1], susceptibility[u] * outside),
        ]
        probabilities += [(traced[u, 0], escape), (traced[u, 1], 1 - escape)]
    for u, v in itertools.product((0, 1), repeat=2):
        a, b = susceptibility[u] * outside, susceptibility[v] * outside
        forward, backward = (
            infectiousness[u] * susceptibility[v] * within,
            infectiousness[v] * susceptibility[u] * within,
        )
        if couples[u, v].any() and max(forward, backward, a, b) > 1:
            return -1e12
        three = [(1 - a) * (1 - b), b * (1 - a) * (1 - backward), a * (1 - b) * (1 - forward)]
        probabilities += zip(couples[u, v].ravel(), [*three, 1 - sum(three)], strict=True)
    if traced.any() and max(1, f) * within > 1:
        return -1e12
    return sum(special.xlogy(n, max(p, 1e-300)) for n, p in probabilities)


def scipy_fit(counts, ratios=lambda s, f: (s, f), highest=10.0):
    """Return the maximum and the two ratios there. `ratios` can fix either of them."""
    bounds = [(1e-9, 1), (1e-9, 1), (1e-9, highest), (1e-9, highest)]
    found = None
    for _ in range(3):
        found = optimize.minimize(
            lambda x: -log_likelihood(counts, x[0], x[1], *ratios(*x[2:])),
            [0.1, 0.3, 0.8, 0.6] if found is None else found.x,
            method="Nelder-Mead",
            bounds=bounds,
            options={"xatol": 1e-8, "fatol": 1e-11, "maxfev": 3000},
        )
    return -found.fun, ratios(*found.x[2:])


def couples_trial(design, replicate=0, **changes):
    vaccine = {"efficacy": 0.2, "infectiousness_efficacy": 0.5}
    return vaxcube.simulate("couples", 5, replicate, partner_design=design, **vaccine | changes)


@pytest.mark.parametrize("design", DESIGNS)
def test_estimates_tests_and_limits_agree_with_scipy(design):
    record = couples_trial(design).record
    counts = record.partners()
    susceptibility, infectiousness, joint = (fit(record, SETTINGS) for fit in FITS)
    best, (s, f) = scipy_fit(counts)
    assert [susceptibility.estimate, infectiousness.estimate, joint.estimate] == pytest.approx(
        [1 - s, 1 - f, 1 - s * f], abs=1e-5
    )

    def root(ratios, highest=10.0):
        return math.sqrt(2 * (best - scipy_fit(counts, ratios, highest)[0]))

    assert infectiousness.p_value == pytest.approx(
        stats.norm.sf(root(lambda s, f: (s, 1))), rel=1e-3
    )
    assert root(lambda s, f: (s, 1 - infectiousness.lower)) == pytest.approx(SETTINGS.z, abs=1e-3)
    combined = 1 - joint.lower
    assert root(lambda s, f: (max(s, combined), combined / max(s, combined)), 1.0) == pytest.approx(
        SETTINGS.z, abs=1e-3
    )
    # The curvature of the profile at its maximum gives the standard error.
    steps = [root(lambda _, f, by=by: (s * math.exp(by), f)) for by in (-0.002, 0.002)]
    assert susceptibility.se == pytest.approx(s * 0.002 / np.mean(steps), rel=1e-3)


def test_harm_shows_in_the_single_effects_but_not_in_the_joint():
    record = couples_trial(
        "randomized",
        efficacy=-0.4,
        infectiousness_efficacy=-0.4,
        partner_transmission=0.3,
        participants=40_000,
    ).record
    susceptibility, infectiousness, joint = (fit(record, SETTINGS) for fit in FITS)
    assert max(susceptibility.upper, infectiousness.upper) < 0
    assert (joint.estimate, joint.p_value, joint.status) == (0, 1, Status.BOUNDARY)


@pytest.mark.parametrize("design", DESIGNS)
def test_scipy_finds_no_higher_likelihood_in_small_trials(design):
    for replicate in range(4):
        record = couples_trial(design, replicate, participants=120, partner_share=0.5).record
        s, f = (1 - fit(record, SETTINGS).estimate for fit in FITS[:2])
        if math.isfinite(s + f):
            counts = record.partners()
            assert scipy_fit(counts, lambda *_, at=(s, f): at)[0] > scipy_fit(counts)[0] - 1e-5


def test_type_1_error_and_coverage_are_nominal():
    vaccines = {
        "placebo": {"efficacy": 0, "infectiousness_efficacy": 0},
        "active": {"efficacy": 0.2, "infectiousness_efficacy": 0.5},
    }
    grid = {"partner_design": DESIGNS, "vaccine": vaccines}
    cube = run({"model": "couples", "replicates": 2500, "estimators": NAMES, "grid": grid})
    covered = (cube["lower"] <= cube["truth"]) & (cube["truth"] <= cube["upper"])
    for design, name in itertools.product(DESIGNS, NAMES):
        at = {"partner_design": design, "estimator": name}
        assert_proportion(cube["reject"].sel(vaccine="placebo", **at), 0.025)
        assert_proportion(covered.sel(vaccine="active", **at), 0.95)


class Counted(Record):
    def __init__(self, partners=None, contacts=None, sizes=(300, 300)):
        super().__init__()
        self._partners, self._contacts, self._sizes = partners, contacts, np.array(sizes, float)

    def partners(self):
        return self._partners

    def contacts(self):
        return self._contacts

    def first_cases(self):
        return np.bincount(self._contacts.arm, minlength=2).astype(float)

    def arm_sizes(self):
        return self._sizes


def counts_of(singles, couples=None):
    table = np.zeros((2, 2, 2, 2))
    for arms, states in (couples or {}).items():
        table[arms] = states
    return Counted(Partners(np.array(singles, float), table, np.zeros((2, 2))))


def test_no_vaccine_cases_is_a_success_with_a_finite_limit():
    record = counts_of(
        [[180, 20], [200, 0]], {(0, 0): [[40, 3], [2, 5]], (1, 0): [[45, 5], [0, 0]]}
    )
    for fit in (partner_susceptibility, partner_joint):
        found = fit(record, SETTINGS)
        assert (found.estimate, found.upper, found.status) == (1, 1, Status.BOUNDARY)
        assert found.reject and 0.5 < found.lower < 1 and math.isnan(found.se)
    assert partner_infectiousness(record, SETTINGS).status == Status.NO_INFORMATION


def test_no_transmission_by_vaccinees_is_a_success():
    couples = {(0, 0): [[400, 20], [20, 55]], (1, 0): [[400, 25], [45, 0]]}
    found = partner_infectiousness(counts_of([[900, 100], [900, 100]], couples), SETTINGS)
    assert (found.estimate, found.reject, found.status) == (1, True, Status.BOUNDARY)


def test_no_control_cases_and_no_cases():
    harmed = counts_of(
        [[200, 0], [190, 10]], {(0, 0): [[50, 0], [0, 0]], (1, 0): [[47, 0], [3, 0]]}
    )
    found = partner_susceptibility(harmed, SETTINGS)
    assert math.isnan(found.estimate) and (found.reject, found.status) == (False, Status.BOUNDARY)
    nobody = counts_of([[200, 0], [200, 0]], {(0, 0): [[50, 0], [0, 0]], (1, 0): [[50, 0], [0, 0]]})
    assert {fit(nobody, SETTINGS).status for fit in FITS} == {Status.NO_INFORMATION}


@settings(max_examples=600)
@given(
    design=st.sampled_from(DESIGNS),
    replicate=st.integers(0, 1000),
    participants=st.sampled_from([4, 10, 40, 200, 5000]),
    probabilities=st.tuples(*[st.sampled_from([0, 0.01, 0.1, 0.5, 0.9, 1])] * 4),
    partner_share=st.sampled_from([0.3, 1]),
)
def test_no_trial_makes_a_fit_fail(design, replicate, probabilities, **sizes):
    names = ("attack_rate", "partner_transmission", "efficacy", "infectiousness_efficacy")
    trial = couples_trial(
        design, replicate, **dict(zip(names, probabilities, strict=True)), **sizes
    )
    for fit in FITS:
        found = fit(trial.record, SETTINGS)
        assert found.status != Status.NOT_CONVERGED
        assert found.reject == (found.p_value < 0.025)
        if not math.isnan(found.estimate):
            assert found.lower - 1e-6 <= found.estimate <= found.upper + 1e-6
            assert found.upper <= 1 and 0 <= found.p_value <= 1
            assert (
                fit is partner_joint or abs(found.lower) < 1e-3 or found.reject == (found.lower > 0)
            )


def traced_cases(seed, cases=60):
    rng = np.random.default_rng(seed)
    arm, exposures = rng.integers(0, 2, cases).astype(np.int8), rng.poisson(4, cases)
    transmissions = rng.binomial(exposures, rng.beta(1, 3, cases) * (1 - 0.5 * arm))
    return Contacts(arm, exposures.astype(float), transmissions.astype(float))


@pytest.mark.parametrize("seed", range(3))
def test_secondary_attack_rates_agree_with_statsmodels(seed):
    contacts = traced_cases(seed)
    case = np.repeat(np.arange(contacts.arm.size), contacts.exposures.astype(int))
    infected = np.arange(case.size) - case.searchsorted(case) < contacts.transmissions[case]
    terms = sm.add_constant(contacts.arm[case].astype(float))
    peer = sm.GEE(infected * 1.0, terms, case, family=sm.families.Poisson()).fit(ctol=1e-12)
    ratio, record = math.exp(peer.params[1]), Counted(contacts=contacts)
    found = traced_infectiousness(record, SETTINGS)
    assert (found.estimate, found.se) == pytest.approx((1 - ratio, ratio * peer.bse[1]), abs=1e-7)
    cases = record.first_cases()
    risks = sm.stats.Table2x2(np.column_stack([cases, 300 - cases])[::-1])
    ratio, se = ratio * risks.riskratio, math.hypot(peer.bse[1], risks.log_riskratio_se)
    found = traced_combined(record, SETTINGS)
    assert (found.estimate, found.se) == pytest.approx((1 - ratio, ratio * se), abs=1e-7)


def test_the_combined_interval_covers_where_its_assumptions_hold():
    rng, covered = np.random.default_rng(1), []
    for _ in range(2000):
        arm = np.repeat([0, 1], rng.binomial(5000, [0.1, 0.075])).astype(np.int8)
        exposures = rng.poisson(5, arm.size)
        infected = rng.binomial(exposures, rng.beta(1, 4, arm.size) * (1 - 0.6 * arm))
        record = Counted(
            contacts=Contacts(arm, exposures * 1.0, infected * 1.0), sizes=(5000, 5000)
        )
        found = traced_combined(record, SETTINGS)
        covered.append(found.lower <= 1 - 0.75 * 0.4 <= found.upper)
    assert_proportion(covered, 0.95)


def test_traced_partners_with_zero_events():
    def fit(transmissions, exposures=(4, 4, 4, 4, 4, 4, 12, 12)):
        arm = np.array([0] * 6 + [1] * 2, np.int8)
        contacts = Contacts(arm, np.array(exposures, float), np.array(transmissions, float))
        return traced_infectiousness(Counted(contacts=contacts), SETTINGS)

    none = fit([1, 2, 1, 1, 3, 1, 0, 0])
    assert (none.estimate, none.status, none.reject) == (1, Status.BOUNDARY, True)
    assert none.p_value == pytest.approx(0.5**6)
    assert math.isnan(fit([0] * 6 + [1, 2]).estimate)
    assert fit([0] * 8).status == Status.NO_INFORMATION
    assert fit([1] * 6 + [0, 0], [4] * 6 + [0, 0]).status == Status.NO_INFORMATION
