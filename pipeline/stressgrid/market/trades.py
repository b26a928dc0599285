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
    table, contracts, findings = day.tables["trades"], day.market.contracts, day.findings
    contract = places_in(table.text("contract_id"), day.market.contract_ids)
    table.report(findings, "contract_id", contract < 0, "unknown contract: it is not in instruments")
    kind, quantity, price = table["type"], np.nan_to_num(table["quantity"]).astype(np.int64), table["price"]
    closing, known = np.isin(kind, ["exercise", "assignment"]), contract >= 0
    sign, strike = np.append(contracts.sign, 0)[contract], np.append(contracts.strike, np.nan)[contract]
    table.report(findings, "type", closing & known & (sign == 0), "only an option can be exercised or assigned")
    table.report(
        findings, "contract_id", closing & (sign != 0) & np.isnan(strike), "this option has no strike in instruments"
    )
    table.report(findings, "price", ~closing & np.isnan(price), "a trade needs its price")
    table.report(findings, "price", closing & (np.nan_to_num(price) != 0), "an exercise or an assignment has no price")
    table.report(findings, "contract_id", np.append(day.market.expired, False)[contract], "this contract has expired")
    # The type says which way the position moves, so either sign of the quantity is understood.
    quantity = np.where(closing, np.abs(quantity) * np.where(kind == "exercise", -1, 1), quantity)

    own, legs = np.flatnonzero(known), np.flatnonzero(closing & known & (sign != 0))
    rows = np.concatenate([own, legs])
    dealt = np.concatenate([contract[own], contracts.future[contract[legs]]])
    quantity = np.concatenate([quantity[own], futures_from_exercise(quantity[legs], sign[legs])])
    quote = np.concatenate([np.where(closing, 0, price)[own], strike[legs]])
    require_values(day, np.isin(np.arange(len(contracts)), dealt) & (contracts.sign == 0), "variation margin")
    value = to_cents(
        np.where(
            contracts.sign[dealt] == 0, contracts.quoted_value(dealt, quote[:, None])[:, 0], contracts.rounded(quote)
        )
    )
    table.report(
        findings,
        "quantity",
        rows[np.abs(quantity * value.astype(np.float64)) > MAX_CENTS],
        "this is too large: its cost could overflow",
    )
    return pa.table(
        {"account": table.text("account").take(rows), "contract": dealt, "quantity": quantity, "cost": quantity * value}
    )
