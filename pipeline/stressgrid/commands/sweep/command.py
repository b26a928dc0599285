"""The fund and the average margin for every combination of the swept settings."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Fund, Settings
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.commands.daily.assumptions import assumptions_table, price_assumptions, worst_over_days
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.commands.size.rule import sizing_rule
from stressgrid.commands.size.sharing import Sharing, SharingTerms
from stressgrid.commands.sweep.outcomes import Outcome, day_outcomes, margins_as_set
from stressgrid.grid.intake import load_day, open_grid
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.required_margin import with_scale
from stressgrid.market.day import Day, DayLike, read_day
from stressgrid.market.method import check_one_method, method_of
from stressgrid.market.needs import Held
from stressgrid.market.series import find_days, labelled, series_calendar, series_dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.columns import from_frame
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import SweepSummary
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import to_cents
from stressgrid_engine.sizing import SizingRule

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")


def _distinct(values: Sequence[Value], default: Value) -> list[Value]:
    return list(dict.fromkeys(values or [default]))


def _checked(setting: str, value: object) -> Settings:
    """A swept value is refused just as it would be in a settings file."""
    return read_settings((), {setting: value})


def _days_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    rows = []
    for outcome in outcomes:
        requirements = {column: outcome.requirements[cover] / 100 for cover, column in COVER_COLUMNS.items()}
        rows.append(
            {
                "date": outcome.date,
                **asdict(outcome.case),
                "initial_margin": outcome.initial_margin / 100,
                **requirements,
            }
        )
    return pd.DataFrame(rows)


def _fund_to_pass(days: Sequence[Outcome], cover: str, options: Fund) -> float:
    """The least fund that passes on every day when shared by average margin, in rands. It is NaN if none does."""
    rule = FundRule(cover=cover, shared=options.unused_contributions == "shared")
    sharing = Sharing.of([day.members for day in days], SharingTerms())
    proposal = sharing.proposal(int(to_cents(options.skin_in_the_game)), rule)
    fund = proposal.least_to_pass([day.losses for day in days])
    return np.nan if fund is None else fund / 100


def _cases_table(
    outcomes: Sequence[Outcome], *, covers: Sequence[str], rules: Sequence[SizingRule], options: Fund
) -> pd.DataFrame:
    """A row for each margin case, cover and look-back. The outcomes are in date order."""
    rows = []
    for case in sorted({outcome.case for outcome in outcomes}):
        days = [outcome for outcome in outcomes if outcome.case == case]
        for cover, rule in product(covers, rules):
            average = replace(rule, statistic="mean")
            rows.append(
                {
                    **asdict(case),
                    "cover": cover,
                    "lookback": rule.lookback,
                    "average_margin": average.value([day.initial_margin for day in days]) / 100,
                    "fund_size": rule.size([day.requirements[cover] for day in days]) / 100,
                    "fund_size_to_pass": _fund_to_pass(days[-rule.lookback :], cover, options),
                }
            )
    return pd.DataFrame(rows)


def _warn_of_failing(cases: pd.DataFrame, findings: Findings) -> None:
    # A case that no fund passes has NaN to pass, and so counts as failing.
    passes = cases["fund_size"] >= cases["fund_size_to_pass"]
    if failing := int((~passes).sum()):
        findings.warn(
            f"in {failing} of {len(cases)} cases the fund, shared by average margin, is insufficient on some day "
            "of the look-back; fund_size_to_pass in the cases table is the least fund that passes"
        )


def _range(figures: pd.Series) -> list[float]:
    return [float(figures.min()), float(figures.max())]


def sweep(
    days: DayLike | Sequence[DayLike],
    out: PathLike | None = None,
    *,
    thresholds: Sequence[float] = (),
    imr_scales: Sequence[float] = (),
    covers: Sequence[str] = (),
    lookbacks: Sequence[int] = (),
    statistic: str = "max",
    buffer_pct: float = 0,
    allow_mixed: bool = False,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Find the fund size and the average margin for every combination of the lists.

    An empty list of thresholds, scales or covers takes the latest day's own setting.

    Parameters
    ----------
    days : path, mapping of tables or list of them
        Days' folders, or a folder of them.
    out : path, optional
        The folder to write. Without it, the result is kept in memory.
    thresholds : list of float, optional
        Large exposure thresholds, in rands.
    imr_scales : list of float, optional
        Factors on every initial margin requirement (IMR).
    covers : list of {"cover1", "cover2", "emir"}, optional
        Whose default the fund must meet.
    lookbacks : list of int, optional
        How many of the latest days size the fund. By default all of them do.
    statistic : {"max", "mean", "quantile"}, default "max"
        What is taken of the days' requirements. The quantile is the 99th percentile.
    buffer_pct : float, default 0
        The percentage added to the statistic.
    allow_mixed : bool, default False
        Whether days with different methods get a warning instead of a refusal. A swept setting may always differ.
    workers : int, optional
        How many local worker processes to start.
    scheduler : str, optional
        The address of a Dask scheduler to use instead.
    client : distributed.Client, optional
        A Dask client to use instead, which is left open.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    Result
        The table `cases`, with a row for each combination, and `days`, the figures behind them. Money is in rands.

    Raises
    ------
    InputError
        If a value is out of range, a day has problems or no scenarios, the days' settings differ, or `out` is taken.
    RunError
        If the cluster fails.

    Examples
    --------
    >>> cases = stressgrid.sweep("examples/small-market", imr_scales=[1, 1.5]).cases
    >>> cases["imr_scale"].tolist()
    [1.0, 1.5]
    """
    series = find_days(days, config, with_cluster(settings, workers, scheduler))
    latest = series[-1].settings
    findings = Findings()
    lists = {"large_exposure.threshold": thresholds, "margin.imr_scale": imr_scales, "fund.cover": covers}
    swept = [setting for setting, values in lists.items() if values]
    methods = [(files.name, method_of(files.settings.recorded(), swept)) for files in series]
    check_one_method(methods, findings, allow_mixed=allow_mixed)
    thresholds = [
        _checked("large_exposure.threshold", value).large_exposure.threshold
        for value in _distinct(thresholds, latest.large_exposure.threshold)
    ]
    scales = [
        _checked("margin.imr_scale", value).margin.imr_scale for value in _distinct(imr_scales, latest.margin.imr_scale)
    ]
    covers = [_checked("fund.cover", value).fund.cover for value in _distinct(covers, latest.fund.cover)]
    rules = [
        sizing_rule(statistic=statistic, lookback=lookback, buffer_pct=buffer_pct)
        for lookback in _distinct(lookbacks, len(series))
    ]
    series_dates([(files.name, files.settings.valuation_date) for files in series], series_calendar(series), findings)

    if 1 in scales and any(files.settings.margin.imr_scale != 1 for files in series):
        # Only an unscaled day keeps the clearing house's own margins, which the cases at a scale of 1 need.
        series = [replace(files, settings=with_scale(files.settings, 1)) for files in series]

    def needs(day: Day, held: Held) -> None:
        check_needs(day, held)
        if scales != [day.settings.margin.imr_scale]:
            require_remargining(day, held, "a scaled IMR")
        if held.any_required and thresholds != [day.settings.large_exposure.threshold]:
            day.findings.warn("a large exposure threshold moves only our own margins, and no required_margin")

    with Output(out, latest, overwrite, inputs=[days, config]) as output:
        outcomes: list[Outcome] = []
        inputs: dict[str, str] = {}
        priced = []
        with open_grid(series[-1], client) as (runner, blocks):
            for files in series:
                with labelled(files, findings):
                    loaded = load_day(read_day(files), runner, blocks, needs)
                    require(len(loaded.day.scenarios.names) > 0, "scenarios", "a sweep needs scenarios")
                    as_set = margins_as_set(loaded)
                    outcomes += day_outcomes(loaded, as_set, scales=scales, thresholds=thresholds)
                    priced.append(price_assumptions(StressedDay.of(loaded, base=as_set)))
                inputs |= {f"{files.name}/{label}": digest for label, digest in loaded.digests.items()}
        cases = _cases_table(outcomes, covers=covers, rules=rules, options=latest.fund)
        _warn_of_failing(cases, findings)
        assumptions = worst_over_days(priced[-max(rule.lookback for rule in rules) :])
        summary: SweepSummary = {
            **identity(loaded),
            **provenance(loaded),
            "inputs": inputs,
            "warnings": findings.warnings,
            "cases": len(cases),
            "days": len(series),
            "fund_size_range": _range(cases["fund_size"]),
            "margin_range": _range(cases["average_margin"]),
            "rule": {"statistic": statistic, "buffer_pct": buffer_pct},
            "assumptions": assumptions,
        }
        output.begin()
        tables = {"cases": from_frame(cases), "days": from_frame(_days_table(outcomes))}
        return output.finish("sweep", summary, {**tables, "assumptions": assumptions_table(assumptions)})
