"""A future's fair value from spot, dividends and simple interest (international derivatives, 8.4)."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """Simple rates in percent at rising terms in days; linear between them and flat past the ends."""

    days: Floats
    rate_pct: Floats
    days_per_year: float = 365.0

    def growth(self, days: Floats | float) -> Floats:
        return np.asarray(1.0 + np.interp(days, self.days, self.rate_pct) / 100.0 * days / self.days_per_year)


@dataclass(frozen=True)
class Dividends:
    """Cash amounts in the share's currency, and the days from today to each ex-date."""

    days: Floats
    amount: Floats

    def discounted(self, expiry_days: float, curve: Curve) -> float:
        due = (self.days > 0) & (self.days <= expiry_days)
        return float(np.sum(self.amount[due] / curve.growth(self.days[due])))


def fair_value(spot: float, dividends: Dividends, days: float, curve: Curve) -> float:
    """8.4.2, in the share's own currency."""
    return float((spot - dividends.discounted(days, curve)) * curve.growth(days))


def by_spot_rate(spot: float, dividends: Dividends, days: float, fx: float, rand: Curve, foreign: Curve) -> float:
    """Method 1: convert at the spot exchange rate, then carry at the rand rate."""
    return float((spot - dividends.discounted(days, foreign)) * fx * rand.growth(days))


def by_forward_rate(spot: float, dividends: Dividends, days: float, fx: float, rand: Curve, foreign: Curve) -> float:
    """Method 2: carry at the foreign rate, then convert at the forward exchange rate."""
    return fair_value(spot, dividends, days, foreign) * float(fx * rand.growth(days) / foreign.growth(days))
