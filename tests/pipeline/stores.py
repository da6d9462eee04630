"""Tiny stored cubes for the tests of the store."""

import shutil
from pathlib import Path

import numpy as np

from tests.support import ROOT
from vaxcube.cube.layout import Layout
from vaxcube.cube.metadata import STORED_ARRAY
from vaxcube.pipeline.cluster.executors import InProcess
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.run import run_into
from vaxcube.pipeline.store.chunks import block_key
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.study.loading import load_study

CUBE = Path("cube.zarr")


def tiny(**changes):
    return {
        "name": "tiny",
        "model": "cohort",
        "replicates": 4,
        "estimators": ["cox"],
        "parameters": {"participants": 200, "incidence": 0.3},
        "grid": {"efficacy": [0.3, 0.6]},
    } | changes


def two_runs(cells, replicates, *_):
    """A stand-in for `choose_layout` that makes two blocks, each with every cell."""
    return Layout((*cells, replicates), (*cells, -(-replicates // 2)))


def store(typed, path=CUBE, executor=None, overwrite=False, **options):
    """Run a study into a cube in this process, and return the number of trials that were run."""
    progress = Progress(shown=False)
    run_into(load_study(typed), Path(path), overwrite, executor or InProcess(), progress, **options)
    return progress.done


class StopsAfter:
    """An executor that is interrupted after some tasks."""

    def __init__(self, tasks):
        self.tasks = tasks

    def run(self, tasks, count):
        for task in tasks:
            if not self.tasks:
                raise KeyboardInterrupt
            self.tasks -= 1
            yield task, task.run()


def contents(path=CUBE):
    """Read every array of a cube, without the cost of xarray and Dask."""
    cube = Snapshot(Path(path))
    results = {n: cube.read(n, [np.arange(k) for k in a.shape]) for n, a in cube.blocked.items()}
    return results | {name: cube.whole(name) for name in cube.known}


def assert_holds(path, expected):
    np.testing.assert_equal(contents(path), expected)


def unpack_format_1(name, path=CUBE, unfinished=False):
    """Unpack a cube of the first release. If `unfinished`, only two replicates are listed."""
    shutil.unpack_archive(ROOT / f"tests/formats/1/{name}.zip", path)
    cube = Snapshot(Path(path))
    for block in cube.ledger if unfinished else ():
        array, flags = cube.arrays[STORED_ARRAY], cube.stored(block)
        flags[..., 2:] = False
        key = block_key(array, block)
        Path(path, key).write_bytes(cube.files.encode(key, array, flags))
    return cube.study.resolved()
