"""What each member pays, parted as the quarterly disclosure needs it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents


def block_payments(accounts: pd.DataFrame, amounts: Mapping[str, Cents]) -> pd.DataFrame:
    """Cents by member. The call for initial margin is before variation margin is settled from the collateral."""
    is_house = (accounts["type"] == "house").to_numpy()
    due = np.maximum(amounts["initial_margin"] + amounts["additional_margin"] - amounts["collateral"], 0)
    columns = {
        "house": amounts["variation_margin"] * is_house,
        "client": amounts["variation_margin"] * ~is_house,
        "due": due,
        "due_on_blanks": due * accounts["collateral"].isna().to_numpy(),
    }
    return pd.DataFrame(columns).groupby(accounts["clearing_member"]).sum()


def payments_table(blocks: Sequence[pd.DataFrame], *, has_types: bool) -> pa.Table:
    """A call that rests on a blank collateral is unknown, and so are the two sides without the accounts' types."""
    cents = pd.concat(blocks).groupby(level=0).sum()
    no_types = np.full(len(cents), not has_types)
    return pa.table(
        {
            "clearing_member": text(cents.index.tolist()),
            "house_variation_margin": rands(cents["house"], unknown=no_types),
            "client_variation_margin": rands(cents["client"], unknown=no_types),
            "initial_margin_call": rands(cents["due"], unknown=cents["due_on_blanks"].to_numpy() > 0),
        }
    )
