"""A cube of every format that was ever released still opens, whole."""

import json
import shutil

import pytest
import xarray as xr

import vaxcube
from tests.support import ROOT, assert_same_cube, cli
from vaxcube.pipeline.schema import FORMAT_VERSION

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
