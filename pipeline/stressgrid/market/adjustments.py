"""The adjustments table: splits and consolidations, and how one is told from a market move (International, 7.1)."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from stressgrid.reading.table import Table

_USUAL_RATIOS = (2, 3, 4, 5, 6, 8, 10, 15, 20, 25, 50, 100, 1000)
# The market moves on an ex-date too: by up to 5% beside a ratio of 2, and more beside one that no market would make.
_NEAR = 0.07
# A smaller ratio than this can be hidden by an ordinary day's move.
_UNMISTAKABLE = 1.2


class Adjustment(NamedTuple):
    """From `ex_date`, each old unit is `ratio` new ones. `where` is its file and row."""

    underlying: str
    ex_date: np.datetime64
    ratio: float
    where: str

    def __str__(self) -> str:
        return f"{self.where}: the ratio of {self.ratio:g} for {self.underlying} on {self.ex_date}"

    def is_shown_by(self, growth: float) -> bool:
        """Whether a price that went to `growth` times itself moved less once it is adjusted."""
        return bool(abs(np.log(growth * self.ratio)) <= abs(np.log(growth)))

    @property
    def is_unmistakable(self) -> bool:
        return max(self.ratio, 1 / self.ratio) >= _UNMISTAKABLE


def _exact(ratio: float) -> float:
    """A third cannot be typed, so 0.333333 stands for it."""
    simple = float(Fraction(ratio).limit_denominator(100))
    return simple if abs(simple / ratio - 1) < 1e-5 else ratio


def adjustments_in(tables: Iterable[Table]) -> list[Adjustment]:
    """In date order. A later table's row replaces an earlier one's. Rows with a reported fault are passed over."""
    found = {}
    for table in tables:
        for at, (name, ex_date, ratio) in enumerate(
            zip(table["underlying"], table["ex_date"], table["ratio"], strict=True)
        ):
            if name and not np.isnat(ex_date) and ratio > 0:
                where = f"{table.files[table.part[at]]}, row {table.rows[at]}"
                found[ex_date, name] = Adjustment(name, ex_date, _exact(float(ratio)), where)
    return [found[key] for key in sorted(found)]


def simple_ratio(growth: float, also: tuple[float, ...] = ()) -> float | None:
    """The usual ratio of new units to old that would take a price to about `growth` times itself, if there is one."""
    splits = np.array([*_USUAL_RATIOS, *also], dtype=np.float64)
    ratios = np.concatenate([splits, 1 / splits])
    left_over = np.abs(np.log(growth * ratios))
    best = left_over.argmin()
    return float(ratios[best]) if left_over[best] <= _NEAR * abs(np.log(ratios[best])) else None


def suspected(name: str, ex_date: object, growth: float, ratio: float) -> str:
    """The warning of a move that looks like a corporate action, with the row that would correct it."""
    return (
        f"{name} moved by {100 * (growth - 1):+.1f}% on {ex_date}, as it would if each unit had become {ratio:g}, and "
        "this is taken as a market move. If it was a split, a consolidation or a change of units, add the row "
        f"{name},{ex_date},{ratio:g} to the adjustments table (underlying,ex_date,ratio)"
    )
