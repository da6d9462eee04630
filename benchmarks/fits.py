"""Single fits on one core, beside their peers."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
import statsmodels.api as sm
from lifelines import CoxPHFitter
from timing import Row, Timed, compare, in_r, timed

import vaxcube
from vaxcube.core.record import LifeTable, Record
from vaxcube.core.results import Settings
from vaxcube.estimators import ESTIMATORS
from vaxcube.survival.life_table import Outcomes, life_tables
from vaxcube.survival.record_batch import on_one_record

MALARIA = {
    "participants": 1200,
    "follow_up": "720 days",
    "visit_interval": "30 days",
    "attack_rate": 0.4,
    "recurrent": True,
    "risk": "gamma",
}


class Unsorted(Record):
    """A trial that is nothing but three columns."""

    def __init__(self, time: np.ndarray, event: np.ndarray, arm: np.ndarray) -> None:
        super().__init__()
        self.time, self.event, self.arm = time, event, arm

    def life_table(self) -> LifeTable:
        return life_tables(Outcomes.of_one_group(self.arm, self.time, self.event)).table(0)


def a_fit(name: str, fresh: Callable[[], Record], count: int) -> Callable[[], Timed]:
    """Each record is new, so the time includes deriving the rows that a peer is handed."""
    fit, settings = ESTIMATORS[name].load(), Settings()
    if ESTIMATORS[name].batched:
        fit = partial(on_one_record, fit)

    def once() -> Timed:
        records = [fresh() for _ in range(count)]
        whole = timed(lambda: fmean(fit(records.pop(), settings).estimate for _ in range(count)))
        return Timed(whole.seconds / count, whole.answer)

    return once


def lifelines_fit(participants: pd.DataFrame) -> Callable[[], Timed]:
    table = participants[["time", "event", "arm"]]
    return lambda: timed(
        lambda: 1 - CoxPHFitter().fit(table, "time", "event").hazard_ratios_["arm"]
    )


def in_survival(method: str, table: pd.DataFrame, count: int, folder: Path) -> Callable | None:
    table.to_csv(folder / f"{method}.csv")
    return in_r("survival.R", method, folder / f"{method}.csv", count)


def cox(folder: Path) -> Iterator[Row]:
    table = vaxcube.simulate("epidemic").participants
    columns = [
        table["time"].to_numpy().copy(),
        *(table[c].to_numpy(np.int8) for c in ("event", "arm")),
    ]
    work, ours = (
        "`cox`, 4,000 people, sorting included",
        a_fit("cox", lambda: Unsorted(*columns), 2000),
    )
    yield compare(work, ours, "R `coxph.fit`", in_survival("fit", table, 300, folder), 5, 1e-5)
    yield compare(work, ours, "lifelines", lifelines_fit(table), 1000, 1e-5)


def gee() -> Row:
    visits = vaxcube.simulate("cohort", **MALARIA).visits
    family = sm.families.Binomial(sm.families.links.CLogLog())
    event, arm, person, offset = (visits[c].to_numpy() for c in ("event", "arm", "id", "offset"))
    terms = sm.add_constant(arm)

    def statsmodels() -> float:
        return 1 - np.exp(
            sm.GEE(event, terms, person, family=family, offset=offset).fit().params[1]
        )

    ours = a_fit("gee", lambda: vaxcube.simulate("cohort", **MALARIA).record, 100)
    work = "`gee`, 1,200 people × 24 visits"
    return compare(work, ours, "statsmodels", lambda: timed(statsmodels), 100, 1e-5)


def andersen_gill(folder: Path) -> Row:
    peer = in_survival("cluster", vaxcube.simulate("cohort", **MALARIA).episodes, 30, folder)
    ours = a_fit("andersen_gill", lambda: vaxcube.simulate("cohort", **MALARIA).record, 200)
    return compare("`andersen_gill`, 1,200 people", ours, "R `coxph`", peer, 20, 1e-5)


def frailty(folder: Path) -> Row:
    """The two find the variance in different ways, so they agree only to 0.01."""
    peer = in_survival("frailty", vaxcube.simulate("cohort", **MALARIA).participants, 5, folder)
    ours = a_fit("cox_frailty", lambda: vaxcube.simulate("cohort", **MALARIA).record, 50)
    return compare("`cox_frailty`, 1,200 people", ours, "R `coxph`", peer, 10, 0.01)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield from cox(Path(name))
        yield gee()
        yield andersen_gill(Path(name))
        yield frailty(Path(name))
