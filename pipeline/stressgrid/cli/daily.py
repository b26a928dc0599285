"""The commands that work on a day's book."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Argument, Exit, Option

import stressgrid
from stressgrid.cli.console import show_result, tell
from stressgrid.cli.options import (
    Config,
    Day,
    Full,
    MaybeOut,
    Out,
    Overwrite,
    Scheduler,
    Set,
    Strict,
    Workers,
    pair,
    settings_from,
    toml_value,
)


def demo(
    out: Out = "stressgrid-demo",
    workers: Workers = 2,
    overwrite: Overwrite = False,
    month: Annotated[bool, Option("--month", help="Run a month of days, through to its review.")] = False,
) -> None:
    """Generate a synthetic market and run it on a local cluster."""
    options: dict[str, Any] = {"month": True} if month else {}
    show_result(stressgrid.demo(out, workers=workers, overwrite=overwrite, **options))


def run(
    day: Annotated[str, Argument(metavar="DAY", help="A day's folder or workbook, or a folder of dated days.")],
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
    previous: Annotated[
        str | None,
        Option(metavar="RUN|DAY", help="An earlier run to show the change from. An earlier day gives a bridge."),
    ] = None,
    fail_on_breach: Annotated[
        bool,
        Option(
            "--fail-on-breach",
            help="Exit with 3 if the fund or the liquid resources are insufficient, and 2 if the fund has no verdict.",
        ),
    ] = False,
    full: Full = False,
) -> None:
    """Margin and stress every account, and test the default fund."""
    options = settings_from(config, set_, strict)
    result = stressgrid.run(
        day, out, workers=workers, scheduler=scheduler, overwrite=overwrite, resume=resume, previous=previous, **options
    )
    show_result(result, full=full)
    if result.summary["kind"] == "days":
        _exit_with_the_worst(result.summary, fail_on_breach)
    elif fail_on_breach:
        _exit_unless_sufficient(result.summary)


def _exit_with_the_worst(summary: Mapping[str, Any], fail_on_breach: bool) -> None:
    """A breach is worst, so that no bad file can hide one. Next is a failure that another try might mend."""
    statuses = set()
    for failure in summary["failures"]:
        statuses.add(2 if failure["error"] == "input" else 1)
        tell(f"Error: {failure['folder']} failed")
        for problem in failure["problems"]:
            tell(f"  {problem}")
    for day in summary["days"] if fail_on_breach else []:
        if day["breached"]:
            statuses.add(3)
        if day["status"] != "failed" and day["headroom"] is None:
            statuses.add(2)
            tell(f"Error: --fail-on-breach needs a verdict, and {day['date']} has none because {day['no_verdict']}")
    for status in (3, 1, 2):
        if status in statuses:
            raise Exit(status)


def _exit_unless_sufficient(summary: Mapping[str, Any]) -> None:
    """A fund that was not tested has not passed. A known shortfall of cash still gives the status of a breach."""
    verdict = summary["verdict"]
    if verdict is None:
        why = summary["not_computed"]["verdict"]
        tell(f"Error: --fail-on-breach needs a verdict on the default fund, and there is no verdict because {why}")
    if any(test and not test["sufficient"] for test in (verdict, summary.get("liquidity"))):
        raise Exit(3)
    if verdict is None:
        raise Exit(2)


def check(
    day: Day,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    full: Full = False,
) -> None:
    """Report every problem in a day's inputs, and compute nothing."""
    show_result(
        stressgrid.check(day, workers=workers, scheduler=scheduler, **settings_from(config, set_, strict)), full=full
    )


def explain(
    day: Day,
    account: Annotated[str | None, Option(metavar="ID", help="The account to explain.")] = None,
    scenario: Annotated[str | None, Option(metavar="NAME", help="The scenario whose headroom to open.")] = None,
    member: Annotated[str | None, Option(metavar="ID", help="The clearing member to open in that scenario.")] = None,
    trade: Annotated[
        list[str] | None,
        Option(
            metavar="CONTRACT=QUANTITY", help="A proposed trade; may be repeated. With no account, a new portfolio."
        ),
    ] = None,
    prices_of: Annotated[
        str | None, Option(metavar="SCENARIO", help="Work out the margin at this scenario's prices.")
    ] = None,
    out: MaybeOut = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    full: Full = False,
) -> None:
    """Show an account's margin step by step, or open a scenario's headroom into its parts."""
    trades = []
    for text in trade or []:
        contract, quantity = pair(text, "--trade")
        trades.append((contract, toml_value(quantity)))
    result = stressgrid.explain(
        day,
        account,
        scenario=scenario,
        member=member,
        trades=trades,
        prices_of=prices_of,
        out=out,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **settings_from(config, set_, strict),
    )
    show_result(result, full=full)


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
    result = stressgrid.call(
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
    show_result(result)
