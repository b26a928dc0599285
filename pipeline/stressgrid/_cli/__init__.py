"""The command line. Each command is a thin call to the function of the same name."""

import gc
import logging
import os
import signal
import sys

from stressgrid._cli import console
from stressgrid._cli.commands import app
from stressgrid._errors import InputError, RunError
from stressgrid._storage import without_secrets

_MOST_PROBLEMS = 1000
_INTERRUPTED = 130


def _fail(status: int, *lines: object) -> None:
    for line in lines:
        console.tell(without_secrets(str(line)))
    sys.exit(status)


def main() -> None:
    # Importing the libraries makes many objects and no garbage; searching them for it is a tenth of a small run.
    gc.set_threshold(200_000, 20, 100)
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
        count = len(error.problems)
        more = [f"... and {count - _MOST_PROBLEMS:,} more"] * (count > _MOST_PROBLEMS)
        _fail(
            2, f"Error: {count:,} problem{'s' * (count != 1)} with the input", *error.problems[:_MOST_PROBLEMS], *more
        )
    except (RunError, OSError, MemoryError) as error:
        _fail(1, f"Error: {error or 'out of memory'}")
    except SystemExit as done:
        if done.code == _INTERRUPTED:
            console.tell("Interrupted. A daily run can be finished with --resume.")
        raise
    finally:
        gc.freeze()
