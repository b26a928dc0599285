import numpy as np

from stressgrid_engine.portfolio_var import VarTerms, portfolio_var, working
from stressgrid_engine.positions import Positions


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
    result = portfolio_var(Positions(np.arange(3), np.array([0, 0]), np.array([1, -1])), terms)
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
    positions = Positions(np.array([0, 1, 5]), np.array([1, 0, 1, 2, 3]), np.array([1, 2, 1, 1, -1]))
    shown = working(positions, terms, account=1)
    tails = [(tail.netting_set, tail.scenario.tolist(), tail.pnl.tolist(), tail.var) for tail in shown.tails]
    assert tails == [(0, [1, 2], [-1, 3], 0), (1, [0, 1], [-19, -17], 17)]
    assert (shown.worst_what_if, shown.what_if_loss) == (1, 8)
    assert np.array(shown.close_out[1:]).tolist() == [[0, 2], [5, -16], [2, 6], [5, 48]]
    assert np.array(portfolio_var(positions, terms)).tolist() == [[0, 17], [0, 8], [0, 5300]]
    elsewhere = working(positions, terms, account=0)
    assert (elsewhere.tails, elsewhere.worst_what_if, len(elsewhere.close_out.cost)) == ([], -1, 0)
