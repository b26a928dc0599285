"""The command that tests how margin depends on its parameters."""

from typing import Annotated, Any

from typer import Option

import stressgrid
from stressgrid.cli.console import show_result
from stressgrid.cli.options import (
    Config,
    Curves,
    Day,
    History,
    Out,
    Overwrite,
    Scheduler,
    Set,
    Strict,
    Workers,
    curves_from,
    settings_from,
    toml_value,
)


def _values(given: list[str] | None) -> list[Any]:
    """The values of a flag, which may be repeated. The function checks them as it does settings."""
    return [toml_value(part.strip()) for text in given or [] for part in text.split(",")]


def sensitivity(
    day: Day,
    out: Out,
    history: History = None,
    curves: Curves = None,
    confidence: Annotated[list[str] | None, Option(metavar="P,...", help="Confidence levels of VaR.")] = None,
    lookback: Annotated[list[str] | None, Option(metavar="DAYS,...", help="Look-backs of VaR.")] = None,
    risk_parameter: Annotated[
        list[str] | None, Option(metavar="K,...", help="Standard deviations, for the volatility method.")
    ] = None,
    long_term_days: Annotated[
        list[str] | None, Option(metavar="DAYS,...", help="Look-backs of the volatility method.")
    ] = None,
    horizon: Annotated[list[str] | None, Option(metavar="DAYS,...", help="Horizons of the losses and of VaR.")] = None,
    spread_margin_scale: Annotated[
        list[str] | None, Option(metavar="X,...", help="Multiples of every CSMR and SSMR.")
    ] = None,
    every_days: Annotated[list[str] | None, Option(metavar="DAYS,...", help="Weekdays between recalibrations.")] = None,
    procyclicality: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Values of calibration.procyclicality.")
    ] = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Show the coverage of margin against its cost, one parameter at a time."""
    result = stressgrid.sensitivity(
        day,
        out,
        history=history,
        curves=curves_from(curves),
        confidences=_values(confidence),
        lookbacks=_values(lookback),
        risk_parameters=_values(risk_parameter),
        long_term_days=_values(long_term_days),
        horizons=_values(horizon),
        spread_margin_scales=_values(spread_margin_scale),
        every_days=_values(every_days),
        procyclicality=_values(procyclicality),
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    show_result(result)
