"""Reading and writing single chunks.

zarr is not used for this: it does not sync chunks to disk, it reads a lost chunk as fill values,
and it takes twenty times as long over a small one.

A chunk is a Zstandard frame and, from format 2, a trailer in a skippable frame, which Zarr readers
ignore (RFC 8878, section 3.1.2). The trailer has a digest of the store's generation and the chunk's
key, so a chunk is valid in one place only. It also lists the results that the chunk holds. The
ledger may list fewer, since it is written last, but if it lists more then the chunk is out of date.
"""

import contextlib
import errno
import hashlib
import os
import struct
import uuid
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import get_codec
from numpy.typing import NDArray

from vaxcube.cube.metadata import COMPRESSOR, READ_ERRORS, Array, Folder
from vaxcube.errors import CubeError, DamagedCubeError

_CODEC = get_codec(COMPRESSOR)
#: The trailer starts with a skippable frame's magic number and size, and then has the listing.
_START, _SKIPPABLE = struct.Struct("<II"), 0x184D2A50
#: It ends with the listing's length, the digest and a signature.
_END, _SIGNATURE = struct.Struct("<I16s8s"), b"vaxcube2"
#: These errors come from the system's state and not from the file, so they do not prove damage.
_TRANSIENT = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ETIMEDOUT, errno.ESTALE}


def chunk_key(array: Array, index: Sequence[int] | None = None) -> str:
    """Return the path within the store of the chunk at `index`, by default the first."""
    return f"{array.name}/{'.'.join(map(str, index or [0] * len(array.dims))) or '0'}"


def block_key(array: Array, block: Sequence[int]) -> str:
    """Return the path of a block's chunk, which spans the estimators if the array has them."""
    return chunk_key(array, block if len(block) == len(array.dims) else (*block[:-1], 0, block[-1]))


def listing_of(stored: NDArray[np.bool_]) -> bytes:
    """Pack a block's flags of stored results for its chunks' trailers."""
    return zlib.compress(np.packbits(stored).tobytes())


@dataclass(frozen=True)
class ChunkFiles:
    """The chunks of one generation of one store."""

    root: Folder
    #: It is None in format 1, whose chunks have no trailer.
    generation: str | None

    def encode(self, key: str, array: Array, values: NDArray[Any], listing: bytes = b"") -> bytes:
        assert values.shape == array.chunks
        flat = np.ascontiguousarray(values, array.dtype).reshape(-1).view(np.uint8)
        frame = bytes(_CODEC.encode(flat))
        return frame + self._trailer(key, frame, listing) if self.generation else frame

    def _trailer(self, key: str, frame: bytes, listing: bytes) -> bytes:
        # A frame's last four bytes are the checksum of its values.
        place = f"{self.generation}/{key}".encode()
        digest = hashlib.blake2b(place + frame[-4:] + listing, digest_size=16).digest()
        body = listing + _END.pack(len(listing), digest, _SIGNATURE)
        return _START.pack(_SKIPPABLE, len(body)) + body

    def decode(
        self, key: str, array: Array, raw: bytes | None, needed: NDArray[np.bool_] | None = None
    ) -> NDArray[Any]:
        """Check a chunk and return its values. It must hold the results that `needed` flags."""
        if raw is None:
            raise damage(self.root, f"the chunk {key} is missing")
        frame, listing = _split(raw)
        values = _decompress(frame, array)
        if raw[len(frame) :] != (self._trailer(key, frame, listing) if self.generation else b""):
            fault = "is corrupt" if values is None else "belongs to another cube or place"
            raise damage(self.root, f"the chunk {key} {fault}")
        if values is None:
            raise damage(self.root, f"the chunk {key} fails its checksum")
        if self.generation and needed is not None:
            held = np.frombuffer(zlib.decompress(listing), np.uint8)
            if (np.packbits(needed) & ~held).any():
                raise damage(self.root, f"the chunk {key} is older than its entry in the ledger")
        return values

    def read(self, key: str, array: Array, needed: NDArray[np.bool_] | None = None) -> NDArray[Any]:
        return self.decode(key, array, self.read_bytes(key), needed)

    def read_bytes(self, key: str) -> bytes | None:
        """Return a chunk's file, or None if there is none."""
        try:
            return _read_again_if_stale(self.root / key)
        except (FileNotFoundError, KeyError):
            return None
        except READ_ERRORS as error:
            fault = f"the chunk {key} cannot be read ({getattr(error, 'strerror', None) or error})"
            if getattr(error, "errno", None) in _TRANSIENT:
                raise CubeError(f"{self.root}: {fault}. Try again.") from None
            raise damage(self.root, fault) from None


def _read_again_if_stale(file: Folder) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        if error.errno != errno.ESTALE:  # On NFS, another host has just replaced the file.
            raise
        return file.read_bytes()


def _split(raw: bytes) -> tuple[bytes, bytes]:
    """Return a chunk's frame of values and the listing in its trailer, if it has one."""
    if len(raw) < _END.size or not raw.endswith(_SIGNATURE):
        return raw, b""
    start = len(raw) - _END.size - _END.unpack(raw[-_END.size :])[0]
    return raw[: max(start - _START.size, 0)], raw[max(start, 0) : -_END.size]


def _decompress(frame: bytes, array: Array) -> NDArray[Any] | None:
    values = np.empty(array.chunks, array.dtype)
    if _content_size(frame) == values.nbytes:
        with contextlib.suppress(RuntimeError, ValueError):
            _CODEC.decode(frame, values.reshape(-1).view(np.uint8))
            return values
    return None


def _content_size(raw: bytes) -> int | None:
    """Return the size that a checksummed frame declares, which its checksum does not cover."""
    if len(raw) < 9 or not raw[4] & 0x04:
        return None
    single_segment = bool(raw[4] & 0x20)
    width = (int(single_segment), 2, 4, 8)[raw[4] >> 6]
    start = 5 if single_segment else 6
    return int.from_bytes(raw[start : start + width], "little") + (256 if width == 2 else 0)


def damage(root: Folder, fault: str) -> DamagedCubeError:
    run = (
        "Run its study into it" if isinstance(root, Path) else "Unzip it and run its study into it"
    )
    return DamagedCubeError(
        f"{root}: the cube is damaged: {fault}. {run} again to recompute that part."
    )


def write_files(root: Path, scratch: Path, files: Mapping[str, bytes]) -> None:
    """Write files so that after a crash each is whole, whether old or new.

    They pass through `scratch`. The driver removes that folder to shut out earlier writers.
    """
    staged = {key: scratch / uuid.uuid4().hex for key in files}
    try:
        for key, content in files.items():
            write_synced(staged[key], content)
        for key, temporary in staged.items():
            try:
                temporary.replace(root / key)
            except IsADirectoryError:
                remove_chunk(root / key)
                temporary.replace(root / key)
    except BaseException:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
        raise
    for folder in {(root / key).parent for key in files}:
        sync_folder(folder)


def write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def remove_chunk(path: Path) -> None:
    """Delete a chunk's file. A folder in its place is renamed, since it may hold anything."""
    if path.is_dir() and not path.is_symlink():
        path.rename(path.with_name(f"displaced-{uuid.uuid4().hex[:8]}-{path.name}"))
    else:
        path.unlink(missing_ok=True)


def sync_folder(path: Path) -> None:
    """Put a folder's list of names on disk."""
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
