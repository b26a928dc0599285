"""The trades table as deals with a cost, with the futures that exercises and assignments bring."""

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.market.day import Day
from stressgrid.market.needs import require_values
from stressgrid_engine.calls import futures_from_exercise
from stressgrid_engine.money import MAX_CENTS, to_cents


def deals(day: Day) -> pa.Table:
    """Rows of account, contract, quantity and cost: the quantity × the deal's value, in cents.

    An exercise or an assignment closes the option at no price and deals its future at the strike (3.5.4).
    """
    table = day.tables["trades"]
    contracts = day.market.contracts
    findings = day.findings
    contract = places_in(table.text("contract_id"), day.market.contract_ids)
    known = contract >= 0
    kind = table["type"]
    price = table["price"]
    closing = np.isin(kind, ["exercise", "assignment"])
    # An unknown contract's place is -1, which picks the value that is appended.
    sign = np.append(contracts.sign, 0)[contract]
    strike = np.append(contracts.strike, np.nan)[contract]
    expired = np.append(day.market.expired, False)[contract]
    closes_option = closing & (sign != 0)

    table.report(findings, "contract_id", ~known, "unknown contract: it is not in instruments")
    table.report(findings, "type", closing & known & (sign == 0), "only an option can be exercised or assigned")
    table.report(findings, "contract_id", closes_option & np.isnan(strike), "this option has no strike in instruments")
    table.report(findings, "price", ~closing & np.isnan(price), "a trade needs its price")
    table.report(findings, "price", closing & (np.nan_to_num(price) != 0), "an exercise or an assignment has no price")
    table.report(findings, "contract_id", expired, "this contract has expired")

    written = np.nan_to_num(table["quantity"]).astype(np.int64)
    # The type says which way the position moves, so either sign of the quantity is understood.
    signed = np.where(closing, np.abs(written) * np.where(kind == "exercise", -1, 1), written)

    # Each row is a deal in its own contract. A row that closes an option is also a deal in the option's future.
    own = np.flatnonzero(known)
    legs = np.flatnonzero(closes_option)
    rows = np.concatenate([own, legs])
    dealt = np.concatenate([contract[own], contracts.future[contract[legs]]])
    quantity = np.concatenate([signed[own], futures_from_exercise(signed[legs], sign[legs])])
    quote = np.concatenate([np.where(closing, 0, price)[own], strike[legs]])

    require_values(day, np.isin(np.arange(len(contracts)), dealt) & (contracts.sign == 0), "variation margin")
    as_future = contracts.quoted_value(dealt, quote[:, None])[:, 0]
    value = to_cents(np.where(contracts.sign[dealt] == 0, as_future, contracts.rounded(quote)))
    too_large = np.abs(quantity * value.astype(np.float64)) > MAX_CENTS
    table.report(findings, "quantity", rows[too_large], "this is too large: its cost could overflow")
    return pa.table(
        {"account": table.text("account").take(rows), "contract": dealt, "quantity": quantity, "cost": quantity * value}
    )
