"""A security whose price may be in other units than its shock assumes."""

import pytest

import stressgrid
from support import EXAMPLES, TODAY, table, tables_of


def warnings_of(tables):
    return stressgrid.run(tables, settings=TODAY | {"reverse.scenarios": "none"}).summary["warnings"]


@pytest.mark.parametrize(("price", "warned"), [("100", True), ("990", False)])
def test_an_absolute_shock_on_a_security_of_another_scale_is_warned_of(price, warned):
    tables = tables_of(EXAMPLES / "default-test")
    tables["scenarios"] = tables["scenarios"].assign(
        price_shock_pct=["", "-30", "-25"], price_shock_abs=["200", "", ""]
    )
    tables["securities"]["price"] = ["100", price]
    assert any("price_shock_abs" in text and "Index fund" in text for text in warnings_of(tables)) == warned


@pytest.mark.parametrize(("quote", "warned"), [("", True), ("bond_yield", False)])
def test_a_bond_that_is_not_quoted_by_yield_is_warned_of(quote, warned):
    tables = tables_of(EXAMPLES / "default-test")
    tables["bonds"] = table("underlying,coupon_pct,maturity\nBOND,8,2035-06-21")
    tables["securities"] = tables["securities"].assign(
        underlying=["SHARE", "BOND"], price=["100", "9"], quote=["", quote]
    )
    assert any("not bond_yield" in text and "Index fund" in text for text in warnings_of(tables)) == warned
