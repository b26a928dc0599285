"""What a margin component declares, and what its functions take and return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from stressgrid.base.settings import LargeExposure
from stressgrid.grid.book import Book
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.stress import PnlTile, Worst

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Charge:
    """A component's margin for each account of a block, and the figures for its extra columns."""

    cents: Cents
    columns: Mapping[str, Cents | Ints] = field(default_factory=dict)


@dataclass(frozen=True)
class Exposure:
    """Each account's worst stressed VM, and the margin found before the stress.

    `model_margin` is the models with their top-ups, and `base_margin` is all of it.
    """

    worst: Worst
    model_margin: Cents
    base_margin: Cents
    options: LargeExposure


@dataclass(frozen=True)
class Account:
    """The account to explain, as a book of one. `tiles` holds each contract's P&L in all of the day's scenarios."""

    day: Day
    book: Book
    tiles: list[PnlTile]


@dataclass(frozen=True, kw_only=True)
class Component:
    """One part of initial margin. It has either `margin` or `margin_after_stress`."""

    # Its column in the results, and its key in summaries and checkpoints.
    name: str
    # What a report calls it.
    title: str
    # A base margin model, as against an add-on.
    is_model: bool = False
    # The name of an earlier model, if this add-on is worked out from that model's terms. It then follows the model to
    # a scaled IMR, moves as a given figure for the model does, and counts in the sEAD even where the LPAO does not.
    tops_up: str | None = None
    # Whether a day for which it has no terms leaves its columns and totals out, in place of showing them blank.
    is_optional: bool = False
    # Whether today's terms also serve in a market that has moved.
    holds_terms: bool = False

    # Adds to the day's findings whatever the held contracts lack.
    needs: Callable[[Day, Held], None]
    # What more it needs in a market other than today's. The text is the purpose, for messages.
    needs_to_remargin: Callable[[Day, Held, str], None] | None = None
    # Why the day's inputs do not support it, or None if they do. The summary's `not_computed` gives this reason.
    why_left_out: Callable[[Day], str | None] | None = None

    # What it works out once for a market. A result of None means that the day does not support the component.
    # It takes the `Market`, and then the terms of the model that it tops up, if any.
    terms: Callable[..., Any] | None = None
    # From its terms: the share of the exact range of cents that one of each contract can use.
    load: Callable[[Any], Floats] | None = None

    margin: Callable[[Book, Any], Charge] | None = None
    margin_after_stress: Callable[[Exposure], Charge] | None = None
    # The column of the accounts table, if any, in which the clearing house can give its own figure for today.
    given_column: str | None = None
    # The accounts for which its terms lack a parameter. `needs` lets that pass only under a `required_margin`.
    lacks_parameters: Callable[[Book, Any], Flags] | None = None

    # Its extra columns in the results' accounts table. Each holds cents, or a scenario's number with -1 for none.
    columns: Mapping[str, Literal["money", "scenario"]] = field(default_factory=dict)
    # From its terms: the tables that it adds to a daily run. Money is in rands here and in the explanation.
    market_tables: Callable[[Market, Any], Tables] | None = None
    # From an account and its terms, which may be None: a table for each step of the method.
    explanation: Callable[[Account, Any], Tables]
