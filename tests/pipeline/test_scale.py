"""Large cubes: few files, long tasks that save as they go, and quick hand-overs."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.pipeline.stores import CUBE, StopsAfter, assert_holds, contents, store, tiny, two_runs
from tests.support import done_of, own_module
from vaxcube import RunError
from vaxcube.cube.layout import Layout, choose_layout
from vaxcube.pipeline.schema import build_schema
from vaxcube.pipeline.store.blocks import BlockFiles
from vaxcube.pipeline.store.inspection import inspect, is_complete
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.study.loading import load_study


@pytest.fixture
def two_blocks(monkeypatch):
    monkeypatch.setattr("vaxcube.pipeline.schema.choose_layout", two_runs)


@pytest.mark.parametrize("name", ["modes", "network_designs"])
def test_a_large_sweep_has_at_most_270_files_a_core_hour(name):
    schema = build_schema(load_study(name))
    study = schema.study
    for hours in (100, 320, 1280, 10_000):
        replicates = round(hours * 3600 / schema.cost / study.grid.size)
        layout = choose_layout(
            study.grid.shape, replicates, len(study.estimators), schema.cost, False
        )
        assert layout.size * (len(schema.variables) + 1) / hours <= 270
        assert layout.size >= 700
    assert schema.layout.size >= 100


@pytest.mark.usefixtures("two_blocks")
def test_a_long_task_loses_only_the_results_since_its_last_save(monkeypatch):
    """By the stand-in clock each cell takes 30 seconds, and the third one fails."""
    name = own_module("""
        import os
        def f(trial):
            assert trial.parameters["efficacy"] < 0.9 or os.path.exists("mended")
            return trial.rng.random()
    """)
    typed = tiny(estimators=[f"{name}:f"], grid={"efficacy": [0.3, 0.6, 0.9]})
    clock = SimpleNamespace(monotonic=itertools.count(0, 15).__next__)
    monkeypatch.setattr("vaxcube.pipeline.task.time", clock)
    with pytest.raises(RunError):
        store(typed)
    assert done_of(CUBE) == 4
    Path("mended").touch()
    assert store(typed) == 8
    store(typed, "clean")
    assert_holds(CUBE, contents("clean"))


@pytest.mark.usefixtures("two_blocks")
def test_a_worker_that_was_taken_for_lost_does_not_undo_its_replacements_work():
    class RunsTwice:
        def run(self, tasks, count):
            for task in tasks:
                behind = task.storage.load()
                task.run()
                task.storage.save(behind)
                yield task, None

    assert store(tiny(), executor=RunsTwice()) == 8


def files_read_before_the_first_task(blocks, monkeypatch, **changes):
    """Interrupt a run near its end, and count what its successor opens and lists."""
    monkeypatch.setattr(
        "vaxcube.pipeline.schema.choose_layout",
        lambda cells, replicates, *_: Layout((*cells, replicates), (1, replicates)),
    )
    monkeypatch.setattr("vaxcube.pipeline.store.replaying._MOST_REPLAYS", 4)
    typed = tiny(grid={"efficacy": {"from": 0.1, "to": 0.9, "steps": blocks}}, **changes)
    with pytest.raises(KeyboardInterrupt):
        store(typed, f"cube-{blocks}", StopsAfter(blocks * (2 if changes else 1) - 1))
    touched, read, listed = [], Path.read_bytes, Path.iterdir
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "read_bytes", lambda path: touched.append(path) or read(path))
        patch.setattr(Path, "iterdir", lambda path: touched.extend(listed(path)) or listed(path))
        store(typed, f"cube-{blocks}", StopsAfter(0), hand_over=True)
    return sum(f"cube-{blocks}" in str(path) for path in touched)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"replicates": 200, "target_mcse": {"bias": 1e-4}}])
def test_a_hand_over_reads_no_more_of_a_larger_cube(changes, monkeypatch):
    small, large = (files_read_before_the_first_task(n, monkeypatch, **changes) for n in (4, 20))
    assert large <= small


@pytest.mark.slow
@pytest.mark.usefixtures("two_blocks")
@pytest.mark.parametrize("lost", ["se/0.0.0", "ledger/stored/0.0.0"])
@pytest.mark.parametrize("changes", [{}, {"replicates": 160, "target_mcse": {"bias": 0.015}}])
def test_after_a_hand_over_damage_is_repaired_before_the_run_ends(lost, changes, monkeypatch):
    monkeypatch.setattr("vaxcube.pipeline.store.writable._MAX_RESULTS_CHECKED_HERE", 0)
    with pytest.raises(KeyboardInterrupt):
        store(tiny(**changes), executor=StopsAfter(1))
    (CUBE / lost).unlink()
    store(tiny(**changes), hand_over=True)
    assert inspect(Snapshot(CUBE)).complete
    store(tiny(**changes), "clean")
    assert_holds(CUBE, contents("clean"))


@pytest.mark.usefixtures("two_blocks")
def test_a_run_that_stops_before_its_last_check_is_not_reported_complete(monkeypatch):
    monkeypatch.setattr("vaxcube.pipeline.store.writable._MAX_RESULTS_CHECKED_HERE", 0)
    with pytest.raises(KeyboardInterrupt):
        store(tiny(), executor=StopsAfter(2))
    assert done_of(CUBE) == 8 and not is_complete(CUBE)
    assert store(tiny(), hand_over=True) == 0
    assert is_complete(CUBE)


@pytest.mark.usefixtures("two_blocks")
def test_a_disk_that_loses_what_is_written_ends_the_run(monkeypatch):
    monkeypatch.setattr(BlockFiles, "save", lambda self, chunks: None)
    with pytest.raises(RunError, match="3 times in a row"):
        store(tiny())
