"""The size of the default fund from stored daily runs, members' contributions, and the disclosure items."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.base.currency import currency_of
from stressgrid.base.errors import Findings, some
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily.assumptions import assumptions_table, worst_over_days
from stressgrid.commands.same_book import require_same_book
from stressgrid.commands.size.disclosure import disclosure, warn_of_disclosure
from stressgrid.commands.size.rule import sizing_rule
from stressgrid.commands.size.run_days import RunDay, read_run_day
from stressgrid.commands.size.sharing import Sharing, SharingTerms
from stressgrid.market.method import check_one_method
from stressgrid.market.series import carry_warnings, each_folder, runs_calendar, series_dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.report.wording import rands
from stressgrid.results.columns import from_frame
from stressgrid.results.fund_columns import COVER_COLUMNS, shortfalls
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result
from stressgrid.results.summaries import BacktestSummary, CurrentFund, LookBack, SizingSummary, summary_as
from stressgrid_engine.arrays import Floats
from stressgrid_engine.money import round_half_up
from stressgrid_engine.sizing import STATISTICS, SizingRule


def _history(days: Sequence[RunDay], cover: str, rule: SizingRule, terms: SharingTerms) -> pd.DataFrame:
    """Each day's requirement beside the fund that each statistic would have given from the days before it."""
    requirements = [day.covers[cover] for day in days]
    fund_rule = days[-1].rule(cover)
    proposals = []
    for today in range(1, len(days)):
        looked_back_on = days[:today][-rule.lookback :]
        sharing = Sharing.of([day.members for day in looked_back_on], terms)
        proposals.append(sharing.proposal(days[today].skin_in_the_game, fund_rule))
    table = pd.DataFrame({"date": [day.date for day in days], "requirement": np.array(requirements) / 100})
    table["days_known"] = np.minimum(np.arange(len(days)), rule.lookback)
    for statistic in STATISTICS:
        # The first day has no days before it, and so no fund.
        fund = np.array([np.nan, *replace(rule, statistic=statistic).known_before(requirements)])
        table[f"fund_by_{statistic}"] = fund / 100
        table[f"shortfall_by_{statistic}"] = np.maximum(requirements - fund, 0) / 100
        headroom = [
            proposal.headroom(int(amount), [day.losses])
            for proposal, amount, day in zip(proposals, fund[1:], days[1:], strict=True)
        ]
        table[f"headroom_by_{statistic}"] = np.array([np.nan, *headroom]) / 100
    table["current_fund"] = _in_rands([day.fund for day in days])
    table["current_headroom"] = _in_rands([day.headroom for day in days])
    return table


def _in_rands(cents: Sequence[int | None]) -> Floats:
    return np.array(cents, dtype=np.float64) / 100


def _with_top_ups(shares: pd.DataFrame, paid: Mapping[str, int] | None) -> pd.DataFrame:
    """Adds what each member has paid in, and what more each fund asks of it. A refund is negative."""
    current = _in_rands([paid[member] if paid else None for member in shares["clearing_member"]])
    return shares.assign(
        current_contribution=current,
        top_up=round_half_up(shares["contribution"].to_numpy() - current, 2) / 100,
        top_up_to_pass=round_half_up(shares["contribution_to_pass"].to_numpy() - current, 2) / 100,
    )


def _current(days: Sequence[RunDay]) -> CurrentFund:
    """The latest day's fund, and how the fund that stood on each of `days` fared in that day's own test."""
    headrooms = [day.headroom for day in days if day.headroom is not None]
    fund = days[-1].fund
    return {
        "fund_size": None if fund is None else fund / 100,
        "headroom": min(headrooms) / 100 if headrooms else None,
        "days_tested": len(headrooms),
        "days_short": sum(day.failed for day in days),
    }


def _lookback(days: pd.DataFrame, statistic: str) -> LookBack:
    """`days` are the look-back's rows of the history."""
    return {
        "first_date": str(days["date"].iloc[0]),
        "days_tested": int((days["days_known"] > 0).sum()),
        "days_short": int((shortfalls(days, statistic) > 0).sum()),
    }


