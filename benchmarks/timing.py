"""Timing two things side by side, in turns, so that a busy machine slows both alike."""

import json
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import vaxcube

ROUNDS = 5


class Timed(NamedTuple):
    seconds: float
    answer: float


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None


def timed(work: Callable[[], float]) -> Timed:
    start = time.perf_counter()
    answer = work()
    return Timed(time.perf_counter() - start, answer)


def a_trial(study: dict[str, Any], answer: str = "estimate") -> Callable[[], Timed]:
    """The time of a whole `vaxcube.run` for each trial, with a new seed so nothing is reused."""
    seeds = iter(range(1, 1000))

    def once() -> Timed:
        def mean_answer() -> float:
            cube = vaxcube.run(study | {"seed": next(seeds)}, workers=0, progress=False)
            return float(cube.isel(estimator=0)[answer].mean())

        whole = timed(mean_answer)
        return Timed(whole.seconds / study["replicates"], whole.answer)

    return once


def in_r(script: str, *arguments: object) -> Callable[[], Timed] | None:
    """The script prints its own seconds and answer. None if R or its package is not installed."""
    words = ["Rscript", str(Path(__file__).with_name(script)), *map(str, arguments)]

    def once() -> Timed:
        return Timed(*json.loads(subprocess.run(words, capture_output=True, check=True).stdout))

    try:
        return once if shutil.which("Rscript") and once() else None
    except subprocess.CalledProcessError:
        return None


def compare(
    work: str,
    ours: Callable[[], Timed],
    peer_name: str,
    peer: Callable[[], Timed] | None,
    at_least: float,
    agree_within: float,
) -> Row:
    """The median ratio over the rounds. The two sides must give the same answer."""
    target = f"{at_least:g}×"
    ours()
    if peer is None:
        return Row(work, span(ours().seconds), f"{peer_name}: not installed", "", target, None)
    peer()
    pairs = [(ours(), peer()) for _ in range(ROUNDS)]
    mine, theirs = (statistics.fmean(pair[side].answer for pair in pairs) for side in (0, 1))
    if not abs(mine - theirs) <= agree_within:
        raise SystemExit(f"{work}: the answers differ, {mine} here and {theirs} in {peer_name}")
    ratio = statistics.median(b.seconds / a.seconds for a, b in pairs)
    own, other = (span(statistics.median(pair[side].seconds for pair in pairs)) for side in (0, 1))
    return Row(
        work,
        own,
        f"{peer_name}: {other}",
        f"{ratio:,.3g}×" if ratio < 1000 else f"{ratio:,.0f}×",
        target,
        ratio >= at_least,
    )


def span(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
