import numpy as np

from stressgrid_engine.portfolio_var import VarTerms, portfolio_var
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
