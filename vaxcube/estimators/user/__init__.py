"""Users' own estimators, named as `"module:function"`. Each is given a trial as pandas tables."""

import contextlib
import hashlib
import importlib
import pickle
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from vaxcube.core.effects import EFFICACY, Effect, effect_named
from vaxcube.core.record import STRATA
from vaxcube.estimators.estimator import COVARIATES, OFFSET
from vaxcube.estimators.user.pickling import pickle_function, source_digest
from vaxcube.text import suggest


@dataclass(frozen=True)
class UserEstimator:
    """A user's function, in a form that can be sent to a worker."""

    name: str
    effect: Effect
    #: A digest that changes whenever the function's source does.
    revision: str
    pickled: bytes
    folders: tuple[str, ...]

    needs: frozenset[str] = frozenset()
    uses: frozenset[str] = frozenset({COVARIATES, OFFSET, STRATA})
    batched: bool = False
    seconds_a_person: float = 3e-6
    seconds_a_visit: float = 0.0

    def load(self) -> Callable[[Any], Any]:
        return _unpickle(self.pickled, self.folders)


def find_user_estimator(name: str, beside: Path | None = None) -> UserEstimator:
    """Import `module:function` from beside the study, the current folder or Python's path."""
    folders = tuple(dict.fromkeys(str(folder) for folder in (beside, Path.cwd()) if folder))
    module_name, _, function_name = name.partition(":")
    if not all(part.isidentifier() for part in f"{module_name}.{function_name}".split(".")):
        raise ValueError(f'{name} must have the form "module:function", with no path or .py.')
    with _on_import_path(folders):
        importlib.invalidate_caches()
        try:
            module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            hint = " Leave out .py." if module_name.endswith(".py") else ""
            raise ValueError(
                f"cannot import {module_name} for {name} ({type(error).__name__}: {error}).{hint}"
            ) from None
        try:
            function = resolve_name(name)
        except AttributeError:
            known = [key for key, value in vars(module).items() if callable(value)]
            hint = suggest(function_name, known) if known else ""
            raise ValueError(f"{module_name} has no function {function_name}. {hint}") from None
        if not callable(function):
            raise ValueError(f"{name} is not a function.")
        pickled = pickle_function(name, module, function)
    revision = source_digest(module) or hashlib.sha256(pickled).hexdigest()
    effect = effect_named(str(getattr(function, "estimand", EFFICACY.name)))
    _unpickle.cache_clear()
    return UserEstimator(name, effect, revision[:16], pickled, folders)


@contextlib.contextmanager
def _on_import_path(folders: tuple[str, ...]) -> Iterator[None]:
    sys.path[:0] = folders
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(folder)


@lru_cache(maxsize=32)
def _unpickle(pickled: bytes, folders: tuple[str, ...]) -> Callable[[Any], Any]:
    # The folders stay on the path for imports that the function makes when it is called.
    sys.path += [folder for folder in folders if folder not in sys.path]
    loaded = pickle.loads(pickled)
    return resolve_name(loaded) if isinstance(loaded, str) else loaded
