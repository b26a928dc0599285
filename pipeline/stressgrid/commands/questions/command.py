"""`load`, which holds a day in memory for questions, and `whatif`, which asks one."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from threading import RLock
from typing import TYPE_CHECKING, Self

import pandas as pd

from stressgrid.base.currency import in_currency
from stressgrid.base.errors import refusal, refuse_warnings
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, provenance, with_cluster
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.command import run_figures
from stressgrid.commands.explain.command import asked
from stressgrid.commands.explain.margin import explain_margin
from stressgrid.commands.explain.proposal import Trades
from stressgrid.commands.explain.scenario import Question, explain_scenario
from stressgrid.commands.held_day import HeldDay
from stressgrid.commands.questions.answer import answer
from stressgrid.commands.questions.catalogue import Catalogue
from stressgrid.commands.questions.question import AccountTrades, Amounts, WhatIf
from stressgrid.grid.intake import open_day
from stressgrid.market.day import DayFiles, DayLike, find_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result

if TYPE_CHECKING:
    from distributed import Client


class OpenDay:
    """A checked, margined day, held in memory so that questions about it are quick. `load` makes one.

    No question changes the day. Questions from several threads take turns.

    Examples
    --------
    >>> with stressgrid.load("examples/default-test") as day:
    ...     day.whatif(defaulters=["A"]).summary["verdict"]["groups"]
    ['A']
    """

    def __init__(self, held: HeldDay, closing: ExitStack, inputs: list[object]) -> None:
        self._held: HeldDay | None = held
        self._closing = closing
        self._inputs = inputs
        self._turn = RLock()
        self._name = f"{held.loaded.day.name}, {held.loaded.day.settings.valuation_date}"

    @contextmanager
    def _asking(self, out: PathLike | None = None, overwrite: bool = False) -> Iterator[tuple[HeldDay, Output]]:
        with self._turn:
            if self._held is None:
                raise refusal(self._name, "this day has been closed; load it again")
            loaded = self._held.loaded
            loaded.runner.timings = {}
            with Output(out, loaded.day.settings, overwrite, inputs=self._inputs) as output:
                yield self._held, output

    def whatif(
        self,
        *,
        shocks: Amounts = None,
        volatility: Amounts = None,
        yields: Amounts = None,
        scenario: str | None = None,
        times: float | None = None,
        trades: AccountTrades = None,
        defaulters: Iterable[str] | str | None = None,
        extra_margin: Amounts = None,
        out: PathLike | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Ask one question. The arguments and the result are those of `stressgrid.whatif`."""
        question = WhatIf.of(
            shocks=shocks,
            volatility=volatility,
            yields=yields,
            scenario=scenario,
            times=times,
            trades=trades,
            defaulters=defaulters,
            extra_margin=extra_margin,
        )
        with self._asking(out, overwrite) as (held, output):
            return answer(held, question, output)

    def explain(
        self,
        account: str | None = None,
        *,
        scenario: str | None = None,
        member: str | None = None,
        trades: Trades = (),
        prices_of: str | None = None,
        out: PathLike | None = None,
        overwrite: bool = False,
    ) -> Result:
        """Explain a margin or a scenario. The arguments and the result are those of `stressgrid.explain`."""
        question = asked(account, scenario=scenario, member=member, trades=trades, prices_of=prices_of)
        with self._asking(out, overwrite) as (held, output):
            if isinstance(question, Question):
                return explain_scenario(replace(held.stressed.margined, loaded=held.for_a_question()), question, output)
            return explain_margin(held, question, output)

    def close(self) -> None:
        """Free the day's memory, and stop any workers that `load` started. Answers already given stay usable."""
        with self._turn:
            self._held = None
            self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{'open' if self._held else 'closed'} day: {self._name}>"


