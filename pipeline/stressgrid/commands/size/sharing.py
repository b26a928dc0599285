"""How a default fund is shared out among the members. Money is cents."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction

import numpy as np
import pandas as pd

from stressgrid.base.currency import money
from stressgrid.base.errors import refusal
from stressgrid.commands.size.fund_to_pass import Proposal
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import MAX_CENTS, apportion, to_cents
from stressgrid_engine.sizing import blended_weights, contributions


@dataclass(frozen=True)
class SharingTerms:
    """The user's terms, as `size` describes them. The three amounts are rands."""

    loss_weight_pct: float = 0
    minimum: float = 0
    flat: float = 0
    flat_below: float = 0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            most = 100 if name == "loss_weight_pct" else MAX_CENTS / 100
            if not 0 <= value <= most:
                raise refusal(name, "this is out of range", value)


@dataclass(frozen=True)
class Sharing:
    """The latest day's members, with their averages over the days on which each was one."""

    names: list[str]
    margin: list[Fraction]
    loss: list[Fraction]
    weights: list[int]
    small: Flags
    minimum: int
    flat: int

    @classmethod
    def of(cls, days: Sequence[pd.DataFrame], terms: SharingTerms) -> "Sharing":
        """Each day has `initial_margin` and `worst_uncovered_loss` by member."""
        grouped = pd.concat(days).groupby(level=0)
        names = days[-1].index
        sums = grouped.sum().loc[names]
        counts = grouped.size().loc[names].tolist()
        margin = list(map(Fraction, sums["initial_margin"].tolist(), counts))
        loss = list(map(Fraction, sums["worst_uncovered_loss"].tolist(), counts))
        return cls(
            names=names.tolist(),
            margin=margin,
            loss=loss,
            weights=blended_weights(margin, loss, terms.loss_weight_pct),
            small=np.array([average < int(to_cents(terms.flat_below)) for average in margin]),
            minimum=int(to_cents(terms.minimum)),
            flat=int(to_cents(terms.flat)),
        )

    def _contributions(self, fund: int) -> Cents:
        return contributions(fund, self.weights, minimum=self.minimum, small=self.small, flat=self.flat)

    def table(self, fund: int) -> pd.DataFrame:
        try:
            paid = self._contributions(fund)
        except ValueError:
            fixed = money(np.where(self.small, self.flat, self.minimum).sum() / 100)
            cause = (
                f"the flat and minimum contributions come to {fixed}, and cannot sum to a fund of {money(fund / 100)}"
            )
            raise refusal("contributions", f"{cause}; change them or the floor") from None
        at_minimum = (paid == self.minimum) & (self.minimum > 0)
        return pd.DataFrame(
            {
                "clearing_member": self.names,
                "average_margin": [round(value) / 100 for value in self.margin],
                "average_uncovered_loss": [round(value) / 100 for value in self.loss],
                "tier": np.where(self.small, "flat", np.where(at_minimum, "minimum", "pro rata")),
                "contribution": paid / 100,
            }
        )

    def rands_of(self, fund: int | None) -> Floats:
        """Each member's part of a fund that fits the terms, in rands. With no fund, each is NaN."""
        return np.full(len(self.names), np.nan) if fund is None else self._contributions(fund) / 100

    def proposal(self, skin_in_the_game: int, rule: FundRule) -> Proposal:
        fixed = np.where(self.small, self.flat, self.minimum)
        smallest = int(fixed.sum())
        largest = smallest if self.small.all() else int(MAX_CENTS)

        def share(fund: int) -> dict[str, int]:
            if smallest <= fund <= largest:
                paid = self._contributions(fund)
            else:
                # An earlier day's fund need not fit the flat and minimum contributions, which are then scaled to it.
                paid = apportion(fund, fixed if smallest else self.weights)
            return dict(zip(self.names, paid.tolist(), strict=True))

        return Proposal(share=share, skin_in_the_game=skin_in_the_game, rule=rule, smallest=smallest, largest=largest)
