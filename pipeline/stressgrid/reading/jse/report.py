"""What a report holds, whichever its layout."""

from dataclasses import dataclass, field
from datetime import date


@dataclass(frozen=True)
class Contract:
    """A future or an option. `price` is a future's quote, or an option's premium in rands. None is not given."""

    row: int
    underlying: str
    expiry: date
    kind: str
    quote: str
    price: float | None
    volatility_pct: float | None
    open_interest: int | None
    strike: float | None = None
    delta: float | None = None
    # The JSE's price for R100 nominal, for a future that is quoted as a bond yield.
    all_in_price: float | None = None

    @property
    def future_id(self) -> str:
        return f"{self.underlying}-{self.expiry}"

    @property
    def contract_id(self) -> str:
        """Made of the contract's terms alone, so that it is the same in every report."""
        if self.kind == "future":
            return self.future_id
        return f"{self.future_id}-{self.kind[0].upper()}{self.strike:.12g}"


@dataclass(frozen=True)
class LeftOut:
    """A row that is not a contract which can be priced."""

    row: int
    underlying: str
    expiry: date
    type: str
    open_interest: int | None
    reason: str


@dataclass
class Report:
    """`stated_open_interest` is the report's own total, if its layout has one."""

    file: str
    valuation_date: date
    synthetic: bool
    contracts: list[Contract] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    stated_open_interest: int | None = None

    @property
    def written_open_interest(self) -> int:
        return sum(contract.open_interest or 0 for contract in self.contracts)

    @property
    def left_out_open_interest(self) -> int:
        return sum(row.open_interest or 0 for row in self.left_out)

    def leave_out(self, contract: Contract, reason: str) -> None:
        self.left_out.append(
            LeftOut(
                row=contract.row,
                underlying=contract.underlying,
                expiry=contract.expiry,
                type=contract.kind,
                open_interest=contract.open_interest,
                reason=reason,
            )
        )
