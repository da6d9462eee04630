"""Reading and writing single chunks.

zarr writes the metadata, but not the chunks: it does not sync them to disk, it reads a lost
chunk as fill values, and it takes twenty times as long over a small one.
"""

import contextlib
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from vaxcube.cube.metadata import Array
from vaxcube.errors import DamagedCubeError

CODEC = Zstd(level=1, checksum=True)


def chunk_key(array: Array, index: Sequence[int]) -> str:
    """The path within the store of the chunk at `index`."""
    return f"{array.name}/{'.'.join(map(str, index)) or '0'}"


def block_key(array: Array, block: Sequence[int]) -> str:
    """The same for a block's chunk, which spans the estimators if the array has them."""
    return chunk_key(array, block if len(block) == len(array.dims) else (*block[:-1], 0, block[-1]))


def encode(array: Array, values: NDArray[Any]) -> bytes:
    assert values.shape == array.chunks
    return bytes(CODEC.encode(np.ascontiguousarray(values, array.dtype).reshape(-1).view(np.uint8)))


def decode(root: Path, key: str, array: Array, raw: bytes) -> NDArray[Any]:
    values = np.empty(array.chunks, array.dtype)
    if _content_size(raw) == values.nbytes:
        with contextlib.suppress(RuntimeError, ValueError):
            CODEC.decode(raw, values.reshape(-1).view(np.uint8))
            return values
    raise damage(root, f"the chunk {key} fails its checksum")


def _content_size(raw: bytes) -> int | None:
    """The size that a checksummed Zstandard frame declares (RFC 8878), which no checksum covers."""
    if len(raw) < 9 or not raw[4] & 0x04:
        return None
    single_segment = bool(raw[4] & 0x20)
    width = (int(single_segment), 2, 4, 8)[raw[4] >> 6]
    start = 5 if single_segment else 6
    return int.from_bytes(raw[start : start + width], "little") + (256 if width == 2 else 0)


def read_chunk(root: Path, key: str, array: Array) -> NDArray[Any]:
    try:
        raw = (root / key).read_bytes()
    except FileNotFoundError:
        raise damage(root, f"the chunk {key} is missing") from None
    return decode(root, key, array, raw)


def damage(root: Path, fault: str) -> DamagedCubeError:
    return DamagedCubeError(
        f"{root}: the cube is damaged: {fault}. Run its study into it again to recompute that part."
    )


def write_files(root: Path, scratch: Path, files: Mapping[str, bytes]) -> None:
    """On return every file is on disk; after a crash each is either the old one or the new.

    They pass through `scratch`. The driver removes that folder to shut out writers of the past.
    """
    staged = {key: scratch / uuid.uuid4().hex for key in files}
    try:
        for key, content in files.items():
            with staged[key].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for key, temporary in staged.items():
            temporary.replace(root / key)
    except BaseException:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
        raise
    for folder in {(root / key).parent for key in files}:
        sync(folder)


def sync(path: Path) -> None:
    """Put a file, or a folder's list of names, on disk."""
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(*([OSError] if path.is_dir() else [])):
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
