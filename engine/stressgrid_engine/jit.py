"""How kernels are compiled.

Numba's cache notices an edit to a kernel's own file, but not to a step, a constant or a vector loop that it takes from
another. So cached code is used only with the engine source that it was compiled from.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Kernels are handed their outputs and scratch space, so they can do without reference counting (`_nrt`),
# which otherwise costs more than the arithmetic in a short inner loop. Numba promises none of these options.
_FOR_SPEED = {"_nrt": False, "no_cfunc_wrapper": True}
_FOR_INLINING = {"forceinline": True, "no_cpython_wrapper": True}


def _source_digest() -> bytes:
    """Of every module of the engine. Hidden files, such as an editor's locks, are not modules."""
    files = sorted(Path(__file__).parent.rglob("[!.]*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


# Taken on import, so that a process which outlives an edit cannot save its old code as the new source's.
_SOURCE_DIGEST = _source_digest()


@cache
def _is_offered(option: str) -> bool:
    """Numba refuses an unknown option only when it compiles, so its list of options is asked first."""
    probe: Any = njit(lambda: None)
    try:
        return hasattr(probe.targetdescr.options, option)
    except AttributeError:
        return False


def _options(wanted: dict[str, bool]) -> dict[str, Any]:
    return _OPTIONS | {option: value for option, value in wanted.items() if _is_offered(option)}


class _CheckedCacheFile:
    """Numba's cache file, with a digest beside each entry: damaged or stale code would crash, or compute wrongly."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._dump = file._dump
        self.flush = file.flush

    @staticmethod
    def _digest(key: Any, code: bytes) -> bytes:
        # With the signature, a damaged index cannot pass off code that was compiled for other types.
        return hashlib.sha256(_SOURCE_DIGEST + str(key[0]).encode() + code).digest()

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        self._file.save(key, (self._digest(key, code), code))

    def load(self, key: Any) -> Any:
        """None has the function compiled again."""
        try:
            entry = self._file.load(key)
            if entry is None:
                return None
            digest, code = entry
            if digest == self._digest(key, code):
                return pickle.loads(code)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
        return None


def kernel(function: Function) -> Function:
    """Compile a serial function that Python calls, cached on disk where any cache folder is writable."""
    options = _options(_FOR_SPEED)
    try:
        compiled: Any = njit(cache=True, **options)(function)
        compiled._cache._cache_file = _CheckedCacheFile(compiled._cache._cache_file)
    except (RuntimeError, AttributeError):
        # No folder is writable, or this release of numba keeps its cache in a way that cannot be checked.
        compiled = njit(**options)(function)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile one step of a kernel, to be inlined into it."""
    return cast(Function, njit(**_options(_FOR_SPEED | _FOR_INLINING))(function))
