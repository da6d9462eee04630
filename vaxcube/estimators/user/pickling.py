"""Pickling a user's function for workers that may not have its file."""

import contextlib
import io
import pickle
import sys
from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any

import cloudpickle

from vaxcube.estimators.user.importing import latest_version
from vaxcube.estimators.user.sources import imports_in, is_own_file, module_name_of


class _Pickler(cloudpickle.Pickler):
    """Pickles the latest version of each function and class, and notes the modules it meets."""

    def __init__(self) -> None:
        self.file = io.BytesIO()
        self.modules: set[str] = set()
        super().__init__(self.file)

    def reducer_override(self, value: Any) -> Any:
        if (latest := latest_version(value)) is not value:
            return _itself, (latest,)
        is_code = isinstance(value, CodeType)
        self.modules.update(imports_in(value) if is_code else [module_name_of(value)])
        return super().reducer_override(value)


def _itself(value: Any) -> Any:
    return value


def modules_used_by(function: Callable[..., Any]) -> set[str]:
    """Name the modules that a function of a script or a notebook refers to or imports."""
    pickler = _Pickler()
    with contextlib.suppress(TypeError, pickle.PicklingError):  # `pickle_function` reports it.
        pickler.dump(function)
    return pickler.modules


def pickle_function(name: str, function: Callable[..., Any], modules: Iterable[str]) -> bytes:
    """Pickle a function with the code of the user's own modules, or failing that by its name."""
    module_name = name.partition(":")[0]
    names = {*modules, *(module.rpartition(".")[0] for module in modules)}
    if is_own_file(module_name, getattr(sys.modules[module_name], "__file__", None)):
        names.add(module_name)
    names -= cloudpickle.list_registry_pickle_by_value()
    own = [sys.modules[each] for each in names if each in sys.modules]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        (pickler := _Pickler()).dump(function)
        return pickler.file.getvalue()
    except (TypeError, pickle.PicklingError) as error:
        if module_name == "__main__":
            raise ValueError(
                f"{name} uses something that cannot be sent to a worker ({error}). "
                "Move the function to a module of its own."
            ) from None
        return pickle.dumps(name)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
