"""The commands that ask a day a question."""

from importlib.util import find_spec
from typing import Annotated

from typer import Option

import stressgrid
from stressgrid.base.errors import refusal
from stressgrid.base.typed_question import typed_amounts
from stressgrid.cli.console import show_result, tell
from stressgrid.cli.options import (
    Config,
    Day,
    Full,
    MaybeOut,
    Overwrite,
    Scheduler,
    Set,
    Strict,
    Workers,
    settings_from,
)

Repeated = list[str] | None


def whatif(
    day: Day,
    shock: Annotated[Repeated, Option(metavar="TARGET=PCT", help="A move in prices; may be repeated.")] = None,
    volatility: Annotated[Repeated, Option(metavar="TARGET=PTS", help="A move in volatility points.")] = None,
    yield_: Annotated[Repeated, Option("--yield", metavar="TARGET=BP", help="A move in basis points.")] = None,
    scenario: Annotated[str | None, Option(metavar="NAME", help="A listed scenario to start from.")] = None,
    times: Annotated[float | None, Option(metavar="K", help="The multiple of that scenario.")] = None,
    trade: Annotated[
        Repeated, Option(metavar="ACCOUNT:CONTRACT=QUANTITY", help="A trade at today's mark; negative for a sale.")
    ] = None,
    default: Annotated[
        Repeated, Option(metavar="NAME", help="A member or group that fails, in place of the worst two.")
    ] = None,
    extra_margin: Annotated[Repeated, Option(metavar="MEMBER=AMOUNT", help="Further extra margin, as paid.")] = None,
    out: MaybeOut = None,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    full: Full = False,
) -> None:
    """Ask what would happen if prices moved, accounts traded or members failed."""
    typed = {"shock": shock, "volatility": volatility, "yield": yield_, "trade": trade, "extra-margin": extra_margin}
    arguments = settings_from(config, set_, strict)
    for flag, texts in typed.items():
        arguments |= typed_amounts(flag, texts or [])
    result = stressgrid.whatif(
        day,
        scenario=scenario,
        times=times,
        defaulters=default,
        out=out,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        **arguments,
    )
    show_result(result, full=full)


def serve(
    day: Day,
    runs: Annotated[str | None, Option("--runs", metavar="RUNS", help="Stored runs, to show their review too.")] = None,
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="The port; 0 picks a free one.")] = 8765,
    no_browser: Annotated[bool, Option("--no-browser", help="Print the link, and do not open it.")] = False,
    config: Config = None,
    set_: Set = None,
    strict: Strict = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Explore a day in the browser, on this machine only."""
    if missing := [name for name in ("fastapi", "uvicorn") if find_spec(name) is None]:
        cause = (
            f"this needs {' and '.join(missing)}; install stressgrid[serve], as in pip install '.[serve]' in a clone"
        )
        raise refusal("serve", cause)
    from stressgrid.serve import command

    day_arguments = [day, *(f"--config={file}" for file in config or []), *(f"--set={text}" for text in set_ or [])]
    command.serve(
        day,
        runs=runs,
        port=port,
        opens_browser=not no_browser,
        announce=_announce,
        day_arguments=day_arguments,
        workers=workers,
        scheduler=scheduler,
        **settings_from(config, set_, strict),
    )


def _announce(link: str) -> None:
    tell("The day is loaded. Open this link, and keep it to yourself. Press Ctrl-C to stop.")
    print(link, flush=True)
