"""A disk cache of compiled kernels that many workers can share.

numba's own cache has two faults here. Its index file is rewritten by every process, so
workers that compile at once on a shared disk corrupt it (numba issues 10128 and 4807). And it
does not notice a change in a function called from another file, so it can serve old code.

In this one each entry is a file of its own, named by a hash of all that went into it, moved
into place whole and checked when read. A cache that cannot be read or written only costs time.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.registry import cpu_target

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (vaxcube[\w.]*) import \(?\s*([\w, ]*)", re.MULTILINE)
_DIGEST_SIZE = 32


def prepare_to_load() -> None:
    """The half second of numba's own setting up that the first entry would otherwise wait for."""
    cpu_target.target_context.refresh()


class CompiledCache(NullCache):
    """The cache of one function, as numba's dispatcher expects it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__qualname__
        # Hashed at import, so that it describes the code that is loaded.
        self._sources = sources_digest(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(OSError):
            entry = self._path(sig, target_context.codegen()).read_bytes()
            digest, payload = entry[:_DIGEST_SIZE], entry[_DIGEST_SIZE:]
            if digest == hashlib.sha256(payload).digest():
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        path = self._path(sig, cres.codegen)
        payload = serialize.dumps(cres._reduce())
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                scratch.unlink()

    def _path(self, sig: Any, codegen: Any) -> Path:
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        key = repr((self._sources, str(sig), codegen.magic_tuple(), versions))
        return _folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"


def _folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "vaxcube") if chosen else platformdirs.user_cache_path("vaxcube")


@cache
def _announce_compiling() -> None:
    logging.getLogger("vaxcube").info("Compiling kernels; later runs reuse them.")


@cache
def sources_digest(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package, at any depth."""
    digest = hashlib.sha256(module.encode())
    seen, waiting = {module}, [module]
    while waiting:
        source = _source(waiting.pop())
        digest.update(source)
        for package, names in _IMPORT.findall(source):
            children = [package + b"." + name.strip() for name in names.split(b",")]
            fresh = {name.decode() for name in (package, *children)} - seen
            seen |= fresh
            waiting += sorted(fresh)
    return digest.hexdigest()


@cache
def _source(module: str) -> bytes:
    base = _ROOT.joinpath(*module.split("."))
    loaded = getattr(sys.modules.get(module), "__file__", None)
    for path in (base.with_suffix(".py"), base / "__init__.py", Path(loaded or base)):
        if path.is_file():
            return path.read_bytes()
    return b""
