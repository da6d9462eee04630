"""Whatever the last release offered is still offered, in the same form."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vaxcube
from tests.contract.survey import survey
from tests.support import assert_same_cube, run, study, write_study

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def accepts_the_same_calls(now, then):
    """Positional arguments keep their places, all keep their defaults, and none becomes needed."""
    positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
    added = [p for p in now if p not in then]
    return (
        now[: len(positional)] == positional
        and all(p in now for p in then)
        and not any(default == "required" for _, _, default in added)
    )


KEEPS = {
    "signatures": accepts_the_same_calls,
    "names": lambda now, then: set(then) <= set(now),
    "values": lambda now, then: now == then,
    "columns": lambda now, then: now[: len(then)] == then,  # new columns go last
}


def broken_promises(offered):
    return [
        f"{kind}: {key}"
        for kind, keeps in KEEPS.items()
        for key, then in RELEASED[kind].items()
        if key not in offered[kind] or not keeps(offered[kind][key], then)
    ]


def test_nothing_released_has_been_taken_away():
    assert broken_promises(survey()) == []


@pytest.mark.parametrize(
    ("kind", "key", "change"),
    [
        ("signatures", "vaxcube.run", lambda then: [then[1], then[0], *then[2:]]),
        ("signatures", "vaxcube.run", lambda then: [*then, ["x", "KEYWORD_ONLY", "required"]]),
        ("names", "vaxcube", lambda then: then[1:]),
        ("values", "cohort default lag_shape", lambda then: "'fixed'"),
        ("columns", "size", lambda then: ["new", *then]),
    ],
)
def test_a_break_is_noticed(kind, key, change):
    offered = RELEASED | {kind: RELEASED[kind] | {key: change(RELEASED[kind][key])}}
    assert broken_promises(offered) == [f"{kind}: {key}"]


def module(name, *arguments, **variables):
    words = [sys.executable, "-P", "-m", f"vaxcube.pipeline.{name}", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, env=os.environ | variables)


def test_a_schedule_that_the_release_installed_still_fires():
    folder, path = Path("cubes").absolute(), Path(write_study(study())).absolute()
    folder.mkdir()
    as_released = {"name": "small", "study": str(path), "replicates": 5, "settings": ["seed=4"]}
    as_released |= {"workers": 0, "profile": None, "folder": str(folder), "home": str(Path.cwd())}
    (folder / "schedule.json").write_text(json.dumps(as_released | {"anchor": 0, "every": 3600}))
    done = module("schedule.firing", folder)
    assert done.returncode == 0, done.stderr
    assert_same_cube(vaxcube.open_cube(folder / "latest"), run(study(seed=4, replicates=5)))


@pytest.mark.slow
def test_jobs_that_the_release_queued_still_run():
    """The cube is complete, so the driver has only to read its files and say so."""
    run(study(), "cube.zarr")
    jobs, tools = Path(".cube.zarr.vaxcube/jobs"), Path("bin").absolute()
    for folder in (jobs, tools):
        folder.mkdir()
    for tool in ("squeue", "scancel"):
        (tools / tool).write_text("#!/bin/sh\n")
        (tools / tool).chmod(0o755)
    profile = {key[8:]: x for key, x in RELEASED["values"].items() if key.startswith("profile ")}
    order = {"profile": profile, "home": str(Path.cwd()), "study_folder": None, "series": None}
    (jobs / "order.json").write_text(json.dumps(order | {"fruitless": 1}))
    slurm = {"SLURM_JOB_ID": "7", "PATH": f"{tools}:{os.environ['PATH']}"}
    driver = module("slurm.driver_job", "cube.zarr", **slurm)
    assert driver.returncode == 0 and "The cube is complete" in driver.stderr, driver.stderr
    worker = module("slurm.worker_job", "cube.zarr", 2, **slurm)
    assert worker.returncode == 0 and "No driver is listed" in worker.stdout, worker.stderr
