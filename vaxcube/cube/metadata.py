"""A store's Zarr metadata: what makes a folder a cube, and the shape of each array.

Every document is stored twice: in its own file and in the consolidated file. Where the two
copies differ, the intact one is used.
"""

import contextlib
import hashlib
import itertools
import json
import re
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vaxcube.errors import CubeError, DamagedCubeError

#: Raise it when an older reader would misread the store. Every earlier format must still open.
FORMAT_VERSION = 2
LEDGER = "ledger"
#: Flags like `status`: which results are safely stored. A block writes its chunk last.
STORED_ARRAY = f"{LEDGER}/stored"
#: Over the axes: the replicates that each cell should get.
GOAL_ARRAY = f"{LEDGER}/goal"
#: It holds the cube's `lineage`, which lasts through extensions, its `generation`, which is new
#: whenever the store is rebuilt, and from format 2 the `checksums` of all the documents.
IDENTITY = f"{LEDGER}/.zattrs"
CONSOLIDATED = ".zmetadata"
DIMENSIONS = "_ARRAY_DIMENSIONS"
COMPRESSOR = {"id": "zstd", "level": 1, "checksum": True}
#: What reading a file may raise, in a folder or in an archive.
READ_ERRORS = (OSError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)

#: A store is read only through what these two have in common.
Folder = Path | zipfile.Path
Documents = Mapping[str, Any]


class Array(NamedTuple):
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    attrs: Mapping[str, Any]


def new_identity() -> dict[str, str]:
    """Return a new cube's identifiers. An extension keeps the lineage, but not the generation."""
    return {"lineage": uuid.uuid4().hex, "generation": uuid.uuid4().hex}


def consolidate(documents: Mapping[str, Any]) -> dict[str, Any]:
    """Return the one document that holds a copy of all the others."""
    return {"metadata": documents, "zarr_consolidated_format": 1}


def metadata_files(
    arrays: Iterable[Array], attrs: Mapping[str, Any], identity: Mapping[str, Any]
) -> dict[str, bytes]:
    """Return the content of each metadata file of a consolidated Zarr v2 store, by its key."""
    group = {"zarr_format": 2}
    documents = {".zgroup": group, ".zattrs": attrs, f"{LEDGER}/.zgroup": group}
    for array in arrays:
        documents[f"{array.name}/.zattrs"] = {**array.attrs, DIMENSIONS: array.dims}
        documents[f"{array.name}/.zarray"] = {
            "shape": array.shape,
            "chunks": array.chunks,
            "dtype": array.dtype,
            # xarray would mask any other fill value, and so turn flags into floats.
            "fill_value": "NaN" if array.dtype[1] == "f" else None,
            "order": "C",
            "filters": None,
            "dimension_separator": ".",
            "compressor": COMPRESSOR,
            "zarr_format": 2,
        }
    listed = {**identity, "checksums": {key: _checksum(d) for key, d in documents.items()}}
    documents[IDENTITY] = {**listed, "checksum": _checksum(listed)}
    files = {**documents, CONSOLIDATED: consolidate(documents)}
    return {key: json.dumps(document, indent=2).encode() for key, document in files.items()}


