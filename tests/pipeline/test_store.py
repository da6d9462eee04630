"""The stored cube: its format, resuming, extending, refusing, and damage."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import vaxcube
from tests.support import SMALL, assert_same_cube, cli, files_of, run, study, write_study
from vaxcube import CubeError, RunError, Status
from vaxcube.cube.metadata import Array
from vaxcube.design import trial_design
from vaxcube.estimators import ESTIMATORS
from vaxcube.pipeline import task
from vaxcube.pipeline.cluster import executors
from vaxcube.pipeline.store.chunks import ChunkFiles

pytestmark = pytest.mark.usefixtures("small_blocks")
CUBE = Path("cube.zarr")


@pytest.fixture
def fits(monkeypatch):
    """The number of fits in each batch that tasks have run."""
    counts, original = [], task._fill

    def counting(job, chunks, index, places, columns, deadline):
        done = original(job, chunks, index, places, columns, deadline)
        counts.append(done * columns.size)
        return done

    monkeypatch.setattr(task, "_fill", counting)
    return counts


def run_partly(typed, monkeypatch, keep):
    """Store only the blocks whose number `keep` accepts, then stop."""

    def some(self, tasks, count):
        yield from ((job, job.run()) for k, job in enumerate(tasks) if keep(k))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors.InProcess, "run", some)
        run(typed, CUBE)
    return vaxcube.open_cube(CUBE)


@pytest.mark.parametrize(
    "grid", [{}, study()["grid"], {"waning_half_life": [np.inf, 2], "d": {"é": {}}}]
)
def test_plain_xarray_opens_the_same_cube_without_a_warning(grid):
    cube = run(study(grid=grid), CUBE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(CUBE).load()
    xr.testing.assert_identical(plain, cube.compute())
    xr.testing.assert_identical(run(study(grid=grid)), cube.compute())
    assert_same_cube(plain, cube)
    assert cube.estimate.chunks
    assert cube.estimate.dims == (*grid, "estimator", "replicate")
    assert cube.truth.dims == (*grid, "estimator")
    assert cube.duration.dims == (*grid, "replicate")
    assert cube.status.flag_meanings.split()[int(cube.status.min())] == "ok"


def test_any_indexing_of_a_lazy_cube():
    lazy, whole = run(study(), CUBE), run(study())
    for key in (
        {"efficacy": [2, 0], "replicate": slice(None, None, -5)},
        {"mode": 1, "efficacy": -1, "estimator": 0, "replicate": 7},
        {"replicate": slice(0)},
    ):
        assert_same_cube(lazy.isel(key), whole.isel(key))


def test_results_do_not_pass_through_the_driver(monkeypatch):
    returned = []
    monkeypatch.setattr(
        "vaxcube.pipeline.store.writable.WritableStore.accept",
        lambda _, block, chunks: returned.append(chunks),
    )
    run(study(), CUBE, workers=1)
    assert len(returned) > 6 and set(returned) == {None}


def test_running_again_finishes_only_what_is_missing(monkeypatch, fits):
    partial = run_partly(study(), monkeypatch, keep=lambda k: k % 3 == 1)
    pending = int((partial.status == Status.PENDING).sum())
    assert 0 < pending == 144 - sum(fits)
    assert int(partial.estimate.isnull().sum()) == pending
    assert int(vaxcube.summarize(partial).completed.sum()) == 144 - pending
    assert f"{pending // 2} pending" in cli("status", CUBE).stdout
    assert cli("status", CUBE, "--check").exit_code == 1
    assert "not complete" in cli("summary", CUBE).stderr

    assert_same_cube(run(study(), CUBE), xr.open_zarr(CUBE))
    assert sum(fits) == 144
    assert int((partial.status == Status.PENDING).sum()) == pending  # it shows what it opened
    before = files_of(CUBE)
    cube = run(study(), CUBE)
    assert (sum(fits), files_of(CUBE)) == (144, before)
    assert_same_cube(cube, run(study()))


def test_a_block_counts_only_once_its_ledger_entry_is_there():
    run(study(), CUBE)
    next((CUBE / "ledger/stored").glob("0.*")).unlink()
    cube = vaxcube.open_cube(CUBE)
    assert (cube.status == 0).any()
    assert ((cube.status == 0) == cube.estimate.isnull()).all()
    assert ((cube.status == 0).all("estimator") == cube.duration.isnull()).all()


DESIGNS = {"mode": ["leaky"], "design": {"a": {"accrual": 0.5}, "b": {}}}
EXTENSIONS = {
    "replicates": (study(), study(replicates=31)),
    "values": (
        study(),
        study(
            grid={"mode": ["mixed", "leaky", "all_or_none"], "efficacy": [0.5, 0.2, 0.3, 0.8]},
            parameters=SMALL,
        ),
    ),
    "estimators": (study(), study(estimators=["risk_ratio", "cox_adjusted", "cox"])),
    "bundles": (
        study(grid=DESIGNS),
        study(grid=DESIGNS | {"design": {"c": {"lag": 1}} | DESIGNS["design"]}),
    ),
    "everything": (
        study(grid={"efficacy": [0.5]}, estimators=["cox"], replicates=5),
        study(grid={"efficacy": [0.2, 0.5]}),
    ),
    "one cell": (study(grid={}), study(grid={}, replicates=13)),
}
EXTENSIONS["values"] = tuple(
    typed | {"parameters": SMALL | {"take": 0.9}} for typed in EXTENSIONS["values"]
)


@pytest.mark.parametrize(("first", "second"), EXTENSIONS.values(), ids=EXTENSIONS)
def test_extending_recomputes_nothing(first, second, fits):
    before = run(first, CUBE)
    (CUBE / "notes.txt").write_text("mine")
    after = run(second, CUBE)
    assert sum(fits) == after.status.size
    xr.testing.assert_identical(after.compute(), run(second))
    assert_same_cube(xr.open_zarr(CUBE), after)
    assert_same_cube(before, run(first))  # a cube that was open still reads right
    assert (CUBE / "notes.txt").read_text() == "mine"


def test_extending_an_unfinished_cube_keeps_every_result(monkeypatch, fits):
    partial = run_partly(study(), monkeypatch, keep=lambda k: k % 2)
    held = partial.compute()
    larger = study(replicates=50, estimators=["cox", "risk_ratio", "cox_adjusted"])
    cube = run(larger, CUBE)
    assert sum(fits) == cube.status.size
    assert_same_cube(cube, run(larger))
    assert_same_cube(partial, held)


def test_the_cube_keeps_its_own_order_of_axes():
    run(study(), CUBE)
    turned = study(grid=dict(reversed(study()["grid"].items())), replicates=13)
    assert_same_cube(run(turned, CUBE), run(study(replicates=13)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 4}, "seed: 3 in the cube, 4 in the study"),
        ({"name": "other"}, 'name: "small" in the cube'),
        ({"replicates": 5}, "replicates: 12 in the cube, 5 in the study"),
        ({"estimators": ["cox"]}, "lacks the cube's risk_ratio"),
        ({"parameters": SMALL | {"alpha": 0.05}}, "alpha: 0.025 in the cube, 0.05 in the study"),
        ({"grid": DESIGNS | {"mode": ["mixed"]}}, "grid.mode: the study lacks the cube's leaky"),
        ({"grid": DESIGNS | {"mixing": [1, 5]}}, "the grid's axes"),
        (
            {"grid": DESIGNS | {"design": {"a": {"accrual": 1}, "b": {}}}},
            "grid.design.a.accrual: 0.5",
        ),
        (
            {"grid": DESIGNS | {"design": {"a": {"accrual": 0.5}, "b": {"lag": 1}}}},
            "grid.design.b.lag: 0",
        ),
        ({"target_mcse": {"bias": 0.1}}, "target_mcse: unset in the cube"),
    ],
)
def test_any_other_difference_is_refused_and_named(changes, message):
    run(study(grid=DESIGNS), CUBE)
    before, changed = files_of(CUBE), study(grid=DESIGNS) | changes
    done = cli("run", write_study(changed), "--out", CUBE, "--workers", 0)
    assert done.exit_code == 2 and message in done.stderr
    assert files_of(CUBE) == before
    assert cli("run", "study.toml", "--out", CUBE, "--workers", 0, "--overwrite").exit_code == 0
    assert_same_cube(vaxcube.open_cube(CUBE), run(changed))


def test_an_open_cube_does_not_read_what_overwrote_it():
    before = run(study(), CUBE)
    run(study(seed=4), CUBE, overwrite=True)
    with pytest.raises(CubeError, match="overwritten"):
        before.compute()


def test_code_that_declares_other_results_is_refused(monkeypatch):
    run(study(), CUBE)
    monkeypatch.setitem(ESTIMATORS, "cox", replace(ESTIMATORS["cox"], revision=99))
    with pytest.raises(CubeError, match=r"cox has been revised since \(revision \d+, now 99\)"):
        run(study(replicates=20), CUBE)


def test_code_that_silently_gives_other_results_is_refused(monkeypatch):
    run(study(), CUBE)
    original = trial_design.regimen_of
    monkeypatch.setattr(trial_design, "regimen_of", lambda cell: original(cell)._replace(take=0.01))
    with pytest.raises(CubeError, match=r"other results than the cube: in the cell .* was \d+"):
        run(study(replicates=20), CUBE)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["folder", "file", "other store", "copy by xarray"])
def test_what_is_not_a_cube_is_never_touched(kind, overwrite):
    if kind == "file":
        CUBE.write_text("mine")
    elif kind == "folder":
        CUBE.mkdir()
        (CUBE / "thesis.tex").write_text("mine")
    else:
        data = run(study()) if kind == "copy by xarray" else xr.Dataset({"x": ("t", [1.0])})
        data.to_zarr(CUBE, zarr_format=2)
    before = files_of(".")
    with pytest.raises(CubeError, match="is not a cube"):
        run(study(), CUBE, overwrite=overwrite)
    with pytest.raises(CubeError, match="is not a vaxcube cube"):
        vaxcube.open_cube(CUBE)
    assert files_of(".") == before


def test_an_empty_folder_a_new_parent_and_a_link_will_do():
    CUBE.mkdir()
    run(study(), CUBE)
    Path("link").symlink_to(CUBE)
    assert_same_cube(
        run(study(replicates=13), "link"), run(study(replicates=13), "new/parent/cube")
    )
    assert Path("link").is_symlink()


def test_a_path_that_cannot_be_written():
    Path("file").touch()
    done = cli("run", write_study(study()), "--out", "file/cube")
    assert done.exit_code == 2 and "cannot write" in done.stderr


def test_a_newer_format_is_not_misread():
    run(study(), CUBE)
    for file in (CUBE / ".zattrs", CUBE / ".zmetadata"):
        file.write_text(file.read_text().replace('"format_version": 2', '"format_version": 99'))
    with pytest.raises(CubeError, match="Upgrade vaxcube"):
        vaxcube.open_cube(CUBE)


def flip_a_bit(path):
    raw = bytearray(path.read_bytes())
    raw[10] ^= 4
    path.write_bytes(raw)


HARMS = {
    "flipped": flip_a_bit,
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "deleted": Path.unlink,
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "array", ["estimate", "status", "duration", "ledger/stored", "truth", "efficacy"]
)
def test_damage_is_reported_never_read_and_repaired(array, harm, fits):
    whole = run(study(), CUBE).compute()
    chunk = sorted((CUBE / array).glob("[0-9]*"))[-1]
    HARMS[harm](chunk)
    if (array, harm) != ("ledger/stored", "deleted"):  # that is a block not yet done
        with pytest.raises(CubeError, match=f"damaged: the chunk {array}/{chunk.name}"):
            vaxcube.open_cube(CUBE).compute()
        status = cli("status", CUBE)
        assert status.exit_code == 1 and f"{array}/{chunk.name}" in status.stdout
        assert cli("summary", CUBE).exit_code == 1
    fits.clear()
    assert_same_cube(run(study(), CUBE), whole)
    assert_same_cube(xr.open_zarr(CUBE), whole)
    assert sum(fits) == 0 if array in ("truth", "efficacy") else 0 < sum(fits) < 144 / 6


@pytest.mark.parametrize("lost", [".zmetadata", ".zattrs", "se/.zarray", "se", "ledger/goal"])
def test_lost_metadata_is_restored(lost):
    whole = run(study(), CUBE).compute()
    shutil.rmtree(CUBE / lost) if (CUBE / lost).is_dir() else (CUBE / lost).unlink()
    assert cli("status", CUBE).exit_code == 1
    run(study(), CUBE)
    xr.testing.assert_identical(xr.open_zarr(CUBE, consolidated=False).compute(), whole)
    assert cli("status", CUBE, "--check").exit_code == 0


@pytest.mark.parametrize("size", [1, 40, 20_000, 400_000])
@pytest.mark.parametrize("generation", [None, "abc"])
def test_no_flipped_bit_gives_other_numbers(size, generation):
    array = Array("x", ("x",), (size,), (size,), "<f8", {})
    values = np.round(np.random.default_rng(0).random(size), 1)
    files = ChunkFiles(CUBE, generation)
    raw = files.encode("x/0", array, values)
    assert (files.decode("x/0", array, raw) == values).all()
    for bit in [*range(min(8 * len(raw), 400)), *range(-min(8 * len(raw), 352), 0)]:
        harmed = bytearray(raw)
        harmed[bit // 8] ^= 1 << bit % 8
        try:
            assert (files.decode("x/0", array, bytes(harmed)) == values).all()
        except CubeError:
            continue


def test_a_task_of_an_earlier_run_cannot_write(monkeypatch):
    stale = []

    def keep_and_stop(self, tasks, count):
        stale.extend((job, job.storage.load()) for job in tasks)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors.InProcess, "run", keep_and_stop)
        run(study(), CUBE)
    run(study(seed=4), CUBE, overwrite=True)
    before = files_of(CUBE)
    job, chunks = stale[0]
    with pytest.raises(RunError, match="Cannot write"):
        job.storage.save(chunks)
    assert files_of(CUBE) == before
