"""`explain`, and one account's margin step by step from the same components as the daily run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import refusal
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.commands.explain.proposal import Proposal, Trades
from stressgrid.commands.explain.scenario import Question, explain_scenario
from stressgrid.commands.margin_tables import account_columns
from stressgrid.grid.book import Book
from stressgrid.grid.components import COMPONENTS, jspan
from stressgrid.grid.components.component import Account, Tables
from stressgrid.grid.intake import open_day
from stressgrid.grid.margins import Revaluation, Terms, all_margins, revalue, with_our_models
from stressgrid.grid.names import block_of
from stressgrid.grid.runner import task
from stressgrid.market.day import Day, DayLike, find_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.columns import from_frame, text
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import ExplanationSummary
from stressgrid_engine.stress import TILE

if TYPE_CHECKING:
    from distributed import Client


def _one_account(book: Book, *, account: str) -> Book:
    return book.select(np.flatnonzero(places_in(book.text("account"), text([account])) == 0))


def _margin_row(day: Day, book: Book, terms: Terms, revaluation: Revaluation) -> dict[str, Any]:
    """The account's row, as a daily run would write it."""
    margins = all_margins(book, terms, [revaluation], options=day.settings.large_exposure)
    return dict(pa.table(account_columns(book, margins, text(day.scenarios.names))).to_pylist()[0])


def _positions_table(account: Account, worst_scenario: str | None, traded: Mapping[str, int]) -> pd.DataFrame:
    positions = account.book.positions
    contract_ids = account.day.listing.own("contract_id")[positions.contract]
    table = pd.DataFrame({"contract_id": contract_ids, "quantity": positions.quantity})
    if worst_scenario is not None:
        tile, column = divmod(account.day.scenarios.names.index(worst_scenario), TILE)
        pnl = account.tiles[tile].pnl[positions.contract, column].astype(np.int64)
        table["stressed_pnl"] = pnl / 100
        table["stressed_vm"] = pnl * positions.quantity / 100
    table["traded"] = np.array([traded.get(name, 0) for name in contract_ids], dtype=np.int64)
    return table


def _step_tables(account: Account, terms: Terms) -> Tables:
    tables: Tables = {}
    for component in COMPONENTS:
        tables |= component.explanation(account, terms[component.name])
    return tables


def _set_given_margin_aside(day: Day, book: Book, terms: Terms, account: str) -> Book:
    """A given figure cannot follow trades, so ours stands in for it on both sides of them."""
    arrays: jspan.ArrayTerms = terms[jspan.NAME]
    has_arrays = bool((arrays.has_array | arrays.elsewhere)[book.positions.contract].all())
    cause = "its JSPAN is given, and cannot be recomputed for trades without risk arrays"
    require(has_arrays, f"account {account}", cause)
    day.findings.warn("the given JSPAN cannot follow trades, so ours is used both before and after them")
    return with_our_models(book)


def explain(
    day: DayLike,
    account: str | None = None,
    *,
    scenario: str | None = None,
    member: str | None = None,
    trades: Trades = (),
    out: PathLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Explain one account's initial margin step by step, or open a scenario's headroom into its parts.

    Parameters
    ----------
    day : path or mapping
        The day's folder, or its tables by name.
    account : str, optional
        The account's name, as in the positions table. With `scenario`, its loss is opened in place of its margin.
    scenario : str, optional
        The scenario whose headroom to open, down to the defaulters' accounts.
    member : str, optional
        With `scenario`, the clearing member whose accounts to list, whether or not it defaults.
    trades : mapping or iterable of (str, int), optional
        Proposed quantities by contract, negative for a sale. The tables then show the account after them.
    out : path, optional
        A folder to store the explanation in. Without it, nothing is written.
    config : path or sequence of paths, optional
        Settings files, applied over the day's own.
    settings : mapping, optional
        Single settings, such as ``{"large_exposure.threshold": 0}``, applied last.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        ``summary["margin"]`` is the account's row of a daily run, in rands, and ``summary["margin_after_trades"]``
        is that row after `trades`, or None. The tables are `positions` and, where each applies, `cres`, `classes`,
        `csgs`, `ssgs`, `var_tail`, `worst_what_if`, `close_out`, `liquidation` and `stress`.
        With `scenario`, they are `headroom_parts`, `group_losses`, `member_parts`, `account_losses` and, for an
        account, `account_parts`. Each adds up to a figure of the one before, to the cent. On a day with liquid
        resources, `liquidity_parts` and `member_needs` open the liquidity test in the same way.

    Raises
    ------
    InputError
        If the day has problems, there is no such account, member or scenario, or a trade is not a whole number of
        a live contract.

    Examples
    --------
    >>> steps = stressgrid.explain("examples/jspan-1997", "A")
    >>> steps.summary["margin"]["initial_margin"]
    282112.0
    """
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    proposal = Proposal.of(trades)
    if scenario is not None:
        require(not proposal.contract_ids, "trades", "these apply to an account's margin, so give no scenario")
        question = Question.of(scenario=scenario, member=member, account=account)
        with Output(out, files.settings, overwrite, inputs=[day, config]) as output:
            return explain_scenario(files, question, client, output)
    require(member is None, "member", "a member's loss is explained in a scenario, so give one", member)
    require(account is not None, "account", "give an account, a scenario or both")
    account = str(account)
    with Output(out, files.settings, overwrite, inputs=[day, config]) as output:
        with open_day(files, client=client, needs=proposal.needs) as loaded:
            block = loaded.books[block_of(pa.array([account]), len(loaded.books))[0]]
            wanted = {
                "book": task(_one_account, block, account=account),
                "terms": loaded.terms,
                "revaluation": task(revalue, loaded.market, scenarios=loaded.day.scenarios.set),
            }
            found = loaded.runner.run("Explaining", fetch=wanted)
        book: Book = found["book"]
        terms: Terms = found["terms"]
        revaluation: Revaluation = found["revaluation"]
        if not len(book):
            raise refusal("account", "there is no such account", account)

        is_given = not np.isnan(book.numbers(jspan.NAME)[0])
        if is_given and proposal.contract_ids:
            book = _set_given_margin_aside(loaded.day, book, terms, account)
        before = _margin_row(loaded.day, book, terms, revaluation)
        after = None
        if proposal.contract_ids:
            book = proposal.applied(loaded.day, book)
            after = _margin_row(loaded.day, book, terms, revaluation)

        shown = Account(day=loaded.day, book=book, tiles=revaluation.tiles)
        positions = _positions_table(shown, (after or before)["worst_scenario"], proposal.net_quantities())
        tables = {"positions": positions, **_step_tables(shown, terms)}
        summary: ExplanationSummary = {
            "account": account,
            "margin": before,
            "margin_after_trades": after,
            "jspan_given": is_given,
            **identity(loaded),
            **provenance(loaded),
        }
        # The day's counts say nothing of one account.
        summary["counts"] = {}
        output.begin()
        return output.finish("explanation", summary, {name: from_frame(table) for name, table in tables.items()})
