"""A checked price history, and the moves that it made between dates."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from stressgrid.base import settings as _settings
from stressgrid.base.currency import in_currency
from stressgrid.base.errors import Findings, Problem, did_you_mean, some
from stressgrid.base.storage import PathLike
from stressgrid.market.adjustments import Adjustment
from stressgrid.market.history_checks import after_hole, checked
from stressgrid.market.history_splits import adjusted
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid.reading.folder import named_sources
from stressgrid.reading.histories.files import VALUE_TRADED, Series, read_series
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.revaluation import Shocks

HistoryLike: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


@dataclass(frozen=True)
class Underlyings:
    """The names to find history for. Those in `yields` are quoted as a yield in percent."""

    names: list[str]
    asset_classes: Mapping[str, str] = field(default_factory=dict)
    yields: frozenset[str] = frozenset()

    @classmethod
    def of(cls, market: Market) -> "Underlyings":
        names = market.underlyings
        contracts = market.contracts
        securities = market.securities
        by_yield = [*contracts.underlying[contracts.yield_quoted], *securities.underlying[securities.yield_quoted]]
        yields = frozenset(names[row] for row in by_yield)
        return cls(names, dict(zip(names, market.asset_classes, strict=True)), yields)

    def setting(self, by_target: Mapping[str, str], name: str) -> str | None:
        """The most specific of a setting's targets wins, as in a scenario."""
        return next((by_target[key] for key in (name, self.asset_classes.get(name, ""), "*") if key in by_target), None)


@dataclass(frozen=True)
class Moves:
    """The flags are (underlyings, windows), as the shocks are; an unknown move is 0.

    `over_hole` marks the moves that are unknown because the window meets a hole.
    """

    shocks: Shocks
    known: Flags
    proxied: Flags
    over_hole: Flags


@dataclass(frozen=True)
class History:
    series: dict[str, Series]
    options: _settings.History
    digests: dict[str, str]
    business_days: Calendar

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
        before_hole = np.append(self.after_hole(name)[1:], False)[place]
        recent = (dates - known[place]).astype(int) <= self.options.max_gap_days
        fresh = (recent | ~before_hole) & (dates <= known[-1])
        return np.where(fresh, place, -1)

    def at(self, name: str, dates: Dates) -> Floats:
        # A place of -1 picks the NaN that is appended.
        return np.append(self.series[name].values, np.nan)[self.places(name, dates)]

    def after_hole(self, name: str) -> Flags:
        """For each of a series' prices, whether a hole lies between it and the one before."""
        return after_hole(self.series[name].dates, self.options.max_gap_days, self.business_days)

    def meets_hole(self, name: str, start: Dates, end: Dates) -> Flags:
        """Whether each window has any part of a hole in it."""
        dates = self.series[name].dates
        resumed = np.flatnonzero(self.after_hole(name))
        begun = np.searchsorted(dates[resumed - 1], end, side="left")
        finished = np.searchsorted(dates[resumed], start, side="right")
        return np.asarray(begun > finished)

    def _change(self, name: str, start: Dates, end: Dates, span_holes: bool) -> Floats:
        change = self.at(name, end) - self.at(name, start)
        return change if span_holes else np.where(self.meets_hole(name, start, end), np.nan, change)

    def is_yield(self, name: str, underlyings: Underlyings) -> bool:
        return name in self.options.yields or name in underlyings.yields

    def rule_volatility(self, price_pct: Floats) -> Floats:
        """The volatility points that the settings add for each price move, where no volatility series is given."""
        per_fall = self.options.volatility_pts_per_fall_pct
        per_rise = self.options.volatility_pts_per_rise_pct
        return np.asarray(np.abs(price_pct) * np.where(price_pct < 0, per_fall, per_rise))

    def moves(self, underlyings: Underlyings, start: Dates, end: Dates, *, span_holes: bool = False) -> Moves:
        """Percent where both prices are above zero; otherwise, and for yields, absolute.

        A move across a hole is unknown, unless `span_holes` says that the dates stand for no horizon.
        """
        shape = (len(underlyings.names), len(start))
        pct, units, yields, points = np.zeros((4, *shape))
        known, proxied, over_hole = np.zeros((3, *shape), dtype=bool)
        for row, name in enumerate(underlyings.names):
            for source in self.sources_for(name, underlyings):
                before = self.at(source, start)
                after = self.at(source, end)
                fill = ~known[row] & ~np.isnan(self._change(source, start, end, span_holes))
                over_hole[row] |= self.meets_hole(source, start, end)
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
                change = self._change(volatility, start, end, span_holes)
                points[row] = np.where(np.isnan(change), points[row], change)
        # Past ten decimals a ratio of closes is binary noise, which could break a tie in a rounding.
        shocks = Shocks(pct.round(10), units.round(10), yields.round(10), points.round(10))
        return Moves(shocks, known=known, proxied=proxied, over_hole=over_hole & ~known)


def _scaled(found: Mapping[str, Series], scale: Mapping[str, float], findings: Findings) -> dict[str, Series]:
    result = dict(found)
    for name, factor in scale.items():
        if name in found:
            result[name] = Series(found[name].dates, found[name].values * factor)
        elif found:
            cause = "no history has this series" + did_you_mean(name, found)
            findings.problems.append(Problem("settings", None, f"history.scale.{name}", name, cause))
    return result


def read_history(
    history: HistoryLike,
    settings: _settings.Settings,
    findings: Findings,
    wanted: Collection[str] | None = None,
    *,
    adjustments: Sequence[Adjustment] = (),
    underlyings: Collection[str] = (),
    yields: Collection[str] = (),
) -> History:
    """Raises if there is any problem so far. A fault in a series that the `wanted` do not need is only a warning.

    `underlyings` are the day's, which `adjustments` may name even if they have no series. `yields` are those of
    them that are quoted as yields, whose spikes are not measured as a price's are.
    """
    given = list(history) if isinstance(history, Sequence) and not isinstance(history, str) else [history]
    sources = [
        source for at, one in enumerate(given) for source in named_sources(one, f"history {at + 1}", settings.storage)
    ]
    options = settings.history
    business_days = Calendar.of_country(settings.holiday_country, settings.holidays)
    with in_currency(settings.currency):
        found = _scaled(read_series(sources, settings, findings, wanted), options.scale, findings)
    found = adjusted(found, adjustments, settings.valuation_date, findings, underlyings)
    series = checked(found, options.model_copy(update={"yields": [*options.yields, *yields]}), business_days, findings)
    if not series and not findings.problems:
        findings.add(some([source.label for source in sources]) or "history", "no prices were found")
    for key in ("proxies", "volatility", "value_traded"):
        for target, name in getattr(options, key).items():
            if name not in series and series:
                cause = "no history has this series" + did_you_mean(name, series)
                findings.problems.append(Problem("settings", None, f"history.{key}.{target}", name, cause))
    findings.raise_problems()
    return History(series, options, {source.label: source.digest() for source in sources}, business_days)
