"""The command line. Each command is a thin call to the function of the same name."""

import gc
import logging
import os
import signal
import sys
import threading

from stressgrid.base.errors import LESS_MEMORY, InputError, RunError, is_out_of_memory, messages, out_of_memory
from stressgrid.base.storage import without_secrets
from stressgrid.cli import console
from stressgrid.cli.commands import app
from stressgrid.report.wording import counted
from stressgrid_cluster.head_start import ARROW_POOL

_MOST_PROBLEMS = 1000
_INTERRUPTED = 130
_SECONDS_TO_EXIT = 3


def _fail(status: int, *lines: object) -> None:
    console.messages.count_the_untold()
    for line in lines:
        console.tell(without_secrets(str(line)))
    sys.exit(status)


def _input_report(error: InputError) -> list[str]:
    lines = messages(error.problems)
    report = [f"Error: {counted(len(lines), 'problem')} with the input", *lines[:_MOST_PROBLEMS]]
    if len(lines) > _MOST_PROBLEMS:
        report.append(f"... and {len(lines) - _MOST_PROBLEMS:,} more")
    return report


def _exit_soon() -> None:
    """Python waits at exit for every task still in a thread, though the command has unwound and needs none."""
    timer = threading.Timer(_SECONDS_TO_EXIT, os._exit, [_INTERRUPTED])
    timer.daemon = True
    timer.start()


def main() -> None:
    # Importing the libraries makes many objects and no garbage; searching them for it is a tenth of a small run.
    gc.set_threshold(200_000, 20, 100)
    if sys.platform == "linux":
        # Arrow's own allocator keeps memory that NumPy cannot reuse, and faulting in more is a fifth of a large run.
        os.environ.setdefault(ARROW_POOL, "system")
    # A scheduler's request to stop unwinds as Ctrl-C does, which ends the workers and frees the folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Dask logs a traceback for each failure that it also raises.
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    for library in ("asyncio", "distributed.client", "tornado.application"):
        logging.getLogger(library).disabled = True
    console.show_progress()
    try:
        app(prog_name="stressgrid")
    except InputError as error:
        _fail(2, *_input_report(error))
    except Exception as error:
        if is_out_of_memory(error):
            _fail(1, f"Error: {out_of_memory('this process', error, LESS_MEMORY)}")
        if not isinstance(error, RunError | OSError):
            raise
        _fail(1, f"Error: {str(error) or type(error).__name__}")
    except SystemExit as done:
        if done.code == _INTERRUPTED:
            console.tell("Interrupted. A daily run can be finished with --resume.")
            _exit_soon()
        raise
    finally:
        gc.freeze()
