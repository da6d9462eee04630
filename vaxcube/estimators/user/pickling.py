"""Pickling a user's function for workers that may not have its file."""

import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle


def pickle_function(name: str, module: ModuleType, function: Callable[..., Any]) -> bytes:
    """Pickle a function with the code of the user's own modules, or failing that by its name."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [found for found in _own_modules(module) if found.__name__ not in registered]
    for found in own:
        cloudpickle.register_pickle_by_value(found)
    try:
        return cloudpickle.dumps(function)
    except (TypeError, pickle.PicklingError) as error:
        if module.__name__ == "__main__":
            raise ValueError(
                f"{name} uses something that cannot be sent to a worker ({error}). "
                "Move the function to a module of its own."
            ) from None
        return pickle.dumps(name)
    finally:
        for found in own:
            cloudpickle.unregister_pickle_by_value(found)


def source_digest(module: ModuleType) -> str | None:
    """Hash a module's file and those of the user's modules that it uses; None in a notebook."""
    files = {getattr(found, "__file__", None) for found in (module, *_own_modules(module))}
    sources = sorted(Path(file).read_bytes() for file in files if file and Path(file).is_file())
    if not sources or module.__name__ == "__main__":
        return None
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


def _own_modules(module: ModuleType) -> list[ModuleType]:
    """List the modules that are not installed, among `module` and all that it uses in turn."""
    found: dict[str, ModuleType] = {}
    unvisited = [module]
    while unvisited:
        current = unvisited.pop()
        if current.__name__ in found or not _is_own(current):
            continue
        found[current.__name__] = current
        for value in list(vars(current).values()):
            name = value.__name__ if isinstance(value, ModuleType) else _module_name_of(value)
            if name in sys.modules:
                unvisited.append(sys.modules[name])
    return list(found.values())


def _module_name_of(value: Any) -> str:
    return str(getattr(value, "__module__", "")) if callable(value) else ""


def _is_own(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    if not file.endswith(".py") or module.__name__.partition(".")[0] == "vaxcube":
        return False
    return not any(Path(file).resolve().is_relative_to(root) for root in _installed_roots())


@cache
def _installed_roots() -> set[Path]:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return {Path(root).resolve() for root in roots}
