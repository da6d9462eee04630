"""Running the studies of a reproduction, and estimating the Monte Carlo error of statistics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vaxcube.pipeline.destination import Memory
from vaxcube.pipeline.driver import fill
from vaxcube.pipeline.progress import Progress
from vaxcube.pipeline.run import get_ready
from vaxcube.pipeline.task import Executor
from vaxcube.study.loading import bundled_studies, load_study
from vaxcube.study.toml_file import read_toml

_RESAMPLES = 200


@dataclass(frozen=True)
class Runner:
    """A runner of studies in memory, all on the same workers and with the same seed."""

    executor: Executor
    progress: Progress
    seed: int

    def cube(
        self,
        model: str,
        estimators: list[str],
        replicates: int,
        parameters: Mapping[str, Any],
        **grid: Any,
    ) -> xr.Dataset:
        study = {"model": model, "seed": self.seed, "estimators": estimators}
        study |= {"parameters": parameters, "grid": grid}
        schema = get_ready(load_study(study, replicates))
        memory = Memory(schema)
        fill(schema, memory, self.executor, self.progress)
        return memory.dataset()


def printed_table(name: str) -> pd.DataFrame:
    """Read a source's table of figures, which is packaged as a CSV file."""
    with (files(__package__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def bundled_design(name: str) -> Mapping[str, Any]:
    """Return a bundled study's fixed parameters, so that the users' own design is checked."""
    return read_toml(bundled_studies()[name])["parameters"]


def value_and_mcse(summary: xr.Dataset, measure: str) -> tuple[float, float]:
    """Return a measure and its Monte Carlo standard error, for one cell and estimator."""
    return summary[measure].item(), summary[f"{measure}_mcse"].item()


def bootstrap(cube: xr.Dataset, statistic: Callable[[xr.Dataset], xr.DataArray]) -> xr.Dataset:
    """Compute a statistic as `value`, and its `value_mcse` by bootstrapping the replicates.

    The bootstrap captures every source of error, including that of a simulated critical value.
    """
    random, size = np.random.default_rng(0), cube.sizes["replicate"]
    resampled = (cube.isel(replicate=random.integers(size, size=size)) for _ in range(_RESAMPLES))
    value, again = statistic(cube), [statistic(each).to_numpy() for each in resampled]
    return xr.Dataset({"value": value, "value_mcse": value.copy(data=np.std(again, 0, ddof=1))})
