"""The commands that study margins and the fund over many days or many scenarios."""

from typing import Annotated

from typer import Argument, BadParameter, Option

import stressgrid
from stressgrid.cli.console import show_result
from stressgrid.cli.options import (
    Config,
    Curves,
    Day,
    History,
    Horizon,
    Out,
    Overwrite,
    Scheduler,
    Set,
    Strict,
    Workers,
    curves_from,
    settings_from,
)

AllowMixed = Annotated[bool, Option("--allow-mixed", help="Accept days with different methods, with a warning.")]


def backtest(
    days: Annotated[list[str], Argument(metavar="DAY...", help="One day with --history, or a series of days.")],
    out: Out,
    history: History = None,
    curves: Curves = None,
    runs: Annotated[
        list[str] | None,
        Option("--runs", metavar="RUNS", help="Take the margins from the days' stored runs; may be repeated."),
    ] = None,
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
    result = stressgrid.backtest(
        days,
        out,
        history=history,
        curves=curves_from(curves),
        runs=runs or None,
        horizon=horizon,
        margin=margin,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **options,
    )
    show_result(result)


def size(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Daily runs' folders, or days' folders to run first.")],
    out: Out,
    statistic: Annotated[str, Option(metavar="max|mean|quantile", help="Of the daily requirement.")] = "max",
    lookback: Annotated[int, Option(metavar="DAYS", help="How many of the latest runs count.")] = 60,
    buffer_pct: Annotated[float, Option(metavar="P", help="Added to the statistic.")] = 0,
    quantile_pct: Annotated[float, Option(metavar="P", help="For --statistic quantile.")] = 99,
    cover: Annotated[str | None, Option(metavar="cover1|cover2|emir", help="By default, the runs' own.")] = None,
    floor: Annotated[float, Option(metavar="AMOUNT", help="The least fund.")] = 0,
    cap: Annotated[float | None, Option(metavar="AMOUNT", help="The greatest fund.")] = None,
    loss_weight_pct: Annotated[
        float, Option(metavar="P", help="Contributions: 0 follows margin, 100 uncovered loss.")
    ] = 0,
    minimum: Annotated[float, Option(metavar="AMOUNT", help="The least contribution.")] = 0,
    flat: Annotated[float, Option(metavar="AMOUNT", help="What a small member pays.")] = 0,
    flat_below: Annotated[
        float, Option(metavar="AMOUNT", help="The average margin under which a member is small.")
    ] = 0,
    backtest: Annotated[str | None, Option(metavar="OUT", help="A backtest, to add its disclosure items.")] = None,
    allow_mixed: AllowMixed = False,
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
    show_result(result)


def _numbers(text: str | None, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")] if text else []
    except ValueError:
        raise BadParameter(f"{text!r} is not a list of numbers", param_hint=option) from None


def sweep(
    days: Annotated[list[str], Argument(metavar="DAY...", help="One day, or a series of days.")],
    out: Out,
    threshold: Annotated[str | None, Option(metavar="AMOUNT,...", help="Large exposure thresholds.")] = None,
    imr_scale: Annotated[str | None, Option(metavar="X,...", help="Multiples of every IMR.")] = None,
    cover: Annotated[str | None, Option(metavar="COVER,...", help="Any of cover1, cover2 and emir.")] = None,
    lookback: Annotated[str | None, Option(metavar="DAYS,...", help="Look-backs; by default all of the days.")] = None,
    statistic: Annotated[str, Option(metavar="max|mean|quantile", help="Of the daily requirement.")] = "max",
    buffer_pct: Annotated[float, Option(metavar="P", help="Added to the statistic.")] = 0,
    allow_mixed: AllowMixed = False,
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
        allow_mixed=allow_mixed,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    show_result(result)


def search(
    day: Day,
    history: Annotated[list[str], Option("--history", metavar="FILE", help="A price history; may be repeated.")],
    out: Out,
    horizon: Horizon = 2,
    radius: Annotated[
        float | None, Option(metavar="K", help="In standard deviations; by default the history's largest main move.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same answer.")] = 0,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the worst plausible scenario, and the nearest that exhausts the fund."""
    result = stressgrid.search(
        day,
        out,
        history=history,
        horizon=horizon,
        radius=radius,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    show_result(result)
