"""A store's Zarr metadata: what makes a folder a cube, and the shape of each array."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vaxcube.errors import CubeError

#: Raise it when an older reader would misread the store. Every earlier format must still open.
FORMAT_VERSION = 1
LEDGER = "ledger"
#: Flags like `status`: which results are safely stored. A block writes its chunk last.
STORED_ARRAY = f"{LEDGER}/stored"
#: Over the axes: the replicates that each cell should get.
GOAL_ARRAY = f"{LEDGER}/goal"
CONSOLIDATED = ".zmetadata"
DIMENSIONS = "_ARRAY_DIMENSIONS"

Documents = Mapping[str, Any]


class Array(NamedTuple):
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    attrs: Mapping[str, Any]


def _json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or is not a JSON object."""
    try:
        document = json.loads(path.read_bytes())
    except PermissionError:
        raise CubeError(f"{path}: cannot be read: permission denied.") from None
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def read_documents(path: Path) -> Documents:
    """Every metadata file by its key: the consolidated copy or, failing that, the originals."""
    if documents := _json(path / CONSOLIDATED).get("metadata"):
        return documents
    if "format_version" not in _json(path / ".zattrs"):
        return {}
    patterns = (".za*", "*/.za*", f"{LEDGER}/*/.za*")
    files = (file for pattern in patterns for file in path.glob(pattern))
    return {file.relative_to(path).as_posix(): _json(file) for file in files}


def metadata_is_whole(path: Path) -> bool:
    """Whether the consolidated copy and the originals are all there and agree."""
    documents = _json(path / CONSOLIDATED).get("metadata", {})
    return bool(documents) and all(
        (path / key).is_file() if key.endswith(".zgroup") else _json(path / key) == document
        for key, document in documents.items()
    )


def describes_cube(documents: Documents) -> bool:
    has_ledger = f"{STORED_ARRAY}/.zarray" in documents
    return has_ledger and {"format_version", "study"} <= documents.get(".zattrs", {}).keys()


def is_cube(path: Path) -> bool:
    return describes_cube(read_documents(path))


def read_attributes(path: Path) -> Mapping[str, Any]:
    return read_documents(path)[".zattrs"]


def read_identity(path: Path) -> Mapping[str, str]:
    """`lineage` lasts through extensions; `generation` changes whenever the layout may."""
    return _json(path / LEDGER / ".zattrs") or read_documents(path).get(f"{LEDGER}/.zattrs", {})


def arrays_of(documents: Documents) -> dict[str, Array]:
    arrays = {}
    for key, document in documents.items():
        name, _, kind = key.rpartition("/")
        if kind == ".zarray":
            attrs = dict(documents[f"{name}/.zattrs"])
            shape, chunks = tuple(document["shape"]), tuple(document["chunks"])
            dims = tuple(attrs.pop(DIMENSIONS))
            arrays[name] = Array(name, dims, shape, chunks, document["dtype"], attrs)
    return arrays
