"""The numba options of every compiled function.

There is no `fastmath`, which would let results depend on how the compiler orders a sum.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from vaxcube.core.compile_cache import CompiledCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk.

    It releases the GIL, so that a worker answers the scheduler during a long trial.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = CompiledCache(function)
    return cast(F, dispatcher)


def fixed_signature(compiled: F) -> F:
    """Wrap a kernel whose arguments have the same types at every call, to skip type dispatch.

    To choose among a kernel's compiled versions numba inspects each field of each named tuple,
    which can take longer than a small trial. If the first call leaves only one version, later
    calls go straight to it.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry:
            return entry(*arguments)
        result = compiled(*arguments)
        versions = list(getattr(compiled, "overloads", {}).values())
        entry = versions[0].entry_point if len(versions) == 1 else compiled
        return result

    return cast(F, call)


def inlined(function: F) -> F:
    """Compile a function into the kernels that call it. Called from Python, it runs as Python.

    It may not allocate arrays. In return its arguments are not reference counted, which would
    cost more than the work of a small function.
    """
    return cast(F, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))


def allocating(function: F) -> F:
    """Like `inlined`, for a function that allocates arrays. An inlined function cannot call it."""
    return cast(F, register_jitable(error_model="numpy")(function))
