"""Finding the source of a user's own modules, and of those that they import in turn.

A module is the user's own if it is a Python file outside vaxcube, the standard library and the
installed packages.
"""

import contextlib
import dis
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple


class Source(NamedTuple):
    """A module's file, and what it held when it was read."""

    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@lru_cache(maxsize=512)
def compiled(source: Source) -> CodeType:
    return compile(source.text, source.path, "exec", dont_inherit=True)


def is_own(spec: ModuleSpec | None) -> bool:
    """Say whether a module's specification is that of one of the user's own files."""
    if spec is None or not isinstance(spec.loader, SourceFileLoader):
        return False
    return is_own_file(spec.name, spec.origin)


def is_own_file(name: str, file: Any) -> bool:
    is_source = isinstance(file, str) and file.endswith(".py")
    is_special = name.partition(".")[0] in ("vaxcube", "__main__")
    return is_source and not is_special and not is_installed(Path(file).absolute())


@lru_cache(maxsize=4096)
def is_installed(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _installed_roots()))


@cache
def _installed_roots() -> set[Path]:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return {Path(root).resolve() for root in roots}


def read_source(file: str | None) -> Source | None:
    try:
        return Source(str(Path(file).resolve()), Path(file).read_bytes()) if file else None
    except OSError:
        return None


def find_spec(name: str) -> ModuleSpec | None:
    """Find a module as a first import would, whatever has been imported, and run no code."""
    parent, folders = name.rpartition(".")[0], None
    if parent:
        package = find_spec(parent)
        if package is None or not package.submodule_search_locations:
            return None
        folders = list(package.submodule_search_locations)
    for finder in list(sys.meta_path):
        with contextlib.suppress(ImportError, AttributeError, KeyError, ValueError):
            if spec := finder.find_spec(name, folders):
                return spec
    return None


def with_imports(
    names: Iterable[str], source_of: Callable[[str], Source | None], *, in_functions: bool
) -> dict[str, Source]:
    """Collect the sources of some modules and of all the user's modules that they import.

    With `in_functions`, the imports that a function makes when it is called count too.
    """
    found: dict[str, Source] = {}
    seen: set[str] = set()
    waiting = list(names)
    while waiting:
        if not (name := waiting.pop()) or name in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if source := source_of(name):
            found[name] = source
            waiting += _imports_of(name, source, in_functions)
            waiting += _modules_named_in(sys.modules.get(name))
    return found


@lru_cache(maxsize=1024)
def _imports_of(name: str, source: Source, in_functions: bool) -> tuple[str, ...]:
    package = name if source.is_package else name.rpartition(".")[0]
    try:
        return tuple(imports_in(compiled(source), package, in_functions))
    except (SyntaxError, ValueError):  # Importing the module reports it.
        return ()


def imports_in(code: CodeType, package: str = "", in_functions: bool = True) -> Iterator[str]:
    """Yield the name of every module that the import statements in some code may mean."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with contextlib.suppress(ImportError):
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
    for inner in code.co_consts if in_functions else ():
        if isinstance(inner, CodeType):
            yield from imports_in(inner, package)


def _modules_named_in(module: ModuleType | None) -> list[str]:
    """List the modules that a module holds parts of, which covers `importlib.import_module`."""
    return [module_name_of(value) for value in list(getattr(module, "__dict__", {}).values())]


def module_name_of(value: Any) -> str:
    """Return the name of a module, or of the module that defines a function or a class."""
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", "")) if callable(value) else ""
