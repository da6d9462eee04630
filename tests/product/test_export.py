"""`vaxcube export`: tables, and whole cubes as zip files."""

import json
import pickle
import shutil
import subprocess
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyarrow import parquet

import vaxcube
from tests.support import ROOT, assert_same_cube, cli, files_of, run
from vaxcube.cube.layout import Layout
from vaxcube.cube.variables import RESULTS
from vaxcube.exporting.export import write
from vaxcube.pipeline.store.inspection import trials_done
from vaxcube.pipeline.store.snapshot import Snapshot

STUDY = {
    "name": "small",
    "model": "cohort",
    "replicates": 7,
    "estimators": ["cox", "risk_ratio"],
    "parameters": {"participants": 100},
    "grid": {"mode": ["leaky", "all_or_none"], "efficacy": [0.1, 1 / 3, 0.99]},
}
DIMS = ["mode", "efficacy", "estimator", "replicate"]
TABLES = pytest.mark.parametrize("out", ["a.parquet", "a.csv"])
FORMATS = pytest.mark.parametrize("out", ["a.parquet", "a.csv", "a.zip"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A cube of four blocks, of which three overhang an edge."""
    path = tmp_path_factory.mktemp("export") / "cube"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "vaxcube.pipeline.schema.choose_layout",
            lambda *_, **__: Layout((2, 3, 7), (2, 2, 4)),
        )
        run(STUDY, path)
    return path


@pytest.fixture
def cube(stored, in_own_folder_and_on_loopback):
    shutil.copytree(stored, "cube")
    return vaxcube.open_cube("cube").compute()


def read(path):
    if Path(path).suffix == ".csv":
        return pd.read_csv(path, float_precision="round_trip")
    return pd.read_parquet(path)


def make_pending():
    """Strike out the last three replicates of four cells: 12 trials."""
    Path("cube/ledger/stored/0.0.0.1").unlink()


def flip(path, place=20):
    content = bytearray(Path(path).read_bytes())
    content[place] ^= 1
    Path(path).write_bytes(content)


@TABLES
def test_a_table_holds_every_number_exactly(cube, out, monkeypatch):
    monkeypatch.setattr("vaxcube.exporting.tables._ROWS_AT_ONCE", 30)
    assert cli("export", "cube", "--out", out).stdout == f"{out}\n"
    table, expected = read(out), cube.to_dataframe(DIMS).reset_index()
    expected["status"] = [vaxcube.Status(code).label for code in expected["status"]]
    assert list(table)[:11] == [*DIMS, *RESULTS]
    assert set(table) == {*expected, "estimand_label"}
    assert table["se"].isna().any() and set(table["estimand_label"]) == {"peak efficacy"}
    pd.testing.assert_frame_equal(table[list(expected)], expected, False, check_exact=True)


@TABLES
def test_extreme_numbers_survive_in_pieces_of_a_few_replicates(cube, out, monkeypatch):
    monkeypatch.setattr("vaxcube.exporting.tables._ROWS_AT_ONCE", 5)
    cube = cube.isel(mode=0, efficacy=0)
    extremes = [5e-324, 1.7976931348623157e308, -np.inf, np.inf, 0.1 + 0.2, -1e-7, np.nan]
    cube["lower"][:] = extremes
    np.testing.assert_array_equal(read(vaxcube.export(cube, out))["lower"][:7], extremes)


@TABLES
def test_a_pending_trial_has_a_row_with_no_results(cube, out):
    make_pending()
    assert "30 of 42 trials" in cli("export", "cube", "--out", out).stderr
    table = read(out)
    pending = table[table["status"] == "pending"]
    assert (len(table), len(pending)) == (84, 24)
    assert pending[["estimate", "reject", "enrolled", "target_reached"]].isna().all(axis=None)
    assert pending["truth"].notna().all()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_csv_and_finds_the_same_measures(cube):
    cube = cube.sel(mode="leaky", efficacy=0.1, estimator="cox")
    vaxcube.export(cube, "a.csv")
    measures = "mean(estimate - truth), sd(estimate), sqrt(mean(se^2)), mean(reject)"
    script = f"cat(format(with(read.csv('a.csv'), c({measures})), digits = 15))"
    found = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout
    summary = vaxcube.summarize(cube)
    expected = [summary[name].item() for name in ("bias", "empirical_se", "model_se", "power")]
    assert list(map(float, found.split())) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_a_slice_keeps_its_labels_and_takes_another_estimand(cube):
    whole = read(vaxcube.export(cube, "whole.parquet"))
    for where in ({"mode": "leaky", "estimator": "cox"}, {"replicate": 3}):
        kept = whole[(whole[list(where)] == pd.Series(where)).all(axis=1)].reset_index(drop=True)
        pd.testing.assert_frame_equal(read(vaxcube.export(cube.sel(where), "a.parquet")), kept)
    cli("export", "cube", "--out", "a.csv", "--where", "estimator=cox", "--estimand", "cumulative")
    truth = vaxcube.summarize(cube, estimand="cumulative")["truth"].sel(estimator="cox")
    assert read("a.csv")["truth"][::7].tolist() == truth.values.ravel().tolist()
    attributes = json.loads(parquet.read_schema("whole.parquet").metadata[b"vaxcube"])
    assert attributes == cube.attrs
    with pytest.raises(vaxcube.CubeError, match="empty"):
        vaxcube.export(cube.isel(replicate=[]), "a.csv")


def test_users_text_stays_text_and_no_column_is_repeated():
    labels = {"=1+1": {"efficacy": 0.1}, 'a,"b"': {"efficacy": 0.2}}
    grid = {"@sum": labels, "estimand_label": {"x": {"mode": "leaky"}}}
    cube = run(STUDY | {"grid": grid, "replicates": 1, "estimators": ["cox"]})
    table = read(vaxcube.export(cube, "a.csv"))
    assert table["'@sum"].tolist() == ["'=1+1", 'a,"b"']
    assert table.loc[0, ["estimand_label_axis", "estimand_label"]].tolist() == [
        "x",
        "peak efficacy",
    ]
    assert read(vaxcube.export(cube, "a.parquet"))["@sum"].tolist() == list(labels)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows(cube, monkeypatch):
    monkeypatch.setattr("vaxcube.exporting.tables._ROWS_AT_ONCE", 20_000)
    one, peaks = cube.isel(replicate=0, drop=True), []
    for replicates in (1, 20_000, 100_000):  # The first loads the libraries.
        large = one.expand_dims(replicate=replicates).assign(truth=one["truth"])
        tracemalloc.start()
        vaxcube.export(large.isel(mode=0, efficacy=0), "a.parquet")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert parquet.read_metadata("a.parquet").num_rows == 200_000
    assert peaks[2] < 2 * peaks[1]


@FORMATS
@pytest.mark.parametrize("damaged", ["se/0.1.0.1", "truth/0.0.0", "se/.zarray"])
@pytest.mark.slow
def test_a_damaged_cube_is_refused_and_the_earlier_export_is_kept(cube, out, damaged):
    vaxcube.export("cube", out)
    flip(f"cube/{damaged}")
    before = files_of(".")
    done = cli("export", "cube", "--out", out)
    assert done.exit_code == 1 and "damaged" in done.stderr
    assert files_of(".") == before


@FORMATS
@pytest.mark.slow
def test_only_an_earlier_export_is_replaced_unasked(cube, out):
    Path(out).write_text("arm,event,time")
    assert "pass --overwrite" in cli("export", "cube", "--out", out).stderr
    assert Path(out).read_text() == "arm,event,time"
    assert cli("export", "cube", "--out", out, "--overwrite").exit_code == 0
    run("cube", "cube", replicates=8)
    assert cli("export", "cube", "--out", out).exit_code == 0


@pytest.mark.slow
def test_a_bad_destination_is_explained(cube):
    Path("folder.csv").mkdir()
    vaxcube.export("cube", "a.zip")
    before = files_of(".")
    for line, message in {
        "export cube --out a.xlsx": ".parquet or .csv, for a table, or in .zip",
        "export cube --out folder.csv --overwrite": "is not a file",
        "export cube --out cube/a.csv --overwrite": "cannot go into the cube",
        "export cube --out a.zip/a.csv": "cannot be written",
        "export cube --out b.zip --where mode=leaky": "holds a whole cube",
        "export a.zip --out a.zip --overwrite": "is the cube itself",
        "export absent --out a.csv": "no such cube",
        "report a.zip --out a.zip --overwrite": "may hold a cube",
        "run a.zip --out a.zip --overwrite --workers 0": "unzip it",
    }.items():
        done = cli(*line.split())
        assert done.exit_code == 2 and message in done.stderr, line
    assert files_of(".") == before


def test_a_run_into_a_new_name_that_ends_in_zip_makes_a_folder_and_says_so(cube):
    done = cli("run", "cube", "--out", "b.zip", "--workers", 0)
    assert done.exit_code == 0 and "b.zip will be a folder" in done.stderr
    assert_same_cube(vaxcube.open_cube("b.zip"), vaxcube.open_cube("cube"))


@FORMATS
@pytest.mark.parametrize("replicates", [7, 9])
@pytest.mark.slow
def test_a_run_that_goes_on_does_not_reach_an_export(cube, out, replicates):
    """After the export has read the ledger, the cube is finished in place, or extended."""
    make_pending()
    expected, snapshot = vaxcube.export("cube", f"before-{out}"), Snapshot(Path("cube"))
    run("cube", "cube", replicates=replicates)
    write(snapshot, Path(out), overwrite=False)
    assert Path(out).read_bytes() == expected.read_bytes()


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.slow
def test_a_zip_is_the_cube_and_unzips_to_one_that_can_be_extended(cube, in_memory):
    make_pending()
    partial = vaxcube.open_cube("cube").compute()
    vaxcube.export(partial.transpose("replicate", ...) if in_memory else "cube", "a.zip")
    opened = vaxcube.open_cube("a.zip")
    xr.testing.assert_identical(pickle.loads(pickle.dumps(opened)).compute(), partial)
    shutil.unpack_archive("a.zip", "unzipped")
    assert_same_cube(xr.open_zarr("unzipped"), partial)
    assert "30 of 42 trials (12 pending)" in cli("status", "unzipped").stdout
    assert_same_cube(run("unzipped", "unzipped", replicates=9), run(STUDY, replicates=9))


@pytest.mark.slow
def test_a_zip_of_a_cube_that_stopped_early_is_complete():
    study = STUDY | {"replicates": 5000, "grid": {}, "target_mcse": {"bias": 0.1}}
    for number, source in enumerate([run(study), run(study, "cube"), "cube"]):
        done, wanted = trials_done(Snapshot(vaxcube.export(source, f"{number}.zip")))
        assert done == wanted < 5000


def test_a_changed_dataset_is_not_zipped_as_a_cube(cube):
    for changed in (cube.isel(replicate=[0]), cube.drop_vars("se"), cube.where(cube["reject"])):
        with pytest.raises(vaxcube.CubeError, match="holds a whole cube"):
            vaxcube.export(changed, "a.zip")


@pytest.mark.slow
def test_every_reader_takes_a_zip(cube):
    vaxcube.export("cube", "cube.zip")
    for line in ("status {} --check", "summary {} --csv", "plan {}"):
        zipped, folder = (cli(*line.format(name).split()) for name in ("cube.zip", "cube"))
        assert zipped.exit_code == 0
        assert zipped.stdout.replace("cube.zip", "cube") == folder.stdout
    tables = [vaxcube.export(name, f"{name}.csv").read_bytes() for name in ("cube.zip", "cube")]
    assert tables[0] == tables[1]
    assert cli("report", "cube.zip", "--where", "mode=leaky").stdout == "cube.html\n"
    assert cli("run", "cube.zip", "--workers", 0).exit_code == 0
    assert_same_cube(vaxcube.open_cube("small.zarr"), cube)
    shutil.make_archive("by-hand", "zip", ".", "cube")
    assert_same_cube(vaxcube.open_cube("by-hand.zip"), cube)


@pytest.mark.parametrize("version", sorted(p.name for p in ROOT.glob("tests/formats/[0-9]*")))
@pytest.mark.slow
def test_a_cube_of_each_format_is_zipped_in_that_format(version):
    fixture = ROOT / "tests/formats" / version / "monitored.zip"
    shutil.unpack_archive(fixture, "cube")
    expected = vaxcube.open_cube("cube").compute()
    for path in (fixture, vaxcube.export("cube", "a.zip"), vaxcube.export(fixture, "b.zip")):
        xr.testing.assert_identical(vaxcube.open_cube(path).compute(), expected)
        assert cli("status", path, "--check").exit_code == 0
    assert_same_cube(vaxcube.open_cube(vaxcube.export(expected, "c.zip")), expected)
    assert len(read(vaxcube.export(fixture, "a.csv"))) == expected["status"].size


def test_a_bad_zip_is_explained(cube):
    whole = vaxcube.export("cube", "a.zip").read_bytes()
    Path("short.zip").write_bytes(whole[: len(whole) // 2])
    Path("text.zip").write_text("model = 'cohort'")
    with zipfile.ZipFile("foreign.zip", "w") as archive:
        archive.writestr("data/notes.txt", "")
    flip("a.zip", whole.index(Path("cube/se/0.1.0.1").read_bytes()[:40]) + 20)
    for name, message in {
        "short": "cut short",
        "text": "not a zip",
        "foreign": "not a vax",
    }.items():
        for command in ("status", "plan"):
            assert message in cli(command, f"{name}.zip").stderr
    done = cli("status", "a.zip")
    assert done.exit_code == 1 and "se/0.1.0.1" in done.stdout and "Unzip it" in done.stdout
    with pytest.raises(vaxcube.CubeError, match="damaged"):
        vaxcube.open_cube("a.zip").compute()
