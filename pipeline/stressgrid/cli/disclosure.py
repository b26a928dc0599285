"""The command that writes the quarterly disclosure."""

from typing import Annotated

from typer import Argument, Option

import stressgrid
from stressgrid.cli.console import show_result
from stressgrid.cli.options import Config, Out, Overwrite, Set, Strict, settings_from


def disclose(
    runs: Annotated[list[str], Argument(metavar="RUNS...", help="A folder of daily runs, or the runs' own folders.")],
    out: Out,
    quarter: Annotated[str, Option("--quarter", metavar="QUARTER", help="A calendar quarter, such as 2026Q1.")],
    name: Annotated[str, Option("--name", metavar="NAME", help="The clearing house's short name, for the files.")],
    backtest: Annotated[str | None, Option(metavar="OUT", help="A series backtest of the same days.")] = None,
    calls: Annotated[
        list[str] | None, Option("--calls", metavar="CALLS", help="A folder of closing calls; may be repeated.")
    ] = None,
    given: Annotated[str | None, Option(metavar="FILE", help="Further values: item, description, value.")] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a quarter's CPMI-IOSCO quantitative disclosure."""
    result = stressgrid.disclose(
        runs,
        out,
        quarter=quarter,
        name=name,
        backtest=backtest,
        calls=calls or None,
        given=given,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    show_result(result)
