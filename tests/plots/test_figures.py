"""What the figures draw is read back from their artists and compared with the cube."""

import io
import math
import pickle
import runpy
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binomtest

import vaxcube
from tests.plots import cubes
from tests.support import ROOT, SMALL, run, study
from vaxcube import CubeError, DataError, plots, summarize

pytestmark = pytest.mark.filterwarnings("error")
RISING = {"efficacy": [0, 0.3, 0.6], "waning_half_life": [1, 4, math.inf]}


def words(artist):
    """All the text that is shown, on one line."""
    shown = (text.get_text() for text in artist.findobj(Text) if text.get_visible())
    return " | ".join(" ".join(text.split()) for text in shown)


def labelled(ax, label):
    return [artist for artist in ax.get_children() if artist.get_label() == label]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def drawn(figure):
    """It renders, and its title and notes stay on the page."""
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="raw")
    for text in (*figure.texts, *figure.legends):
        box = text.get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    return figure


def test_a_surface_holds_the_summary_on_a_scale_centred_at_zero():
    cube = cubes.plain()
    figure = drawn(plots.surface(cube, x="waning_half_life", y="efficacy"))
    bias = summarize(cube).bias.sel(RISING).transpose("design", "estimator", "efficacy", ...)
    for ax, expected in zip(figure.axes, bias.values.reshape(4, 3, 3), strict=False):
        mesh = ax.collections[0]
        assert_array_equal(mesh.get_array(), expected)
        written = [float(text.get_text().replace("−", "-")) for text in ax.texts[-9:]]
        assert_allclose(written, expected.ravel(), atol=0.005)
        assert mesh.norm.vmax == -mesh.norm.vmin == abs(bias).max()
    below, zero, above = mesh.to_rgba(np.array([-0.1, 0, 0.1]))
    assert below[0] > below[2] and above[2] > above[0] and min(zero) > 0.95
    assert [ax.get_title() for ax in figure.axes[:2]] == ["cox", "risk_ratio"]
    assert ticks(figure.axes[2].xaxis) == ["1", "4", "∞"]
    assert "Waning half-life (years)" in words(figure) and "design: long" in words(figure)


def test_the_contours_of_a_coarse_grid_part_the_cells_that_reach_the_power():
    power = summarize(cubes.plain()).power.sel(RISING).isel(design=0, estimator=0)
    power.values[:] = [[0.1, 0.1, 0.1], [0.1, 0.7996, 0.8], [0.1, 0.85, 0.9]]
    ax = plots.surface(power, x="waning_half_life", y="efficacy").axes[0]

    def middles(label):
        return {tuple(ends.mean(axis=0)) for ends in labelled(ax, label)[0].get_segments()}

    assert middles("80% power") == {(0.5, 2), (1, 1.5), (1.5, 1), (2, 0.5)}
    assert middles("90% power") == {(1.5, 2), (2, 1.5)}
    assert ax.texts[4].get_text() == "79.9"


def test_the_contours_of_ten_thousand_cells_lie_where_the_power_is():
    power = summarize(cubes.normal((100, 100), 2, seed=1)).power.isel(estimator=0)
    power = power.copy(data=np.broadcast_to(power.efficacy.values[:, None], power.shape))
    ax = drawn(plots.surface(power, x="incidence", y="efficacy")).axes[0]
    for level in (80, 90):
        assert_allclose(labelled(ax, f"{level}% power")[0].get_paths()[0].vertices[:, 1], level)
    assert len(ticks(ax.xaxis)) <= 10 and not ax.texts


def test_rejections_of_a_true_null_are_not_shown_as_power():
    part = cubes.plain().sel(design="long", estimator="cox")
    ax = plots.surface(part, "power", x="waning_half_life", y="efficacy").axes[0]
    assert ["†" in text.get_text() for text in ax.texts] == [True] * 3 + [False] * 6
    ax = plots.curves(part.sel(waning_half_life=4)).axes[0]
    assert [list(line.get_xdata()) for line in ax.lines if line.get_mfc() == "white"] == [[0]]


