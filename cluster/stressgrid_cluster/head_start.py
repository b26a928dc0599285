"""Loading the workers' libraries once, while a command is still loading its own."""

import os
import signal
import sys
from multiprocessing import forkserver

# Read as a worker process starts. Dask's default hands every freed array back to the system, to be faulted in
# again by the next task.
WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": str(1 << 27),
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
ARROW_POOL = "ARROW_DEFAULT_MEMORY_POOL"


def withhold_system_pool() -> None:
    """Workers keep Arrow's own allocator. The system's is faster, but fragments as they spill, and takes 70% more."""
    if os.environ.get(ARROW_POOL) == "system":
        del os.environ[ARROW_POOL]


def give_head_start(module: str) -> None:
    """Start a process that imports `module`, for local workers to be forked from. Call it before importing Dask.

    It keeps today's environment until this process ends, which suits a command and not a notebook.
    """
    if sys.platform != "linux" or "dask" in sys.modules:
        return
    environment = dict(os.environ)
    # Ctrl-C reaches every process on the terminal, and is the client's to answer.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        os.environ.update(WORKER_ENVIRONMENT)
        withhold_system_pool()
        forkserver.set_forkserver_preload([module])
        forkserver.ensure_running()
    except OSError:
        return  # The workers start the ordinary way.
    finally:
        signal.signal(signal.SIGINT, handler)
        os.environ.clear()
        os.environ.update(environment)
    os.environ.setdefault("DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD", "forkserver")
