"""What many tests share."""

import asyncio
import math
import ssl
import subprocess
import sys
import textwrap
import time
import uuid
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import vaxcube
from vaxcube.cli import main
from vaxcube.core.record import FIRST_EVENTS, STRATA, VISITS
from vaxcube.estimators import ESTIMATORS
from vaxcube.pipeline.store.inspection import trials_done
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.text import show

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "vaxcube"]
#: Standard errors allowed in a statistical comparison: one in 16,000 fails by chance.
Z = 4.0
#: The same probability, for tests that give a p-value.
LEVEL = math.erfc(Z / math.sqrt(2))

#: The estimators that need no partners, marks or marker; and those that `analyze` runs unasked.
PLAIN = [name for name, e in ESTIMATORS.items() if e.needs <= {FIRST_EVENTS, STRATA, VISITS}]
ROUTINE = [name for name in PLAIN if ESTIMATORS[name].routine]

#: A quick epidemic: a tenth of the people, a short trial, long steps.
SMALL = {"population": 100_000, "participants": 300, "follow_up": 1, "step": 0.05}


def study(**changes):
    """A study of 6 cells and 12 replicates that takes a few milliseconds."""
    return {
        "name": "small",
        "model": "epidemic",
        "replicates": 12,
        "seed": 3,
        "estimators": ["cox", "risk_ratio"],
        "parameters": SMALL,
        "grid": {"mode": ["leaky", "all_or_none"], "efficacy": [0.2, 0.5, 0.8]},
    } | changes


def run(typed, out=None, **options):
    return vaxcube.run(typed, out, **{"workers": 0, "progress": False} | options)


def write_study(typed, path="study.toml"):
    Path(path).write_text("".join(f"{key} = {show(value)}\n" for key, value in typed.items()))
    return str(path)


def cli(*arguments):
    """Run the command in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def command(*arguments, **options):
    """Run the command as a process of its own."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def own_module(source, folder="."):
    """Write a user's module under a fresh name, and return the name."""
    name = f"own_{uuid.uuid4().hex[:8]}"
    Path(folder, f"{name}.py").write_text(textwrap.dedent(source))
    return name


def slow_study(gate=".", folder=".", **changes):
    """240 trials in some 20 blocks. With a `gate`, the late ones wait until that file exists."""
    name = own_module(
        f"""
        import os, time
        def f(trial):
            time.sleep(0.01)
            late = trial.replicate >= 20
            while late and not os.path.exists({str(Path(gate).absolute())!r}):
                time.sleep(0.05)
            return trial.participants["time"].mean()
        """,
        folder,
    )
    # The layout goes by the participants asked for; only the 450 who exist are simulated.
    parameters = SMALL | {"participants": 7000}
    return study(estimators=["cox", f"{name}:f"], parameters=parameters, replicates=40) | changes


def done_of(cube):
    """The trials that a store holds; 0 if there is none yet."""
    try:
        return trials_done(Snapshot(Path(cube)))[0]
    except vaxcube.CubeError:
        return 0


def assert_same_cube(first, second):
    """Bit for bit, labels included."""
    xr.testing.assert_equal(first.compute(), second.compute())
    assert {n: v.dtype for n, v in first.items()} == {n: v.dtype for n, v in second.items()}


def assert_mean(values, expected):
    values = np.asarray(values, float)
    error = values.std(ddof=1) / math.sqrt(values.size)
    assert abs(values.mean() - expected) <= Z * error, f"{values.mean()} ± {error}, not {expected}"


def assert_same_mean(first, second, what=""):
    error = math.sqrt(sum(np.var(x, ddof=1) / np.size(x) for x in (first, second)))
    gap = np.mean(first) - np.mean(second)
    assert abs(gap) <= Z * error, f"{what}: the means differ by {gap} ± {error}"


def assert_proportion(hits, expected):
    hits = np.asarray(hits, bool)
    error = math.sqrt(expected * (1 - expected) / hits.size)
    assert abs(hits.mean() - expected) <= Z * error, f"{hits.mean()} ± {error}, not {expected}"


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return found


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refuses_strangers(address):
    """A client that speaks no TLS, one with no certificate, and one with another run's."""
    from distributed import Security
    from distributed.core import rpc

    bare = ssl.create_default_context()
    bare.check_hostname, bare.verify_mode = False, ssl.CERT_NONE
    other = Security.temporary().get_connection_args("client")["ssl_context"]
    other.verify_mode = ssl.CERT_NONE

    async def identity(where, **arguments):
        async with rpc(where, connection_args=arguments, timeout=1) as server:
            return await server.identity()

    for context in (None, bare, other):
        with pytest.raises(OSError):
            if context:
                asyncio.run(identity(address, ssl_context=context))
            else:
                asyncio.run(identity(address.replace("tls://", "tcp://")))
