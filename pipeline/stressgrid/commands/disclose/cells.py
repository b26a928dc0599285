"""One value of the filing, with where it came from or what it needs."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from stressgrid.base.errors import some
from stressgrid.commands.disclose.periods import Period
from stressgrid.commands.disclose.template import KIND_OF
from stressgrid_engine.money import round_half_up

# From the least complete to the most.
Status = Literal["blank", "partial", "given", "computed", "not due"]
Value = float | str | None


class Row(NamedTuple):
    """A row of one of the files. Only the file of products has several with one description."""

    description: str = ""
    product: str = ""


@dataclass(frozen=True)
class Cell:
    """Money is cents and a percentage is out of 100. `note` is the definition, or for a blank what it needs.

    `dates` are the days that the value comes from, and `source` is the table and column that has them.
    `missing` has what each of the period's other business days needs.
    """

    item: str
    value: Value
    note: str
    row: Row = field(default_factory=Row)
    period: Period | None = None
    dates: Sequence[datetime.date] = ()
    missing: Mapping[datetime.date, str] = field(default_factory=dict)
    source: str | None = None
    peak_date: datetime.date | None = None
    is_given: bool = False
    is_due: bool = True

    @classmethod
    def needing(cls, item: str, need: str, row: Row = Row(), period: Period | None = None) -> "Cell":  # noqa: B008
        return cls(item, None, f"It needs {need}.", row, period)

    @property
    def status(self) -> Status:
        if self.is_given:
            return "given"
        if not self.is_due:
            return "not due"
        if self.value is None:
            return "blank"
        return "partial" if self.missing else "computed"

    @property
    def gap(self) -> str:
        """The business days that the value lacks, and why, as a phrase."""
        assert self.period is not None
        needs = "; or ".join(dict.fromkeys(self.missing.values()))
        dates = some(list(self.missing), 3)
        return f"{len(self.missing):,} of the {len(self.period.due):,} business days ({dates}), which need {needs}"

    @property
    def number(self) -> float | None:
        """The value as it is filed: rands, a count, or a percentage to two decimals."""
        if self.value is None or isinstance(self.value, str):
            return None
        if KIND_OF[self.item] == "money":
            return self.value / 100
        return float(round_half_up(self.value, 2)) / 100

    @property
    def filed(self) -> str:
        if self.number is None:
            return str(self.value or "")
        kind = KIND_OF[self.item]
        return f"{self.number:.{0 if kind == 'count' else 2}f}{'%' if kind == 'percent' else ''}"
