"""The shared Newton solvers, as Python and compiled, and Efron's rule."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from vaxcube.core.jit import allocating, inlined, kernel
from vaxcube.survival.efron import efron_sum
from vaxcube.survival.newton import MAX_ITERATIONS, inverse, maximiser, root_finder


@inlined
def arctangent(root, x):
    """Newton's method alone diverges from any start more than 1.4 from the root."""
    return math.atan(x - root), 1 / (1 + (x - root) ** 2)


@allocating
def hyperbola(centre, point):
    """A full Newton step overshoots from any start more than 1 from the maximum."""
    offset = point[0] - centre
    height = math.sqrt(1 + offset**2)
    return -height, np.full(1, -offset / height), np.full((1, 1), height**-3)


solve_arctangent, maximise_hyperbola = root_finder(arctangent), maximiser(hyperbola)


def root_of_arctangent(root, start, limit):
    return solve_arctangent(root, start, -100.0, limit)[0]


def top_of_hyperbola(centre):
    point = np.zeros(1)
    return maximise_hyperbola(centre, point, 1e-18).converged, point[0]


@pytest.mark.parametrize("solve", [root_of_arctangent, kernel(root_of_arctangent)])
def test_the_root_finder_keeps_to_its_bracket_and_its_limit(solve):
    for start in (-90.0, 0.0, 3.0, 40.0, 500.0):
        assert solve(3.0, start, 100.0) == pytest.approx(3, abs=1e-12)
    assert solve(3.0, 0.0, 2.0) == math.inf
    assert math.isnan(solve(math.nan, 0.0, 100.0)) and math.isnan(solve(3.0, math.inf, 100.0))


@pytest.mark.parametrize("top", [top_of_hyperbola, kernel(top_of_hyperbola)])
def test_the_maximiser_halves_a_step_that_overshoots(top):
    assert top(7.0) == (True, pytest.approx(7, abs=1e-8))


def test_searches_without_an_answer_end():
    tried = []

    def always_negative(_, x):
        tried.append(x)
        return -1.0, 1.0

    assert math.isnan(root_finder(always_negative)(None, 0.0, 0.0, math.inf)[0])
    assert len(tried) == MAX_ITERATIONS
    for information in (1.0, -1.0):
        rising = maximiser(lambda value, point: (point[0], np.ones(1), np.full((1, 1), value)))
        assert not rising(information, np.zeros(1), 1e-15).converged


def test_a_constrained_step_may_lower_the_likelihood_to_meet_its_constraint():
    def at_least_five(centre, point, evaluation):
        step = np.maximum(point + evaluation[1] / evaluation[2][0], 5) - point
        return step, math.inf if point[0] < 5 else float(step @ evaluation[1])

    point = np.zeros(1)
    assert maximiser(hyperbola, at_least_five)(0.0, point, 1e-15).converged
    assert point[0] == 5


def test_a_poisson_regression_agrees_with_scipy():
    random = np.random.default_rng(1)
    design = random.normal(size=(50, 3))
    counts = random.poisson(np.exp(design @ [1, -0.5, 0]))

    def poisson(_, point):
        means = np.exp(design @ point)
        log_likelihood = counts @ design @ point - means.sum()
        return log_likelihood, (counts - means) @ design, design.T * means @ design

    point = np.zeros(3)
    _, (_, _, information), (_, _, covariance) = maximiser(poisson)(None, point, 1e-18)
    assert point == pytest.approx(optimize.root(lambda x: poisson(None, x)[1], np.zeros(3)).x)
    assert covariance == pytest.approx(np.linalg.inv(information))
    assert np.isnan(inverse(np.ones((2, 2)))).all()


def test_efron_s_rule_averages_over_the_orders_of_tied_cases():
    risks = np.array([1.0, 2.0, 6.0])
    assert efron_sum(20, risks.sum(), 0, 3) == 20
    assert efron_sum(20, risks.sum(), 1, 3) == pytest.approx(np.mean(20 - risks))
    assert efron_sum(20, risks.sum(), 2, 3) == pytest.approx(np.mean(20 - risks.sum() + risks))


SOLVED = """
from vaxcube.core.jit import inlined, kernel
from vaxcube.survival.newton import root_finder

@inlined
def line(data, x):
    return x - {root}, 1.0

solve = root_finder(line)

@kernel
def root():
    return solve(0.0, 0.0, -9.0, 9.0)[0]

print(root(), sum(root.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_kernel_with_a_solver_is_cached_until_its_equation_changes(tmp_path):
    def run(root):
        Path(tmp_path, "solved.py").write_text(SOLVED.format(root=root))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", "import solved"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(2), run(2), run(3)] == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"]]


def test_rounding_in_the_gradient_does_not_stop_a_fit_from_converging():
    """With a million rows the decrement cannot fall below about 1e-15."""
    random = np.random.default_rng(1)

    def noisy(centre, point):
        gradient = centre - point + random.choice([-1e-6, 1e-6, 3e-6]) + 1e-7 * random.random()
        return -((centre - point[0]) ** 2) / 2 - 1e6, gradient, np.ones((1, 1))

    point = np.zeros(1)
    assert maximiser(noisy)(7.0, point, 1e-30).converged
    assert point[0] == pytest.approx(7, abs=1e-5)
