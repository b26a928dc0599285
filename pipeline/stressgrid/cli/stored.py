"""The commands that work on stored results."""

from typing import Annotated

from typer import Argument, Exit, Option

import stressgrid
from stressgrid.cli.console import show_result, wrote
from stressgrid.cli.options import Config, Full, MaybeOut, Overwrite, Scheduler, Set, Strict, Workers, settings_from


def compare(
    first: Annotated[str, Argument(metavar="RUN", help="A run's folder, or the earlier day.")],
    second: Annotated[str, Argument(metavar="OTHER", help="Another run, the later day, or a table of figures.")],
    out: MaybeOut = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
    full: Full = False,
) -> None:
    """Show what differs between two runs, or why a day changed."""
    show_result(
        stressgrid.compare(first, second, out=out, overwrite=overwrite, **settings_from(config, set_, strict)),
        full=full,
    )


def verify(
    run: Annotated[str, Argument(metavar="RUN", help="The folder of a run or a study.")],
    day: Annotated[str | None, Option("--day", metavar="DAY", help="The run's inputs, to recompute it from.")] = None,
    config: Config = None,
    set_: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    full: Full = False,
) -> None:
    """Check a stored result, and exit with 2 unless it is verified."""
    result = stressgrid.verify(run, day, workers=workers, scheduler=scheduler, **settings_from(config, set_))
    show_result(result, full=full)
    if not result.summary["verified"]:
        raise Exit(2)


def export(
    run: Annotated[str, Argument(metavar="RUN", help="The folder of a run or a study.")],
    out: Annotated[str, Option(metavar="FILE", help="A .xlsx or .html file, or a folder for CSV files.")],
    member: Annotated[
        str | None, Option(metavar="ID", help="Only this member's part of a run, call, backtest or sizing.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as xlsx, HTML or CSV, whole or for one member."""
    stressgrid.export(run, out, member=member, overwrite=overwrite, **settings_from(config, set_))
    wrote("the export", out)
