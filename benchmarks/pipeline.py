"""The pipeline as users run it: what two workers deliver, how cost grows, and start-up."""

import itertools
import math
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from commands import Use, command
from timing import Row, span

from vaxcube.estimators.chosen import Analysis
from vaxcube.study.loading import load_study

RETROSPECTIVE = {"partner_design": "retrospective", "infectiousness_efficacy": 0.5}
#: The cheapest model and the costliest. Each cell has the same work.
SWEEPS = {
    "couples": {"estimators": ["risk_ratio"]},
    "network": {"estimators": ["risk_ratio", "traced_combined"], "parameters": RETROSPECTIVE},
}
SECONDS_A_SWEEP = 62


def efficacies(count: int) -> dict:
    return {"efficacy": {"from": 0.3, "to": 0.6, "steps": count}}


class BareLoop:
    """Simulates and fits, over all cells in turn, and keeps nothing."""

    def __init__(self, typed: dict) -> None:
        study = load_study(typed)
        self._cells = [
            (
                study.model.simulator(cell, study.seed),
                Analysis(study.estimators, cell.values(), study.model.observes(cell)),
            )
            for _, cell in study.cells()
        ]
        self._replicates, self._batch = itertools.count(), 1
        self.rate(0.1)
        self._batch = math.ceil(self.rate(0.1) / 100)

    def rate(self, seconds: float) -> float:
        """Trials a second, over about so long.

        Cells share their random numbers, so the same replicate in one cell after another would
        teach the processor its branches. As in a sweep, each trial has a new one.
        """
        start, trials = time.perf_counter(), 0
        while (spent := time.perf_counter() - start) < seconds:
            for simulator, analysis in self._cells:
                replicates = list(itertools.islice(self._replicates, self._batch))
                for batch in simulator.batches(replicates):
                    analysis.run(batch, replicates)
            trials += self._batch * len(self._cells)
        return trials / spent


def rate_of(model: str, seconds: float) -> float:
    return loop_of(model).rate(seconds)


@cache
def loop_of(model: str) -> BareLoop:
    return BareLoop(sweep_of(model))


def sweep_of(model: str) -> dict:
    return {"model": model, "grid": efficacies(10), **SWEEPS[model]}


def two_workers(model: str, folder: Path) -> Iterator[Row]:
    """The whole command, with start-up, store and summary, in turns with one bare loop and two."""
    replicates, rates = round(2 * SECONDS_A_SWEEP * rate_of(model, 5) / 10), []
    with multiprocessing.get_context("fork").Pool(2) as pool:

        def rival() -> None:
            rates.append((rate_of(model, 0.7), sum(pool.starmap(rate_of, [(model, 0.7)] * 2, 1))))

        sweep = sweep_of(model) | {"replicates": replicates}
        use = command("run", sweep, folder, "--workers", 2, rival=rival)
    ours = 10 * replicates / use.seconds
    one, two = map(statistics.fmean, zip(*rates, strict=True))
    work = f"Two workers, `{model}`: {10 * replicates:,} trials in {span(use.seconds)}"
    a_trial, efficiency = f"{span(1 / ours)} a trial", ours / (2 * one)
    against = f"twice one bare loop: {span(1 / (2 * one))}"
    yield Row(work, a_trial, against, f"{efficiency:.0%}", "85%", efficiency >= 0.85)
    yield Row("The same", a_trial, f"two at once: {span(1 / two)}", f"{ours / two:.0%}", "", True)


def tenfold(what: str, small: Use, large: Use, flat: bool) -> Iterator[Row]:
    ratio = large.seconds / small.seconds
    work = f"Ten times the {what}"
    yield Row(work, span(large.seconds), span(small.seconds), f"{ratio:.1f}×", "11×", ratio <= 11)
    if flat:
        sizes, ratio = (
            (f"{use.worker:.0f} MB" for use in (large, small)),
            large.worker / small.worker,
        )
        yield Row("The same: a worker's memory", *sizes, f"{ratio:.2f}×", "1.2×", ratio <= 1.2)


def growth(folder: Path) -> Iterator[Row]:
    """The time that a run of one trial takes is taken off, so that start-up flatters nothing."""

    def sweep(replicates: int = 1000, cells: int = 10, participants: int = 4000) -> Use:
        study = {"model": "cohort", "replicates": replicates, "grid": efficacies(cells)}
        study |= {"estimators": ["cox", "andersen_gill"]}
        study["parameters"] = {"participants": participants, "risk": "gamma"}
        return command("run", study, folder, "--workers", 2)

    start_up = min(sweep(1, 2).seconds for _ in range(3))

    def net(**changes: int) -> Use:
        use = sweep(**changes)
        return use._replace(seconds=use.seconds - start_up)

    base = sorted(net() for _ in range(3))[1]
    yield from tenfold("replicates", base, net(replicates=10_000), flat=True)
    yield from tenfold("cells", base, net(cells=100), flat=True)
    yield from tenfold("participants", base, net(participants=40_000), flat=False)


def within(work: str, seconds: float, limit: float) -> Row:
    return Row(work, span(seconds), "", "", f"{limit:g} s", seconds < limit)


def start_up(folder: Path) -> Iterator[Row]:
    def answer() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "vaxcube", "--help"], capture_output=True, check=True)
        return time.perf_counter() - start

    yield within("`--help`", statistics.median(answer() for _ in range(5)), 0.5)
    for model in ("epidemic", "cohort", "couples", "network"):
        study, cache = {"model": model, "replicates": 50, "grid": efficacies(4)}, folder / model
        for state, limit in (("cold", 45), ("warm", 10)):
            use = command("run", study, folder, NUMBA_CACHE_DIR=str(cache))
            yield within(f"`run`, 200 `{model}` trials, {state} cache", use.seconds, limit)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        for model in SWEEPS:
            yield from two_workers(model, Path(name))
        yield from growth(Path(name))
        yield from start_up(Path(name))
