"""Writes the small market's expected figures from the exact model: `python tests/write_expected.py`."""

from datetime import date
from decimal import Decimal
from pathlib import Path

import pandas as pd

from model import Model, covers

DAY = Path(__file__).parents[1] / "examples" / "small-market"
ACCOUNT_COLUMNS = ["jspan", "lpao", "initial_margin", "worst_stressed_vm", "sead", "large_exposure"]


def write(file, key, figures):
    rands = pd.DataFrame.from_dict(figures, orient="index").map(lambda x: f"{Decimal(x.numerator) / x.denominator:.2f}")
    rands.sort_index().to_csv(file, index_label=key, lineterminator="\n")


def write_small_market(folder):
    tables = {file.stem: pd.read_csv(file, dtype=str, keep_default_na=False) for file in DAY.glob("*.csv")}
    model = Model(tables, today=date(2026, 2, 10), next_day=date(2026, 2, 11))
    accounts = {}
    for name in tables["accounts"]["account"]:
        figures, _ = model.account(name)
        accounts[name] = {column: figures[column] for column in ACCOUNT_COLUMNS}
    write(folder / "accounts.csv", "account", accounts)
    scenarios = {name: covers(losses) for name, losses in model.group_losses().items()}
    write(folder / "scenarios.csv", "scenario", scenarios)


if __name__ == "__main__":
    write_small_market(DAY / "expected")
