"""A zero that takes away a held contract's margin or its loss is never passed in silence."""

import pandas as pd
import pytest

import stressgrid
from support import TODAY, table


def warnings_of(held="F", price=100, imr=1000, array=None):
    tables = {
        "instruments": table(f"""
            contract_id,kind,underlying,expiry,contract_size,price,imr
            F,future,U,2026-09-17,100,{price},{imr}
            G,future,U,2026-12-17,100,100,1000
        """),
        "positions": table(f"account,contract_id,quantity\nA,{held},100"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-30"),
    }
    if array is not None:
        tables["risk_arrays"] = pd.DataFrame([{"contract_id": "F"} | {f"s{n}": array for n in range(1, 19)}])
    return stressgrid.run(tables, settings=TODAY).summary["warnings"]


@pytest.mark.parametrize(
    ("zero", "words"), [({"imr": 0}, "an imr of 0"), ({"price": 0}, "price of 0"), ({"array": 0}, "only zeros")]
)
def test_a_zero_gets_a_warning_only_where_the_contract_is_held(zero, words):
    (warning,) = [text for text in warnings_of(**zero) if words in text]
    assert warning.endswith(": F; if a 0 stands for a missing figure, give the real one")
    assert warnings_of(held="G", **zero) == []


def test_an_imr_of_zero_is_harmless_beside_a_published_array():
    assert warnings_of(imr=0, array=-1000) == []
