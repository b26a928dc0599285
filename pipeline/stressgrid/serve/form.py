"""The what-if form. Its fields are the command's flags, so the address, the form and the command say the same."""

import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from stressgrid.base.errors import Problem, refusal
from stressgrid.base.typed_question import AMOUNT_FLAGS, typed_amounts
from stressgrid.serve.query import Query


class Field(NamedTuple):
    """`names` is the kind of name that is suggested, and `blamed` has how the library's problems refer to the field."""

    flag: str
    title: str
    hint: str
    names: str | None
    blamed: tuple[str, ...]
    repeats: bool = True


FIELDS = (
    Field("shock", "Price shocks", "Target=percent, as in banks=-40", "target", ("shock", "target")),
    Field("volatility", "Volatility shocks", "Target=points, as in equity=15", "target", ("volatility", "target")),
    Field("yield", "Yield shocks", "Target=basis points, as in R186=150", "target", ("yield", "target")),
    Field(
        "scenario", "Start from a scenario", "With none, and no shock, all are tested", "scenario", ("scenario",), False
    ),
    Field("times", "Times", "The multiple of that scenario", None, ("times",), False),
    Field("trade", "Trades", "Account:contract=quantity, negative for a sale", "trade", ("trade", "account")),
    Field("default", "Defaulters", "Members or groups, in place of the worst two", "member", ("member",)),
    Field("extra-margin", "Extra margin", "Member=amount", "member", ("extra", "member")),
)
FLAGS = tuple(field.flag for field in FIELDS)


def whatif_arguments(query: Query) -> dict[str, Any]:
    arguments: dict[str, Any] = {"scenario": query.get("scenario"), "defaulters": query.all("default")}
    for flag in AMOUNT_FLAGS:
        arguments |= typed_amounts(flag, query.all(flag))
    if (times := query.get("times")) is not None:
        try:
            arguments["times"] = float(times)
        except ValueError:
            raise refusal("times", "this must be a plain number, such as 1.5", times) from None
    return arguments


def command_for(query: Query, day_arguments: Sequence[str]) -> str:
    """The command that gives the same answer, quoted for a POSIX shell."""
    flags = [f"--{flag}={value}" for flag, value in query.pairs if flag in FLAGS]
    return shlex.join(["stressgrid", "whatif", *day_arguments, *flags])


def field_at_fault(problem: Problem, query: Query) -> str | None:
    """The flag beside which to show a problem. One with the day itself has none."""
    suspects = [field.flag for field in FIELDS if problem.file.startswith(field.blamed)]
    quoting = [flag for flag in suspects if any((problem.value or "") in typed for typed in query.all(flag))]
    return next(iter(quoting or suspects), None)
