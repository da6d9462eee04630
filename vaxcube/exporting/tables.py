"""A cube as a table with a row for each cell, estimator and replicate, written piece by piece."""

import json
import math
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import dask
import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray
from pyarrow import compute, csv, parquet

from vaxcube.core.results import Status
from vaxcube.cube.layout import slabs
from vaxcube.cube.variables import REFERENCE_ATTRS, RESULTS, TRUTH_ATTRS
from vaxcube.errors import CubeError
from vaxcube.io.writing import escape_formula
from vaxcube.summary.cells import estimand_labels, study_of
from vaxcube.summary.reading import with_replicates

#: This bounds the memory of an export, and is the size of a Parquet file's row groups.
_ROWS_AT_ONCE = 2**18
#: The key of a Parquet file's metadata under which the cube's attributes are kept.
_ATTRIBUTES = b"vaxcube"

_Columns = list[tuple[Hashable, xr.Variable]]


def write_parquet(cube: xr.Dataset, file: BinaryIO) -> None:
    attributes = {_ATTRIBUTES: json.dumps(cube.attrs, default=str)}

    def writer(schema: pa.Schema) -> Any:
        # A dictionary of results, which are nearly all distinct, would only cost time.
        repeated = [name for name in schema.names if name == "status" or name not in RESULTS]
        return parquet.ParquetWriter(
            file, schema.with_metadata(attributes), use_dictionary=repeated
        )

    _write(_pieces(cube, str), writer)


def write_csv(cube: xr.Dataset, file: BinaryIO) -> None:
    pieces = map(_with_flags_as_text, _pieces(cube, escape_formula))
    _write(pieces, lambda schema: csv.CSVWriter(file, schema))


def _with_flags_as_text(piece: pa.Table) -> pa.Table:
    """Spell flags as TRUE and FALSE, since R's `read.csv` takes Arrow's `true` for text."""
    columns = [
        compute.if_else(column, "TRUE", "FALSE") if column.type == pa.bool_() else column
        for column in piece.columns
    ]
    return pa.table(columns, piece.column_names)


def is_exported_parquet(path: Path) -> bool:
    try:
        return _ATTRIBUTES in (parquet.read_schema(path).metadata or {})
    except (pa.ArrowException, OSError):
        return False


def is_exported_csv(path: Path) -> bool:
    with path.open("rb") as file:
        return b'"replicate","estimate","se",' in file.readline(2**16)


def _write(pieces: Iterator[pa.Table], open_writer: Callable[[pa.Schema], Any]) -> None:
    piece = next(pieces)
    with open_writer(piece.schema) as writer:
        while piece is not None:
            writer.write_table(piece)
            piece = next(pieces, None)


def _pieces(cube: xr.Dataset, as_text: Callable[[str], str]) -> Iterator[pa.Table]:
    """Yield the table in order, with the replicate changing fastest."""
    cube = with_replicates(cube, ["estimate", "status"])
    dims = sorted(cube["status"].dims, key=lambda dim: (dim == "replicate", dim == "estimator"))
    sizes = {dim: cube.sizes[dim] for dim in dims}
    if not math.prod(sizes.values()):
        raise CubeError("That slice of the cube is empty, so there is nothing to export.")
    labels, values = _labels(cube, dims), _values(cube)
    columns = [*labels.items(), *values.items()]
    for name, variable in columns:
        if not set(variable.dims) <= set(dims):
            raise CubeError(f"{name} has a dimension that status lacks, so it fits no column.")
    names = _distinct([as_text(str(n)) for n in labels], [as_text(str(n)) for n in values])
    for slab in slabs(list(sizes.values()), _ROWS_AT_ONCE):
        where = dict(zip(dims, slab, strict=True))
        shape = {dim: span.stop - span.start for dim, span in where.items()}
        parts = _read(columns, where)
        codes = _spread(dict(parts)["status"].fillna(Status.PENDING).astype(np.int8), shape)
        pending = codes == Status.PENDING
        arrays = [
            pa.array([status.label for status in Status]).take(codes)
            if name == "status"
            else _column(part, shape, as_text, pending if _is_simulated(name, cube) else None)
            for name, part in parts
        ]
        yield pa.table(arrays, names)


def _read(columns: _Columns, where: dict[Hashable, slice]) -> _Columns:
    parts = [(name, variable.isel(where, missing_dims="ignore")) for name, variable in columns]
    read = dask.compute(*(part.data for _, part in parts), scheduler="synchronous")
    return [
        (name, xr.Variable(part.dims, data)) for (name, part), data in zip(parts, read, strict=True)
    ]


def _is_simulated(name: Hashable, cube: xr.Dataset) -> bool:
    return name in cube.data_vars and name not in TRUTH_ATTRS and "replicate" in cube[name].dims


def _labels(cube: xr.Dataset, dims: list[Hashable]) -> dict[Hashable, xr.Variable]:
    """Return the columns that identify a row, including axes of which a slice has one value."""
    study = study_of(cube)
    names = dict.fromkeys([*(study.grid.names if study else ()), *dims, *cube.coords])
    stacked = [dim for dim in cube.indexes if cube.indexes[dim].nlevels > 1 and dim in dims]
    kept = [n for n in names if (n in cube.coords or n in dims) and n not in ("estimand", *stacked)]
    kept.sort(key=lambda name: (name == "replicate", name == "estimator"))
    return {name: cube[name].variable.to_base_variable() for name in kept}


def _values(cube: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the results, the true value with its estimand, and the trial-level outputs."""
    first = [name for name in (*RESULTS, *TRUTH_ATTRS, "estimand") if name in cube]
    values: dict[Hashable, xr.Variable] = {name: cube[name].variable for name in first}
    if "estimand" in cube:
        values["estimand_label"] = estimand_labels(cube).variable
    others = sorted(set(cube.data_vars) - {*first, *REFERENCE_ATTRS}, key=str)
    return values | {name: cube[name].variable for name in others}


def _distinct(labels: list[str], values: list[str]) -> list[str]:
    """Name the columns. An axis whose name is taken gets `_axis` after it."""
    names: list[str] = []
    for place, name in enumerate(labels):
        while name in (*names, *values, *labels[place + 1 :]):
            name += "_axis"
        names.append(name)
    return names + values


def _spread(variable: xr.Variable, shape: dict[Hashable, int]) -> NDArray[Any]:
    return variable.set_dims(shape).transpose(*shape).values.ravel()


def _column(
    variable: xr.Variable,
    shape: dict[Hashable, int],
    as_text: Callable[[str], str],
    missing: NDArray[np.bool_] | None,
) -> pa.Array:
    if variable.dtype.kind in "OUT":
        texts = pa.array([as_text(str(text)) for text in variable.values.ravel()], pa.string())
        places = np.arange(variable.size, dtype=np.int32).reshape(variable.shape)
        return texts.take(_spread(xr.Variable(variable.dims, places), shape))
    flat = _spread(variable, shape)
    if flat.dtype.kind == "f":
        missing = np.isnan(flat) if missing is None else missing | np.isnan(flat)
    return pa.array(flat, mask=missing)
