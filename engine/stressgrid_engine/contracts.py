"""The listed contracts and their marks for one day."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stressgrid_engine import black
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.money import round_half_up
from stressgrid_engine.quotes import Quote, Quotes

# A time value under this share of the future's value is too small to tell one volatility from another.
_LEAST_TIME_VALUE = 1e-5
# A price may be under the intrinsic value by this share of the future's value, as when the two are marked apart.
_MOST_UNDER_INTRINSIC = 1e-3


@dataclass(frozen=True)
class Contracts:
    """One element per contract. Options carry their future's terms. NaN is a figure that was not given."""

    sign: Ints  # 0 for a future, +1 for a call, -1 for a put
    future: Ints  # the row of the contract's future, its own for a future
    underlying: Ints
    quotes: Quotes
    can_be_negative: Flags
    price: Floats  # as quoted; rands for an option
    strike: Floats  # in the future's quote
    volatility_pct: Floats
    given_delta: Floats
    imr: Floats
    vsr_pct: Floats
    days: Ints  # to expiry from today
    next_days: Ints  # to expiry from the next business day
    rpve_category: Ints
    legacy: bool
    settlement_days: Ints  # to a bond future's settlement from today

    def __len__(self) -> int:
        return len(self.sign)

    @cached_property
    def futures(self) -> Ints:
        return np.flatnonzero(self.sign == 0)

    @cached_property
    def options(self) -> Ints:
        return np.flatnonzero(self.sign != 0)

    @cached_property
    def option_future(self) -> Ints:
        """Where each option's future stands in `futures`."""
        return np.searchsorted(self.futures, self.future[self.options])

    @cached_property
    def yield_quoted(self) -> Flags:
        return np.asarray(self.quotes.quote != Quote.PRICE)

    def with_imr(self, imr: Floats) -> "Contracts":
        """The marks do not depend on the IMR, so those already worked out are kept."""
        changed = copy(self)
        object.__setattr__(changed, "imr", imr)
        return changed

    def rounded(self, value: Floats) -> Floats:
        """Contract values are whole rands in the legacy method."""
        return round_half_up(value) if self.legacy else value

    def quoted_value(self, rows: Ints, price: Floats) -> Floats:
        """Rands per contract of each row's future at a quote; `price` is (rows, scenarios)."""
        return self.rounded(self.quotes.value(rows, price))

    @cached_property
    def future_value(self) -> Floats:
        """Today's value of each contract's future."""
        return self.quoted_value(np.arange(len(self)), self.price[self.future, None])[:, 0]

    @cached_property
    def strike_value(self) -> Floats:
        """One per option."""
        return self.quoted_value(self.options, self.strike[self.options, None])[:, 0]

    @cached_property
    def largest_operand(self) -> Floats:
        """Rands: the larger of the future's value and the strike's, which sets the binary error in a P&L."""
        operand = np.abs(np.nan_to_num(self.future_value))
        operand[self.options] = np.fmax(operand[self.options], np.abs(self.strike_value))
        return np.asarray(operand)

    @property
    def premium_step(self) -> float:
        """What an option's price is rounded to, in rands."""
        return 1.0 if self.legacy else 0.01

    @cached_property
    def intrinsic(self) -> Floats:
        """Rands per option if exercised today; NaN for a future."""
        rows = self.options
        intrinsic = np.full(len(self), np.nan)
        intrinsic[rows] = np.maximum(self.sign[rows] * (self.future_value[rows] - self.strike_value), 0.0)
        return intrinsic

    @cached_property
    def under_intrinsic(self) -> Flags:
        """The options priced well below their intrinsic value."""
        allowed = np.maximum(_MOST_UNDER_INTRINSIC * np.abs(self.future_value), self.premium_step)
        return np.asarray(self.intrinsic - self.price > allowed)

    @cached_property
    def has_time_value(self) -> Flags:
        """The options priced far enough above their intrinsic value to imply a volatility."""
        least = np.maximum(_LEAST_TIME_VALUE * np.abs(self.future_value), self.premium_step)
        return np.asarray((self.price - self.intrinsic > least) & (self.days > 0))

    @cached_property
    def outside_black(self) -> Flags:
        """The unexpired options to which Black gives no time value, because it knows no price below zero."""
        strike = np.full(len(self), np.nan)
        strike[self.options] = self.strike_value
        not_positive = (self.future_value <= 0) | (strike <= 0)
        return np.asarray((self.sign != 0) & (self.days > 0) & self.can_be_negative & not_positive)

    def option_value(
        self, future_value: Floats, volatility_pct: Floats, days: Ints, among: Ints | slice = slice(None)
    ) -> Floats:
        """Model values of all options, or those at places `among` them; the first two are (options, scenarios)."""
        rows = self.options[among]
        volatility_pct = np.maximum(volatility_pct, 0.0)
        return self.rounded(
            black.value(
                future_value, self.strike_value[among], volatility_pct, days[rows], self.sign[rows], self.legacy
            )
        )

    @cached_property
    def value(self) -> Floats:
        """Today's mark-to-market value in rands per contract; an option with no price takes the model's."""
        value = self.future_value.copy()
        options = self.options
        value[options] = self.rounded(self.price[options])
        blank = np.isnan(value[options])
        if blank.any():
            model = self.option_value(self.future_value[options, None], self.volatility_pct[options, None], self.days)
            value[options[blank]] = model[blank, 0]
        return value

    @cached_property
    def delta(self) -> Floats:
        """1 for a future; an option's given delta, else its Black delta today."""
        delta = np.ones(len(self))
        rows = self.options
        model = black.delta(
            self.future_value[rows], self.strike_value, self.volatility_pct[rows], self.days[rows], self.sign[rows]
        )
        delta[rows] = np.where(np.isnan(self.given_delta[rows]), model, self.given_delta[rows])
        return delta


def first_volatility(*choices: Floats) -> Floats:
    """For each contract, the first choice above zero; NaN if there is none."""
    return np.select([choice > 0 for choice in choices], choices, np.nan)


def implied_volatilities(contracts: Contracts, wanted: Flags) -> Floats:
    """Annual percent, (contracts,): `black.implied_volatility` of the options that are `wanted`.

    It is NaN for the rest, where the price is at or near intrinsic†, and where no volatility gives it.
    """
    solve = wanted & contracts.has_time_value
    found = np.full(len(contracts), np.nan)
    found[solve] = black.implied_volatility(
        contracts.price[solve],
        contracts.future_value[solve],
        contracts.strike_value[solve[contracts.options]],
        contracts.days[solve],
        contracts.sign[solve],
        contracts.legacy,
    )
    return found


def option_volatilities(contracts: Contracts, skew_pct: Floats) -> Floats:
    """Each option's own volatility, else that implied by its price, else its class's: the skew's or its future's†.

    The legacy method puts the class's before the implied one (Technical, 4.2.4). Zero counts as blank. `skew_pct` and
    the result are (contracts,), in annual percent, and NaN where there is none. A future keeps its own.
    """
    own = contracts.volatility_pct
    of_class = first_volatility(skew_pct, own[contracts.future])
    given = first_volatility(own, of_class) if contracts.legacy else first_volatility(own)
    implying = np.isnan(given) & contracts.has_time_value
    # A price too high for any volatility stays without one, so that it is refused.
    found = np.where(implying, implied_volatilities(contracts, implying), first_volatility(own, of_class))
    return np.where(contracts.sign != 0, found, first_volatility(own))
