"""Importing a user's modules so that the code in memory is the code in their files.

Python imports a module once, under its name alone, and trusts a .pyc file whose source has kept
its size and the second of its last change. So here a module is compiled from its source, which is
remembered. It is imported again when that source has changed, or the source of a module that it
imports, or a data file that one of them read while being imported. Otherwise it is left as it is,
with any values that the user's program has set in it.
"""

import contextlib
import importlib
import importlib.util
import logging
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from vaxcube.estimators.user.sources import (
    Source,
    compiled,
    find_spec,
    is_installed,
    is_own,
    is_own_file,
    module_name_of,
    read_source,
    with_imports,
)
from vaxcube.text import listing

Sources = Mapping[str, Source]
_Signature = tuple[int, ...] | None

#: The folders of the system's own files, which libraries read as they are imported.
_SYSTEM = (("proc",), ("sys",))
_DYNAMIC_IMPORT = re.compile(rb"\b(import_module|__import__|resolve_name)\b")


@dataclass
class _Provenance:
    """What a module in memory was made from."""

    #: `importlib.reload` gives the module another, after which its provenance is unknown.
    spec: ModuleSpec | None
    #: Its own source, and those of the modules that it imported, at any depth.
    sources: dict[str, Source]
    data_files: dict[str, _Signature] = field(default_factory=dict)


_provenances: WeakKeyDictionary[ModuleType, _Provenance] = WeakKeyDictionary()
#: Modules that are about to be imported again. They keep their identity, as in `importlib.reload`.
_reused: dict[str, ModuleType] = {}
#: By id, the functions and classes of earlier imports: each one, its module and its name there.
_superseded: dict[int, tuple[Any, ModuleType, str]] = {}
#: Within `importing_from`, the sources that take the place of files.
_given: ContextVar[Sources | None] = ContextVar("given", default=None)
_data_files: ContextVar[dict[str, _Signature] | None] = ContextVar("data_files", default=None)


@contextlib.contextmanager
def importing_from(sources: Sources) -> Iterator[None]:
    """Within a block, import these modules from `sources`, and the user's others from source."""
    _install_hooks()
    before = _given.set(sources)
    try:
        yield
    finally:
        _given.reset(before)


def current_sources(names: Iterable[str], folders: tuple[str, ...]) -> dict[str, Source]:
    """Read the files of some modules and of all the user's modules that they import."""
    return with_imports(names, lambda name: _on_disk(name, folders), in_functions=True)


def imported_sources(names: Iterable[str]) -> dict[str, Source]:
    """Return the sources that some modules and their imports came from, or will come from."""
    return with_imports(names, lambda name: _in_memory(name) or _on_disk(name), in_functions=True)


def refresh(sources: Sources) -> None:
    """Import again, or else forget, every module in memory that does not agree with `sources`."""
    _infer_provenances(sources)
    stale = [name for name in {*sources, *_in_the_way(sources)} if _is_stale(name, sources)]
    forgotten = {name: _forget(name) for name in sorted(stale, reverse=True)}
    again = {
        name: (module, dict(vars(module)))
        for name, module in sorted(forgotten.items())
        if name in sources and _path_of(module) == sources[name].path
    }
    _reused.update({name: module for name, (module, _) in again.items()})
    try:
        with importing_from(sources):
            for name in again:
                importlib.import_module(name)
    finally:
        for name, (module, before) in again.items():
            _reused.pop(name, None)
            if sys.modules.get(name) is module:
                _note_changes(module, before)
            elif name not in sys.modules:  # Its import failed, so it is put back, still stale.
                vars(module).clear()
                vars(module).update(before)
                _provenances[module] = _Provenance(module.__spec__, {name: Source("", b"")})
                sys.modules[name] = module


def latest_version(value: Any) -> Any:
    """Return what has replaced a function or a class since its module was imported again."""
    if id(value) not in _superseded:
        return value
    _, module, name = _superseded[id(value)]
    if name not in vars(module):
        raise ValueError(f"{module.__file__} no longer defines {name}.")
    return vars(module)[name]


def _on_disk(name: str, folders: tuple[str, ...] = ()) -> Source | None:
    """Read a module's file. One that the user imported is used unless `folders` has another."""
    top = name.partition(".")[0]
    package, held = sys.modules.get(top), sys.modules.get(name)
    if package and not hasattr(package, "__file__") and not hasattr(package, "__path__"):
        return None
    if (file := getattr(package, "__file__", None)) and not is_own_file(top, file):
        return None
    spec = getattr(held, "__spec__", None)
    if spec and not isinstance(spec.loader, _Loader):
        nearby = PathFinder.find_spec(top, list(folders))
        if not is_own(spec) or not (nearby and nearby.loader):
            return read_source(spec.origin) if is_own(spec) else None
    spec = find_spec(name)
    return read_source(spec.origin) if spec and is_own(spec) else None


def _provenance(name: str) -> _Provenance | None:
    module = sys.modules.get(name)
    if not isinstance(module, ModuleType) or (made := _provenances.get(module)) is None:
        return None
    return made if _is_held(module, made) else None


def _is_held(module: ModuleType, made: _Provenance) -> bool:
    return sys.modules.get(module.__name__) is module and module.__spec__ is made.spec