def _limited_by(fund: int, unlimited: int) -> str | None:
    if fund == unlimited:
        return None
    return "the floor" if fund > unlimited else "the cap"


def _warn_of_shortfall(findings: Findings, *, fund: int, headroom: int, to_pass: int | None) -> None:
    remedy = "no fund shared out this way passes" if to_pass is None else f"{rands(to_pass / 100)} passes"
    findings.warn(
        f"a fund of {rands(fund / 100)}, shared out as proposed, is insufficient by {rands(-headroom / 100)} "
        f"on the worst day of the look-back; {remedy}"
    )


def _warn_of_earlier_rules(days: Sequence[RunDay], findings: Findings) -> None:
    if dates := [day.date for day in days if day.may_understate]:
        findings.warn(
            f"the runs of {some(dates)} have securities or issuers, and were stored before the test counted the other "
            "defaulter's paper and the withdrawal of spare collateral. Their losses may be too small by as much as "
            "the paper and the securities that the defaulters hold; run those days again"
        )


def size(
    runs: Result | PathLike | Sequence[Result | PathLike],
    out: PathLike | None = None,
    *,
    statistic: str = "max",
    lookback: int = 60,
    buffer_pct: float = 0,
    quantile_pct: float = 99,
    cover: str | None = None,
    floor: float = 0,
    cap: float | None = None,
    loss_weight_pct: float = 0,
    minimum: float = 0,
    flat: float = 0,
    flat_below: float = 0,
    backtest: Result | PathLike | None = None,
    allow_mixed: bool = False,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Size the fund as a statistic of the latest `lookback` runs' requirements, plus a buffer, and share it out.

    Parameters
    ----------
    runs : Result, path or list of them
        Daily runs, days' folders, or a folder of either. A day's folder is run first.
    out : path, optional
        The folder to write. Without it, the result is kept in memory.
    statistic : {"max", "mean", "quantile"}, default "max"
        What is taken of the days' requirements.
    lookback : int, default 60
        How many of the latest runs are used.
    buffer_pct : float, default 0
        The percentage added to the statistic.
    quantile_pct : float, default 99
        The quantile, in percent and by nearest rank, when `statistic` is "quantile".
    cover : {"cover1", "cover2", "emir"}, optional
        Whose default the fund must meet. By default it is the latest run's ``fund.cover``.
    floor : float, default 0
        The smallest fund, in rands.
    cap : float, optional
        The largest fund, in rands.
    loss_weight_pct : float, default 0
        The percentage of a member's share that follows its uncovered loss. The rest follows its average margin.
    minimum : float, default 0
        The least contribution, in rands, of a member that does not pay `flat`.
    flat : float, default 0
        The contribution, in rands, of a small member.
    flat_below : float, default 0
        The average margin, in rands, under which a member is small.
    backtest : Result or path, optional
        A backtest of the same book, whose disclosure items are added.
    allow_mixed : bool, default False
        Whether runs made with different methods get a warning instead of a refusal.
    config : path or list of paths, optional
        Further settings files, each overriding those before it. A stored run must agree with them and `settings`.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    Result
        The tables `days`, `contributions` and `disclosure`, in rands. The summary has `fund_size`, and
        `fund_size_to_pass`, the least fund that passes the daily test throughout the look-back.
        Each member's parts of the two are its `contribution` and `contribution_to_pass`, beside its
        `current_contribution` and `top_up`. The summary's `current` has today's fund and the days it was short.

    Raises
    ------
    InputError
        If an argument is out of range, a run has no scenarios, two runs share a date, their settings differ,
        a stored run was not made with a setting that is given, or the fixed contributions do not fit the fund.
    RunError
        If a day's folder cannot be run to the end.

    Examples
    --------
    >>> sizing = stressgrid.size("examples/small-market", lookback=1, floor=5e9)
    >>> sizing.summary["fund_size"], sizing.summary["limited_by"]
    (5000000000.0, 'the floor')
    """
    rule = sizing_rule(
        statistic=statistic, lookback=lookback, buffer_pct=buffer_pct, quantile_pct=quantile_pct, floor=floor, cap=cap
    )
    options = read_settings(config, settings)
    findings = Findings()
    terms = SharingTerms(loss_weight_pct=loss_weight_pct, minimum=minimum, flat=flat, flat_below=flat_below)
    require(cover is None or cover in COVER_COLUMNS, "cover", f"this must be one of {', '.join(COVER_COLUMNS)}", cover)
    storage = options.storage
    with Output(out, options, overwrite, inputs=[runs, backtest, config]) as output:
        days = [
            read_run_day(run, findings, config=config, settings=settings, given=options)
            for run in each_folder(runs, storage)
        ]
        days.sort(key=lambda day: day.date)
        require(bool(days), "runs", "give at least one")
        output.take_currency((day.name, currency_of(day.summary)) for day in days)
        check_one_method([(day.name, day.method) for day in days], findings, allow_mixed=allow_mixed)
        calendar = runs_calendar([day.summary["settings"] for day in days], options)
        series_dates([(day.name, day.date) for day in days], calendar, findings)
        if len(days) < lookback:
            findings.warn(
                f"the look-back is {lookback} days, but the runs cover only {len(days)}; give more, or lower --lookback"
            )

        cover = cover or days[-1].method["fund.cover"]
        requirements = [day.covers[cover] for day in days]
        fund = rule.size(requirements)
        for day in days:
            require(len(day.members) > 0, day.name, "this run has no members to contribute")
        sharing = Sharing.of([day.members for day in days[-lookback:]], terms)
        shares = sharing.table(fund)
        proposal = sharing.proposal(days[-1].skin_in_the_game, days[-1].rule(cover))
        losses = [day.losses for day in days[-lookback:]]
        headroom = proposal.headroom(fund, losses)
        to_pass = proposal.least_to_pass(losses)
        shares["contribution_to_pass"] = sharing.rands_of(to_pass)
        shares = _with_top_ups(shares, days[-1].contributions)
        if headroom < 0:
            _warn_of_shortfall(findings, fund=fund, headroom=headroom, to_pass=to_pass)

        history = _history(days, cover, rule, terms)
        tested = None if backtest is None else as_result(backtest, storage, "backtest")
        if tested is not None:
            require_same_book(tested, [day.summary for day in days], findings)
        warn_of_disclosure(days, findings)
        _warn_of_earlier_rules(days[-lookback:], findings)
        for day in days:
            carry_warnings(day.name, day.warnings, findings)
        carry_warnings("settings", options.caveats, findings)
        if tested is not None:
            carry_warnings(
                tested.path or "the backtest", summary_as(tested.summary, BacktestSummary)["warnings"], findings
            )
        tables = {"days": history, "contributions": shares, "disclosure": disclosure(days, tested)}
        assumptions = worst_over_days([day.assumptions for day in days[-lookback:]])
        summary: SizingSummary = {
            "current": _current(days[-lookback:]),
            "lookback": _lookback(history.tail(lookback), statistic),
            "fund_size": fund / 100,
            "fund_size_to_pass": None if to_pass is None else to_pass / 100,
            "headroom": headroom / 100,
            "statistic_value": rule.value(requirements) / 100,
            "limited_by": _limited_by(fund, rule.unlimited(requirements)),
            "days_used": min(lookback, len(days)),
            "days_tested": len(days) - 1,
            "days_short": int((shortfalls(history, statistic) > 0).sum()),
            "first_date": str(days[0].date),
            "last_date": str(days[-1].date),
            "valuation_date": str(days[-1].date),
            "synthetic": any(day.synthetic for day in days),
            "rule": {
                "cover": cover,
                "statistic": statistic,
                "lookback": lookback,
                "buffer_pct": buffer_pct,
                "quantile_pct": quantile_pct,
                "floor": floor,
                "cap": cap,
                "loss_weight_pct": loss_weight_pct,
                "minimum": minimum,
                "flat": flat,
                "flat_below": flat_below,
            },
            "assumptions": assumptions,
            "settings": days[-1].method,
            "runs": {str(day.date): day.name for day in days},
            "warnings": findings.warnings,
        }
        output.begin()
        stored = {name: from_frame(table) for name, table in tables.items()}
        return output.finish("sizing", summary, {**stored, "assumptions": assumptions_table(assumptions)})
