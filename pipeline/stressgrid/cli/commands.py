"""The commands and their help."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

import stressgrid
from stressgrid.base.text import printable
from stressgrid.cli.console import tell
from stressgrid.cli.options import (
    Config,
    Day,
    Horizon,
    MaybeOut,
    Out,
    Overwrite,
    Scheduler,
    Seed,
    Set,
    Strict,
    Workers,
    pair,
    settings_from,
    toml_value,
)

if TYPE_CHECKING:
    from stressgrid import Result

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
History = Annotated[list[str] | None, Option("--history", metavar="FILE", help="A price history; may be repeated.")]


def _show(result: "Result") -> None:
    from stressgrid.report.terminal import show

    for warning in result.summary.get("warnings", []):
        tell(f"Warning: {warning}")
    show(result)


def _wrote(what: str, where: str) -> None:
    print(printable(f"Wrote {what} to {where}"))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"stressgrid {stressgrid.__version__}")
        raise Exit


@app.callback()
def _main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Margins, stress tests and default-fund studies for a derivatives clearing house.

    Exit status: 0 done; 1 failed; 2 bad input or usage; 3 the fund is insufficient (with --fail-on-breach).
    """


@app.command()
def demo(out: Out = "stressgrid-demo", workers: Workers = 2, overwrite: Overwrite = False) -> None:
    """Generate a synthetic market and run it on a local cluster."""
    _show(stressgrid.demo(out, workers=workers, overwrite=overwrite))


@app.command()
def run(
    day: Day,
    out: Out,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    resume: Annotated[
        bool, Option("--resume", help="Finish an interrupted run, redoing only what is missing.")
    ] = False,
    previous: Annotated[str | None, Option(metavar="RUN", help="An earlier run to show the change from.")] = None,
    fail_on_breach: Annotated[
        bool, Option("--fail-on-breach", help="Exit with 3 if the fund is insufficient.")
    ] = False,
) -> None:
    """Margin and stress every account, and test the default fund."""
    options = settings_from(config, set_, strict)
    result = stressgrid.run(
        day, out, workers=workers, scheduler=scheduler, overwrite=overwrite, resume=resume, previous=previous, **options
    )
    _show(result)
    verdict = result.summary["verdict"]
    if fail_on_breach and verdict is None:
        tell("Warning: there is no verdict for --fail-on-breach to act on")
        if strict:
            raise Exit(2)
    elif fail_on_breach and not verdict["sufficient"]:
        raise Exit(3)


