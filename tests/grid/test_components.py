"""A new margin component needs a place in the list and kinds for its columns, and nothing more."""

import sys
from pathlib import Path

import pandas as pd
import pytest

import stressgrid
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.components.component import Charge, Component
from stressgrid.results import column_kinds

DAY = Path(__file__).parents[2] / "examples" / "calendar-spread"


def _fee(book, cents):
    contracts = book.positions.start[1:] - book.positions.start[:-1]
    return Charge(cents * contracts.astype("int64"), {"fee_rate": cents + 0 * contracts})


FEE = Component(
    name="fee",
    title="Fee",
    needs=lambda day, held: day.findings.warn("the fee was checked"),
    terms=lambda market: 700,
    margin=_fee,
    columns={"fee_rate": "money"},
    explanation=lambda account, cents: {"fees": pd.DataFrame({"fee_per_position": [cents / 100]})},
)


@pytest.fixture
def add_fee(monkeypatch):
    def add():
        for column in ("fee", "fee_rate", "fee_per_position"):
            monkeypatch.setitem(column_kinds._COLUMNS, column, column_kinds.Kind.MONEY)
        for name, module in list(sys.modules.items()):
            if name.startswith("stressgrid.") and vars(module).get("COMPONENTS") is COMPONENTS:
                monkeypatch.setattr(module, "COMPONENTS", (*COMPONENTS, FEE))

    return add


def test_a_new_component_reaches_the_daily_run_and_the_explanation(add_fee):
    before = stressgrid.run(DAY).accounts.set_index("account")
    account = before.index[0]
    stressgrid.explain(DAY, account)
    fees = 7 * pd.read_csv(DAY / "positions.csv", dtype=str).groupby("account")["contract_id"].nunique()

    add_fee()
    run = stressgrid.run(DAY)
    after = run.accounts.set_index("account")
    assert after["fee"].to_dict() == fees.to_dict()
    assert set(after["fee_rate"]) == {7}
    assert after["initial_margin"].to_dict() == (before["initial_margin"] + fees).to_dict()
    assert run.summary["margin"]["fee"] == fees.sum()
    assert "the fee was checked" in run.summary["warnings"]

    steps = stressgrid.explain(DAY, account)
    assert steps.summary["margin"]["initial_margin"] == after["initial_margin"][account]
    assert steps.fees["fee_per_position"].tolist() == [7]


@pytest.mark.parametrize("component", COMPONENTS, ids=lambda component: component.name)
def test_a_component_is_charged_in_exactly_one_step(component):
    assert (component.margin is None) != (component.margin_after_stress is None)
    # A margin before the stress is charged only where there are terms.
    assert component.margin is None or component.terms is not None
