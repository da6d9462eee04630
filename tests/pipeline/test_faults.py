"""A kill, an interrupt, a full disk or a second writer loses at most the blocks in flight."""

import contextlib
import errno
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

import vaxcube
from tests.support import (
    COMMAND,
    assert_same_cube,
    cli,
    command,
    done_of,
    own_module,
    run,
    slow_study,
    study,
    wait_until,
    write_study,
)
from vaxcube import RunError

CUBE = Path("cube.zarr")


@contextlib.contextmanager
def running(*arguments, **options):
    words = [*COMMAND, "run", *map(str, arguments), "--out", str(CUBE)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(words, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_gone(processes):
    def ended(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(lambda: all(map(ended, processes)), 30)


class Crash(BaseException):
    pass


def crash_at(step, patch):
    """Fail the step-th change to the file system and all after it, as a kill would leave things."""
    seen = []

    def guard(function):
        def guarded(*arguments, **options):
            seen.append(function)
            if len(seen) > step:
                raise Crash
            return function(*arguments, **options)

        return guarded

    for name in ("rename", "replace", "unlink", "rmdir"):
        patch.setattr(Path, name, guard(getattr(Path, name)))
    patch.setattr(shutil, "rmtree", guard(shutil.rmtree))


@pytest.mark.slow
@pytest.mark.parametrize("extending", [False, True])
def test_a_crash_at_every_step_of_creating_or_extending(extending, monkeypatch):
    first, second = study(replicates=2, estimators=["cox"]), study(replicates=3)
    wanted, kept = run(second), run(first, "first").compute()
    for step in range(1000):
        cube = Path(f"cube-{step}")
        if extending:
            shutil.copytree("first", cube)
        with monkeypatch.context() as patch:
            crash_at(step, patch)
            try:
                run(second, cube)
                break
            except Crash:
                pass
        if extending:
            assert_same_cube(vaxcube.open_cube(cube).sel(estimator=["cox"], replicate=[0, 1]), kept)
        assert_same_cube(run(second, cube), wanted)
        assert {path.name for path in Path(f".{cube}.vaxcube").iterdir()} <= {"lock", "holder"}
    assert 13 < step < 999


@pytest.mark.slow
def test_sigkill_at_random_moments():
    path, rng = write_study(slow_study()), random.Random(1)
    workspace = Path(f".{CUBE}.vaxcube")
    for attempt, replicates in enumerate([40, 40, 40, 80, 80, 80, 80]):
        before, old_scratch = done_of(CUBE), set(workspace.glob("scratch-*"))
        with running(path, "--workers", 2 * (attempt % 2), "--replicates", replicates) as process:
            if attempt in (0, 3):  # while the store is being built
                wait_until(
                    lambda old=old_scratch: (
                        {p.parent for p in workspace.glob("scratch-*/cube")} - old
                    )
                )
                time.sleep(rng.uniform(0, 0.05))
            else:
                wait_until(lambda before=before: done_of(CUBE) > before)
                time.sleep(rng.uniform(0, 0.3))
            stored, workers = done_of(CUBE), psutil.Process(process.pid).children(recursive=True)
        assert_gone(workers)
        assert done_of(CUBE) >= max(stored, before)
    assert done_of(CUBE) < 6 * 80
    assert_same_cube(run(path, CUBE, replicates=80, workers=2), run(path, replicates=80, workers=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGINT, 0), (signal.SIGTERM, 2)]
)
def test_an_interrupt_stops_cleanly(number, workers):
    path = write_study(slow_study())
    with running(
        path, "--workers", workers, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        stored = wait_until(lambda: done_of(CUBE))
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (128 + number, "")
    assert "run again" in errors and "Traceback" not in errors
    assert_gone(children)
    assert stored <= done_of(CUBE) < 6 * 40
    assert_same_cube(run(path, CUBE, workers=2), run(path, workers=2))


@pytest.mark.slow
def test_a_second_writer_is_refused_a_reader_sees_what_is_done_and_a_killed_worker_is_replaced():
    path = write_study(slow_study(gate="open"))
    with running(path, "--workers", 1) as process:
        stored = wait_until(lambda: done_of(CUBE))
        for extra in ([], ["--overwrite"]):
            second = cli("run", path, "--out", CUBE, "--workers", 0, *extra)
            assert second.exit_code == 2
            assert f"another run is writing to this cube (process {process.pid} on" in second.stderr
        partial = vaxcube.open_cube(CUBE)
        completed = vaxcube.summarize(partial).completed
        assert stored <= completed.sel(estimator="cox").sum() < 6 * 40
        psutil.Process(process.pid).children()[0].kill()
        Path("open").touch()
        assert process.wait(120) == 0
    whole = vaxcube.open_cube(CUBE)
    assert_same_cube(whole, run(path, workers=2))
    assert (partial.estimate.count("replicate") == completed).all()
    assert ((partial.estimate == whole.estimate) | partial.estimate.isnull()).all()


@pytest.mark.slow
def test_an_estimator_that_kills_every_worker_stops_the_run():
    name = own_module("import os\ndef f(trial): os._exit(9)")
    with pytest.raises(RunError, match="Workers keep dying while they hold the block that starts"):
        run(study(estimators=[f"{name}:f"], grid={}, replicates=1), CUBE, workers=1)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("syncs_allowed", [5, 70, 100, 200, 400])
def test_a_full_disk(syncs_allowed, monkeypatch):
    """The disk fills at a given `fsync`: while creating, filling or extending the store."""
    calls, sync = iter(range(10**6)), os.fsync

    def filling(descriptor):
        if next(calls) >= syncs_allowed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    stored = 0
    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left on device"):
        patch.setattr(os, "fsync", filling)
        run(study(replicates=2), CUBE)
        stored = done_of(CUBE)
        run(study(), CUBE)
    assert done_of(CUBE) >= stored
    assert_same_cube(run(study(), CUBE), run(study()))


@pytest.mark.slow
def test_a_disk_that_really_fills():
    Path("disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=400k", "tmpfs", "disk"]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system takes privileges")
    try:
        path = write_study(slow_study())
        done = command("run", path, "--out", "disk/cube", "--workers", 2)
        assert done.returncode == 1
        assert "No space left on device" in done.stderr and "Traceback" not in done.stderr
        assert done_of(Path("disk/cube")) > 0
        assert cli("status", "disk/cube").exit_code == 0
        subprocess.run(["mount", "-o", "remount,size=20m", "disk"], check=True)
        assert_same_cube(run(path, "disk/cube", workers=2), run(path, workers=2))
    finally:
        subprocess.run(["umount", "--lazy", "disk"], check=True)