@app.command()
def check(
    day: Day,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Report every problem in a day's inputs, and compute nothing."""
    _show(stressgrid.check(day, workers=workers, scheduler=scheduler, **settings_from(config, set_, strict)))


@app.command()
def explain(
    day: Day,
    account: Annotated[str, Option(metavar="ID", help="The account to explain.")],
    trade: Annotated[
        list[str] | None, Option(metavar="CONTRACT=QUANTITY", help="A proposed trade; may be repeated.")
    ] = None,
    out: MaybeOut = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Show one account's margin step by step, before and after trades."""
    trades = [
        (contract, toml_value(quantity)) for contract, quantity in (pair(text, "--trade") for text in trade or [])
    ]
    _show(
        stressgrid.explain(
            day, account, trades=trades, out=out, overwrite=overwrite, **settings_from(config, set_, strict)
        )
    )


@app.command()
def compare(
    first: Annotated[str, Argument(metavar="RUN", help="A run's folder.")],
    second: Annotated[str, Argument(metavar="OTHER", help="Another run, or a table of the clearing house's figures.")],
    out: MaybeOut = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """List the differences in accounts' figures, largest first."""
    _show(stressgrid.compare(first, second, out=out, overwrite=overwrite, **settings_from(config, set_, strict)))


@app.command()
def verify(
    run: Annotated[str, Argument(metavar="RUN", help="The folder of a run or a study.")],
    day: Annotated[str | None, Option("--day", metavar="DAY", help="The run's inputs, to recompute it from.")] = None,
    config: Config = None,
    set_: Set = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check a stored result, and exit with 2 unless it is verified."""
    result = stressgrid.verify(run, day, workers=workers, scheduler=scheduler, **settings_from(config, set_))
    _show(result)
    if not result.summary["verified"]:
        raise Exit(2)


@app.command()
def export(
    run: Annotated[str, Argument(metavar="RUN", help="The folder of a run or a study.")],
    out: Annotated[str, Option(metavar="FILE", help="A .xlsx or .html file, or a folder for CSV files.")],
    member: Annotated[str | None, Option(metavar="ID", help="Only this clearing member's data.")] = None,
    config: Config = None,
    set_: Set = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as xlsx, HTML or CSV, whole or for one member."""
    stressgrid.export(run, out, member=member, overwrite=overwrite, **settings_from(config, set_))
    _wrote("the export", out)


@app.command()
def call(
    day: Day,
    out: Out,
    previous: Annotated[str | None, Option(metavar="DAY", help="Yesterday's folder, for the end-of-day call.")] = None,
    prices: Annotated[str | None, Option(metavar="FILE", help="Intraday prices, to mark DAY's positions to.")] = None,
    trades: Annotated[
        str | None, Option(metavar="FILE", help="Trades, exercises and assignments since the last close.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Variation margin, and the call on each account and member."""
    options = settings_from(config, set_, strict)
    _show(
        stressgrid.call(
            day,
            out,
            previous=previous,
            prices=prices,
            trades=trades,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            **options,
        )
    )


@app.command()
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
        overwrite=overwrite,
        **options,
    )
    _wrote("a synthetic market" if market is None else "the market with a synthetic book", day)


@app.command()
def scenarios(
    out: Annotated[str, Option(metavar="FILE", help="The scenarios table to write: .csv, .xlsx or .parquet.")],
    history: Annotated[list[str] | None, Argument(metavar="HISTORY...", help="Price history files.")] = None,
    horizon: Horizon = 2,
    worst: Annotated[
        int | None, Option(metavar="N", min=1, help="Only windows with an underlying's N largest rises or falls.")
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
        str | None, Option(metavar="FILE", help="A TOML file of grids and broken correlations.")
    ] = None,
    day: Annotated[
        str | None, Option("--day", metavar="DAY", help="The day whose underlyings and spread groups to cover.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Build a scenarios table from price history or a short TOML file."""
    periods = {
        name: (dates.partition(":")[0], dates.partition(":")[2])
        for name, dates in (pair(text, "--period") for text in period or [])
    }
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
        day=day,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    _wrote(f"{table['scenario'].nunique():,} scenarios", out)


@app.command()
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
    _wrote("the day" if len(reports) == 1 else "a day for each date, and history.csv,", out)


@app.command()
def calibrate(
    day: Day,
    history: History,
    out: Annotated[str, Option(metavar="NEW_DAY", help="The new day's folder.")],
    method: Annotated[
        str | None, Option(metavar="volatility|var", help="3.5 standard deviations, or historical VaR.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a copy of a day with margin parameters from price history."""
    options = settings_from(config, [*(set_ or []), *([f"calibration.method={method}"] if method else [])], strict)
    stressgrid.calibrate(day, history or [], out, overwrite=overwrite, **options)
    _wrote("the calibrated day, with its working in calibration.csv,", out)


@app.command()
def backtest(
    days: Annotated[list[str], Argument(metavar="DAY...", help="One day with --history, or a series of days.")],
    out: Out,
    history: History = None,
    horizon: Horizon = 2,
    margin: Annotated[
        str, Option(metavar="fixed|rolling", help="Hold today's margin, or recalibrate each day.")
    ] = "fixed",
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Count the days on which losses passed the margin."""
    options = settings_from(config, set_, strict)
    _show(
        stressgrid.backtest(
            days,
            out,
            history=history,
            horizon=horizon,
            margin=margin,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            **options,
        )
    )


@app.command()
def size(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Daily runs' folders, or days' folders to run first.")],
    out: Out,
    statistic: Annotated[str, Option(metavar="max|mean|quantile", help="Of the daily requirement.")] = "max",
    lookback: Annotated[int, Option(metavar="DAYS", help="How many of the latest runs count.")] = 60,
    buffer_pct: Annotated[float, Option(metavar="P", help="Added to the statistic.")] = 0,
    quantile_pct: Annotated[float, Option(metavar="P", help="For --statistic quantile.")] = 99,
    cover: Annotated[str | None, Option(metavar="cover1|cover2|emir", help="By default, the runs' own.")] = None,
    floor: Annotated[float, Option(metavar="RANDS", help="The least fund.")] = 0,
    cap: Annotated[float | None, Option(metavar="RANDS", help="The greatest fund.")] = None,
    loss_weight_pct: Annotated[
        float, Option(metavar="P", help="Contributions: 0 follows margin, 100 uncovered loss.")
    ] = 0,
    minimum: Annotated[float, Option(metavar="RANDS", help="The least contribution.")] = 0,
    flat: Annotated[float, Option(metavar="RANDS", help="What a small member pays.")] = 0,
    flat_below: Annotated[float, Option(metavar="RANDS", help="The average margin under which a member is small.")] = 0,
    backtest: Annotated[str | None, Option(metavar="OUT", help="A backtest, to add its disclosure items.")] = None,
    allow_mixed: Annotated[bool, Option("--allow-mixed", help="Accept runs with different settings.")] = False,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    overwrite: Overwrite = False,
) -> None:
    """Size the default fund and its contributions from daily runs."""
    result = stressgrid.size(
        runs,
        out,
        statistic=statistic,
        lookback=lookback,
        buffer_pct=buffer_pct,
        quantile_pct=quantile_pct,
        cover=cover,
        floor=floor,
        cap=cap,
        loss_weight_pct=loss_weight_pct,
        minimum=minimum,
        flat=flat,
        flat_below=flat_below,
        backtest=backtest,
        allow_mixed=allow_mixed,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    _show(result)


def _numbers(text: str | None, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else []
    except ValueError:
        raise BadParameter(f"{text!r} is not a list of numbers", param_hint=option) from None


@app.command()
def sweep(
    days: Annotated[list[str], Argument(metavar="DAY...", help="One day, or a series of days.")],
    out: Out,
    threshold: Annotated[str | None, Option(metavar="RANDS,...", help="Large exposure thresholds.")] = None,
    imr_scale: Annotated[str | None, Option(metavar="X,...", help="Multiples of every IMR.")] = None,
    cover: Annotated[str | None, Option(metavar="COVER,...", help="Any of cover1, cover2 and emir.")] = None,
    lookback: Annotated[str | None, Option(metavar="DAYS,...", help="Look-backs; by default all of the days.")] = None,
    statistic: Annotated[str, Option(metavar="max|mean|quantile", help="Of the daily requirement.")] = "max",
    buffer_pct: Annotated[float, Option(metavar="P", help="Added to the statistic.")] = 0,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Show margin against fund size over a range of settings."""
    result = stressgrid.sweep(
        days,
        out,
        thresholds=_numbers(threshold, "--threshold"),
        imr_scales=_numbers(imr_scale, "--imr-scale"),
        covers=cover.split(",") if cover else [],
        lookbacks=[int(n) for n in _numbers(lookback, "--lookback")],
        statistic=statistic,
        buffer_pct=buffer_pct,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    _show(result)
