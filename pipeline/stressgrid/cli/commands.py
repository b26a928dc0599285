"""The program: its own options, and the list of its commands."""

from typing import Annotated

from typer import Exit, Option, Typer

import stressgrid
from stressgrid.cli import daily, disclosure, inputs, questions, reviews, stored, studies, validation

# In the order that --help lists them.
_COMMANDS = (
    daily.demo,
    inputs.examples,
    daily.run,
    daily.check,
    daily.explain,
    questions.whatif,
    questions.serve,
    stored.compare,
    stored.verify,
    stored.export,
    daily.call,
    inputs.generate,
    inputs.scenarios,
    inputs.convert,
    inputs.calibrate,
    studies.backtest,
    validation.sensitivity,
    reviews.review,
    disclosure.disclose,
    studies.size,
    studies.sweep,
    studies.search,
)

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in _COMMANDS:
    app.command()(_command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"stressgrid {stressgrid.__version__}")
        raise Exit


@app.callback()
def _main(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Margins, stress tests and default-fund studies for a derivatives clearing house.

    Exit status: 0 done; 1 failed; 2 bad input or usage; 3 the fund or liquidity is short (with --fail-on-breach).
    """
