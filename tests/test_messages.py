"""What a user is told: one message for one cause, how each file was read, and warnings as errors."""

import pandas as pd
import pytest

import stressgrid
from support import EXAMPLES, tables_of


def test_one_cause_in_many_rows_is_one_message_with_a_count():
    tables = tables_of(EXAMPLES / "calendar-spread")
    contracts = ["NOPE"] * 4998 + ["MAR", "MAR"]
    contracts[7] = "NOR THIS"
    tables["positions"] = pd.DataFrame({"account": "A", "contract_id": contracts, "quantity": ["1"] * 4999 + ["x"]})
    with pytest.raises(stressgrid.InputError) as caught:
        stressgrid.check(tables, settings={"valuation_date": "2012-02-01"})
    assert str(caught.value).splitlines() == [
        "positions, column contract_id, 4,998 rows: unknown contract: it is not in instruments "
        "(such as row 1 value 'NOPE', row 8 value 'NOR THIS')",
        "positions, row 5000, column quantity, value 'x': this is not a number",
    ]
