"""The command that reviews many stored runs."""

from typing import Annotated

from typer import Argument, Option

import stressgrid
from stressgrid.cli.console import show_result
from stressgrid.cli.options import Config, Out, Overwrite, Set, Strict, settings_from


def review(
    runs: Annotated[list[str], Argument(metavar="RUNS...", help="A folder of daily runs, or the runs' own folders.")],
    out: Out,
    start: Annotated[str | None, Option("--from", metavar="DATE", help="The first day, such as 2026-03-02.")] = None,
    end: Annotated[str | None, Option("--to", metavar="DATE", help="The last day.")] = None,
    backtest: Annotated[str | None, Option(metavar="OUT", help="A backtest of the same book, to add.")] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Make the risk committee's pack from stored daily runs."""
    arguments = settings_from(config, set_, strict)
    show_result(stressgrid.review(runs, out, start=start, end=end, backtest=backtest, overwrite=overwrite, **arguments))
