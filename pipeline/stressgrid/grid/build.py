"""This process's build and libraries, and the check that keeps a task from running on any other build."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from stressgrid_cluster.builds import build_reader, other_build, version_reader

_PACKAGES = ("stressgrid", "stressgrid_engine", "stressgrid_cluster")
# These do arithmetic, read cells or know the holidays. Dask only carries the work.
_BEHIND_FIGURES = ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "holidays")

# Read as the code is loaded, because this process goes on running that code, whatever is installed later.
BUILD = build_reader("stressgrid", _PACKAGES)()
read_build = build_reader("stressgrid", _PACKAGES, recorded_in=__name__)
read_versions = version_reader((*_BEHIND_FIGURES, "dask", "distributed"))


@lru_cache(maxsize=1)
def _build_with(modules: int) -> str:
    """Only an import can change a process's code, so the files are read again only when there are more modules."""
    return read_build()


def _require_build(wanted: str) -> None:
    if (found := _build_with(len(sys.modules))) != wanted:
        from distributed import get_worker

        _build_with.cache_clear()  # The right files may be put back.
        raise other_build(f"worker {get_worker().address}", "stressgrid", found, wanted)


class OnThisBuild:
    """A function that carries its client's build, and refuses to run on a worker that has another.

    Looking at the workers now and then is not enough: one can join and take tasks between two looks.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._build = BUILD
        self._sent = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _sent=True)

    def __call__(self, *inputs: Any) -> Any:
        if not self._sent:
            return self._function(*inputs)
        _require_build(self._build)
        result = self._function(*inputs)
        _require_build(self._build)  # The function may have imported more.
        return result


def library_warnings(worker_versions: Mapping[str, Sequence[str]]) -> list[str]:
    """A warning if a library that can move a figure is not the client's on every worker."""
    if not worker_versions:
        return []
    ours = read_versions()
    differences = [
        f"{name} {' and '.join(others)} where this client has {ours[name]}"
        for name in _BEHIND_FIGURES
        if (others := [version for version in worker_versions[name] if version != ours[name]])
    ]
    if not differences:
        return []
    return [
        f"some workers have other libraries: {'; '.join(differences)}. Another release can round an amount to the "
        "other cent, or read a cell or a holiday differently, which can move a figure by more; install the same "
        "versions everywhere, or check a daily run against its day with stressgrid verify"
    ]
