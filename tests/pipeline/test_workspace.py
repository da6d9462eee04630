"""Replacing and locking a cube, on file systems that lack one feature or another."""

import errno
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vaxcube
from tests.pipeline.stores import CUBE, assert_holds, contents, store, tiny
from tests.support import cli, write_study
from vaxcube import CubeError
from vaxcube.pipeline.store import series
from vaxcube.pipeline.store.inspection import inspect
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.workspace import Workspace, exchange

WORKSPACE = Path(f".{CUBE}.vaxcube")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has renameat2")
def test_the_cube_is_at_its_path_after_every_rename_of_an_extension(monkeypatch):
    for name in "ab":
        Path(name).mkdir()
    if not exchange(Path("a"), Path("b")):
        pytest.skip("this file system cannot exchange two folders")
    store(tiny())
    seen, rename = [], Path.rename

    def renaming(self, target):
        moved = rename(self, target)
        seen.append((CUBE / ".zmetadata").exists())
        return moved

    monkeypatch.setattr(Path, "rename", renaming)
    store(tiny(replicates=6))
    assert seen and all(seen)


@pytest.mark.parametrize("left_at", [f"{CUBE}.vaxcube-previous", f"{WORKSPACE}/previous"])
def test_a_cube_left_between_two_renames_is_read_named_and_put_back(left_at, caplog):
    store(tiny())
    whole = contents()
    CUBE.rename(left_at)
    assert cli("status", CUBE, "--check").exit_code == 0
    assert f"the whole cube is in {Path(left_at).resolve()}" in caplog.text
    assert store(str(CUBE)) == 0
    assert not Path(left_at).exists()
    assert_holds(CUBE, whole)


def test_a_series_counts_a_cube_that_is_between_two_renames():
    first, second = Path("2020-01-01T000000Z.zarr"), Path("2020-01-02T000000Z.zarr")
    Path(f"{first}.vaxcube-previous").mkdir()
    Path(f".{second}.vaxcube").mkdir()
    assert series.cubes(Path()) == [first]


def test_a_reader_that_an_extension_overtakes_sees_no_damage():
    store(tiny())
    whole, reader = contents(), Snapshot(CUBE)
    store(tiny(grid={"efficacy": [0.1, 0.3, 0.6]}))
    np.testing.assert_equal(reader.whole("truth"), whole["truth"])
    assert inspect(reader).complete


def fill_extend_and_overwrite(out):
    (out / "lost+found").mkdir()
    assert store(tiny(), out) == 8
    (out / "notes.txt").write_text("mine")
    reader, whole = vaxcube.open_cube(out), contents(out)
    assert store(tiny(replicates=6), out) == 4
    np.testing.assert_equal(reader.estimate.values, whole["estimate"])
    assert (out / "look").is_dir()
    store({"model": "couples", "replicates": 1, "estimators": ["risk_ratio"]}, out, overwrite=True)
    assert inspect(Snapshot(out)).complete and not (out / "look").exists()
    assert (out / "notes.txt").read_text() == "mine"
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.slow
def test_a_folder_whose_parent_is_unwritable(monkeypatch):
    (out := Path("parent/out")).mkdir(parents=True)
    access = os.access
    monkeypatch.setattr(os, "access", lambda p, mode: Path(p).name != "parent" and access(p, mode))
    fill_extend_and_overwrite(out)


@pytest.mark.slow
@pytest.mark.parametrize("source", [["-t", "tmpfs", "tmpfs"], ["--bind", "volume"]])
def test_an_empty_mount_point(source):
    (out := Path("parent/my out")).mkdir(parents=True)
    Path("volume").mkdir()
    mount = ["mount", *source, out]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a file system takes privileges")
    try:
        fill_extend_and_overwrite(out)
    finally:
        subprocess.run(["umount", "--lazy", out], check=True)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


@pytest.mark.usefixtures("without_flock")
def test_without_flock_one_run_writes_and_a_second_is_told_the_way_out():
    with Workspace(CUBE).locked():
        second = cli("run", write_study(tiny()), "--out", CUBE, "--workers", 0)
    assert second.exit_code == 2 and f"delete {WORKSPACE.resolve()}/lock.lease" in second.stderr
    assert store(tiny()) == 8


@pytest.mark.usefixtures("without_flock")
def test_without_flock_a_dead_runs_lease_lapses():
    WORKSPACE.mkdir()
    (lease := WORKSPACE / "lock.lease").write_text("123 another-host")
    with pytest.raises(CubeError, match="another run is writing"), Workspace(CUBE).locked():
        pass
    os.utime(lease, (0, lease.stat().st_mtime - 61))
    with Workspace(CUBE).locked():
        assert lease.read_text() == f"{os.getpid()} {socket.gethostname()}"
    with subprocess.Popen(["true"]) as ended:
        lease.write_text(f"{ended.pid} {socket.gethostname()}")
    with Workspace(CUBE).locked():
        assert lease.read_text() == f"{os.getpid()} {socket.gethostname()}"