def _in_memory(name: str) -> Source | None:
    return made.sources[name] if (made := _provenance(name)) else None


def _infer_provenances(sources: Sources) -> None:
    """Work out the provenance of modules that the user imported, where their files prove it."""
    for name in sources:
        if (module := sys.modules.get(name)) and not _provenance(name):
            used = with_imports([name], sources.get, in_functions=False)
            if all(_is_untouched(each, used[each]) for each in used if each in sys.modules):
                _provenances[module] = _Provenance(module.__spec__, used)


def _is_untouched(name: str, source: Source) -> bool:
    """Say whether any import of a module by this process must have run this source."""
    try:
        status = Path(source.path).stat()
        return (
            _path_of(sys.modules[name]) == source.path
            and max(status.st_mtime, status.st_ctime) < _start_of_process()
            and SourceFileLoader(name, source.path).get_code(name) == compiled(source)
        )
    except (OSError, SyntaxError, ValueError, EOFError):
        return False


@cache
def _start_of_process() -> float:
    import psutil

    start = psutil.Process().create_time()
    if sys.platform == "linux":  # There psutil counts from a boot time in whole seconds.
        start += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time()
    return start


def _in_the_way(sources: Sources) -> Iterator[str]:
    """Yield the modules of earlier runs that `sources` may reach without naming them."""
    is_dynamic = any(_DYNAMIC_IMPORT.search(source.text) for source in sources.values())
    for module, made in list(_provenances.items()):
        if _is_held(module, made) and isinstance(getattr(made.spec, "loader", None), _Loader):
            found = _on_disk(module.__name__)
            if is_dynamic or not found or found.path != _path_of(module):
                yield module.__name__


def _is_stale(name: str, sources: Sources) -> bool:
    if name not in sys.modules:
        return False
    if (made := _provenance(name)) is None:
        return True
    return any(
        source != (sources.get(used) or _on_disk(used)) for used, source in made.sources.items()
    ) or any(signature != _signature(file) for file, signature in made.data_files.items())


def _forget(name: str) -> ModuleType:
    module = sys.modules.pop(name)
    parent, _, member = name.rpartition(".")
    if (namespace := getattr(sys.modules.get(parent), "__dict__", {})).get(member) is module:
        del namespace[member]
    return module


def _path_of(module: ModuleType) -> str:
    return str(Path(getattr(module, "__file__", None) or "").resolve())


def _note_changes(module: ModuleType, before: dict[str, Any]) -> None:
    """Remember the definitions that an import replaced, and warn of the values that it changed."""
    changed = []
    for key, old in before.items():
        new = vars(module).get(key, old)
        if callable(old) and module_name_of(old) == module.__name__:
            _superseded[id(old)] = old, module, key
        elif isinstance(old, int | float | str | tuple | list | dict) and not key.startswith("__"):
            changed += [key] * (repr(old) != repr(new))
    if changed:
        logging.getLogger("vaxcube").warning(
            f"{module.__name__} was imported again from {module.__file__}, which changed the "
            f"value of {listing(changed)}."
        )


class _Loader(SourceFileLoader):
    """Runs a module's source without any .pyc file, and records its provenance."""

    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path)
        self._source = source

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        if module := _reused.pop(spec.name, None):
            namespace = vars(module)
            for key, value in list(namespace.items()):
                if value is None or value is not sys.modules.get(f"{spec.name}.{key}"):
                    del namespace[key]  # Only a package's submodules stay.
            namespace["__doc__"] = None
        return module

    def get_code(self, fullname: str) -> CodeType:
        return compiled(self._source)

    def exec_module(self, module: ModuleType) -> None:
        made = _provenances[module] = _Provenance(module.__spec__, {self.name: self._source})
        before = _data_files.set(made.data_files)
        try:
            super().exec_module(module)
        finally:
            _data_files.reset(before)
        made.sources |= with_imports([self.name], _in_memory, in_functions=False)
        for used in filter(None, map(_provenance, made.sources)):
            made.data_files |= used.data_files


class _Finder:
    """Gives the user's modules to `_Loader`, but only within `importing_from`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (given := _given.get()) is None:
            return None
        outer = _given.set(None)
        try:
            source = given.get(name) or _on_disk(name)
        finally:
            _given.reset(outer)
        if source is None:
            return None
        folders = [str(Path(source.path).parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=_Loader(name, source), submodule_search_locations=folders
        )


def _note_data_file(event: str, arguments: tuple[Any, ...]) -> None:
    """Record a file that is opened for reading while one of the user's modules is imported."""
    if event == "open" and (files := _data_files.get()) is not None:
        file, _, flags = arguments
        if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_RDWR):
            path = Path(os.fsdecode(file))
            is_data = path.suffix not in (".py", ".pyc") and os.path.isfile(path)  # noqa: PTH113
            if is_data and path.parts[1:2] not in _SYSTEM and not is_installed(path.absolute()):
                files[str(path)] = _signature(str(path))


def _signature(file: str) -> _Signature:
    try:
        status = Path(file).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _install_hooks() -> None:
    sys.meta_path.insert(0, _Finder())
    sys.addaudithook(_note_data_file)
