"""Hashes that change whenever the machine code of a kernel could change.

`sources_digest` hashes source files, following their imports. It covers what a kernel uses without
naming it, such as a numba overload. `loaded_digest` hashes the functions and constants that are in
memory. It covers what no file shows: a closure, a notebook's cell, a constant read from a data
file, and a file that was edited after it was imported.

Neither enters the standard library or an installed package, except vaxcube and the package that
defines the kernel, which the functions here call `home`.
"""

import contextlib
import enum
import hashlib
import importlib.util
import numbers
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

#: An import at the top level of a file: what follows `from`, if anything, and the imported names.
_IMPORT = re.compile(r"\n(?:from +([\w.]+) +)?import\b *(\([^)]*|(?:\\\n|.)*)")
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas\s+\w+")
_SCALARS = (numbers.Number, str, bytes, np.generic, np.dtype, enum.Enum, slice, range, type(None))


def top_package(module: str | None) -> str:
    return (module or "").partition(".")[0]


@cache
def sources_digest(module: str, home: str) -> str:
    """Hash the source of a module and of every module that it imports, at any depth."""
    digest = hashlib.sha256(module.encode())
    seen, waiting = {module}, [module]
    while waiting:
        source_hash, imported = _read_module(waiting.pop(), home)
        digest.update(source_hash)
        waiting += sorted(imported - seen)
        seen |= imported
    return digest.hexdigest()


@cache
def _read_module(module: str, home: str) -> tuple[bytes, set[str]]:
    """Return the hash of a module's source and the names of the modules that it may import."""
    for path in _possible_files(module, home):
        with contextlib.suppress(OSError):
            source = path.read_bytes()
            package = module if path.name == "__init__.py" else module.rpartition(".")[0]
            imported = set(_imports(source.decode(errors="replace"), package))
            return hashlib.sha256(source).digest(), imported
    return b"", set()


def _imports(source: str, package: str) -> Iterator[str]:
    # Parsing the files properly would take longer than importing them.
    for origin, listed in _IMPORT.findall("\n" + source.replace("\r\n", "\n")):
        names = re.findall(r"[\w.]+", _COMMENT_OR_ALIAS.sub("", listed))
        if origin:
            with contextlib.suppress(ImportError):  # The line may be text inside a string.
                absolute = importlib.util.resolve_name(origin, package)
                yield absolute
                yield from (f"{absolute}.{name}" for name in names)
        else:
            for parts in (name.split(".") for name in names):  # `import x.y` also binds `x`.
                yield from (".".join(parts[: end + 1]) for end in range(len(parts)))


def _possible_files(module: str, home: str) -> Iterator[Path]:
    top, *inner = module.split(".")
    for location in _locations(top, home):
        if location.suffix == ".py":
            yield from [] if inner else [location]
        else:
            yield location.joinpath(*inner, "__init__.py")
            yield location.joinpath(*inner).with_suffix(".py")


@cache
def _locations(top: str, home: str) -> list[Path]:
    """Return the file of a top-level module or the folders of a package, without importing it."""
    if loaded := sys.modules.get(top):
        folders, file = vars(loaded).get("__path__"), vars(loaded).get("__file__")
    elif top and (spec := importlib.util.find_spec(top)):
        folders, file = spec.submodule_search_locations, spec.has_location and spec.origin
    else:
        return []
    paths = [Path(path) for path in folders or [file] if path]
    return [path for path in paths if top in ("vaxcube", home) or not _is_installed(path)]


def _is_installed(path: Path) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or path.is_relative_to(_standard_library())


@cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")


def loaded_digest(values: Iterable[Any], home: str) -> str:
    """Hash some functions or classes, and every function and constant that they refer to."""
    description = _Description(home).of(tuple(values))
    return hashlib.sha256(repr(description).encode()).hexdigest()


class _Description:
    """Describes objects as nested tuples of text that are the same in every process."""

    def __init__(self, home: str) -> None:
        self._home = home
        self._visited: dict[Any, int] = {}

    def of(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """Describe a value. Of a module, only the attributes in `names` are described."""
        if isinstance(value, _SCALARS):
            return repr(value)
        if isinstance(value, np.ndarray):
            return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), *(self.of(item, names) for item in value)
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_varnames, self.of(value.co_consts)
        if isinstance(value, ModuleType):
            return self._of_module(value, names)
        if isinstance(value, FunctionType | type):
            return self._of_definition(value)
        if hasattr(value, "__wrapped__"):  # numba's decorators keep the Python function here.
            return self.of(value.__wrapped__)
        return type(value).__name__, getattr(value, "__name__", "")

    def _of_module(self, module: ModuleType, names: tuple[str, ...]) -> Any:
        if not self._is_followed(module.__name__) or (module, names) in self._visited:
            return module.__name__
        self._visited[module, names] = len(self._visited)
        return module.__name__, self._of_names(vars(module), names)

    def _of_definition(self, value: FunctionType | type) -> Any:
        name = value.__module__, value.__qualname__
        if not self._is_followed(value.__module__):
            return name
        if value in self._visited:
            return self._visited[value]
        self._visited[value] = len(self._visited)
        sources = sources_digest(value.__module__ or "", self._home)
        if isinstance(value, type):
            members = tuple(value) if issubclass(value, enum.Enum) else ()
            defaults = tuple(getattr(value, "_field_defaults", {}).values())
            return name, sources, self.of((getattr(value, "_fields", ()), defaults, members))
        names = tuple(sorted(_names_in(value.__code__)))
        closure = tuple(cell.cell_contents for cell in value.__closure__ or ())
        defaults = (value.__defaults__, *(value.__kwdefaults__ or {}).values())
        body = self.of((value.__code__, defaults, closure), names)
        return name, sources, body, self._of_names(value.__globals__, names)

    def _of_names(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Any:
        return [(name, self.of(namespace[name], names)) for name in names if name in namespace]

    def _is_followed(self, module: str | None) -> bool:
        top = top_package(module)
        return top in (self._home, "__main__") or bool(_locations(top, self._home))


def _names_in(code: CodeType) -> set[str]:
    """Return the global and attribute names that some code uses, in nested functions too."""
    nested = (_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    return set(code.co_names).union(*nested)