def test_coverage_is_coloured_alike_on_both_sides_of_its_nominal_level():
    cube = cubes.cohort({"efficacy": [0.2, 0.5]}, 10, alpha=0.05, participants=300)
    mesh = plots.surface(cube, "coverage").axes[0].collections[0]
    under, nominal, over = mesh.to_rgba(np.array([0.82, 0.9, 0.98]))[:, :3].mean(axis=1)
    assert nominal > 0.95 and abs(under - over) < 0.06 < nominal - over


def test_pending_and_not_applicable_cells_are_told_apart():
    figure = drawn(plots.surface(cubes.patchy(), x="efficacy", y="visit_interval"))

    def cells(ax, kind):
        squares = labelled(ax, kind)[0].get_paths()
        return {tuple(square.vertices[:4].mean(axis=0)) for square in squares}

    cox, gee = figure.axes[:2]
    assert cells(cox, "Pending") == cells(gee, "Pending") == {(2, 0), (2, 1)}
    assert (cells(cox, "Not applicable"), cells(gee, "Not applicable")) == (set(), {(0, 0), (1, 0)})
    for plot in (plots.curves, plots.coverage, plots.percentiles):
        assert "pending (4); not applicable (2)" in words(plot(cubes.patchy()))
    empty = plots.intervals(cubes.patchy().sel(efficacy=0.4, estimator="gee")).axes[0]
    assert words(empty).count("Not applicable") == 1


def test_a_curve_has_its_band_and_leaves_inf_unjoined():
    part = cubes.plain().sel(design="long", efficacy=0.6)
    ax = drawn(plots.curves(part, "bias")).axes[0]
    table = summarize(part).sel(estimator="cox", waning_half_life=RISING["waning_half_life"])
    bias, margin = table.bias.values, 1.959964 * table.bias_mcse.values
    (line,) = labelled(ax, "cox")
    assert_array_equal(line.get_ydata(), [*bias[:2], np.nan])
    band = next(c for c in ax.collections if isinstance(c, PolyCollection)).get_paths()[0].vertices
    for k, x in enumerate((1, 4)):
        assert_allclose(np.unique(band[band[:, 0] == x, 1]), bias[k] + margin[k] * np.r_[-1, 1])
    (bar,) = next(c for c in ax.collections if isinstance(c, LineCollection)).get_segments()
    assert_allclose(bar[:, 1], bias[2] + margin[2] * np.r_[-1, 1])
    assert ticks(ax.xaxis) == ["1", "4", "∞"] and ax.get_xticks()[-1] == bar[0, 0] > 4


def test_coverage_has_wilsons_intervals_even_at_none():
    part = cubes.plain().sel(design="long", efficacy=0.6, estimator="risk_ratio")
    ax = drawn(plots.coverage(part)).axes[0]
    proportions = summarize(part).coverage.sortby("waning_half_life").values
    assert proportions.min() == 0
    assert_array_equal(ax.lines[0].get_xdata(), proportions)
    for proportion, bar in zip(proportions, ax.collections[0].get_segments(), strict=True):
        expected = binomtest(round(40 * proportion), 40).proportion_ci(method="wilson")
        assert_allclose(bar[:, 0], expected, atol=1e-6)
    assert ax.lines[1].get_xdata() == [0.95, 0.95]


def test_percentile_bars_stand_beside_the_truth():
    part = cubes.plain().sel(design="long", waning_half_life=4, estimator="cox")
    ax = drawn(plots.percentiles(part)).axes[0]
    expected = np.percentile(part.estimate.sortby("efficacy"), [5, 25, 50, 75, 95], axis=-1).T
    ends = {c.get_label(): np.array(c.get_segments())[..., 1] for c in ax.collections}
    assert_allclose(ends["5th to 95th"], expected[:, [0, 4]])
    assert_allclose(ends["25th to 75th"], expected[:, [1, 3]])
    assert_allclose(labelled(ax, "median")[0].get_ydata(), expected[:, 2])
    assert_array_equal(ends["truth"][:, 0], RISING["efficacy"])


