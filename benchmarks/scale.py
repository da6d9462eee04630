"""The pipeline at size: planning, memory, and what a task costs the driver and scheduler."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import command, watch
from timing import Row, span

import vaxcube
from vaxcube.cube import layout
from vaxcube.pipeline.schema import build_schema
from vaxcube.pipeline.store.opening import writable_store
from vaxcube.pipeline.task import STORED
from vaxcube.study.loading import load_study

HUNDRED_THOUSAND_CELLS = {
    "efficacy": {"from": 0, "to": 0.99, "steps": 100},
    "waning_half_life": {"from": 1, "to": 100, "steps": 100},
    "mixing": {"from": 1, "to": 10, "steps": 10},
}
QUICK = {"participants": 200, "step": 0.25, "follow_up": 0.25}


def under(work: str, value: float, limit: float, unit: str) -> Row:
    return Row(work, f"{value:,.3g} {unit}", "", "", f"under {limit:,g} {unit}", value < limit)


def large_grid(folder: Path) -> Iterator[Row]:
    study = {
        "model": "epidemic",
        "replicates": 2,
        "parameters": QUICK,
        "grid": HUNDRED_THOUSAND_CELLS,
    }
    command("plan", study, folder)
    yield under("`plan`, 100,000 cells", command("plan", study, folder).seconds, 10, "s")
    yield under("Driver's memory, running them", command("run", study, folder).driver, 1000, "MB")


def summary_memory(folder: Path) -> Row:
    """The store is filled with random numbers; simulating it would take hours."""
    grid = {
        "efficacy": {"from": 0, "to": 0.99, "steps": 100},
        "lag": {"from": 0, "to": 1, "steps": 25},
    }
    schema = build_schema(load_study({"model": "epidemic", "replicates": 10_000, "grid": grid}))
    random, path = np.random.default_rng(0), folder / "large"
    with writable_store(schema, path, overwrite=True) as store:
        for block in store.layout.blocks():
            chunks = store.storage(block).load()
            for name, chunk in chunks.items():
                is_result = chunk.dtype.kind == "f" and name not in schema.outputs
                chunk[...] = random.random(chunk.shape) if is_result else 1
            assert chunks[STORED].all()
            store.storage(block).save(chunks)
    code = "import sys, vaxcube as v; print(v.summarize(v.open_cube(sys.argv[1])).bias.mean())"
    use = watch("-c", code, path)
    return under(
        f"`summarize`, 100 million estimates in {span(use.seconds)}", use.driver, 2000, "MB"
    )


def scheduler_limit(folder: Path) -> Row:
    """The driver's process holds the scheduler, so its CPU time a task bounds the workers."""
    full_size, spent = layout._USUAL_TASK, []
    layout._SHORTEST_TASK = layout._LONGEST_TASK = 1e-9
    for tasks in (100, 100, 3100):
        study = {"model": "cohort", "replicates": tasks, "estimators": ["cox"]}
        start = time.process_time()
        vaxcube.run(study, folder / "tasks", overwrite=True, progress=False)
        spent.append(time.process_time() - start)
    a_task = (spent[2] - spent[1]) / 3000
    workers = full_size / a_task
    work = f"Workers that one driver can feed with tasks of {full_size:g} s"
    measured = f"{round(workers, -2):,.0f}, at {span(a_task)} a task"
    return Row(work, measured, "", "", "1,000", workers >= 1000)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from large_grid(folder)
        yield summary_memory(folder)
        yield scheduler_limit(folder)
