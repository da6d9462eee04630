"""The report in headless Chromium, used as a reader would use it."""

import itertools
import math
from urllib.parse import unquote

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from tests.plots import cubes
from vaxcube import Status, plots, report, summarize

CELLS = "#panels figure:nth-child({}) [data-at]"


@pytest.fixture
def show(browser):
    """Open a cube's report. It must fetch nothing and raise nothing."""
    opened = []

    def open_report(cube, **options):
        opened.append(report(cube, f"{len(opened)}.html", **options).resolve())
        browser.open(opened[-1])
        return browser

    yield open_report
    assert browser.errors == []
    assert [url for url in browser.requests if not url.startswith("data:")] == [opened[-1].as_uri()]


def numbers(texts):
    return [float(text.rstrip("%†‡!").replace("−", "-").replace(",", "")) for text in texts]


def test_the_selectors_show_the_summarys_numbers(show):
    page, summary = show(cubes.plain()), summarize(cubes.plain())
    summary = summary.sortby("waning_half_life").sortby("efficacy", ascending=False)
    page.choose("Across", "Waning half-life (years)")
    page.choose("Down", "Efficacy")
    measures = {"Bias": ("bias", 1, 3), "Power": ("power", 100, 1), "RMSE": ("rmse", 1, 3)}
    for design, title in itertools.product(("short", "long"), measures):
        page.choose("design", design)
        page.choose("Measure", title)
        name, scale, decimals = measures[title]
        for panel, estimator in enumerate(("cox", "risk_ratio"), 1):
            expected = scale * summary[name].sel(design=design, estimator=estimator).values.ravel()
            shown = page.texts(CELLS.format(panel))
            assert_allclose(numbers(shown), expected, atol=0.501 * 10**-decimals)
            assert ["†" in text for text in shown] == [False] * 6 + [name == "power"] * 3
    page.choose("A panel for each", "design")
    page.choose("Estimator", "risk_ratio")
    assert page.texts("#panels figcaption") == ["design: short", "design: long"]
    assert page.texts(CELLS.format(2)) == shown


def test_its_colours_contours_and_bands_are_those_of_the_figures(show):
    part = cubes.plain().sel(design="long", estimator="cox")
    page, power = show(part), summarize(part).power.sortby("waning_half_life")
    page.choose("Across", "Waning half-life (years)")
    page.choose("Down", "Efficacy")
    for measure in ("Bias", "Coverage", "Power"):
        page.choose("Measure", measure)
        ax = plots.surface(part, measure.lower()).axes[0]
        wanted = ax.collections[0].to_rgba(ax.collections[0].get_array().ravel())[:, :3]
        fills = page.each("#panels path[shape-rendering]", "e.getAttribute('fill')")
        gaps = abs(np.array([*map(to_rgb, fills)])[:, None] - wanted).max(axis=-1)
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 0.04
    borders = page.each("[data-contour='0.8']", "e.getAttribute('d').split('M').length - 1")
    reaches = power.sortby("efficacy").values >= 0.8
    assert borders == [np.diff(reaches, axis=0).sum() + np.diff(reaches, axis=1).sum()] != [0]
    ends = "[-1, 1].map((sign) => reading(measures.get('power')).end(place, sign))"
    for proportion, band in zip(
        power.sortby("efficacy").values.ravel(),
        page.evaluate(f"range(9).map((place) => {ends})"),
        strict=True,
    ):
        wilson = binomtest(round(40 * proportion), 40).proportion_ci(method="wilson")
        assert_allclose(band, wilson, atol=1e-6)


def test_the_ranking_sorts_and_leads_to_its_cells(show):
    page, summary = show(cubes.plain()), summarize(cubes.plain())
    scenarios = ["efficacy", "waning_half_life"]
    worst = np.sort(abs(summary.bias).max(scenarios), axis=None)
    assert_allclose(np.abs(numbers(page.texts("[data-measure=bias] .value"))), worst, atol=5e-4)
    page.click("button[data-measure=power]")
    lowest = np.sort(summary.power.sel(efficacy=[0.3, 0.6]).min(scenarios), axis=None)[::-1]
    shown = numbers(page.texts("[data-measure=power] .value"))
    assert_allclose(shown, 100 * lowest)
    assert page.texts(".ranking tbody td:first-child") == ["1", "2", "3", "4"]
    page.click("[data-measure=power] a")
    assert page.texts("#cell .chosen [data-measure=power]")[0].startswith(f"{shown[0]:.1f}%")