def test_the_null_is_found_and_set_against_each_alternative():
    part = cubes.plain().sel(design="long", waning_half_life=4, estimator="cox")
    ax = drawn(plots.distributions(part)).axes[0]
    for efficacy, label in ((0, "Efficacy: 0 (null)"), (0.6, "Efficacy: 0.6")):
        density, edges, _ = labelled(ax, label)[0].get_data()
        expected = np.histogram(part.estimate.sel(efficacy=efficacy), edges)[0]
        assert_allclose(density * np.diff(edges) * 40, expected)
    critical = labelled(ax, "critical value")[0].get_xdata()[0]
    assert critical == pytest.approx(np.quantile(part.estimate.sel(efficacy=0), 0.975))
    assert "Efficacy: 0.3 (null)" in words(plots.distributions(part, {"efficacy": 0.3}))


def test_the_misses_of_a_zip_plot_start_at_the_coverage():
    part = cubes.plain().sel(design="short", efficacy=0.3, waning_half_life=1, estimator="cox")
    ax, covered = drawn(plots.intervals(part)).axes[0], float(summarize(part).coverage)
    ends = np.array(ax.collections[0].get_segments())
    misses = (ends[:, 0, 0] > 0) | (ends[:, 1, 0] < 0)
    assert 0 < covered < 1 and f"Coverage {covered:.1%}" in words(ax)
    assert_array_equal(misses, ends[:, 0, 1] > covered)


def test_an_epidemic_is_drawn_from_a_trial_or_from_a_cube():
    trial = vaxcube.simulate("epidemic", seed=3, replicate=1, mixing=5, **SMALL)
    cube = run(study(replicates=2, grid={"mixing": [1, 5]}))
    figures = drawn(plots.epidemic(trial)), drawn(plots.epidemic(cube))
    for place, column in enumerate(("incidence", "prevalence", "population_prevalence")):
        for figure in figures:
            line = labelled(figure.axes[place], column)[-1]
            assert_array_equal(line.get_xydata(), trial.epidemic[["time", column]])
    assert "Mixing: 5" in words(figures[1])
    with pytest.raises(CubeError, match="epidemic model"):
        plots.epidemic(cubes.single())


def test_efficacy_over_time_takes_closed_forms_and_estimates():
    exact = vaxcube.efficacy_over_time([0, 1, 2], risk="two_point")
    fitted = pd.DataFrame({"estimate": [0.4, 0.5], "lower": [-9, 0], "upper": 0.8}, [0.5, 1])
    ax = drawn(plots.efficacy_over_time({"$leaky^": exact, "_fit": fitted})).axes[0]
    assert_array_equal(labelled(ax, "$leaky^: from hazards")[0].get_ydata(), exact.hazard_efficacy)
    assert_array_equal(labelled(ax, "_fit")[0].get_xydata(), [[0.5, 0.4], [1, 0.5]])
    assert ax.get_ylim()[0] == -1 and "_fit" in words(ax.figure.legends[0])
    with pytest.raises(DataError, match="not efficacy over time"):
        plots.efficacy_over_time(exact[["hazard_control"]])


def test_estimands_are_named_and_the_combined_one_meets_the_halting_level():
    part = cubes.couples().sel(efficacy=0.5, partner_design="observed")
    figure = drawn(plots.percentiles(part, col="estimator"))
    assert "partner_joint (combined efficacy)" in words(figure)
    assert "Estimands: peak efficacy · efficacy against infectiousness · comb" in words(figure)
    levels = [[ln.get_ydata()[0] for ln in labelled(ax, "Halts spread")] for ax in figure.axes]
    assert levels == [[], [], [0.8]]
    assert "Bias (log ratio)" in words(plots.surface(cubes.sieve().sel(estimator="sieve_logit")))


