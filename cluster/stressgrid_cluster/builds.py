"""Which code a process runs: the product's build, and the versions of its libraries."""

from collections.abc import Callable, Sequence

from stressgrid_cluster import ClusterError


def build_reader(distribution: str, packages: Sequence[str], recorded_in: str = "") -> Callable[[], str]:
    """A function giving the installed version and a digest of the source, since a version can span commits.

    A process goes on running the code that it loaded, whatever is installed later. If it has loaded the module
    `recorded_in`, whose `BUILD` is the build of that moment, then that must still be the one installed.

    It is nested so that it travels by value, and runs on a worker that lacks this package.
    """

    def build() -> str:
        import hashlib
        import sys
        from importlib import import_module, metadata, util
        from pathlib import Path

        digest = hashlib.sha256()
        for package in packages:
            spec = util.find_spec(package)
            if spec is None or spec.origin is None:
                return "nothing"
            for file in sorted(Path(spec.origin).parent.rglob("*.py")):
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
        try:
            installed = f"{metadata.version(distribution)} ({digest.hexdigest()[:12]})"
        except metadata.PackageNotFoundError:
            return "nothing"
        if recorded_in not in sys.modules:
            return installed
        # Importing waits for any other thread that is still loading the module.
        loaded = getattr(import_module(recorded_in), "BUILD", "an earlier release")
        return installed if loaded == installed else f"{loaded} loaded and {installed} installed since"

    return build


def version_reader(libraries: Sequence[str]) -> Callable[[], dict[str, str]]:
    """A function giving the versions of Python and of `libraries`, as loaded or else as installed. It is nested too."""

    def versions() -> dict[str, str]:
        import platform
        import sys
        from importlib import metadata

        found = {"python": platform.python_version()}
        for name in libraries:
            try:
                found[name] = getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
            except metadata.PackageNotFoundError:
                found[name] = "none"
        return found

    return versions


def other_build(where: str, distribution: str, found: str, wanted: str) -> ClusterError:
    return ClusterError(
        f"{where} has another version of {distribution}: {found}, where this client has {wanted}; "
        "install the same one everywhere, and restart whatever was running before that"
    )
