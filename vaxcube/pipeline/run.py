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

    `study` is a file, a bundled study's name, a dict of a file's shape, or a cube. With `out`
    the cube is stored there, and one that is already there is finished or extended; without,
    it is returned in memory. `replicates` overrides the study's. `workers` is the size of the
    local cluster: by default the usable CPUs, and 0 to run in this process. Pass a
    `distributed.Client` to use your own cluster instead.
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
    study: Study, path: Path, overwrite: bool, executor: Executor, progress: Progress
) -> None:
    """Make `path` the study's complete cube."""
    schema = get_ready(check_target(study, path, overwrite))
    with writable_store(schema, path, overwrite) as store:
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
