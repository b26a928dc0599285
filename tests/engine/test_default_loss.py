"""The fused tile against the plain statement of the default's loss, on random books."""

import numpy as np
import pytest

from stressgrid_engine import stress as fused
from stressgrid_engine.collateral import Collateral, Counted, Holdings
from stressgrid_engine.default_loss import Accounts, Issuers, MemberSums, Values, account_outcomes
from stressgrid_engine.fund import sum_by
from stressgrid_engine.positions import net_positions
from stressgrid_engine.stress import TILE, Ledger, Paper, PaperTile, PnlTile, Revalued, stress

ACCOUNTS = 80
MEMBERS = 5
GROUP_OF_MEMBER = np.array([0, 0, 1, 2, 3])
ISSUERS = Issuers(of_contract=np.array([-1, 0, 0, 2, -1, 3]), of_security=np.array([0, -1, 2, 2, -1]))
AFTER_HAIRCUT = np.array([80.0, 75.5, 100.0, 0.0, 33.3])


def held(random, rows, kinds, quantities):
    return net_positions(random.integers(0, ACCOUNTS, rows), random.integers(0, kinds, rows), quantities, ACCOUNTS)


def collateral_of(random, scale, weakest_first):
    pledged = held(random, 90, 5, random.integers(1, 40, 90) * scale)
    holdings = Holdings(pledged.start, pledged.contract.astype(np.int64), pledged.quantity.astype(float))
    margin = random.integers(0, 9000, ACCOUNTS) * scale
    cash = random.choice([0, 2000, 5000, np.inf], ACCOUNTS) * scale
    if weakest_first:
        return Collateral.weakest_first(
            margin=margin, cash=cash, holdings=holdings, after_haircut=AFTER_HAIRCUT, minimum_cash_pct=40
        )
    counted = Counted.of(margin=margin, cash=cash, after_haircuts=holdings.worth(AFTER_HAIRCUT), minimum_cash_pct=40)
    return Collateral.pro_rata(counted, holdings, AFTER_HAIRCUT)


def values_of(random, scenarios):
    # Coarse figures make ties common.
    return Values(
        pnl=random.integers(-4, 5, (6, scenarios)) * 100,
        jump=random.integers(-6, 3, (4, scenarios)) * 100,
        ratio=random.choice([0.5, 0.9, 1, 1.3], (5, scenarios)),
        jumped_ratio=random.choice([0, 0.6], (5, 1)).repeat(scenarios, axis=1),
    )


def fused_sums(accounts, values, ledger):
    parts = [slice(at, at + TILE) for at in range(0, values.pnl.shape[1], TILE)]
    tiles = [PnlTile.of(values.pnl[:, part].astype(float)) for part in parts]
    paper_tiles = [
        PaperTile.of(jump=values.jump[:, part], ratio=values.ratio[:, part], jumped_ratio=values.jumped_ratio[:, part])
        for part in parts
    ]
    counted = np.ones(values.pnl.shape[1], dtype=bool)
    revalued = Revalued(Paper.of(accounts, ISSUERS), paper_tiles)
    return stress(accounts.positions, tiles, counted, accounts.collateral, ledger, revalued=revalued)


@pytest.mark.parametrize("seed", range(24))
def test_the_fused_tile_equals_the_plain_rule(seed):
    random = np.random.default_rng(seed)
    scale = random.choice([1, 10**6])
    member = np.arange(ACCOUNTS) % MEMBERS
    positions = held(random, 160, 6, random.integers(-9, 10, 160) * scale)
    accounts = Accounts(positions, collateral_of(random, scale, seed % 3), GROUP_OF_MEMBER[member])
    values = values_of(random, random.choice([1, 3, 131]))
    cost, other_cost = random.choice([0, 0, 700, 6000], (2, ACCOUNTS)) * scale
    charges = [cost, other_cost, cost]
    lends = random.random(ACCOUNTS) < 0.2
    ledger = Ledger.of(member, charge=np.column_stack(charges), covers_clients=lends, sums_owed=True)

    worst, sums = fused_sums(accounts, values, ledger)

    assert worst.vm.tolist() == positions.total(values.pnl).min(axis=1, initial=0).tolist()
    assert sums[:, 1:].any()
    uncovered = accounts._replace(collateral=Collateral.of_cash(np.zeros(ACCOUNTS, dtype=np.int64)))
    for side, others in enumerate([[], *ISSUERS.groups[:, None]]):
        together = dict.fromkeys(range(4), others)
        lines = sums[:, 0] + (sums[:, side] if side else 0)
        owed = account_outcomes(uncovered, ISSUERS, values, liquidation_cost=None, together=together).gross
        assert lines[:, fused.OWED].tolist() == sum_by(owed, member, MEMBERS).tolist()
        for case, charge in enumerate(charges):
            outcomes = account_outcomes(accounts, ISSUERS, values, liquidation_cost=charge, together=together)
            plain = MemberSums.of(outcomes, member=member, members=MEMBERS, covers_clients=lends)
            first = fused.FIRST_CASE + 3 * case
            assert lines[:, first : first + 3].tolist() == np.stack(plain[:3], axis=1).tolist()
            if case == 0:
                assert lines[:, fused.GROSS].tolist() == plain.gross.tolist()


def test_past_two_defaulters_an_account_takes_all_the_jumps_that_hurt_alone():
    # Long the paper of groups 0 and 2, and short that of group 3. Each jump takes R1 from a long contract.
    positions = net_positions(np.zeros(3, dtype=int), np.array([1, 3, 5]), np.array([1, 2, -4]), 1)
    accounts = Accounts(positions, Collateral.of_cash(np.array([50])), np.array([1]))
    values = Values(np.zeros((6, 1), dtype=int), np.full((4, 1), -100), np.ones((5, 1)), np.zeros((5, 1)))
    outcomes = account_outcomes(accounts, ISSUERS, values, liquidation_cost=None, together={1: [0, 2, 3]})
    assert outcomes.uncovered.tolist() == [[250]]
    assert outcomes.jumps.ravel().tolist() == [True, True, False]
