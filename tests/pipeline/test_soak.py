"""Kills at random file operations: the cube is whole at once, and ends as a clean run's does."""

import itertools
import os
import random
import shutil
import sys
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.pipeline.stores import (
    assert_holds,
    contents,
    store,
    tiny,
    two_runs,
    unpack_format_1,
)
from vaxcube.cube.location import workspace_path
from vaxcube.pipeline.store.inspection import inspect
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.pipeline.store.writable import WritableStore

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="it forks, and expects renameat2"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]
#: Python's audit events that come just before a change to the file system. The last is renameat2.
CHANGES = {"os.rename", "os.mkdir", "os.remove", "os.rmdir", "os.link", "ctypes.dlsym"}
KILLED = 77
SITE, CUBE = Path("site"), Path("site/cube")
LARGER = tiny(replicates=6, estimators=["risk_ratio", "cox"])


def new_cube():
    return tiny()


def cube_with_target():
    return tiny(replicates=160, target_mcse={"bias": 0.015})


def cube_to_extend():
    store(tiny(), CUBE)
    return LARGER


def unfinished_format_1():
    return unpack_format_1("monitored", CUBE, unfinished=True)


def format_1_to_extend():
    return unpack_format_1("monitored", CUBE) | {"replicates": 6}


NO_EXCHANGE = {"vaxcube.pipeline.store.workspace.exchange": lambda *_: False}
MOUNTED = {"vaxcube.cube.location.is_mount_point": lambda path: path.name == "cube"}
#: What prepares the folder and returns the study, and how the file system differs.
SCENARIOS = {
    "creation": (new_cube, {}),
    "running to a target": (cube_with_target, {}),
    "extension": (cube_to_extend, {}),
    "extension without an exchange": (cube_to_extend, NO_EXCHANGE),
    "extension on a mount point": (cube_to_extend, MOUNTED),
    "migration": (unfinished_format_1, {}),
    "migration and extension without an exchange": (format_1_to_extend, NO_EXCHANGE),
}


def run_in_child(typed, fatal):
    """Run in a fork that dies at operation number `fatal`. Return the operations, if it lives."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code == (0 if fatal is None else KILLED)
        return None if code else int(Path("operations").read_text())
    try:
        counter = itertools.count()

        def operation(*_):
            if next(counter) == fatal:
                os._exit(KILLED)

        def audit(event, arguments):
            is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if is_write or (
                event in CHANGES and ("ctypes" not in event or "renameat2" in arguments)
            ):
                operation()

        os.fsync = operation
        sys.addaudithook(audit)
        store(typed, CUBE)
        Path("operations").write_text(str(next(counter)))
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def restore(start):
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.copytree(start, SITE)


def check_after_kill(before, clean, is_atomic):
    if before is None and not CUBE.exists():
        return
    cube = Snapshot(CUBE)
    where = cube.root.relative_to(SITE.resolve()).as_posix()
    visible = ["cube"] if is_atomic else ["cube", "cube.vaxcube-previous", "cube/vaxcube-next"]
    assert where in visible
    assert not inspect(cube).damage
    now = contents(CUBE)
    for earlier, later in ((before, now), (now, clean)) if before else ((now, clean),):
        columns = [later["estimator"].tolist().index(name) for name in earlier["estimator"]]
        kept = later["estimate"][:, columns, : earlier["replicate"].size]
        np.testing.assert_equal(kept[earlier["stored"]], earlier["estimate"][earlier["stored"]])
    assert not before or list(SITE.glob("cube*/notes.txt"))


def soak(kills, monkeypatch):
    monkeypatch.setattr("vaxcube.pipeline.schema.choose_layout", two_runs)
    monkeypatch.setattr(WritableStore, "seconds_between_saves", -1)  # It saves before each cell.
    monkeypatch.setattr(os, "fsync", lambda _: None)  # Only a power cut would tell.
    rng, done = random.Random(13), Counter()
    for number, (name, (prepare, patches)) in enumerate(SCENARIOS.items()):
        with monkeypatch.context() as patch:
            for target, replacement in patches.items():
                patch.setattr(target, replacement)
            shutil.rmtree(SITE, ignore_errors=True)
            SITE.mkdir()
            typed = prepare()
            if before := contents(CUBE) if CUBE.exists() else None:
                (CUBE / "notes.txt").write_text("mine")
            start = shutil.copytree(SITE, f"start-{number}")
            store(typed, CUBE)
            clean = contents(CUBE)
            restore(start)
            operations = run_in_child(typed, None)
            quota = len(range(number, kills, len(SCENARIOS)))
            for fatal in rng.sample(range(operations), quota):
                print(f"{name}: operation {fatal} of {operations}")
                restore(start)
                run_in_child(typed, fatal)
                if rng.random() < 0.5:  # The manual says that it can be deleted.
                    shutil.rmtree(workspace_path(CUBE.resolve()), ignore_errors=True)
                check_after_kill(before, clean, is_atomic=not patches)
                store(typed, CUBE, hand_over=rng.random() < 0.5)
                assert_holds(CUBE, clean)
                assert inspect(Snapshot(CUBE)).complete
                assert [path.name for path in SITE.glob("cube*")] == ["cube"]
                assert not before or (CUBE / "notes.txt").read_text() == "mine"
                done[name] += 1
    assert done.total() == kills


@pytest.mark.slow
def test_a_sample_of_kills(monkeypatch):
    soak(70, monkeypatch)


@pytest.mark.exhaustive
def test_a_thousand_kills(monkeypatch):
    soak(1000, monkeypatch)
