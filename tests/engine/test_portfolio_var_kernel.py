from dataclasses import replace

import numpy as np
import pytest

from stressgrid_engine.money import TooLargeError
from stressgrid_engine.portfolio_var import VarTerms, portfolio_var, working
from stressgrid_engine.positions import net_positions

EDGES = np.array([-np.inf, -1e6, -5e5, 0, 5e5, 1e6])
R186, R209, R214 = range(3)
# The methodology's illustrative spreads.
SPREADS = {
    R186: np.array([20, 10, 4, 4, 10, 20]),
    R209: np.array([30, 15, 8, 8, 15, 30]),
    R214: np.array([40, 20, 10, 10, 20, 40]),
}


def terms_for(contracts, **given):
    riskless = VarTerms(
        netting_set=np.zeros(contracts, dtype=int),
        underlying=np.full(contracts, R186),
        historical=np.zeros((contracts, 4), dtype=int),
        what_if=np.zeros((contracts, 2), dtype=int),
        pv01=np.zeros(contracts),
        rank=1,
        from_pv01=dict.fromkeys(SPREADS, EDGES),
        spread_bp=SPREADS,
    )
    return replace(
        riskless, **{name: np.array(each) if isinstance(each, list) else each for name, each in given.items()}
    )


def book(*accounts):
    """Each account is a quantity for every contract."""
    quantity = np.array(accounts)
    account, contract = np.nonzero(quantity)
    return net_positions(account, contract, quantity[account, contract], len(quantity))


def test_a_long_and_a_short_match_figures_worked_by_hand():
    terms = VarTerms(
        netting_set=np.array([0]),
        underlying=np.array([0]),
        historical=np.array([[-9, -5, 2, 7]]),
        what_if=np.array([[-4, 3]]),
        pv01=np.array([1e6]),
        rank=2,
        from_pv01={0: np.array([-np.inf, -1e6, -5e5, 0, 5e5, 1e6])},
        spread_bp={0: np.array([40, 20, 10, 10, 20, 40])},
    )
    result = portfolio_var(book([1], [-1]), terms)
    assert np.array(result).tolist() == [[5, 2], [4, 3], [2_000_000_000, 1_000_000_000]]


def test_the_working_shows_each_tail_the_worst_curve_and_each_pv01():
    terms = VarTerms(
        netting_set=np.array([1, -1, 0, 1]),
        underlying=np.array([2, 1, 0, 2]),
        historical=np.array([[-9, -5, 2], [-99, -99, -99], [4, -1, 3], [1, 7, 8]]),
        what_if=np.array([[4, -3], [-99, 0], [1, -1], [1, 1]]),
        pv01=np.array([-10, np.nan, 5, -4]),
        rank=2,
        from_pv01={0: np.array([-np.inf]), 2: np.array([-np.inf, 0])},
        spread_bp={0: np.array([2]), 2: np.array([6, 8])},
    )
    positions = book([0, 1, 0, 0], [2, 1, 1, -1])
    shown = working(positions, terms, account=1)
    tails = [(tail.netting_set, tail.scenario.tolist(), tail.pnl.tolist(), tail.var) for tail in shown.tails]
    assert tails == [(0, [1, 2], [-1, 3], 0), (1, [0, 1], [-19, -17], 17)]
    assert (shown.worst_what_if, shown.what_if_loss) == (1, 8)
    assert np.array(shown.close_out[1:]).tolist() == [[0, 2], [5, -16], [2, 6], [5, 48]]
    assert np.array(portfolio_var(positions, terms)).tolist() == [[0, 17], [0, 8], [0, 5300]]
    elsewhere = working(positions, terms, account=0)
    assert (elsewhere.tails, elsewhere.worst_what_if, len(elsewhere.close_out.cost)) == ([], -1, 0)


