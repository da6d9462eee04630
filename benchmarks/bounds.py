"""How near each kernel is to the time that its random draws alone would take.

A second process runs one trial uncompiled and lists every draw. A bare compiled loop then makes
the same draws, with the same arguments.
"""

import json
import os
import statistics
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from itertools import count, islice
from timeit import timeit

import numba
import numpy as np
from timing import ROUNDS, Row, span

from vaxcube.core import distributions, streams
from vaxcube.core.streams import Seed, philox_key
from vaxcube.kernels import MODELS
from vaxcube.study.loading import load_study

TRIALS = {
    "cohort": {"target_cases": 1200, "incidence": 0.3, "accrual": 1, "follow_up": 20},
    "epidemic": {},
    "couples": {"partner_design": "randomized"},
    "network": {"partner_design": "retrospective"},
}
#: Each with the names of the two arguments that its cost depends on.
SAMPLERS = {
    streams.uniform: (),
    distributions.exponential: (),
    streams.reopen: (),
    distributions.poisson: ("mean",),
    distributions.binomial: ("n", "p"),
}


def simulator(model: str):
    """It has made its first trials, which bear a burn-in or a search for the horizon."""
    study = load_study({"model": model, "parameters": TRIALS[model]})
    ready = MODELS[model].simulator(study.cell(()), study.seed)
    for replicate in range(30 if model == "cohort" else 1):
        ready.trial(replicate)
    return ready


def list_draws(model: str) -> list[list[float]]:
    """Rows of a sampler's place and its arguments. Draws within draws are left out."""
    places = {f.__code__: (place, names) for place, (f, names) in enumerate(SAMPLERS.items())}
    ready, rows = simulator(model), []

    def note(frame, event, _):
        if event == "call" and frame.f_code in places and frame.f_back.f_code not in within:
            place, names = places[frame.f_code]
            rows.append([place, *(float(frame.f_locals[name]) for name in names), 0, 0][:3])

    private = [
        f.__code__ for name, f in vars(distributions).items() if "_by_" in name and name[0] == "_"
    ]
    within = {*places, *private}
    sys.setprofile(note)
    ready.trial(1000)
    sys.setprofile(None)
    return rows


@numba.njit(error_model="numpy")
def draw_again(counts: np.ndarray, means: np.ndarray, pairs: np.ndarray, seed: Seed) -> float:
    stream, total = streams.open_stream(seed, 0, 0), 0.0
    for _ in range(counts[0]):
        total += streams.uniform(stream)
    for _ in range(counts[1]):
        total += distributions.exponential(stream)
    for index in range(counts[2]):
        streams.reopen(stream, seed, 0, index)
        total += stream[0]
    for mean in means:
        total += distributions.poisson(stream, mean)
    for row in range(len(pairs)):
        total += distributions.binomial(stream, pairs[row, 0], pairs[row, 1])
    return total


def bound(model: str) -> Row:
    words, uncompiled = [sys.executable, __file__, model], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    listed = subprocess.run(words, env=uncompiled, stdout=subprocess.PIPE, check=True).stdout
    table = np.array(json.loads(listed))
    place = table[:, 0].astype(int)
    listing = np.bincount(place, minlength=3), table[place == 3, 1], table[place == 4, 1:]
    ready, replicates, key = simulator(model), count(1000), philox_key(1)

    def bare(replicates: list[int]) -> None:
        for replicate in replicates:
            draw_again(*listing, Seed(key, replicate))

    def simulate(replicates: list[int]) -> None:
        deque(ready.batches(replicates), maxlen=0)

    def seconds(work) -> float:
        return timeit(lambda: work(list(islice(replicates, 50))), "gc.enable()", number=1) / 50

    bare([0])
    pairs = [(seconds(simulate), seconds(bare)) for _ in range(ROUNDS)]
    whole, alone = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    return Row(f"`{model}`", span(whole), f"{len(table):,}", span(alone), f"{ratio:.1f}×", True)


def rows() -> Iterator[Row]:
    return map(bound, TRIALS)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        print(json.dumps(list_draws(sys.argv[1])))
