"""Margin parameters from a price history. Each day's figure uses that day's price and earlier ones only.

"Overview" is the JSE's overview of its margin method. Rules marked † are this project's own, and are in
docs/month/calibration.md and docs/month/backtesting.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.ndimage import rank_filter

from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up

OVERNIGHT_DAYS = 30
TEN_YEARS = 2500
TRADING_DAYS = 252
# Options count from this open interest on their future (Overview).
_LEAST_OPEN_INTEREST = 1000
# An option is at the money within this share of its future's value.
_NEAR_THE_MONEY = 0.05
_BUFFER = _STRESSED_WEIGHT = 0.25


def tail_rank(confidence_pct: float, observations: int) -> int:
    """Which of the largest losses is the VaR†, where 1 is the largest.

        rank = ⌈(1 − confidence_pct / 100) × observations⌉

    The arithmetic is exact, since in floats (1 − 0.99) × 1000 is above 10.
    """
    return math.ceil((1 - Fraction(str(confidence_pct)) / 100) * observations)


def least_observations(confidence_pct: float) -> int:
    """The fewest observations that a VaR needs†. With fewer, not even the worst of them lies in the tail.

    ⌈1 / (1 − confidence_pct / 100)⌉
    """
    return math.ceil(1 / (1 - Fraction(str(confidence_pct)) / 100))


def _from_day(values: Floats, first: int, days: int) -> Floats:
    result = np.full(days, np.nan)
    result[first:] = values
    return result


def exponential_volatility(returns: Floats, days: int) -> Floats:
    """Each day's volatility, from its last `days` returns, about a mean of zero.

        volatility(t) = √(Σ w(k) × r(t − k)² / Σ w(k))   for k = 0 … days − 1,   w(k) = (1 − 2 / (days + 1))^k

    `returns` is (days of history,), oldest first, of either sign. The result has the same shape and unit, is not
    annualised, and is NaN until there are `days` returns. The decay is ours†.
    """
    weights = (1 - 2 / (days + 1)) ** np.arange(days)
    if len(returns) < days:
        return np.full(len(returns), np.nan)
    return _from_day(np.sqrt(np.convolve(returns**2, weights / weights.sum(), "valid")), days - 1, len(returns))


def historical_var(moves: Floats, days: int, confidence_pct: float) -> Floats:
    """Each day's VaR† over its last `days` moves: the larger of a short position's and a long one's.

        VaR = max(the k-th largest move, −(the k-th smallest move)),   k = tail_rank(confidence_pct, days)

    `moves` is (days of history,), oldest first, and a rise is positive. The result has the same shape and unit, is
    positive for a loss, and is NaN until there are `days` moves.
    """
    if len(moves) < days:
        return np.full(len(moves), np.nan)
    rank = days - tail_rank(confidence_pct, days)
    rises, falls = (rank_filter(side, rank, size=days, origin=(days - 1) // 2) for side in (moves, -moves))
    return _from_day(np.maximum(rises, falls)[days - 1 :], days - 1, len(moves))


@dataclass(frozen=True)
class MarginRule:
    """How `margin_moves` turns prices into a move to cover. Every length of time is a count of daily prices.

    The "volatility" `method` takes `risk_parameter` standard deviations of one-day returns over `long_term_days`.
    The "var" method takes the VaR at `confidence_pct` of the last `lookback` moves, each over `horizon` days.
    `stressed` is the first and last index of the stressed period's prices, if one is stated.
    """

    method: str
    risk_parameter: float
    long_term_days: int
    confidence_pct: float
    horizon: int
    lookback: int
    procyclicality: str = "none"
    stressed: tuple[int, int] | None = None

    @property
    def window(self) -> int:
        return self.lookback if self.method == "var" else self.long_term_days

    @property
    def lag(self) -> int:
        return self.horizon if self.method == "var" else 1

    @property
    def prices_needed(self) -> int:
        return max(self.window, TEN_YEARS if self.procyclicality == "floor" else 0) + self.lag


def _moves(prices: Floats, rule: MarginRule, absolute: bool) -> Floats:
    later = prices[rule.lag :]
    earlier = prices[: -rule.lag]
    if absolute:
        return later - earlier
    return later / earlier - 1 if rule.method == "var" else np.log(later / earlier)


def unbroken(after_hole: Flags, lag: int) -> Flags:
    """For each move over `lag` prices, whether it crosses no hole. `after_hole` marks the first price after each."""
    holes_so_far = np.cumsum(after_hole)
    return np.asarray(holes_so_far[lag:] == holes_so_far[:-lag])


def _rates(prices: Floats, rule: MarginRule, absolute: bool, overnight: float | None, after_hole: Flags) -> Floats:
    kept = unbroken(after_hole, rule.lag)
    moves = _moves(prices, rule, absolute)[kept]
    if rule.stressed:
        # The period's places among the moves that are kept.
        first = int(kept[: rule.stressed[0]].sum())
        last = int(kept[: max(rule.stressed[1] - rule.lag + 1, 0)].sum()) + rule.lag - 1
        rule = replace(rule, stressed=(first, last))

    def scanning_range(volatility: Floats) -> Floats:
        """Prices are lognormal, so the rise is the larger move, and it is scanned both ways (Overview)."""
        deviations = rule.risk_parameter * volatility
        return deviations if absolute else np.expm1(deviations)

    def measure(sample: Floats, days: int) -> Floats:
        if rule.method == "var":
            return historical_var(sample, days, rule.confidence_pct)
        return scanning_range(exponential_volatility(sample, days))

    rate = measure(moves, rule.window)
    if rule.method == "volatility":
        if overnight is None or absolute:
            rate = np.maximum(rate, measure(moves, OVERNIGHT_DAYS))
        else:
            rate = np.maximum(rate, scanning_range(np.array(overnight)))
    # A day whose move is left out keeps the figure of the day before.
    by_moves_seen = np.concatenate([[np.nan], _damped(rate, moves, measure, rule)])
    return _from_day(by_moves_seen[np.cumsum(kept)], rule.lag, len(prices))


def _damped(rate: Floats, moves: Floats, measure: Callable[[Floats, int], Floats], rule: MarginRule) -> Floats:
    """The model's margin m under a measure against procyclicality†, after EU Regulation 153/2013, Article 28(1).

        buffer     1.25 × m
        floor      max(m, the same measure over ten years)
        stressed   max(m, 0.75 × m + 0.25 × the measure over the stressed period)

    `rate` is m, with an element for each of the `moves`, and in their unit. A releasing buffer depends on the dates
    of recalibration, so it is applied afterwards, by `releasing_buffer`.
    """
    if rule.procyclicality == "buffer":
        return rate * (1 + _BUFFER)
    if rule.procyclicality == "floor":
        return np.maximum(rate, measure(moves, TEN_YEARS))
    if rule.procyclicality != "stressed":
        return rate
    # Until a stated period has ended it is not known, so the worst spell so far stands in for it.
    stressed = np.fmax.accumulate(rate)
    if rule.stressed and len(period := moves[rule.stressed[0] : max(rule.stressed[1] - rule.lag + 1, 0)]):
        stressed[rule.stressed[1] - rule.lag :] = measure(period, len(period))[-1]
    return np.maximum(rate, (1 - _STRESSED_WEIGHT) * rate + _STRESSED_WEIGHT * stressed)


def margin_moves(
    prices: Floats, rule: MarginRule, absolute: bool, overnight: float | None = None, after_hole: Flags | None = None
) -> tuple[Floats, Flags]:
    """The move to cover on each day, NaN while history is too short, and whether it is absolute or a fraction.

        by volatility (Overview)   e^(risk_parameter × v) − 1, or risk_parameter × v if absolute,
                                   where v = max(the long-term volatility, the 30-day volatility)
        by VaR†                    `historical_var` of the overlapping moves over the horizon

    `prices`, `after_hole` and both results are (days,), oldest first. A move is a size, to be taken either way: a
    fraction of the price, or if absolute an amount in the prices' unit. `_damped` is then applied to it.

    A series moves in absolute terms from its first price at or under zero†. `overnight` is a one-day implied
    volatility, as a fraction, that stands in for the 30-day one. No move is measured across a hole; see `unbroken`.
    """
    if after_hole is None:
        after_hole = np.zeros(len(prices), dtype=bool)
    in_units = np.logical_or.accumulate(prices <= 0) | absolute
    moves = np.full(len(prices), np.nan)
    relative = int((~in_units).sum())
    if in_units.any():
        moves = _rates(prices, rule, True, overnight, after_hole)
    if relative:
        moves[:relative] = _rates(prices[:relative], rule, False, overnight, after_hole[:relative])
    return moves, in_units


def releasing_buffer(model: Floats, previous: Floats) -> Floats:
    """The margin after a recalibration, with a buffer that rises use up and falls rebuild.

        margin = max(m, min(1.25 × m, the previous margin))

    `model` is m. The arrays have one shape and one unit, a share of value or an amount, and are not negative. Where
    `previous` is NaN the buffer starts full, and where m is NaN so is the margin. EU Regulation 153/2013, Article
    28(1)(a), asks for a buffer of 25% that can be used up; the formula is ours†.
    """
    return np.asarray(np.maximum(model, np.fmin(model * (1 + _BUFFER), previous)))


def releasing_buffer_path(model: Floats, absolute: Flags) -> Floats:
    """`releasing_buffer` at each recalibration in turn. The arrays are (recalibrations,), oldest first.

    A share of value cannot be compared with an amount, so the buffer starts full again where `absolute` changes.
    """
    margins = []
    margin = math.nan
    was_absolute = False
    # The loop is over plain floats, since NumPy is slow on one number at a time.
    for least, is_absolute in zip(model.tolist(), absolute.tolist(), strict=True):
        full = least * (1 + _BUFFER)
        carries_on = is_absolute == was_absolute and margin < full
        margin = max(least, margin) if carries_on else full
        was_absolute = is_absolute
        margins.append(margin)
    return np.array(margins, dtype=np.float64)


def at_the_money_volatilities(contracts: Contracts, open_interest: Floats) -> Floats:
    """Percent, in the row of each future whose options have enough open interest; NaN elsewhere.

    It is that of the open option with the least |strike / future's value − 1|, the higher on a tie†. With none within
    5%†, it is the future's own. A future's options need an open interest of 1,000 between them (Overview).

    `open_interest` is in contracts, and is not negative. It and the result are (contracts,). Volatilities are annual.
    """
    options = contracts.options
    is_open = (open_interest[options] > 0) & (contracts.days[options] > 0)
    rows = options[is_open]
    with np.errstate(all="ignore"):
        distance = np.round(np.abs(contracts.strike_value[is_open] / contracts.future_value[rows] - 1), 10)
    total = np.bincount(contracts.future[rows], weights=open_interest[rows], minlength=len(contracts))

    volatility_pct = contracts.volatility_pct
    near = (distance <= _NEAR_THE_MONEY) & (volatility_pct[rows] > 0)
    nearest_first = rows[near][np.lexsort((-volatility_pct[rows[near]], distance[near]))]
    futures, first = np.unique(contracts.future[nearest_first], return_index=True)
    found = volatility_pct.copy()
    found[futures] = volatility_pct[nearest_first[first]]
    return np.where((total >= _LEAST_OPEN_INTEREST) & (found > 0), found, np.nan)


def overnight_volatility(days: Floats, volatility_pct: Floats) -> float:
    """A one-day volatility, as a fraction, from a line through the at-the-money ones (Overview).

        a and b minimise† Σ (volatility_pct − a − b × days)² / days
        volatility = max(a + b, 0) / 100 / √252

    Both arrays are (expiries,): the days to each, above zero, and its annual volatility in percent. With one expiry
    the line is flat.
    """
    level = float(np.mean(volatility_pct))
    if len(np.unique(days)) > 1:
        level = float(np.polyval(np.polyfit(days, volatility_pct, 1, w=1 / np.sqrt(days)), 1.0))
    return max(level, 0.0) / 100 / math.sqrt(TRADING_DAYS)


def theoretical_imr(contracts: Contracts, move: Floats, absolute: Flags) -> Floats:
    """The larger change in a future's value V for a move either way from today's quote p (Overview).

        IMR = max(|V(p + s) − V(p)|, |V(p − s) − V(p)|),   s = move × |p|, or the move itself if absolute†

    `move` and `absolute` are (underlyings, days), as `margin_moves` gives them. The result is (futures, days), in
    unrounded rands for one contract, and is not negative.
    """
    rows = contracts.futures
    price = contracts.price[rows, None]
    underlying = contracts.underlying[rows]
    shift = np.where(absolute[underlying], move[underlying], move[underlying] * np.abs(price))
    today, up, down = (contracts.quotes.value(rows, at) for at in (price, price + shift, price - shift))
    return np.asarray(np.maximum(np.abs(up - today), np.abs(down - today)))


def triggered(current: Floats, theoretical: Floats, step: Floats, lower_steps: int) -> Floats:
    """The IMR after a recalibration, to the cent. A step of 0 follows the theoretical figure; NaN is no current IMR.

        theoretical > current                         ⌈theoretical / step⌉ × step
        theoretical < current − lower_steps × step    current − step
        otherwise                                     current

    Each array is (futures,), in rands for one contract, and is not negative. Trigger steps are the JSE's (Overview),
    and `lower_steps` is ours†.
    """
    with np.errstate(all="ignore"):
        above = np.ceil(np.round(theoretical / step, 9)) * step
    held = np.where(theoretical < current - lower_steps * step, current - step, current)
    imr = np.where(step > 0, np.where(theoretical <= current, held, above), theoretical)
    return round_half_up(imr, 2) / 100


def spread_share(legs: Floats, confidence_pct: float) -> Floats:
    """Each leg's spread margin† as a share of its IMR, from 0 to 1, shaped (legs,).

        share(i) = min(1, the largest over j of historical_var(legs[i] − legs[j]) / 2)

    `legs` is (legs, observations): the P&L of one long contract over its IMR, positive for a gain.

    JSPAN offsets legs as if they moved by the same share of their IMRs. Each pays half of the VaR of its worst
    failure to do so.
    """
    count = legs.shape[1]
    return np.array(
        [min(max(historical_var(leg - other, count, confidence_pct)[-1] for other in legs) / 2, 1.0) for leg in legs]
    )