def _checksum(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


def _json(path: Folder) -> dict[str, Any]:
    """Read a JSON object, which is empty if the file is missing or unreadable."""
    try:
        document = json.loads(path.read_bytes())
    except (*READ_ERRORS, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def _consolidated(path: Folder) -> dict[str, Any]:
    documents = _json(path / CONSOLIDATED).get("metadata")
    found = documents.items() if isinstance(documents, dict) else ()
    return {key: document for key, document in found if isinstance(document, dict)}


def is_cube(path: Folder) -> bool:
    """Return whether either copy of the metadata describes a cube, even a damaged one."""
    flags, documents = f"{STORED_ARRAY}/.zarray", _consolidated(path)
    copies = documents.get(".zattrs", {}), _json(path / ".zattrs")
    if any({"format_version", "study"} <= attrs.keys() for attrs in copies):
        return flags in documents or bool(_json(path / flags))
    try:
        (path / CONSOLIDATED).read_bytes()
    except PermissionError:
        raise CubeError(f"{path / CONSOLIDATED}: cannot be read: permission denied.") from None
    except (*READ_ERRORS, ValueError):
        pass
    return False


def read_documents(path: Folder, is_study: Callable[[Any], bool] = bool) -> Documents:
    """Return the intact copy of each of a cube's metadata documents, by its key.

    In format 1, `is_study` decides between two copies of the study that differ.
    """
    consolidated = _consolidated(path)
    roots = [attrs for attrs in (consolidated.get(".zattrs"), _json(path / ".zattrs")) if attrs]
    versions = [attrs["format_version"] for attrs in roots if "format_version" in attrs]
    identities = consolidated.get(IDENTITY, {}), _json(path / IDENTITY)
    identity = next(filter(_is_intact, identities), None)
    if versions and not any(version in range(1, FORMAT_VERSION + 1) for version in versions):
        raise CubeError(
            f"{path}: the cube has format {versions[0]}, and this vaxcube reads up to "
            f"{FORMAT_VERSION}. Upgrade vaxcube."
        )
    if identity is None and 1 not in versions:
        raise _beyond_repair(path, IDENTITY)
    if identity is None or set(versions) == {1}:
        return _documents_of_format_1(path, consolidated) | {
            ".zattrs": _attributes_of_format_1(path, consolidated, is_study)
        }
    documents = {IDENTITY: identity}
    for key, checksum in identity["checksums"].items():
        documents[key] = consolidated.get(key)
        if _checksum(documents[key]) != checksum:
            original = _json(path / key)
            # Two copies that agree were edited on purpose, as when an attribute is added.
            if _checksum(original) != checksum and not _agree(key, original, documents[key]):
                raise _beyond_repair(path, key)
            documents[key] = original
    return documents


def _is_intact(identity: Mapping[str, Any]) -> bool:
    listed = {key: value for key, value in identity.items() if key != "checksum"}
    return identity.get("checksum") == _checksum(listed)


def _agree(key: str, original: Any, consolidated: Any) -> bool:
    if key.endswith(".zgroup"):  # zarr adds entries of its own to the consolidated copy.
        return all(copy and copy.get("zarr_format") == 2 for copy in (original, consolidated))
    return bool(original) and original == consolidated


def _beyond_repair(path: Folder, key: str) -> DamagedCubeError:
    return DamagedCubeError(
        f"{path}: the cube is damaged: neither {key} nor its copy in {CONSOLIDATED} is intact. "
        "Restore one of them from a backup, or replace the cube with --overwrite."
    )


def _documents_of_format_1(path: Folder, consolidated: Documents) -> dict[str, Any]:
    """Format 1 has no checksums, so of two copies that differ, the plausible one is used."""
    names = [key.rpartition("/")[0] for key in consolidated] or array_folders(path)
    candidates = {}
    for name in filter(None, dict.fromkeys(names)):
        keys = f"{name}/.zarray", f"{name}/.zattrs"
        copies = [filter(None, (consolidated.get(key), _json(path / key))) for key in keys]
        # A misspelt key, or a group, lacks one of the two documents and so has no candidate.
        if pairs := [dict(zip(keys, pair, strict=True)) for pair in itertools.product(*copies)]:
            candidates[name] = pairs
    agreed = [
        a for n, pairs in candidates.items() if pairs[0] == pairs[-1] and (a := _array(n, pairs[0]))
    ]
    documents: dict[str, Any] = {}
    for name, pairs in candidates.items():
        others = [array for array in agreed if array.name != name]
        plausible = [pair for pair in pairs if (a := _array(name, pair)) and _fits(a, others)]
        if not plausible:
            raise _beyond_repair(path, f"{name}/.zarray")
        documents |= plausible[0]
    if not {f"{STORED_ARRAY}/.zarray", f"{GOAL_ARRAY}/.zarray"} <= documents.keys():
        raise _beyond_repair(path, f"{LEDGER}/*/.zarray")
    identity = _json(path / IDENTITY) or consolidated.get(IDENTITY, {})
    groups = {key: {"zarr_format": 2} for key in (".zgroup", f"{LEDGER}/.zgroup")}
    return {**documents, **groups, IDENTITY: identity}


def _fits(array: Array, others: list[Array]) -> bool:
    """Return whether an array's dimensions, shape and chunks agree with those of the others."""
    lengths = {dim: n for other in others for dim, n in zip(other.dims, other.shape, strict=True)}
    chunks = dict(zip(array.dims, array.shape, strict=True))
    for other in filter(is_blocked, others if is_blocked(array) else []):
        chunks |= zip(other.dims, other.chunks, strict=True)
    return (
        array.shape == tuple(lengths.get(dim) for dim in array.dims)
        and array.chunks == tuple(chunks[dim] for dim in array.dims)
        and bool(re.fullmatch(r"<[fi]8|\|[bi]1|<U[1-9]\d*", str(array.dtype)))
    )


def _attributes_of_format_1(
    path: Folder, consolidated: Documents, is_study: Callable[[Any], bool]
) -> Mapping[str, Any]:
    plausible = []
    for attrs in (consolidated.get(".zattrs", {}), _json(path / ".zattrs")):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            study, revisions, _ = (json.loads(attrs[k]) for k in ("study", "revisions", "versions"))
            if attrs["format_version"] == 1:
                plausible.append((attrs, (study, revisions)))
    if not plausible:
        raise _beyond_repair(path, ".zattrs")
    if plausible[0][1] != plausible[-1][1]:
        plausible = [copy for copy in plausible if is_study(copy[1][0])] or plausible
    if plausible[0][1] != plausible[-1][1]:
        raise DamagedCubeError(
            f"{path}: the cube is damaged: .zattrs and {CONSOLIDATED} differ in `study` or "
            "`revisions`, and format 1 has no checksum to tell which is right. Delete the file "
            "that is wrong, and run the study into the cube to restore it."
        )
    return plausible[0][0]


def array_folders(path: Folder) -> list[str]:
    """List the arrays of a store by its folders, without the consolidated metadata."""
    names = [
        e.name for e in path.iterdir() if _json(e / ".zarray") or DIMENSIONS in _json(e / ".zattrs")
    ]
    return [*sorted(names), STORED_ARRAY, GOAL_ARRAY]


def metadata_is_whole(path: Folder, documents: Documents) -> bool:
    """Return whether both copies of each of the documents are there and agree."""
    consolidated = _consolidated(path)
    return _json(path / CONSOLIDATED).get("zarr_consolidated_format") == 1 and all(
        _agree(key, _json(path / key), consolidated.get(key)) for key in documents
    )


def read_fingerprint(path: Folder) -> Any:
    """Return a value that changes when the cube is replaced, at the cost of one small file."""
    return _json(path / IDENTITY) or _consolidated(path).get(IDENTITY)


def is_blocked(array: Array) -> bool:
    """Return whether an array has a chunk for each block, rather than a single chunk."""
    return "replicate" in array.dims and array.name != "replicate"


def arrays_of(documents: Documents) -> dict[str, Array]:
    names = [key.removesuffix("/.zarray") for key in documents if key.endswith("/.zarray")]
    return {name: array for name in names if (array := _array(name, documents))}


def _array(name: str, documents: Documents) -> Array | None:
    """Describe an array, or return None if its documents are missing or malformed."""
    try:
        document, attrs = documents[f"{name}/.zarray"], dict(documents[f"{name}/.zattrs"])
        shape, chunks = tuple(document["shape"]), tuple(document["chunks"])
        array = Array(name, tuple(attrs.pop(DIMENSIONS)), shape, chunks, document["dtype"], attrs)
    except (KeyError, TypeError):
        return None
    return array if len(array.dims) == len(shape) == len(chunks) else None