def load(
    day: DayLike,
    *,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
) -> OpenDay:
    """Read, check, margin and stress a day once, and hold it for questions.

    Parameters
    ----------
    day : path or mapping of str to DataFrame
        The day's inputs: a folder, a workbook, or DataFrames by table name.
    config : path or sequence of paths, optional
        Settings files, applied over the day's own.
    settings : mapping, optional
        Single settings, such as ``{"fund.size": 5e8}``, applied last.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.

    Returns
    -------
    OpenDay
        It has `whatif` and `explain`. Close it, or use it in a ``with`` block, to free its memory and its workers.

    Raises
    ------
    InputError
        If the inputs or the settings cannot be used.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    >>> with stressgrid.load("examples/small-market") as day:
    ...     day.whatif(scenario="S0011").summary["verdict"]["headroom"]
    239299695.38
    """
    if isinstance(day, Mapping):
        # The caller may go on to edit its DataFrames.
        day = {name: frame.copy() if isinstance(frame, pd.DataFrame) else frame for name, frame in day.items()}
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    with in_currency(files.settings.currency), ExitStack() as stack:
        loaded = stack.enter_context(open_day(files, client, needs=stages.needs, check_members=stages.check_members))
        if files.settings.strict:
            refuse_warnings(provenance(loaded)["warnings"])
        held = HeldDay(loaded)
        _ = held.stressed
        return OpenDay(held, stack.pop_all(), inputs=[None if isinstance(day, Mapping) else day, config])


def whatif(
    day: DayLike,
    *,
    shocks: Amounts = None,
    volatility: Amounts = None,
    yields: Amounts = None,
    scenario: str | None = None,
    times: float | None = None,
    trades: AccountTrades = None,
    defaulters: Iterable[str] | str | None = None,
    extra_margin: Amounts = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
) -> Result:
    """Ask a day one question: shocks, a scaled scenario, trades, defaulters and extra margin, in any mix.

    Margin stays as it was collected. For several questions, `load` the day once.

    Parameters
    ----------
    day : path or mapping of str to DataFrame
        The day's inputs: a folder, a workbook, or DataFrames by table name.
    shocks : mapping of str to float, optional
        Price moves in percent, by target: a future, an underlying, a sector, an asset class or ``"*"``.
    volatility : mapping of str to float, optional
        Moves in volatility points, by target.
    yields : mapping of str to float, optional
        Moves in basis points, by target, for what is quoted by yield.
    scenario : str, optional
        A listed scenario to start from. With neither this nor a shock, all of the day's scenarios are tested.
    times : float, optional
        The multiple of `scenario`.
    trades : mapping of (account, contract) to int, optional
        Quantities dealt at today's marks, negative for a sale.
    defaulters : sequence of str, optional
        The clearing members or groups that fail, in place of the worst two.
    extra_margin : mapping of str to float, optional
        Rands that members or groups have paid, on top of `members.extra_margin`.
    out : path, optional
        A folder to store the answer in. Without it, nothing is written.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.
    config : path or sequence of paths, optional
        Settings files, applied over the day's own.
    settings : mapping, optional
        Single settings, such as ``{"fund.size": 5e8}``, applied last.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.

    Returns
    -------
    Result
        Its summary has the `question` in words, a run's `verdict`, `liquidity` and `cure`, and the day's own figures
        as `before`. With trades, `verdict` is before the new margin is paid, and `verdict_when_paid` is after.

    Raises
    ------
    InputError
        If the day has problems, or the question names a target, scenario, account, contract or member that it lacks.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    >>> answer = stressgrid.whatif("examples/small-market", scenario="S0011", times=3)
    >>> answer.summary["before"]["verdict"]["sufficient"], answer.summary["verdict"]["sufficient"]
    (True, False)
    """
    question = WhatIf.of(
        shocks=shocks,
        volatility=volatility,
        yields=yields,
        scenario=scenario,
        times=times,
        trades=trades,
        defaulters=defaulters,
        extra_margin=extra_margin,
    )
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    with (
        Output(out, files.settings, overwrite, inputs=[day, config]) as output,
        open_day(files, client, needs=stages.needs, check_members=stages.check_members) as loaded,
    ):
        return answer(HeldDay(loaded), question, output)


def load_and_run(files: DayFiles) -> tuple[OpenDay, Result, Catalogue]:
    """A day held for questions, with its daily run in memory and the catalogue of what it has."""
    output = Output(None, files.settings)
    with in_currency(files.settings.currency), ExitStack() as stack:
        loaded = stack.enter_context(open_day(files, None, needs=stages.needs, check_members=stages.check_members))
        held = HeldDay(loaded, output)
        run = output.finish("run", *run_figures(held.stressed), {"accounts": held.stressed.grid.account_parts})
        catalogue = Catalogue.of(held.stressed, run._arrow("accounts")["account"])
        return OpenDay(held, stack.pop_all(), inputs=[]), run, catalogue
