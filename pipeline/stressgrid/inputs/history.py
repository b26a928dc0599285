"""A checked price history, and the moves that it made between dates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from stressgrid import _settings
from stressgrid._errors import Findings, Problem, did_you_mean, some
from stressgrid._storage import PathLike
from stressgrid.inputs.dates import Dates
from stressgrid.inputs.folder import named_sources
from stressgrid.inputs.history_files import VALUE_TRADED, Series, read_series
from stressgrid.inputs.market import Market
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.revaluation import Shocks

HistoryLike: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]
_LONGEST_SPIKE = 3


def spikes(prices: Floats) -> Flags:
    """Ticks that more than double or halve, and within three days undo four fifths of that. A crash stays down."""
    found = np.zeros(len(prices), dtype=bool)
    with np.errstate(all="ignore"):
        logs = np.log(np.where(prices > 0, prices, np.nan))
    for first in np.flatnonzero(np.abs(np.diff(logs)) > np.log(2)) + 1:
        away = (logs[first : first + _LONGEST_SPIKE + 1] - logs[first - 1]) / (logs[first] - logs[first - 1])
        back = np.flatnonzero(np.abs(away) < 0.2)
        if len(back) and (away[: back[0]] > 0.8).all() and not found[first - 1]:
            found[first : first + back[0]] = True
    # A lone zero between two like prices is a missing value in disguise.
    found[1:-1] |= (prices[1:-1] == 0) & (np.abs(logs[2:] - logs[:-2]) < 0.2)
    return found


def _cleaned(name: str, series: Series, options: _settings.History, findings: Findings) -> Series:
    inside = (series.dates >= np.datetime64(options.start or "0001-01-01")) & (
        series.dates <= np.datetime64(options.end or "9999-01-01")
    )
    dates, prices = series.dates[inside], series.values[inside]
    if name.endswith(VALUE_TRADED) or name in options.value_traded.values():
        return Series(dates, prices)
    keep, in_units = np.ones(len(dates), dtype=bool), name in (*options.absolute, *options.yields)
    stale = np.concatenate([[False], prices[1:] == prices[:-1]])[: len(prices)]
    checks = [
        ("spike-and-revert tick", spikes(prices) & (not in_units), "drop_spikes"),
        ("stale close", stale, "drop_stale"),
    ]
    for what, flagged, setting in checks:
        if flagged.any():
            dropped = getattr(options, setting)
            keep &= ~(flagged & dropped)
            fate = "dropped" if dropped else f"kept; set history.{setting} = true to drop them"
            findings.warn(
                f"{name}: {flagged.sum():,} {what}{'s' * int(flagged.sum() > 1)} "
                f"({some(list(dates[flagged]), 6)}) {fate}"
            )
    dates, prices = dates[keep], prices[keep]
    if (prices <= 0).any() and not in_units:
        findings.warn(f"{name}: zero or negative on {some(list(dates[prices <= 0]), 3)}, so moves there are absolute")
    if (gaps := np.diff(dates).astype(int) > options.max_gap_days + 1).any():
        findings.warn(
            f"{name}: no price for more than {options.max_gap_days} days after {some(list(dates[:-1][gaps]), 3)}"
        )
    return Series(dates, prices)


@dataclass(frozen=True)
class Underlyings:
    """The names to find history for. Those in `yields` are quoted as a yield in percent."""

    names: list[str]
    asset_classes: Mapping[str, str] = field(default_factory=dict)
    yields: frozenset[str] = frozenset()

    @classmethod
    def of(cls, market: Market) -> "Underlyings":
        names, contracts = market.underlyings, market.contracts
        yields = frozenset(names[row] for row in contracts.underlying[contracts.yield_quoted])
        return cls(names, dict(zip(names, market.asset_classes, strict=True)), yields)

    def setting(self, by_target: Mapping[str, str], name: str) -> str | None:
        """The most specific of a setting's targets wins, as in a scenario."""
        return next((by_target[key] for key in (name, self.asset_classes.get(name, ""), "*") if key in by_target), None)


@dataclass(frozen=True)
class Moves:
    """`known` and `proxied` are (underlyings, windows), as the shocks are; an unknown move is 0."""

    shocks: Shocks
    known: Flags
    proxied: Flags


