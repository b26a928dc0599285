"""Whether a cluster can be trusted with a run: it has workers, and they run the client's code."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from stressgrid_cluster import ClusterError

if TYPE_CHECKING:
    from distributed import Client


def build_reader(distribution: str, packages: Sequence[str]) -> Callable[[], str]:
    """A function giving the installed version and a digest of the source, since a version can span commits.

    It is nested so that it travels by value, and runs on a worker that lacks this package.
    """

    def build() -> str:
        import hashlib
        from importlib import metadata, util
        from pathlib import Path

        digest = hashlib.sha256()
        for package in packages:
            spec = util.find_spec(package)
            if spec is None or spec.origin is None:
                return "nothing"
            for file in sorted(Path(spec.origin).parent.rglob("*.py")):
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
        try:
            return f"{metadata.version(distribution)} ({digest.hexdigest()[:12]})"
        except metadata.PackageNotFoundError:
            return "nothing"

    return build


class Watch:
    """Checks each worker once, as it appears, and fails a cluster that stays without workers."""

    def __init__(self, client: "Client", distribution: str, packages: Sequence[str], timeout_seconds: float) -> None:
        self._client = client
        self._distribution = distribution
        self._timeout = timeout_seconds
        self._read_build = build_reader(distribution, packages)
        self._build = self._read_build()
        self._checked: set[str] = set()
        self._empty_since: float | None = None

    def _require_same(self, builds: dict[str, object]) -> None:
        for where, build in builds.items():
            if isinstance(build, str) and build != self._build:
                raise ClusterError(
                    f"{where} has another version of {self._distribution}: {build}, where this client has "
                    f"{self._build}; install the same one everywhere"
                )

    def look(self) -> int:
        """The number of worker threads now."""
        threads: dict[str, int] = self._client.nthreads()
        if new := [worker for worker in threads if worker not in self._checked]:
            builds = self._client.run(self._read_build, workers=new, on_error="ignore")
            self._require_same({f"worker {worker}": build for worker, build in builds.items()})
            self._checked.update(builds)
        if threads:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        elif time.monotonic() - self._empty_since > self._timeout:
            raise ClusterError(
                f"the cluster has had no workers for {self._timeout:g} s; start some, or raise cluster.timeout_seconds"
            )
        return sum(threads.values())

    def wait_until_ready(self) -> int:
        self._require_same({"the scheduler": self._client.run_on_scheduler(self._read_build)})
        while not (threads := self.look()):
            time.sleep(0.1)
        return threads