SLICES = {
    "one cell": cubes.single,
    "one axis": lambda: cubes.plain().sel(design="long", efficacy=0.3, estimator="cox"),
    "one trial": lambda: cubes.single().isel(replicate=0),
    "all pending": lambda: cubes.patchy().sel(efficacy=0.8, visit_interval=0),
    "infinite truth": lambda: cubes.sieve().isel(efficacy_by_mark=[1, 2], estimator=1),
    "masked": lambda: (c := cubes.single()).where(c.cases_control > c.cases_control.min()),
    "only inf": lambda: cubes.plain().isel(waning_half_life=[0], efficacy=0, design=0),
}
OF_CUBES = [plots.surface, plots.curves, plots.coverage, plots.percentiles, plots.intervals]


@pytest.mark.parametrize("kind", SLICES)
def test_any_slice_can_be_drawn(kind):
    for plot in OF_CUBES:
        drawn(plot(SLICES[kind]()))


def test_names_stay_text_in_every_role():
    part = cubes.odd().sel(recurrent=True, estimator="cox")
    axis = cubes.ODD_AXIS
    for figure in (
        plots.surface(part, x=axis),
        plots.coverage(part, y=axis),
        plots.curves(part, hue=axis),
        plots.percentiles(part, row=axis),
        plots.distributions(part),
    ):
        shown = "".join(words(drawn(figure)).split())
        for name in (axis, *cubes.ODD_NAMES[1:], "[10, 20]"):
            assert "".join(name.split()) in shown


def test_a_figure_is_an_ordinary_one_and_leaves_matplotlib_as_it_was():
    from matplotlib import pyplot

    before = dict(mpl.rcParams)
    figure = plots.surface(cubes.single())
    assert dict(mpl.rcParams) == before and not pyplot.get_fignums()
    for kind in ("pdf", "svg"):
        pickle.loads(pickle.dumps(figure)).savefig(f"figure.{kind}")
    assert figure._repr_png_().startswith(b"\x89PNG")
    pyplot.switch_backend("agg")
    with warnings.catch_warnings(action="ignore"):
        figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_what_a_stored_cube_draws_is_what_one_in_memory_does():
    typed = {"model": "cohort", "replicates": 5, "grid": {"efficacy": [0, 0.5]}}
    for plot in (plots.percentiles, plots.distributions, plots.surface):
        stored, in_memory = (drawn(plot(run(typed, out))) for out in ("cube", None))
        assert stored._repr_png_() == in_memory._repr_png_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: plots.surface(c, "powr"), "Did you mean power"),
        (lambda c: plots.surface(c, x="eficacy"), "Did you mean efficacy"),
        (lambda c: plots.surface(c, x="design", y="design"), "only one of"),
        (lambda c: plots.surface(c.sel(design="long"), x="design"), "selected already"),
        (lambda c: plots.surface(c, limits=(1, 0)), "a low and a high"),
        (lambda c: plots.surface(c, limits=("a", "b")), "a low and a high"),
        (lambda c: plots.surface(c.isel(design=[])), "empty"),
        (lambda c: plots.surface(c.estimate), "still has its replicates"),
        (lambda c: plots.surface("cube.zarr"), "not str"),
        (lambda c: plots.intervals(c), r"\.sel\(\{'waning_half_life': 1.0, 'design': 'short'\}\)"),
        (lambda c: plots.percentiles(summarize(c)), "not its summary"),
        (lambda c: plots.distributions(c.sel(efficacy=[0.3, 0.6])), "which axis is the null"),
        (lambda c: plots.distributions(c, {"efficacy": 0.1}), "Choose from: 0, 0.3, 0.6"),
        (lambda c: plots.curves(cubes.normal((13, 13), 1, 0), hue="efficacy"), "limit is 12"),
    ],
)
def test_what_cannot_be_drawn_is_explained(call, message):
    with pytest.raises(vaxcube.VaxcubeError, match=message):
        call(cubes.plain())


