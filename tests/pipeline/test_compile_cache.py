"""Many processes compiling at once, into a cold, damaged or unwritable cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import vaxcube
from tests.support import ROOT, assert_same_cube, command, run, study, write_study

SCRIPT = """
import logging, sys
logging.basicConfig(level="INFO")
from vaxcube.core.streams import Seed, new_stream, philox_key
from vaxcube.kernels.follow_up.design import Design
from vaxcube.kernels.follow_up.histories import ends_and_findings
import numpy as np
design = Design(2, 0.5, 2.0, 0.0, 1.0, 0.0, 0.0)
seed = Seed(philox_key(1), 0)
print(new_stream(seed, 0), ends_and_findings(design, np.ones(3), np.ones(3), seed))
"""


def at_once(count, cache, **options):
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path(cache).absolute())}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": env}
    processes = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], **pipes, **options) for _ in range(count)
    ]
    outputs, errors = zip(*(process.communicate() for process in processes), strict=True)
    assert [process.returncode for process in processes] == [0] * count, errors
    assert len(set(outputs)) == 1
    return outputs[0], any("Compiling" in error for error in errors)


def test_a_cold_a_warm_a_damaged_and_an_unwritable_cache():
    answer, compiled = at_once(6, "cache")
    assert compiled
    assert at_once(1, "cache") == (answer, False)
    for entry in Path("cache").rglob("*.bin"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert at_once(2, "cache") == (answer, True)
    assert at_once(1, "cache") == (answer, False)
    Path("file").touch()  # even root cannot make a folder inside a file
    assert at_once(3, "file/cache") == (answer, True)


def test_a_change_in_a_called_file_is_not_served_stale():
    shutil.copytree(ROOT / "vaxcube", "vaxcube")
    before, _ = at_once(1, "cache")
    draws = Path("vaxcube/core/distributions.py")
    draws.write_text(
        draws.read_text("utf-8").replace("x = fraction(bits) *", "x = 0.01 * fraction(bits) *"),
        "utf-8",
    )
    after, compiled = at_once(1, "cache")
    assert compiled and after != before


def test_a_run_whose_workers_must_each_compile():
    Path("file").touch()
    typed = study(model="cohort", parameters={}, estimators=["risk_ratio"], replicates=2000)
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path("file/cache").absolute())}
    done = command("run", write_study(typed), "--workers", 3, env=env)
    assert done.returncode == 0 and "Compiling" in done.stderr, done.stderr
    assert_same_cube(vaxcube.open_cube("small.zarr"), run(typed))
