"""A client for a new local cluster, or for a scheduler that is already running."""

import gc
import logging
import os
import signal
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from urllib.parse import urlsplit

import dask
from distributed import Client, LocalCluster, Security
from distributed.system import MEMORY_LIMIT

from stressgrid_cluster import ClusterError
from stressgrid_cluster.head_start import ARROW_POOL, WORKER_ENVIRONMENT, withhold_system_pool

_LOOPBACK = "127.0.0.1"
_log = logging.getLogger("stressgrid")


@dataclass(frozen=True)
class Tls:
    ca_file: str | None = None
    cert: str | None = None
    key: str | None = None


def _require_usable(tls: Tls) -> None:
    """OpenSSL's errors do not say which file is at fault."""
    files = {"tls_ca_file": tls.ca_file, "tls_cert": tls.cert, "tls_key": tls.key}
    for setting, path in files.items():
        # Dask also takes the text of a certificate or key in place of its path, and that must never be shown.
        if path is None or "\n" in path:
            continue
        try:
            text = Path(path).read_bytes()
        except OSError as error:
            raise ClusterError(f"cannot read {path}, which is cluster.{setting}: {error.strerror}") from None
        content = "PRIVATE KEY" if setting == "tls_key" else "CERTIFICATE"
        if f"{content}-----".encode() not in text:
            raise ClusterError(f"{path}, which is cluster.{setting}, holds no {content.lower()} in PEM format")


def _tls_files(tls: Tls) -> str:
    return ", ".join(path for path in (tls.ca_file, tls.cert, tls.key) if path and "\n" not in path)


@contextmanager
def _main_left_alone() -> Iterator[None]:
    """Stop new workers from importing the caller's script, which would run it again if it has no main guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask gives a worker its environment by setting it in this process, each time it starts one."""
    # The name of the parent's variable differs between releases of Dask.
    others = ("PYTHONHASHSEED", "__DASK_PARENT_PID", "DASK_PARENT", ARROW_POOL)
    names = {*dask.config.get("distributed.nanny.pre-spawn-environ"), *others}
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _settle_worker() -> None:
    # Ctrl-C reaches every process on the terminal; the client alone answers it, by closing the cluster.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Tasks make arrays, not cycles, and Python's default spends a tenth of start-up looking for cycles.
    gc.set_threshold(200_000, 20, 100)


@contextmanager
def local_client(workers: int, spill_above_bytes: int) -> Iterator[Client]:
    """Single-threaded worker processes that listen on loopback only and end with this process."""
    limit = MEMORY_LIMIT // workers
    config = {
        "distributed.worker.memory.target": min(0.6, spill_above_bytes / limit),
        "distributed.worker.memory.transfer": min(0.1, spill_above_bytes / 5 / limit),
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.large-graph-warning-threshold": "2GB",
        **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        stack.enter_context(_environment_restored())
        withhold_system_pool()
        stack.enter_context(_main_left_alone())
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=limit,
            host=_LOOPBACK,
            # A bare port would put the status pages on every interface, whatever the host.
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=None,
            silence_logs=logging.CRITICAL,
            local_directory=stack.enter_context(
                tempfile.TemporaryDirectory(prefix="stressgrid-", ignore_cleanup_errors=True)
            ),
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        client.run(_settle_worker)
        yield client
        with suppress(OSError):
            client.run(gc.freeze, on_error="ignore")  # so that they exit without a last search for cycles


@contextmanager
def remote_client(address: str, tls: Tls, timeout_seconds: float) -> Iterator[Client]:
    """With no certificate files in `tls`, Dask's own configuration applies."""
    security = None
    if tls != Tls():
        address = address if "://" in address else f"tls://{address}"
        if not address.startswith("tls://"):
            raise ClusterError(f"TLS files are set, so the scheduler's address must start with tls://, not {address}")
        _require_usable(tls)
        security = Security(
            require_encryption=True, tls_ca_file=tls.ca_file, tls_client_cert=tls.cert, tls_client_key=tls.key
        )
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.scheme != "tls" and parts.hostname not in (_LOOPBACK, "localhost", "::1"):
            _log.warning("%s is not encrypted, and a Dask scheduler runs any code it is sent: use TLS", address)
        client = Client(address, security=security, timeout=timeout_seconds, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError, ssl.SSLError) as error:
        using = f" with {files}" if (files := _tls_files(tls)) else ""
        raise ClusterError(f"cannot join the scheduler at {address}{using}: {error}") from None
    with client:
        yield client
