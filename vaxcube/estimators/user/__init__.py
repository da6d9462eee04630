"""Users' own estimators, named as `"module:function"`. Each is given a trial as pandas tables."""

import contextlib
import hashlib
import importlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from vaxcube.core.effects import EFFICACY, Effect, effect_named
from vaxcube.core.record import STRATA
from vaxcube.estimators.estimator import COVARIATES, OFFSET
from vaxcube.estimators.user.importing import (
    Sources,
    current_sources,
    imported_sources,
    importing_from,
    latest_version,
    refresh,
)
from vaxcube.estimators.user.pickling import modules_used_by, pickle_function
from vaxcube.estimators.user.sources import Source, module_name_of, read_source
from vaxcube.text import suggest

#: A worker may have several threads, and they share Python's modules and its path.
_LOCK = threading.RLock()
_left_on_path: list[str] = []


@dataclass(frozen=True)
class UserEstimator:
    """A user's function, in a form that can be sent to a worker."""

    name: str
    effect: Effect
    #: A digest that changes whenever the function's source does.
    revision: str
    pickled: bytes
    folders: tuple[str, ...]
    #: The user's modules as they were then. They are imported from here, whatever their files hold.
    sources: tuple[tuple[str, Source], ...] = field(default=(), repr=False)
    #: This differs in each run, so that a worker keeps nothing from the run before.
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    needs: frozenset[str] = frozenset()
    uses: frozenset[str] = frozenset({COVARIATES, OFFSET, STRATA})
    batched: bool = False
    seconds_a_person: float = 3e-6
    seconds_a_visit: float = 0.0

    def load(self) -> Callable[[Any], Any]:
        with _LOCK:
            return _unpickle(self, self.token)


def find_user_estimator(name: str, beside: Path | None = None) -> UserEstimator:
    """Import `module:function` from beside the study, the current folder or Python's path."""
    folders = tuple(dict.fromkeys(str(folder) for folder in (beside, Path.cwd()) if folder))
    module_name, _, function_name = name.partition(":")
    if not all(part.isidentifier() for part in f"{module_name}.{function_name}".split(".")):
        raise ValueError(f'{name} must have the form "module:function", with no path or .py.')
    with _LOCK, _on_import_path(folders):
        importlib.invalidate_caches()
        with _importing(module_name, name):
            refresh(current_sources([module_name], folders))
            with importing_from({}):
                module = importlib.import_module(module_name)
        function = _function_in(module, name)
        # A function of a script or a notebook has no file of its own to say what it imports.
        is_interactive = "__main__" in (module_name, module_name_of(function))
        used = modules_used_by(function) if is_interactive else set()
        if used:
            with _importing("the modules that it uses", name):
                refresh(current_sources(used, folders))
        sources = imported_sources([module_name, *used])
        pickled = pickle_function(name, function, sources)
        _unpickle.cache_clear()
    revision = _revision(module, sources, pickled if is_interactive else None) or _hash([pickled])
    effect = effect_named(str(getattr(latest_version(function), "estimand", EFFICACY.name)))
    return UserEstimator(name, effect, revision, pickled, folders, tuple(sources.items()))


@contextlib.contextmanager
def _importing(module_name: str, name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        hint = " Leave out .py." if module_name.endswith(".py") else ""
        raise ValueError(
            f"cannot import {module_name} for {name} ({type(error).__name__}: {error}).{hint}"
        ) from None


def _function_in(module: ModuleType, name: str) -> Callable[..., Any]:
    module_name, _, function_name = name.partition(":")
    try:
        function = resolve_name(name)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value)]
        hint = suggest(function_name, known) if known else ""
        raise ValueError(f"{module_name} has no function {function_name}. {hint}") from None
    if not callable(function):
        raise ValueError(f"{name} is not a function.")
    return function


def _revision(module: ModuleType, sources: Sources, pickled: bytes | None) -> str | None:
    """Hash the code that will run: the files' contents, and any function that is in no file."""
    texts = [source.text for source in sources.values()]
    if pickled:
        texts.append(pickled)
    elif module.__name__ not in sources:
        installed = read_source(getattr(module, "__file__", None))
        if installed is None:
            return None
        texts.append(installed.text)
    return _hash(texts)


def _hash(texts: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(sorted(texts))).hexdigest()[:16]


@contextlib.contextmanager
def _on_import_path(folders: tuple[str, ...]) -> Iterator[None]:
    _leave_on_import_path(())
    sys.path[:0] = folders
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(folder)


def _leave_on_import_path(folders: tuple[str, ...]) -> None:
    """Put a study's folders at the end of Python's path, in place of the last study's."""
    sys.path[:] = [folder for folder in sys.path if folder not in _left_on_path]
    _left_on_path[:] = [folder for folder in folders if folder not in sys.path]
    sys.path += _left_on_path


@lru_cache(maxsize=32)
def _unpickle(estimator: UserEstimator, token: str) -> Callable[[Any], Any]:
    sources = dict(estimator.sources)
    # The folders stay on the path for imports that the function makes when it is called.
    _leave_on_import_path(estimator.folders)
    refresh(sources)
    with importing_from(sources):
        loaded = pickle.loads(estimator.pickled)
        function = resolve_name(loaded) if isinstance(loaded, str) else loaded

    def call(trial: Any) -> Any:
        with importing_from(sources):
            return function(trial)

    return call
