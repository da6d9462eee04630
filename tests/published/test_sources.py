"""Each source's figures hold, and the manual shows them as they now come out."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import vaxcube
from tests.support import ROOT, Z, assert_proportion
from vaxcube.pipeline.cluster.executors import InProcess
from vaxcube.pipeline.progress import Progress
from vaxcube.published import desai1999, hivsim
from vaxcube.published.figure import table_of
from vaxcube.published.page import section
from vaxcube.published.reproduce import SOURCES, source_of
from vaxcube.published.runner import Runner, bundled_design, printed_table

RUNNER = Runner(InProcess(), Progress(shown=False), seed=1)
PAGE = (ROOT / "docs/evidence.md").read_text("utf-8")
#: These two have smaller twins below.
LONG = ("desai1999", "hivsim")
#: Figures that agree, are disputed, and are not judged.
COUNTS = {
    "desai1999": (362, 49, 0),
    "datta1998": (33, 1, 0),
    "valim2008": (15, 0, 0),
    "edlefsen2014": (15, 0, 0),
    "hivsim": (4, 0, 2),
    "c4591001": (7, 1, 0),
    "cove": (6, 0, 0),
}


@cache
def reproduced(name):
    """A source's table, and the cubes that it came from."""
    cubes = []

    class Keeping(Runner):
        def cube(self, *arguments, **grid):
            cubes.append(super().cube(*arguments, **grid))
            return cubes[-1]

    return table_of(name, source_of(name).figures(Keeping(**vars(RUNNER)))), cubes


def assert_verdicts(table, counts):
    missed = table.query("verdict == 'miss'")
    assert missed.empty, missed.to_string()
    verdicts = table["verdict"].tolist()
    assert tuple(map(verdicts.count, ("agrees", "disputed", "not judged"))) == counts
    assert np.isfinite(table[["published", "ours", "mcse"]].to_numpy()).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in LONG)) for n in SOURCES]
)
def test_every_figure_holds_and_is_in_the_manual(name):
    table, _ = reproduced(name)
    assert_verdicts(table, COUNTS[name])
    assert section(table) in PAGE, f"run python -m vaxcube.published.page docs/evidence.md {name}"


@pytest.mark.slow
def test_a_sample_of_each_of_desais_scenarios():
    rows = printed_table("desai1999")
    checked = rows.query("status == 'checked'").groupby("scenario").sample(4, random_state=0)
    disputed = rows.query("status == 'disputed' and scenario == 'waning'").index[0]
    found = desai1999.compare(RUNNER, rows.loc[[*checked.index, disputed]])
    assert_verdicts(table_of("desai1999", found), (37, 1, 0))


def test_desais_finding_on_splines_in_fewer_trials():
    assert_verdicts(table_of("desai1999", desai1999.across_modes(RUNNER, 80)), (4, 0, 0))


@pytest.mark.slow
def test_hivsim_in_fewer_trials():
    assert_verdicts(table_of("hivsim", hivsim.figures(RUNNER, 100)), COUNTS["hivsim"])


def binomial_probabilities(efficacy, looks, success, futility):
    """The probabilities of success and of stopping at each look, if cases are binomial by arm."""
    going, successes, stops = np.ones(1), 0, []
    for k, new in enumerate(np.diff([0, *looks])):
        going = np.convolve(
            going, stats.binom.pmf(np.arange(new + 1), new, (1 - efficacy) / (2 - efficacy))
        )
        count = np.arange(going.size)
        ends = (
            (count <= success[k]) | (count >= [*futility, *[np.inf] * 9][k]) | (k == len(looks) - 1)
        )
        successes += going[count <= success[k]].sum()
        stops.append(going[ends].sum())
        going = going * ~ends
    return successes, stops


def test_c4591001_stops_as_binomial_arithmetic_says():
    (table, (cube,)), design = reproduced("c4591001"), bundled_design("c4591001")
    bounds = [design[name] for name in ("looks", "success_cases", "futility_cases")]
    summary = vaxcube.summarize(cube)
    for efficacy, figure in zip(cube.efficacy.values, table["published"][:4], strict=True):
        success, stops = binomial_probabilities(efficacy, *bounds)
        assert success == pytest.approx(figure, abs=5e-4)
        for look, probability in enumerate(stops, start=1):
            stopped = cube.look.sel(efficacy=efficacy) == look
            assert_proportion(stopped, probability)
            assert summary[f"stop_at_look_{look}"].sel(efficacy=efficacy) == stopped.mean()


def test_coves_looks_shorten_the_trial():
    _, (cube,) = reproduced("cove")
    table = vaxcube.summarize(cube).sel(efficacy=0.6)
    assert table.mean_duration < 151 / (15_000 * 0.015056 * 1.4) - Z * table.mean_duration_mcse


def test_the_truths_of_edlefsens_sieves():
    table, (cube,) = reproduced("edlefsen2014")
    assert cube.truth.values.ravel().round(4).tolist() == [table["published"].iloc[-2], 0]
