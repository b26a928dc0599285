"""A future's fair value from spot, dividends and simple interest (International, 8.4)."""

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
        """What 1 grows to in `days`: 1 + rate_pct / 100 × days / days_per_year."""
        return np.asarray(1.0 + np.interp(days, self.days, self.rate_pct) / 100.0 * days / self.days_per_year)


@dataclass(frozen=True)
class Dividends:
    """Cash amounts in the share's currency, and the days from today to each ex-date."""

    days: Floats
    amount: Floats

    def discounted(self, expiry_days: float, curve: Curve) -> float:
        """Σ amount / growth(days to its ex-date), over the ex-dates after today and up to expiry."""
        due = (self.days > 0) & (self.days <= expiry_days)
        return float(np.sum(self.amount[due] / curve.growth(self.days[due])))


def fair_value(spot: float, dividends: Dividends, days: float, curve: Curve) -> float:
    """(spot − discounted dividends) × growth(days), for one share in its own currency (International, 8.4.2).

    `days` are calendar days to expiry.
    """
    return float((spot - dividends.discounted(days, curve)) * curve.growth(days))


def by_spot_rate(spot: float, dividends: Dividends, days: float, fx: float, rand: Curve, foreign: Curve) -> float:
    """Rands for one foreign share, converted at spot and carried at the rand rate (International, 8.4.3, method 1).

        (spot − dividends discounted at the foreign rate) × fx × rand growth(days)

    `spot` and the dividends are in the share's currency, and `fx` is rands for one unit of that.
    """
    return float((spot - dividends.discounted(days, foreign)) * fx * rand.growth(days))


def by_forward_rate(spot: float, dividends: Dividends, days: float, fx: float, rand: Curve, foreign: Curve) -> float:
    """As `by_spot_rate`, but carried at the foreign rate and converted forward (International, 8.4.3, method 2).

        fair_value at the foreign rate × fx × rand growth(days) / foreign growth(days)

    The foreign growth cancels, so the two methods agree.
    """
    return fair_value(spot, dividends, days, foreign) * float(fx * rand.growth(days) / foreign.growth(days))
