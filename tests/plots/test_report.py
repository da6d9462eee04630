"""Writing a report: the command, the file, and the study that the page holds."""

import html
import json
import math
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxcube
from tests.plots import cubes
from tests.support import ROOT, assert_same_cube, cli, files_of, own_module, run, write_study
from vaxcube import CubeError, report
from vaxcube.kernels import MODELS
from vaxcube.reporting.study_file import study_file
from vaxcube.study.loading import bundled_studies, load_study

TINY = {"name": "tiny", "model": "cohort", "replicates": 4, "grid": {"efficacy": [0.2, 0.6]}}


def page_of(cube, **options):
    return report(cube, "page.html", **options).read_text("utf-8")


def study_in(page):
    return html.unescape(re.search(r'<pre id="study">(.*?)</pre>', page, re.S)[1])


def test_a_run_says_how_to_get_its_report():
    done = cli("run", write_study(TINY), "--workers", 0, "--out", "my cube.zarr")
    command = re.search(r"vaxcube (report .*?)  ", done.stdout)[1]
    assert cli(*shlex.split(command)).stdout == "my cube.html\n"
    assert "The answer" in Path("my cube.html").read_text("utf-8")
    assert cli("report", "my cube.zarr", "--where", "efficacy=0.6", "--out", "a/b.html").stdout
    assert "only a part of the cube: efficacy 0.6" in Path("a/b.html").read_text("utf-8")
    assert report("my cube.zarr") == Path("tiny.html")


def test_nothing_but_a_report_is_replaced():
    run(TINY, "cube")
    Path("notes.html").write_text("mine")
    before = files_of(".")
    for words, message in [
        (["cube", "--out", "notes.html"], "--overwrite"),
        (["cube", "--out", "cube/zarr.json", "--overwrite"], "into the cube"),
        (["cube", "--out", "."], "not a file"),
        (["cube", "--out", "notes.html/page.html"], "cannot be written"),
        (["cube", "--design", "eficacy"], "Did you mean efficacy"),
        (["missing"], "missing"),
    ]:
        done = cli("report", *words)
        assert done.exit_code == 2 and message in done.stderr
    assert files_of(".") == before
    for flags in (["--overwrite"], []):
        assert cli("report", "cube", "--out", "notes.html", *flags).exit_code == 0


def test_what_is_no_cube_or_too_large_is_refused(monkeypatch):
    cube = cubes.plain()
    for wrong, message in [
        (vaxcube.summarize(cube), "not a cube"),
        (cube.isel(design=0, drop=True), "see design"),
        (cube.isel(design=[]), "empty"),
    ]:
        with pytest.raises(CubeError, match=message):
            report(wrong)
    monkeypatch.setattr("vaxcube.reporting.contents.MAX_RESULTS", 35)
    with pytest.raises(CubeError, match=r"36 pairs .* --where"):
        report(cube)


@pytest.mark.parametrize("make", [cubes.plain, cubes.odd, cubes.single, cubes.couples])
def test_the_methods_run_the_study_again(make):
    Path("again.toml").write_text(study_in(page_of(make())), "utf-8")
    assert_same_cube(run("again.toml"), make())


@pytest.mark.parametrize("name", [*bundled_studies(), *MODELS])
def test_every_bundled_study_and_model_is_written_back_whole(name):
    study = load_study(name if name in bundled_studies() else {"model": name})
    assert load_study(tomllib.loads(study_file(study))).resolved() == study.resolved()


@settings(max_examples=40)
@given(st.text(), st.text(min_size=1, max_size=20))
def test_any_text_is_written_back(description, label):
    bundles = {label: {"target_cases": 9}, "other one": {"waning_half_life": math.inf}}
    try:
        study = load_study({"model": "cohort", "description": description, "grid": {"a": bundles}})
    except vaxcube.StudyError:
        return
    assert load_study(tomllib.loads(study_file(study))).resolved() == study.resolved()


def test_a_users_estimator_is_reported_without_its_code():
    module = own_module("def f(trial): return trial.participants['event'].mean()")
    run(TINY | {"estimators": ["cox", f"{module}:f"]}, "cube")
    Path(f"{module}.py").write_text("raise SystemExit('a report must not import this')")
    del sys.modules[module]
    page = " ".join(page_of("cube").split())
    assert f"The code of {module}:f is not in this page" in page
    assert page.count('<span class="quiet">no value</span>') == 2  # it has no interval or test


def test_an_unfinished_cube_says_so_and_counts_every_fit():
    page = page_of(cubes.patchy())
    assert "trials are still to run in 2 cells" in page
    failures = page[page.index('id="failures"') : page.index('id="methods"')]
    assert re.findall(r'class="number">(.*?)<', failures) == [
        *("Fitted", "Not applicable", "Not run"),
        *("80", "0", "40"),
        *("40", "40", "40"),
    ]
    assert "no trials yet" in page_of(cubes.patchy().sel(efficacy=0.8))


def test_the_page_names_the_versions_that_computed_it():
    (versions,) = json.loads(cubes.single().attrs["versions"])
    assert f"numba {versions['numba']}" in page_of(cubes.single())


def test_the_wheel_carries_every_part_of_the_page():
    shipped = {Path(file.path) for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    parts = set((ROOT / "vaxcube/reporting/page").iterdir())
    assert parts and parts <= shipped