@pytest.mark.parametrize(
    ("underlying", "pv01", "rands"),
    [
        (R186, -300_000, 600_000),
        (R209, 700_000, 5_250_000),
        (R214, -1_000_000, 10_000_000),
        (R214, 1_000_000, 20_000_000),
    ],
)
def test_close_out_costs_match_the_illustrative_spreads_by_hand(underlying, pv01, rands):
    terms = terms_for(1, underlying=[underlying], pv01=[-100.0])
    assert portfolio_var(book([pv01 // -100]), terms).close_out_cost.tolist() == [rands * 100]


def test_pv01_nets_over_expiries_but_not_over_underlyings():
    terms = terms_for(3, underlying=[R186, R209, R186], pv01=[-100.0, -100.0, -50.0])
    assert portfolio_var(book([8000, -7000, -10_000]), terms).close_out_cost.tolist() == [585_000_000]


def test_binary_error_does_not_move_a_pv01_to_the_cheaper_step():
    assert 3_125_000 * 1.13 - 3_031_250 < 500_000
    terms = terms_for(2, pv01=[1.13, 1.0])
    assert portfolio_var(book([3_125_000, -3_031_250]), terms).close_out_cost.tolist() == [250_000_000]


def test_a_half_cent_left_by_a_calendar_spread_rounds_up():
    assert (100.0025 - 100) * 2 < 0.005
    terms = terms_for(2, pv01=[100.0025, 100.0])
    assert portfolio_var(book([1, -1]), terms).close_out_cost.tolist() == [1]


def test_the_cost_is_rounded_once_for_the_account():
    terms = terms_for(2, underlying=[R186, R209], pv01=[0.002, 0.001])
    assert portfolio_var(book([1, 1]), terms).close_out_cost.tolist() == [1]


def test_netting_sets_offset_in_the_what_if_loss_but_not_in_var():
    terms = terms_for(
        3,
        netting_set=[0, 1, 2],
        historical=[[-9, -5, 2, 7], [-9, -5, 2, 7], [3, 3, 3, 3]],
        what_if=[[-4, 3], [-4, 2], [0, 0]],
        rank=2,
    )
    result = portfolio_var(book([1, -1, 1], [0, 0, 0], [0, 0, 1]), terms)
    assert result.historical_var.tolist() == [5 + 2, 0, 0]
    assert result.what_if_loss.tolist() == [0, 0, 0]


@pytest.mark.parametrize(("scenarios", "rank"), [(1, 1), (64, 64), (65, 2), (1000, 3), (300, 100)])
@pytest.mark.parametrize("largest", [3, 10**6, 10**10])
def test_random_books_match_a_full_sort(scenarios, rank, largest):
    random = np.random.default_rng(scenarios)
    terms = terms_for(
        12,
        netting_set=np.arange(12) % 4 - 1,
        historical=random.integers(-largest, largest, (12, scenarios)),
        what_if=random.integers(-largest, largest, (12, scenarios + 64)),
        rank=rank,
    )
    quantity = (
        random.integers(-9, 10, (40, 12)) * (random.random((40, 12)) < 0.4) * 10 ** random.integers(0, 4, (40, 1))
    )
    sets = [np.sort((quantity * (terms.netting_set == each)) @ terms.historical)[:, rank - 1] for each in range(3)]
    what_if = (quantity * (terms.netting_set >= 0)) @ terms.what_if
    result = portfolio_var(book(*quantity), terms)
    assert result.historical_var.tolist() == (-np.minimum(sets, 0).sum(axis=0)).tolist()
    assert result.what_if_loss.tolist() == (-what_if.min(axis=1, initial=0)).tolist()


@pytest.mark.parametrize("loss", [2**31 - 1, 2**31, 2**31 + 1, 2**53])
def test_losses_at_the_limits_of_each_width_are_exact(loss):
    terms = terms_for(1, historical=[[0, -loss]], what_if=[[0, -loss]])
    assert np.array(portfolio_var(book([1]), terms)).tolist() == [[loss], [loss], [0]]


def test_a_book_that_is_all_margined_elsewhere_needs_no_vectors():
    none = np.zeros((1, 0), dtype=int)
    terms = terms_for(1, netting_set=[-1], historical=none, what_if=none, pv01=[np.nan])
    assert np.array(portfolio_var(book([5]), terms)).tolist() == [[0], [0], [0]]


@pytest.mark.parametrize(
    "given",
    [
        {"historical": [[-(2**51)]]},
        {"what_if": [[-(2**51)]]},
        {"pv01": [1e15]},
        {"what_if": [[-(2**50)]], "pv01": [1.0]},
    ],
    ids=["historical", "what-if", "close-out", "only their sum"],
)
def test_an_account_too_large_for_whole_cents_is_refused(given):
    with pytest.raises(TooLargeError) as refusal:
        portfolio_var(book([0], [8]), terms_for(1, **given))
    assert refusal.value.account == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pv01": [np.nan]}, "no close-out spread covers a PV01 of nan"),
        ({"pv01": [-1.0], "from_pv01": {R186: np.arange(6.0)}}, "no close-out spread covers a PV01 of -1"),
        ({"underlying": [7]}, "no close-out spread covers"),
        ({"rank": 0}, "no loss at place 0"),
        ({"rank": 5}, "no loss at place 5 among 4"),
    ],
)
def test_terms_that_cannot_give_a_margin_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        portfolio_var(book([1]), terms_for(1, **given))
