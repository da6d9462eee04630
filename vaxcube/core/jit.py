"""Decorators that compile functions with numba, all with the same options.

There is no `fastmath`, which would let results depend on how the compiler orders a sum.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from vaxcube.core.compile_cache import cache_on_disk

F = TypeVar("F", bound=Callable[..., Any])

#: In a kernel, an unsigned index spares the check for a negative one. Adding a signed integer to
#: it would give a float.
unsigned = cast(Callable[[Any], int], np.uint64)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk.

    It releases the GIL, so that a worker answers the scheduler during a long trial.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    if not numba.config.DISABLE_JIT:
        cache_on_disk(dispatcher, function)
    return cast(F, dispatcher)


def fixed_signature(compiled: F) -> F:
    """Wrap a kernel whose arguments have the same types at every call, to skip type dispatch.

    To choose among a kernel's compiled versions numba inspects each field of each named tuple,
    which can take longer than a small trial. If the first call leaves only one version, later
    calls go straight to it. That rests on numba's private API, and where the API is missing or
    refuses the call, ordinary dispatch is used.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            result = compiled(*arguments)
            entry = _only_entry_point(compiled)
            return result
        try:
            return entry(*arguments)
        except TypeError:  # The arguments were refused, so the kernel has not run.
            if entry is compiled:
                raise
        entry = compiled
        return compiled(*arguments)

    return cast(F, call)


def _only_entry_point(compiled: Any) -> Callable[..., Any]:
    """Return the machine code of a kernel that has one version, or else the kernel itself."""
    try:
        (version,) = compiled.overloads.values()
        return version.entry_point
    except Exception:
        return compiled


def inlined(function: F) -> F:
    """Compile a function into the kernels that call it. Called from Python, it runs as Python.

    It may neither allocate nor return an array. In return its arguments are not reference
    counted, which would cost more than the work of a small function.
    """
    return cast(F, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))


def allocating(function: F) -> F:
    """Like `inlined`, for a function that allocates arrays. An inlined function cannot call it."""
    return cast(F, register_jitable(error_model="numpy")(function))
