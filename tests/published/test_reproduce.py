"""Verdicts, the command and the manual's tables."""

import io
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vaxcube
from tests.support import Z, cli
from vaxcube.published import cove
from vaxcube.published.figure import Figure, Relation, Verdict, compare_figure, table_of
from vaxcube.published.page import rewritten, section
from vaxcube.published.reproduce import SOURCES, source_of
from vaxcube.published.runner import Runner, bootstrap, bundled_design


@pytest.fixture
def few_trials(monkeypatch):
    whole = Runner.cube

    def cube(self, model, estimators, replicates, parameters, **grid):
        return whole(self, model, estimators, 500, parameters, **grid)

    monkeypatch.setattr(Runner, "cube", cube)


@pytest.mark.parametrize(
    ("relation", "agrees"),
    [
        ("equal", [False, True, True, False]),
        ("at least", [False, True, True, True]),
        ("at most", [True, True, True, False]),
        ("above", [False, False, False, True]),
        ("below", [True, False, False, False]),
    ],
)
def test_verdicts(relation, agrees):
    """Four errors of 0.01, and the rounding of 0.5, allow 0.09."""
    for ours, expected in zip(
        [0.409, 0.411, 0.589, 0.591, math.nan], [*agrees, False], strict=True
    ):
        figure = compare_figure("", "", 0.5, (ours, 0.01), 1, relation=Relation(relation))
        assert figure.verdict == ("agrees" if expected else "miss")
        assert figure.unjudged(Verdict.DISPUTED).verdict == "disputed"


def test_the_resampled_error_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(1).normal(size=(2, 900)) * [[1], [5]]
    cube = xr.Dataset({"x": (("cell", "replicate"), values)})
    found = bootstrap(cube, lambda own: own["x"].mean("replicate"))
    np.testing.assert_allclose(found["value"], values.mean(axis=1))
    np.testing.assert_allclose(
        found["value_mcse"], values.std(axis=1) / 30, rtol=Z / math.sqrt(400)
    )


def test_the_command_shows_what_python_returns(few_trials):
    table = vaxcube.reproduce("c4591001", workers=0, progress=False)
    shown, csv = (cli("reproduce", "C4591001", "--workers", 0, *more) for more in ([], ["--csv"]))
    assert (shown.exit_code, csv.exit_code) == (0, 0)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(csv.stdout)), table)
    assert "1 of 1: Pfizer" in csv.stderr
    assert shown.stdout.endswith("c4591001  7 agree, 0 miss, 1 disputed\n")
    (disputed,) = (line for line in shown.stdout.splitlines() if "above 0.999" in line)
    assert disputed.split()[-4:] == [
        *(f"{table[c][4]:.4f}" for c in ("ours", "mcse")),
        "-",
        "disputed",
    ]
    other = vaxcube.reproduce("c4591001", workers=0, seed=2, progress=False)
    assert not other["ours"].equals(table["ours"])


@pytest.mark.parametrize("options", [[], ["--csv"]])
def test_a_model_that_is_wrong_is_caught(few_trials, monkeypatch, options):
    """Here the vaccine wanes, which the design did not allow for."""
    monkeypatch.setattr(
        cove, "bundled_design", lambda name: {**bundled_design(name), "waning_half_life": 1}
    )
    done = cli("reproduce", "cove", "--workers", 0, *options)
    assert done.exit_code == 1
    assert "missed: " in done.stderr and "cove (efficacy 0.6; power)" in done.stderr
    assert (",miss\n" if options else "MISS\n") in done.stdout


def test_without_a_name_every_source_is_run_and_only_a_judged_figure_can_fail(monkeypatch):
    far = Figure("here", "far off", 1, 2, 0.1, 0.4)
    for name in SOURCES:
        shown = [far.unjudged(Verdict.DISPUTED), far.unjudged(Verdict.NOT_JUDGED)]
        monkeypatch.setattr(source_of(name), "figures", lambda runner, shown=shown: shown)
    done = cli("reproduce")
    assert done.exit_code == 0
    assert [line.split()[0] for line in done.stdout.splitlines()[-7:]] == list(SOURCES)
    assert set(vaxcube.reproduce("Datta", progress=False)["source"]) == {"datta1998"}
    assert all(name in cli("reproduce", "--help").stdout for name in SOURCES)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dessai"], "Did you mean desai1999?"),
        (["valim2009"], "Did you mean valim2008?"),
        (["page"], "Choose from: desai1999, "),
        ([""], "Choose from: desai1999, "),
        (["cove", "--seed", "-1"], "seed: must be"),
        (["cove", "--workers", "-1"], "workers: must be"),
    ],
)
def test_a_mistake_is_named(words, message):
    done = cli("reproduce", *words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_long_table_is_summarised_without_hiding_a_miss():
    figures = [Figure(str(k), "mean", 0.5, 0.5 + k / 1000, 0.002, 0.0285) for k in range(30)]
    text = section(table_of("cove", [*figures, Figure("all", "gap", 0, 0.1, 0, 0.2)]))
    assert "| mean | 29 | 0.014 | 0.028 | 0.002 | 0.029 | agrees |" in text
    assert "| mean | 1 | 0.029 | 0.029 | 0.002 | 0.029 | miss |" in text
    assert "| all | gap | printed | 0 | 0.1000 | exact | 0.2000 | agrees |" in text


@pytest.mark.parametrize("after", ["", "\n## More\n\nKept.\n"])
def test_a_section_is_rewritten_in_place(after):
    table, before = (
        table_of("cove", [Figure("a", "b", 1, 1, 0, 0)]),
        "# Page\n\n### HIVSIM\n\nx\n\n",
    )
    page = rewritten(f"{before}### Moderna COVE\n\nOld.\n{after}", table)
    assert page == before + section(table) + after == rewritten(page, table)
    with pytest.raises(ValueError, match="no heading ### Moderna COVE"):
        rewritten(before, table)
