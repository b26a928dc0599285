"""The profiles, tables and examples that come with stressgrid."""

import os
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import Literal

from stressgrid.base.errors import some
from stressgrid.base.progress import log
from stressgrid.base.storage import PathLike

Suffix = Literal[".toml", ".csv"]


def shipped_folder(name: Literal["configs", "examples"]) -> Path:
    package = Path(__file__).parents[1]
    copy = package / f"_{name}"
    # A wheel carries a copy; a checkout has the original.
    return copy if copy.exists() else package.parents[1] / name


def _name_asked_for(path: PathLike, suffix: Suffix) -> str | None:
    """`supervisory`, `supervisory.toml` and `configs/supervisory.toml` ask for one name. Other paths ask for none."""
    *folders, name = PurePath(os.fspath(path)).parts or ("",)
    return name.removesuffix(suffix) if folders in ([], ["configs"]) else None


def _names(suffix: Suffix) -> list[str]:
    return sorted(file.stem for file in shipped_folder("configs").glob(f"*{suffix}"))


def own_or_shipped(path: PathLike, suffix: Suffix) -> PathLike:
    """The user's file, or if there is none, the file of that name in `configs`."""
    name = _name_asked_for(path, suffix)
    # A table can be a folder of parts, but settings cannot.
    is_own = os.path.isfile if suffix == ".toml" else os.path.exists
    if name not in _names(suffix) or is_own(path):
        return path
    # Someone in the wrong folder may have meant an edited copy of their own.
    log.info("Using the configs/%s%s that comes with stressgrid, as there is no file %s here", name, suffix, path)
    return shipped_folder("configs") / f"{name}{suffix}"


def nearest_shipped(path: PathLike, suffix: Suffix) -> str:
    """The end of the error for a file that is missing."""
    name = _name_asked_for(path, suffix)
    if name is None:
        return ""
    # A name with no suffix can only have been meant for one of ours, however unlike it is.
    nearest = get_close_matches(name, _names(suffix), cutoff=0.6 if PurePath(path).suffix else 0)
    return f"; the nearest names that come with stressgrid are {some(nearest)}" if nearest else ""
