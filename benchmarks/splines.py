"""The spline estimators on one core, beside R's polspline."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from fits import a_fit
from timing import Row, compare, in_r

import vaxcube

#: A fit's cost depends on how far its search goes, so both sides fit the same several trials.
TRIALS = 20
AT_LEAST = {"hare": 20, "heft": 10}


def rows() -> Iterator[Row]:
    """Time both programs. They may choose different knots, so their means agree only to 0.02."""
    trials = (vaxcube.simulate("epidemic", replicate=k) for k in itertools.cycle(range(TRIALS)))
    with tempfile.TemporaryDirectory() as folder:
        path, each = Path(folder, "trials.csv"), itertools.islice(trials, TRIALS)
        pd.concat(t.participants.assign(replicate=t.replicate) for t in each).to_csv(path)
        for name, at_least in AT_LEAST.items():
            work, peer = f"`{name}`, 4,000 people", in_r("polspline.R", name, path)
            ours = a_fit(name, lambda: next(trials).record, TRIALS)
            yield compare(work, ours, "R polspline", peer, at_least, 0.02)