@dataclass(frozen=True)
class History:
    series: dict[str, Series]
    options: _settings.History
    digests: dict[str, str]

    @property
    def priced(self) -> list[str]:
        """The series that are prices of underlyings."""
        others = {*self.options.volatility.values(), *self.options.value_traded.values()}
        return [name for name in self.series if name not in others and not name.endswith(VALUE_TRADED)]

    def sources_for(self, name: str, underlyings: Underlyings) -> list[str]:
        """An underlying's own series, then its proxy."""
        return [found for found in (name, underlyings.setting(self.options.proxies, name)) if found in self.series]

    def calendar(self, underlyings: Underlyings, names: Iterable[str]) -> Dates:
        """Every day on which any of them has a price."""
        used = {found for name in names for found in self.sources_for(name, underlyings)}
        return np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *(self.series[name].dates for name in used)]))

    def places(self, name: str, dates: Dates) -> Ints:
        """The last price on or before each date, carried over a holiday but not a gap or the series' end; else -1."""
        known = self.series[name].dates
        place = np.searchsorted(known, dates, side="right") - 1
        fresh = ((dates - known[place]).astype(int) <= self.options.max_gap_days) & (dates <= known[-1])
        return np.where(fresh, place, -1)

    def at(self, name: str, dates: Dates) -> Floats:
        return np.append(self.series[name].values, np.nan)[self.places(name, dates)]

    def is_yield(self, name: str, underlyings: Underlyings) -> bool:
        return name in self.options.yields or name in underlyings.yields

    def rule_volatility(self, price_pct: Floats) -> Floats:
        return np.asarray(
            np.abs(price_pct)
            * np.where(
                price_pct < 0, self.options.volatility_pts_per_fall_pct, self.options.volatility_pts_per_rise_pct
            )
        )

    def moves(self, underlyings: Underlyings, start: Dates, end: Dates) -> Moves:
        """Percent where both prices are above zero; otherwise, and for yields, absolute."""
        shape = (len(underlyings.names), len(start))
        pct, units, yields, points = np.zeros((4, *shape))
        known, proxied = np.zeros((2, *shape), dtype=bool)
        for row, name in enumerate(underlyings.names):
            for source in self.sources_for(name, underlyings):
                before, after = self.at(source, start), self.at(source, end)
                fill = ~known[row] & ~np.isnan(before + after)
                relative = fill & (before > 0) & (after > 0) & ({name, source}.isdisjoint(self.options.absolute))
                if self.is_yield(name, underlyings):
                    yields[row, fill] = (after - before)[fill] * 100
                else:
                    pct[row, relative] = (after[relative] / before[relative] - 1) * 100
                    units[row, fill & ~relative] = (after - before)[fill & ~relative]
                known[row] |= fill
                proxied[row] |= fill & (source != name)
            points[row] = self.rule_volatility(pct[row])
            if volatility := underlyings.setting(self.options.volatility, name):
                change = self.at(volatility, end) - self.at(volatility, start)
                points[row] = np.where(np.isnan(change), points[row], change)
        # Past ten decimals a ratio of closes is binary noise, which could break a tie in a rounding.
        return Moves(Shocks(*(np.round(part, 10) for part in (pct, units, yields, points))), known, proxied)


def read_history(history: HistoryLike, settings: _settings.Settings, findings: Findings) -> History:
    """Raises if there is any problem so far."""
    given = list(history) if isinstance(history, Sequence) and not isinstance(history, str) else [history]
    sources = [
        source
        for at, one in enumerate(given)
        for source in named_sources(one, f"history {at + 1}", settings.storage.endpoint_url)
    ]
    options = settings.history
    cleaned = {
        name: _cleaned(name, series, options, findings)
        for name, series in read_series(sources, settings, findings).items()
    }
    series = {name: found for name, found in cleaned.items() if len(found.dates)}
    if not series and not findings.problems:
        findings.add(some([source.label for source in sources]) or "history", "no prices were found")
    for key in ("proxies", "volatility", "value_traded"):
        for target, name in getattr(options, key).items():
            if name not in series and series:
                cause = "no history has this series" + did_you_mean(name, series)
                findings.problems.append(Problem("settings", None, f"history.{key}.{target}", name, cause))
    findings.raise_problems()
    return History(series, options, {source.label: source.digest() for source in sources})
