"""`explain`: an account's margin step by step, or a scenario's headroom in its parts."""

from typing import TYPE_CHECKING

from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, require, with_cluster
from stressgrid.commands.explain.margin import MarginQuestion, explain_margin
from stressgrid.commands.explain.proposal import Proposal, Trades
from stressgrid.commands.explain.scenario import Question, explain_scenario
from stressgrid.commands.held_day import HeldDay
from stressgrid.grid.intake import open_day
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.market.day import DayLike, find_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result

if TYPE_CHECKING:
    from distributed import Client


def asked(
    account: str | None, *, scenario: str | None, member: str | None, trades: Trades, prices_of: str | None
) -> Question | MarginQuestion:
    """Which of the two explanations the arguments ask for."""
    proposal = Proposal.of(trades)
    if scenario is not None:
        require(not proposal.contract_ids, "trades", "these apply to an account's margin, so give no scenario")
        require(prices_of is None, "prices_of", "this applies to an account's margin, so give no scenario", prices_of)
        return Question.of(scenario=scenario, member=member, account=account)
    require(member is None, "member", "a member's loss is explained in a scenario, so give one", member)
    cause = "give an account, a scenario or both, or the trades of a new portfolio"
    require(account is not None or bool(proposal.contract_ids), "account", cause)
    return MarginQuestion(account=None if account is None else str(account), proposal=proposal, prices_of=prices_of)


def explain(
    day: DayLike,
    account: str | None = None,
    *,
    scenario: str | None = None,
    member: str | None = None,
    trades: Trades = (),
    prices_of: str | None = None,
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
        With no `account`, they are a new portfolio.
    prices_of : str, optional
        A scenario at whose prices and volatilities to work out the margin, in place of today's.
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
    question = asked(account, scenario=scenario, member=member, trades=trades, prices_of=prices_of)
    with Output(out, files.settings, overwrite, inputs=[day, config]) as output, open_day(files, client) as loaded:
        if isinstance(question, Question):
            return explain_scenario(MarginedDay.of(loaded), question, output)
        return explain_margin(HeldDay(loaded), question, output)
