"""A disk cache of compiled kernels that many workers can share.

numba's own cache has two faults here. Every process rewrites its index file, so workers that
compile at once on a shared disk corrupt it (numba issues 10128 and 4807). It also misses a change
to a function that is called from another file, so it can serve old code.

In this cache each entry is a file of its own. The file is named by a hash of all that went into
it, moved into place whole, and checked when it is read. The cache rests on numba's private API.
If that API changes, or the folder cannot be read or written, kernels are compiled afresh.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from vaxcube.core.code_digest import loaded_digest, sources_digest, top_package

_CHECKSUM_SIZE = 32

_log = logging.getLogger("vaxcube")


def cache_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Make the numba dispatcher of a function use this cache, if numba allows it."""
    try:
        dispatcher._cache = _DiskCache(function, dispatcher._cache)
    except Exception as error:
        _warn_of_no_cache(type(error).__name__)


def prepare_to_load() -> None:
    """Do the half second of numba's set-up that would otherwise delay the first kernel."""
    with contextlib.suppress(Exception):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()


class _DiskCache:
    """The cache of one function. Whatever else numba asks of it goes to numba's empty cache."""

    def __init__(self, function: Callable[..., Any], empty_cache: Any) -> None:
        self._function, self._empty_cache = function, empty_cache
        self._home = top_package(function.__module__)
        # The files are hashed at import, so that the hash describes the code that was loaded.
        self._sources = [
            sources_digest(module, self._home)
            for module in (function.__module__ or "", "vaxcube.core.jit")
        ]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._empty_cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._load(*arguments, **options)
        _announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            self._save(*arguments, **options)
        except OSError:
            pass
        except Exception as error:
            _warn_of_no_cache(type(error).__name__)

    def _load(self, signature: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()
        entry = self._path(signature, target_context.codegen()).read_bytes()
        checksum, payload = entry[:_CHECKSUM_SIZE], entry[_CHECKSUM_SIZE:]
        if checksum != hashlib.sha256(payload).digest():
            raise ValueError("The cache entry is damaged.")
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def _save(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        if compiled.library.has_dynamic_globals:
            return
        path = self._path(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        in_arguments = _definitions_in(getattr(signature, "args", signature))
        loaded = loaded_digest([self._function, *in_arguments], self._home)
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        key = repr((self._sources, loaded, str(signature), codegen.magic_tuple(), versions))
        name = self._function.__name__.strip("<>")
        return _folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"


def _definitions_in(types: Iterable[Any]) -> Iterator[Any]:
    """Yield the classes and functions behind numba types, whose names omit a tuple's fields."""
    for numba_type in types:
        yield getattr(numba_type, "instance_class", None) or getattr(numba_type, "dispatcher", None)
        yield from _definitions_in(getattr(numba_type, "types", ()))


def _folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "vaxcube") if chosen else platformdirs.user_cache_path("vaxcube")


@cache
def _announce_compiling() -> None:
    _log.info("Compiling kernels; later runs reuse them.")


@cache
def _warn_of_no_cache(cause: str) -> None:
    _log.warning(
        f"Compiled kernels cannot be cached with numba {numba.__version__} ({cause}), so every "
        "process compiles its own. The results are the same."
    )
