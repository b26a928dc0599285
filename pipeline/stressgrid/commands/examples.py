"""Copying out the examples and profiles that the manual's pages use."""

from stressgrid.base.errors import refusal, some
from stressgrid.base.progress import log
from stressgrid.base.shipped import shipped_folder
from stressgrid.base.storage import PathLike, locate


def copy_examples(out: PathLike) -> None:
    """Put `examples` and `configs` in the folder `out`. A file that is already there is never replaced."""
    folder = locate(out)
    originals = {}
    for source in (shipped_folder("examples"), shipped_folder("configs")):
        name = source.name.removeprefix("_")
        for file in sorted(source.rglob("*")):
            if file.is_file():
                originals[f"{name}/{file.relative_to(source).as_posix()}"] = file
    for place in (folder, folder / "examples", folder / "configs"):
        entry = place.entry()
        if entry and not entry.is_folder:
            raise refusal(place, "this is a file, not a folder")
    kept = []
    for name, original in originals.items():
        copy = folder / name
        entry = copy.entry()
        if entry is None:
            copy.write(original.read_bytes())
        elif entry.is_folder or copy.read() != original.read_bytes():
            kept.append(name)
    if kept:
        log.warning("These files differ from stressgrid's, and were kept: %s. Delete one to get it afresh", some(kept))
