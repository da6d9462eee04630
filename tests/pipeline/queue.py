"""Helpers that query the tests' SLURM without going through the code under test."""

import subprocess
from pathlib import Path
from typing import NamedTuple

from vaxcube.text import show

#: A name that must stay text in every script.
AWKWARD = """a b 'c' "d" $(touch run-1) `touch run-2` 100%j \\\\ é"""


class Job(NamedTuple):
    id: str
    name: str
    state: str


def jobs(role="", state=""):
    listed = subprocess.run(
        ["squeue", "-h", "-o", "%A %j %T"], capture_output=True, text=True, check=True
    )
    found = (Job(*line.split()) for line in listed.stdout.splitlines())
    return [job for job in found if role in job.name and state in job.state]


def write_profile(**changes):
    keys = {
        "partition": "debug",
        "jobs": 2,
        "cores": 1,
        "memory": "2GB",
        "host": "127.0.0.1",
    } | changes
    lines = (f"{key} = {show(value)}\n" for key, value in keys.items() if value is not None)
    Path("profile.toml").write_text("[slurm]\n" + "".join(lines), "utf-8")
    return "profile.toml"


def assert_nothing_ran(folder):
    assert not list(Path(folder).rglob("run-[12]"))
