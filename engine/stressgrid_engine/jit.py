"""How kernels are compiled.

Numba's cache does not notice an edit to a callee in another file, so a kernel and its steps share a file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels are handed their outputs and scratch space, so they can do without reference counting,
# which otherwise costs more than the arithmetic in a short inner loop.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a serial function that Python calls, cached on disk where any cache folder is writable."""
    try:
        return cast(Function, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, njit(**_OPTIONS)(function))


def step(function: Function) -> Function:
    """Compile one step of a kernel, to be inlined into it."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
