"""Running a study."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from vaxcube.core.kinds import Count
from vaxcube.errors import StudyError
from vaxcube.estimators.estimator import Estimator
from vaxcube.pipeline.cluster.executors import InProcess, OnDask
from vaxcube.pipeline.cluster.local import early_workers, local_cluster, usable_cpus
from vaxcube.pipeline.cluster.open_files import cap_by_open_files
from vaxcube.pipeline.destination import Memory
from vaxcube.pipeline.driver import fill
from vaxcube.pipeline.progress import Progress, reporting
from vaxcube.pipeline.schema import CubeSchema, build_schema
from vaxcube.pipeline.store.dataset import open_cube
from vaxcube.pipeline.store.opening import check_target, writable_store
from vaxcube.pipeline.task import Executor, trials_of
from vaxcube.study import Study
from vaxcube.study.limits import MAX_ESTIMATES_IN_MEMORY
from vaxcube.study.loading import StudyLike, load_study
from vaxcube.study.validation import dry_run

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_WORKERS = Count(ge=0, le=1024)


def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    *,
    overwrite: bool = False,
    progress: bool = True,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> "xr.Dataset":
    """Run a study and return its cube.

    Parameters
    ----------
    study : str, path, dict or xarray.Dataset
        A study file, the name of a bundled study, a dict shaped like a study file, or a cube.
    out : str or path, optional
        Where to store the cube. A cube that is already there is finished or extended. Without
        `out`, the cube is returned in memory.
    replicates : int, optional
        The number of trials in each cell, in place of the study's.
    workers : int, optional
        The size of the local cluster, by default the number of usable CPUs. With 0 the study runs
        in this process.
    client : distributed.Client, optional
        Your own cluster, in place of a local one. The client must not be asynchronous.
    overwrite : bool, default False
        Replace the cube at `out`.
    progress : bool, default True
        Show a progress bar and messages.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        The efficacy that the cube records as the truth, in place of the study's.
    estimand_time : float or str, optional
        The time after entry at which the window of `average` and `cumulative` ends.

    Returns
    -------
    xarray.Dataset
        Each estimator's result for every trial, over the study's axes, `estimator` and `replicate`.

    Raises
    ------
    StudyError
        If the study is not valid. Nothing has been run.
    CubeError
        If `out` holds something that this study cannot finish or extend.
    RunError
        If a simulation or an estimator fails. What was stored is kept.

    Examples
    --------
    >>> import vaxcube
    >>> study = {"model": "cohort", "estimators": ["cox"], "grid": {"efficacy": [0.3, 0.6]}}
    >>> cube = vaxcube.run(study, replicates=500, workers=0, progress=False)
    >>> dict(cube["estimate"].sizes)
    {'efficacy': 2, 'estimator': 1, 'replicate': 500}
    >>> cube["estimate"].mean("replicate").round(1).values.ravel().tolist()
    [0.3, 0.6]
    """
    loaded = load_study(study, replicates, (), estimand, estimand_time)
    with reporting(progress) as report, choose_executor(workers, client) as executor:
        if out is not None:
            run_into(loaded, Path(out).expanduser(), overwrite, executor, report)
            return open_cube(out)
        _check_fits_in_memory(loaded)
        schema = get_ready(loaded)
        memory = Memory(schema)
        fill(schema, memory, executor, report)
        return memory.dataset()


def run_into(
    study: Study,
    path: Path,
    overwrite: bool,
    executor: Executor,
    progress: Progress,
    *,
    hand_over: bool = False,
) -> None:
    """Make `path` the study's complete cube.

    With `hand_over`, the run starts where the last driver stopped, and checks the cube at its end.
    """
    schema = get_ready(check_target(study, path, overwrite))
    with writable_store(schema, path, overwrite, hand_over) as store:
        fill(schema, store, executor, progress)


def prepare_store(study: Study, path: Path, overwrite: bool = False) -> None:
    """Create, repair or extend the cube at `path`, but run nothing."""
    with writable_store(get_ready(check_target(study, path, overwrite)), path, overwrite):
        pass


def get_ready(study: Study) -> CubeSchema:
    """Check all that can be checked before any work, and compile once for every worker."""
    schema = build_schema(study)
    dry_run(study)
    built_in = [k for k, e in enumerate(study.estimators) if isinstance(e, Estimator) and e.routine]
    for index in schema.examples:
        trials_of(study).run(index, [0], built_in)
    return schema


@contextlib.contextmanager
def choose_executor(
    workers: int | None, client: "Client | None", dashboard: str | None = None
) -> Iterator[Executor]:
    if client is not None and workers is not None:
        raise StudyError("Give either a number of workers or a cluster of your own, not both.")
    size = usable_cpus() if workers is None else _WORKERS.argument("workers", workers)
    if client is not None:
        yield OnDask.of_client(client)
    elif size == 0:
        yield InProcess()
    else:
        size = cap_by_open_files(size)
        with (
            early_workers(size) as early,
            OnDask(lambda: local_cluster(size, dashboard, early)) as executor,
        ):
            yield executor


def _check_fits_in_memory(study: Study) -> None:
    estimates = study.grid.size * len(study.estimator_names) * study.replicates
    if estimates > MAX_ESTIMATES_IN_MEMORY:
        raise study.error(
            "out",
            f"a cube of {estimates:,} estimates needs a store; the limit in memory is "
            f'{MAX_ESTIMATES_IN_MEMORY:,}. Pass out="{study.name}.zarr".',
        )