def test_ten_thousand_cells_make_a_small_page_whose_cells_can_be_picked(show):
    cube = cubes.normal((100, 100), 4, seed=7, bias=0.1)
    page = show(cube)
    assert page.evaluate("document.documentElement.outerHTML.length") < 4e6
    page.choose("Measure", "Power")
    page.click("#panels .area", across=0.305, down=0.795)
    assert page.each("#picked select", "e.selectedOptions[0].text") == ["0.3", "0.21"]
    shown = page.each("#cell [data-measure=bias]", "e.firstChild.data")
    expected = summarize(cube.sel(efficacy=0.3, incidence=0.21)).bias
    assert_allclose(numbers(shown), expected, atol=5e-4)
    assert page.evaluate("document.querySelectorAll('*').length") < 3000


def test_names_stay_text(show):
    page = show(cubes.odd(), design=[cubes.ODD_AXIS])
    assert page.texts("h1") == [cubes.SCRIPT]
    assert set(page.texts(".ranking tbody td:nth-child(3)")) == set(cubes.ODD_NAMES)
    for role in ("Down", "Across", "A panel for each"):
        page.choose(role, cubes.ODD_AXIS)
        assert all(name in page.texts("#panels")[0] for name in cubes.ODD_NAMES)
    assert page.evaluate("[window.ran ?? 0, document.scripts.length]") == [0, 2]
    assert page.each("b", "1") == []
    (link,) = page.each("a[download]", "e.href")
    assert [unquote(link.partition(",")[2])] == page.each("#study", "e.textContent")


def test_blank_cells_give_their_reason(show):
    page = show(cubes.patchy())
    page.choose("Efficacy", "0.4")
    page.choose("Visit interval (years)", "0")
    assert page.texts("#cell tbody tr")[1] == "geenot applicable"
    page.choose("Efficacy", "0.8")
    assert page.texts("#cell tbody td") == ["pending"] * 2
    assert page.texts("#key > span") == ["pending", "not applicable"]


def test_only_estimators_of_one_estimand_share_a_scale(show):
    page = show(cubes.couples())
    assert page.texts("#panels figcaption") == ["risk_ratio"]
    page.choose("Estimand", "Combined efficacy")
    assert page.texts("#panels figcaption") == page.texts("#cell tbody th") == ["partner_joint"]


@pytest.mark.parametrize(
    "make",
    [
        cubes.single,
        cubes.sieve,
        cubes.patchy,
        lambda: cubes.patchy().sel(efficacy=0.8),
        lambda: cubes.plain().sel(waning_half_life=[1, math.inf], efficacy=0.3).isel(replicate=0),
    ],
)
def test_every_choice_draws_something_sound(show, make):
    page = show(make())
    for title, select in page.each("#view label", "[e.firstChild.data, e.control.id]"):
        for option in page.texts(f"#{select} option"):
            page.choose(title, option)
            (markup,) = page.each("main", "e.innerHTML")
            assert not any(word in markup for word in ("NaN", "undefined", "Infinity", ">nan"))
            assert page.each("#panels .area", "e.getBoundingClientRect().width > 0")[0]


def test_a_phone_needs_no_sideways_scrolling(show, browser):
    screen = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.call("Emulation.setDeviceMetricsOverride", **screen)
    width = show(cubes.odd()).evaluate("document.documentElement.scrollWidth")
    browser.call("Emulation.clearDeviceMetricsOverride")
    assert width <= 390


def test_every_table_and_figure_names_the_chosen_estimand(show):
    page, name = show(cubes.plain(), estimand="average"), "Average efficacy from 0 to 1 or 3 years"
    assert page.texts(".ranking h3") == [name]
    assert page.texts(".estimand") == [f"Estimand: {name}"] * 3
    for axis, label in (
        ("Efficacy", "0.6"),
        ("Waning half-life (years)", "1"),
        ("design", "short"),
    ):
        page.choose(axis, label)
    assert page.texts("#cell [data-measure=truth]") == [f"{0.3 / math.log(2):.3f}"] * 2


def test_flags_follow_the_numbers_into_the_surfaces(show):
    cube = cubes.normal((2, 2), 200, seed=3, stated_se=0.02)
    cube["status"][0, 0, 0, :11] = Status.NOT_CONVERGED
    page = show(cube)
    page.choose("Efficacy", "0")
    page.choose("Incidence (per year)", "0.5")
    for name, flag, rows in (("bias", "!", [True, False]), ("power", "‡", [False, True])):
        assert [flag in text for text in page.texts(f"#cell [data-measure={name}]")] == rows
        assert any(text.startswith(flag) for text in page.texts("#facts span"))
    assert "Type I error" in page.texts("#cell thead th")
