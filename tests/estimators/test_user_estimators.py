"""Users' own estimators."""

import math
from pathlib import Path

import numpy as np
import pytest

import vaxcube
from tests.support import assert_same_cube, cli, command, own_module, run, study, write_study

RISK_RATIO = """
    def estimate(trial):
        people = trial.participants
        risk = people.groupby("arm")["event"].mean()
        cases = people.groupby("arm")["event"].sum()
        ratio = risk[1] / risk[0]
        return {"estimate": 1 - ratio, "se": ratio * ((1 - risk) / cases).sum() ** 0.5}
"""
ONE_CELL = {"grid": {}, "replicates": 3}


def answer(expression):
    name = own_module(f"import math, pandas, vaxcube\ndef f(trial): return {expression}")
    cube = run(study(estimators=[f"{name}:f"], **ONE_CELL)).isel(estimator=0)
    return cube.isel(replicate=0), vaxcube.summarize(cube)


def test_an_estimate_and_its_se_get_an_interval_and_a_test():
    cube = run(study(estimators=["risk_ratio", f"{own_module(RISK_RATIO)}:estimate"], grid={}))
    for name in ("estimate", "se", "lower", "upper", "p_value", "reject", "status", "truth"):
        np.testing.assert_allclose(
            cube[name][0].astype(float), cube[name][1].astype(float), atol=1e-12
        )


@pytest.mark.parametrize(
    "expression",
    [
        "(0.5, 0.1, 0.2, 0.7, 0.01)",
        "dict(estimate=0.5, lower=0.2, upper=0.7, p_value=0.01)",
        "pandas.Series(dict(estimate=0.5, lower=0.2, upper=0.7, p_value=0.01, status='ok'))",
    ],
)
def test_forms_of_answer(expression):
    result, _ = answer(expression)
    found = [result[name].item() for name in ("estimate", "lower", "upper", "p_value", "reject")]
    assert found == [0.5, 0.2, 0.7, 0.01, True]


def test_a_bare_estimate_has_a_bias_but_no_power():
    _, table = answer("0.75")
    assert table.bias == 0.25
    assert math.isnan(table.power) and math.isnan(table.coverage)


@pytest.mark.parametrize(
    ("expression", "status"),
    [
        ("math.nan", "NO_INFORMATION"),
        ("dict(estimate=0.3, p_value=0, status='not-converged')", "NOT_CONVERGED"),
    ],
)
def test_a_failed_fit_is_counted_and_does_not_reject(expression, status):
    result, table = answer(expression)
    assert result.status == vaxcube.Status[status]
    assert (table.failures, table.power) == (3, 0)
    assert math.isnan(table["mean"])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("None", "returned NoneType"),
        ("dict(estimate=0.5, pvalue=0.1)", "Did you mean p_value"),
        ("dict(estimate='high')", "str for estimate"),
        ("dict(estimate=0.5, p_value=3)", "not a probability"),
        ("dict(estimate=0.5, status='pending')", "returned the status"),
    ],
)
def test_a_wrong_answer_is_explained(expression, message):
    with pytest.raises(vaxcube.RunError, match=message):
        answer(expression)


def test_editing_the_tables_reaches_no_other_estimator():
    name = own_module("""
        def spoil(trial):
            trial.participants["time"].values[:] = 0
            trial.participants["event"] = 0
            return 0.0
        def cases(trial):
            return trial.participants["event"].sum()
    """)
    cube = run(study(estimators=[f"{name}:spoil", "cox", f"{name}:cases"]))
    assert_same_cube(cube.sel(estimator=["cox"]), run(study(estimators=["cox"])))
    assert (cube.estimate.isel(estimator=2) == cube.cases_vaccine + cube.cases_control).all()


@pytest.mark.slow
def test_it_is_found_beside_the_study_and_runs_on_workers_with_its_helpers():
    Path("project").mkdir()
    helper = own_module("def half(x): return x / 2", "project")
    name = own_module(
        f"from {helper} import half\ndef f(trial): print('hello'); return half(trial.rng.random())",
        "project",
    )
    path = write_study(study(estimators=[f"{name}:f"]), "project/study.toml")
    done = command("run", path, "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert "hello" not in done.stdout
    cube = vaxcube.open_cube("small.zarr")
    assert_same_cube(cube, run(path))
    assert np.unique(cube.estimate).size == 12


@pytest.mark.parametrize("workers", [0, 1])
def test_an_exception_stops_the_run_and_says_how_to_replay(workers):
    name = own_module("""
        class Odd(Exception):
            def __init__(self, a, b): super().__init__(f"{a} {b}")
        def f(trial):
            if trial.replicate == 7 and trial.parameters["efficacy"] == 0.5:
                raise Odd("total", trial.participants["time"].sum())
            return 0.0
    """)
    typed = study(
        estimators=["cox", f"{name}:f"], grid={"efficacy": [0.2, 0.5], "active_life": [math.inf]}
    )
    done = cli("run", write_study(typed), "--workers", workers)
    assert done.exit_code == 1
    assert f"{name}:f failed in the cell efficacy=0.5, active_life=inf, replicate 7" in done.stderr
    replayed = eval(done.stderr.splitlines()[-1].strip())
    assert f"total {replayed.participants['time'].sum()}" in done.stderr


def test_an_edit_that_changes_results_is_refused_and_one_that_does_not_is_accepted():
    name = own_module("def f(trial): return 0.25")
    typed = study(estimators=[f"{name}:f"])

    edit = Path(f"{name}.py").write_text

    run(typed, "cube")
    edit("def f(trial): return 0.5")
    with pytest.raises(vaxcube.CubeError, match=r"estimate of .*:f was 0.25 and is now 0.5"):
        run(typed, "cube", replicates=20)
    edit("def f(trial): return 1 / 4\ndef g(trial): return 1")
    assert (run(typed, "cube", replicates=20).estimate == 0.25).all()
