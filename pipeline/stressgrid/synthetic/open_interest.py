"""A synthetic book that holds a given open interest: a few large holders of each contract, and many small."""

import numpy as np
import pandas as pd

from stressgrid_engine.arrays import Flags, Floats, Ints

_ROWS_PER_ACCOUNT = 8
_HOUSE_SIZE = 20
# How often a position is on the side that its account prefers.
_CONVICTION = 0.8


def _sides(prefers_long: Flags, random: np.random.Generator) -> Flags:
    """Which of a contract's holders are long. There is at least one on each side."""
    is_long = prefers_long == (random.random(len(prefers_long)) < _CONVICTION)
    if is_long.all() or not is_long.any():
        is_long[-1] = not is_long[-1]
    return np.asarray(is_long)


def spread_open_interest(open_interest: Ints, sign: Ints, is_house: Flags, random: np.random.Generator) -> pd.DataFrame:
    """Rows of `account` and `contract`, as places, and `quantity`. `sign` is -1 for a put.

    Each contract's longs add up to its open interest, and so do its shorts. No account is on both sides.
    """
    accounts = len(is_house)
    size = np.where(is_house, _HOUSE_SIZE * random.lognormal(0, 0.5, accounts), random.lognormal(0, 1.5, accounts))
    bullish = random.random(accounts) < 0.5
    chance = size / size.sum()
    activity = np.sqrt(open_interest)
    holder_counts = np.clip(_ROWS_PER_ACCOUNT * accounts * activity / activity.sum(), 2, accounts).astype(np.int64)
    parts = []
    for contract in np.flatnonzero(open_interest):
        holders = random.choice(accounts, holder_counts[contract], replace=False, p=chance)
        is_long = _sides(bullish[holders] == (sign[contract] >= 0), random)
        for direction, side in ((1, holders[is_long]), (-1, holders[~is_long])):
            weight: Floats = size[side] * random.lognormal(0, 0.7, len(side))
            quantity = direction * random.multinomial(open_interest[contract], weight / weight.sum())
            parts.append(pd.DataFrame({"account": side, "contract": contract, "quantity": quantity}))
    rows = pd.concat(parts)
    return rows[rows["quantity"] != 0].sort_values(["account", "contract"], ignore_index=True)
