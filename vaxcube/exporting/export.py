"""`export`: a cube as one file."""

import os
from pathlib import Path

import xarray as xr

from vaxcube.errors import CubeError
from vaxcube.exporting import tables
from vaxcube.exporting.archives import is_archive_of, write_archive
from vaxcube.io.writing import check_destination, written_whole
from vaxcube.pipeline.store.dataset import dataset_of
from vaxcube.pipeline.store.snapshot import Snapshot
from vaxcube.summary.truth import with_estimand

#: By suffix, what writes a table and what recognises an earlier one.
_TABLES = {
    ".parquet": (tables.write_parquet, tables.is_exported_parquet),
    ".csv": (tables.write_csv, tables.is_exported_csv),
}


def export(
    cube: xr.Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    estimand: str | None = None,
    estimand_time: float | str | None = None,
) -> Path:
    """Write a cube as one file: a table of every estimate, or an archive of the whole cube.

    The file is written whole or not at all, in memory that does not grow with the results.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube or the path of a stored cube, which a run may be writing to. A table can also be
        made of a slice.
    out : path
        The file to write. With ``.parquet`` or ``.csv`` it has a row for each cell, estimator and
        replicate; a trial that has not been run has the status ``pending`` and no results. With
        ``.zip`` it is the whole cube, which `open_cube` and the commands read without unpacking.
    overwrite : bool, default False
        Whether to replace a file that is not an earlier export. An archive of another cube counts
        as such a file.
    estimand : {"peak", "at_time", "average", "cumulative"}, optional
        The efficacy that is exported as the true value. The default is the study's.
    estimand_time : float or str, optional
        The end of the window of `average` and `cumulative`, in years or as in ``"6 months"``.

    Returns
    -------
    pathlib.Path
        The path of the file.

    Raises
    ------
    CubeError
        If `cube` is not a cube or is damaged, or `out` has another suffix or cannot be written.
    StudyError
        If the study does not define the estimand.

    Examples
    --------
    >>> import pandas as pd
    >>> import vaxcube
    >>> study = {"model": "cohort", "estimators": ["cox"], "grid": {"efficacy": [0.3, 0.6]}}
    >>> cube = vaxcube.run(study, replicates=2, workers=0, progress=False)
    >>> table = pd.read_parquet(vaxcube.export(cube, "estimates.parquet"))
    >>> table[["efficacy", "estimator", "replicate", "status", "truth"]]
       efficacy estimator  replicate status  truth
    0       0.3       cox          0     ok    0.3
    1       0.3       cox          1     ok    0.3
    2       0.6       cox          0     ok    0.6
    3       0.6       cox          1     ok    0.6
    >>> vaxcube.open_cube(vaxcube.export(cube, "cube.zip")).equals(cube)
    True
    """
    source = Snapshot(Path(cube).expanduser()) if isinstance(cube, str | os.PathLike) else cube
    if not isinstance(source, Snapshot | xr.Dataset):
        raise CubeError(f"Pass a cube or its path, not {type(cube).__name__}.")
    if not isinstance(out, str | os.PathLike):
        raise CubeError(f"out must be the path of a file, not {type(out).__name__}.")
    if isinstance(source, Snapshot):
        refuse_damage(source)
    if estimand is not None or estimand_time is not None:
        source = with_estimand(_dataset(source), estimand, estimand_time)
    write(source, path := Path(out).expanduser(), overwrite)
    return path


def refuse_damage(cube: Snapshot) -> None:
    """Raise if the labels or the metadata are damaged. Results are checked as they are read."""
    if (faults := cube.metadata_damage()) and not cube.was_replaced():
        raise faults[0]


def write(cube: Snapshot | xr.Dataset, out: Path, overwrite: bool) -> None:
    """Write a cube in the format that the suffix of `out` names."""
    suffix = out.suffix.lower()
    if suffix not in (*_TABLES, ".zip"):
        raise CubeError(
            f"{out}: an export must end in .parquet or .csv, for a table, or in .zip, for the "
            "whole cube."
        )

    def is_replaceable(path: Path) -> bool:
        origin = cube.path if isinstance(cube, Snapshot) else cube.encoding.get("source")
        if origin and Path(origin).exists() and path.samefile(origin):
            raise CubeError(f"{out}: is the cube itself. Choose another file.")
        if overwrite:
            return True
        return _TABLES[suffix][1](path) if suffix in _TABLES else is_archive_of(cube, path)

    kind = "an export" if suffix in _TABLES else "an export of this cube"
    check_destination(out, kind, f"cube{suffix}", is_replaceable)
    with written_whole(out) as file:
        if suffix in _TABLES:
            _TABLES[suffix][0](_dataset(cube), file)
        else:
            write_archive(cube, file)


def _dataset(cube: Snapshot | xr.Dataset) -> xr.Dataset:
    return dataset_of(cube) if isinstance(cube, Snapshot) else cube
