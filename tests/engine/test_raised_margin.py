"""What a rise in margin meets of the losses, against a plain matrix of accounts and scenarios."""

import numpy as np
import pytest

from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import Ledger, PnlTile, loss_met


@pytest.mark.parametrize("largest_quantity", [10, 10**7])
def test_one_pass_gives_the_difference_of_two(largest_quantity):
    random = np.random.default_rng(0)
    accounts = 60
    pnl = random.integers(-5000, 5000, (accounts, 150))
    quantity = random.integers(1, largest_quantity, accounts)
    # Margins of nothing, of the size of the losses, and far past 32 bits beside losses that fit in them.
    scales = [0, 1000 * largest_quantity, 2**45]
    margin, rise = (random.choice(scales, accounts) * random.integers(1, 4, accounts) for _ in range(2))
    cost = random.choice(scales[:2], accounts)
    row = np.arange(accounts) % 3
    positions = Positions(np.arange(accounts + 1), np.arange(accounts, dtype=np.int32), quantity.astype(np.int32))
    tiles = [PnlTile.of(part.astype(float)) for part in (pnl[:, :128], pnl[:, 128:])]
    ledger = Ledger(margin=margin, loss_row=row, surplus_row=np.full(accounts, -1))

    found = loss_met(positions, tiles, ledger, 3, raised_margin=margin + rise, cost=cost)

    uncovered = np.maximum((cost - margin)[:, None] - quantity[:, None] * pnl, 0)
    met = np.minimum(uncovered, rise[:, None])
    assert met.any()
    assert found.tolist() == [met[row == each].sum(axis=0).tolist() for each in range(3)]
