"""The commands that write inputs for the others."""

from typing import Annotated

from typer import Argument, BadParameter, Option

import stressgrid
from stressgrid.cli.console import show_result, wrote
from stressgrid.cli.options import (
    Config,
    Curves,
    Day,
    History,
    Horizon,
    Overwrite,
    Seed,
    Set,
    Strict,
    curves_from,
    pair,
    settings_from,
)
from stressgrid.commands.examples import copy_examples
from stressgrid.report.wording import counted


def examples(
    out: Annotated[str, Option("--out", metavar="DIR", help="Where to put them; by default the current folder.")] = ".",
) -> None:
    """Copy out the folders examples and configs, which the manual uses."""
    copy_examples(out)
    wrote("the folders examples and configs", "the current folder" if out == "." else out)


def generate(
    day: Annotated[str, Argument(metavar="DAY", help="The folder to write.")],
    accounts: Annotated[int, Option(metavar="N", help="How many accounts.")] = 1000,
    scenarios: Annotated[
        int | None, Option(metavar="N", help="How many stress scenarios; 100 by default, and none with --market.")
    ] = None,
    days: Annotated[
        int | None, Option(metavar="N", help="Write N days' folders and a price history inside DAY.")
    ] = None,
    seed: Seed = 0,
    contracts: Annotated[
        int | None, Option(metavar="N", help="Roughly how many contracts; by default it follows --accounts.")
    ] = None,
    market: Annotated[
        str | None, Option(metavar="CONVERTED_DAY", help="Spread this day's open interest over a synthetic book.")
    ] = None,
    plain: Annotated[
        bool, Option("--plain", help="Leave out collateral, issuers, markets and liquid resources.")
    ] = False,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a synthetic market, or a synthetic book on a real one."""
    options = settings_from(config, set_, strict)
    stressgrid.generate(
        day,
        accounts=accounts,
        scenarios=scenarios,
        days=days,
        seed=seed,
        contracts=contracts,
        market=market,
        plain=plain,
        overwrite=overwrite,
        **options,
    )
    wrote("a synthetic market" if market is None else "the market with a synthetic book", day)


def scenarios(
    out: Annotated[str, Option(metavar="FILE", help="The scenarios table to write: .csv, .xlsx or .parquet.")],
    history: Annotated[list[str] | None, Argument(metavar="HISTORY...", help="Price history files.")] = None,
    horizon: Horizon = 2,
    worst: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Only windows with an underlying's N largest rises, falls or twists."),
    ] = None,
    period: Annotated[
        list[str] | None, Option(metavar="NAME=START:END", help="A named period; may be repeated.")
    ] = None,
    simulate: Annotated[int | None, Option(metavar="N", min=1, help="Draw N fat-tailed, correlated scenarios.")] = None,
    seed: Seed = 0,
    rand: Annotated[
        str | None, Option(metavar="SERIES", help="Cross shares' five best and worst days with this exchange rate's.")
    ] = None,
    hypothetical: Annotated[
        str | None,
        Option(metavar="FILE", help="A TOML file of grids, broken correlations, twists and joint scenarios."),
    ] = None,
    blind_spots: Annotated[
        str | None, Option(metavar="RUN", help="Write the probes of this run's blind spots.")
    ] = None,
    day: Annotated[
        str | None, Option("--day", metavar="DAY", help="The day whose underlyings and spread groups to cover.")
    ] = None,
    adjustments: Annotated[
        str | None, Option(metavar="FILE", help="A table of splits to correct the history for.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Build a scenarios table from price history or a short TOML file."""
    periods = {}
    for text in period or []:
        name, dates = pair(text, "--period")
        start, _, end = dates.partition(":")
        periods[name] = (start, end)
    table = stressgrid.scenarios(
        history,
        out,
        horizon=horizon,
        worst=worst,
        periods=periods,
        simulate=simulate,
        seed=seed,
        rand=rand,
        hypothetical=hypothetical,
        blind_spots=blind_spots,
        day=day,
        adjustments=adjustments,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    wrote(counted(table["scenario"].nunique(), "scenario"), out)


def convert(
    reports: Annotated[
        list[str], Argument(metavar="REPORT...", help="Interest-rate Daily MTM Reports or commodity price reports.")
    ],
    out: Annotated[str, Option(metavar="DAY", help="The day's folder; for several reports, a folder of days.")],
    terms: Annotated[
        str | None, Option(metavar="FILE", help="A table by underlying of what the reports lack, such as the IMR.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Turn the JSE's daily reports into a day's contracts and prices."""
    stressgrid.convert(reports, out, terms=terms, overwrite=overwrite, **settings_from(config, set_, strict))
    wrote("the day" if len(reports) == 1 else "a day for each date, and history.csv,", out)


def calibrate(
    day: Day,
    out: Annotated[str, Option(metavar="NEW_DAY", help="The new day's folder.")],
    history: History = None,
    curves: Curves = None,
    method: Annotated[
        str | None, Option(metavar="volatility|var", help="3.5 standard deviations, or historical VaR.")
    ] = None,
    no_effect: Annotated[
        bool, Option("--no-effect", help="Report the parameters alone, without running the old day and the new.")
    ] = False,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a copy of a day with margin parameters from a history of prices or curves."""
    # Imported here so that --help need not wait for pandas.
    from stressgrid.commands.calibrate.command import calibration_of

    assignments = list(set_ or [])
    if method:
        assignments.append(f"calibration.method={method}")
    options = settings_from(config, assignments, strict)
    if not history and not curves:
        raise BadParameter("give a price history, or --curves", param_hint="--history")
    made = calibration_of(
        day, history or [], out, curves=curves_from(curves), overwrite=overwrite, effect=not no_effect, **options
    )
    assert made.report is not None
    show_result(made.report, lines_to_follow=1)
    working = [name for name, given in {"calibration.csv": history, "stressed_years.csv": curves}.items() if given]
    wrote(f"the calibrated day, with its working in {' and '.join(working)},", out)