def test_the_readmes_picture_can_be_drawn_again():
    script = runpy.run_path(str(ROOT / "docs/picture.py"))
    figure = drawn(script["picture"](replicates=2))
    assert "depends on how the vaccine acts" in figure.get_suptitle()
    assert [ax.collections[0].get_array().count() for ax in figure.axes[:3]] == [12] * 3


def test_empirical_power_is_drawn_as_a_power():
    power = vaxcube.empirical_power(cubes.plain(), {"efficacy": 0})
    assert "80% power" in words(drawn(plots.surface(power)))
    assert drawn(plots.curves(power)).axes[0].get_ylim() == (-0.03, 1.03)


def test_a_measure_of_whole_trials_is_drawn_once():
    cube = cubes.couples().sel(efficacy=0)
    for data in (cube, summarize(cube)):
        figure = drawn(plots.surface(data, "mean_tested"))
        assert len(figure.axes) == 2 and "risk_ratio" not in words(figure)
        assert set(figure.axes[0].collections[0].get_array().ravel()) == {4000, 5000}


def test_a_proportion_is_not_rounded_up_to_certainty():
    power = xr.DataArray([0.996, 1.0], {"size": [1, 2]}, name="power")
    assert [text.get_text() for text in plots.surface(power).axes[0].texts] == ["99.6", "100"]


@pytest.mark.parametrize("plot", [*OF_CUBES, plots.distributions])
def test_a_figure_names_its_estimand_and_draws_what_a_study_with_it_would(plot):
    cube = cubes.plain().sel(design="long", waning_half_life=1, estimator="cox")
    assert "Estimand: peak efficacy" in words(plot(cube))
    chosen = {"estimand": "average", "estimand_time": "6 months"}
    stated = run(cubes.plain(), **chosen).sel(design="long", waning_half_life=1, estimator="cox")
    figure = drawn(plot(cube, **chosen))
    assert "Estimand: average efficacy from 0 to 0.5 years" in words(figure)
    assert figure._repr_png_() == drawn(plot(stated))._repr_png_()


def test_a_summary_and_its_variables_keep_their_estimand():
    summary = summarize(cubes.plain(), estimand="average")
    for data in (summary, summary.bias):
        assert "average efficacy from 0 to 1 or 3 years" in words(plots.surface(data))
        with pytest.raises(CubeError, match="cube"):
            plots.surface(data, estimand="peak")
    assert "from 0 to 3 years" in words(plots.surface(summary.sel(design="long")))


def test_a_type_1_error_is_drawn_against_its_level_and_flagged_above_it():
    cube = cubes.normal((2, 2), 200, seed=3, stated_se=0.02)
    figure = drawn(plots.curves(cube.sel(efficacy=0)))
    ax = figure.axes[0]
    assert figure.get_suptitle() == ax.get_ylabel() == "Type I error"
    assert ax.lines[-1].get_ydata() == [0.025, 0.025]
    rates = cube.reject.sel(efficacy=0, estimator="risk_ratio").mean("replicate")
    assert_allclose([text.xy for text in ax.texts], np.transpose([rates.incidence, rates]))
    figure = drawn(plots.surface(cube, "power", x="efficacy"))
    assert figure.get_suptitle() == "Power and type I error" and "‡ Its type I" in words(figure)
    flags = [["‡" in text.get_text() for text in ax.texts] for ax in figure.axes[:2]]
    assert flags == [[False] * 4, [True, False] * 2]
    assert "80% power" not in words(drawn(plots.surface(cube.sel(efficacy=0), "power")))


def test_a_bias_from_few_fits_is_flagged_or_counted():
    cube = cubes.normal((12, 1), 20, seed=4).sel(estimator="cox")
    cube["status"][1, 0, :2] = cube["status"][2, 0, :1] = vaxcube.Status.NOT_CONVERGED
    ax = plots.surface(cube.isel(efficacy=slice(3))).axes[0]
    assert [text.get_text().endswith("!") for text in ax.texts] == [False, True, False]
    assert "Flagged in 1 result: Over 5%" in words(plots.surface(cube))
