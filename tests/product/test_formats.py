"""A cube of every format that was ever released still opens, whole."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import vaxcube
from tests.pipeline.stores import store, unpack_format_1
from tests.support import ROOT, assert_same_cube, cli, files_of, run
from vaxcube.cube.metadata import FORMAT_VERSION
from vaxcube.pipeline.store.replaying import revised_since
from vaxcube.pipeline.store.snapshot import Snapshot

FIXTURES = sorted((ROOT / "tests" / "formats").glob("*/*.zip"))
EACH = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda p: f"{p.parent.name}/{p.stem}")


def unpacked(fixture):
    """Unpack it as `cube`, and return its content as it was written down when the cube was made."""
    shutil.unpack_archive(fixture, "cube")
    return json.loads(fixture.with_suffix(".json").read_text())


def assert_holds(cube, expected):
    for name, variable in (expected["coords"] | expected["data_vars"]).items():
        assert cube.variables[name].equals(xr.Variable(variable["dims"], variable["data"])), name


def test_every_format_has_fixtures():
    assert {int(fixture.parent.name) for fixture in FIXTURES} == set(range(1, FORMAT_VERSION + 1))


@EACH
def test_a_stored_cube_of_each_format(fixture):
    expected = unpacked(fixture)
    cube = vaxcube.open_cube("cube")
    assert_holds(cube, expected)
    assert_same_cube(xr.open_zarr("cube"), cube)
    assert cli("status", "cube", "--check").exit_code == 0
    assert cli("summary", "cube", "--brief").exit_code == 0
    assert vaxcube.run(cube, workers=0).estimate.shape == cube.estimate.shape


@EACH
def test_an_unchanged_study_gets_its_complete_cube_back_untouched(fixture):
    expected = unpacked(fixture)
    before = files_of("cube")
    assert_holds(run(expected.get("typed", "cube"), "cube"), expected)
    assert files_of("cube") == before


@EACH
def test_an_older_cube_is_extended_unless_its_numbers_have_been_revised(fixture):
    expected = unpacked(fixture)
    if revised_since(Snapshot(Path("cube"))):
        with pytest.raises(vaxcube.CubeError, match="has been revised since"):
            run("cube", "cube", replicates=30)
        assert_holds(vaxcube.open_cube("cube"), expected)
    else:
        extended = run("cube", "cube", replicates=30)
        xr.testing.assert_allclose(extended.compute(), run("cube"), rtol=1e-7)


def test_revision_2_of_cohort_extends_only_the_cubes_of_uniform_risk(caplog):
    varied, uniform = (unpack_format_1(name, name) for name in ("cohort", "monitored"))
    assert store(varied, "cohort") == 0
    assert "is complete and is kept, although the cohort model has been revised" in caplog.text
    with pytest.raises(vaxcube.CubeError, match=r"\(revision 1, now 2\)"):
        store(varied | {"replicates": 6}, "cohort")
    assert store(uniform | {"replicates": 6}, "monitored") == 4


def test_an_unfinished_cube_of_format_1_is_migrated_with_its_results():
    typed = unpack_format_1("monitored", "cube", unfinished=True)
    before = vaxcube.open_cube("cube")
    kept = before.compute()
    assert store(typed, "cube") == 4
    after = vaxcube.open_cube("cube")
    assert (before.format_version, after.format_version) == (1, 2)
    assert_same_cube(after.sel(replicate=[0, 1])[list(kept)], kept.sel(replicate=[0, 1]))
    assert_same_cube(before, kept)
    xr.testing.assert_allclose(xr.open_zarr("cube").compute(), run(typed), rtol=1e-7)


@pytest.mark.parametrize(("estimand", "truth"), [("average", 0.432809), ("cumulative", 0.352773)])
def test_an_older_cube_takes_another_estimand_and_keeps_its_revision(estimand, truth):
    expected = unpacked(ROOT / "tests/formats/1/cohort.zip")
    summary = vaxcube.summarize(vaxcube.open_cube("cube"), estimand=estimand)
    assert summary["truth"].sel(efficacy=0.6).values == pytest.approx(truth, abs=1e-6)
    restated = run("cube", "cube", estimand=estimand)
    assert restated["truth"].variable.equals(summary["truth"].variable)
    assert restated.attrs["revisions"] == expected["attrs"]["revisions"]
    del expected["data_vars"]["truth"]
    assert_holds(restated, expected)
