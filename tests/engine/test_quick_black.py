"""The one-pass option P&L gives the cents of the exact path."""

import numpy as np
import pytest

from stressgrid_engine.contracts import Contracts
from stressgrid_engine.quick_black import settled_option_pnl
from stressgrid_engine.quotes import Quotes
from stressgrid_engine.revaluation import Shocks, shocked_pnl, stressed_pnl, stressed_prices


def chain(future, strike, sign, volatility, days, premium, legacy=False):
    """One future of size 1, and then the options on it."""
    count = len(strike) + 1

    def column(of_future, of_options):
        return np.concatenate([[of_future], np.broadcast_to(of_options, count - 1)])

    zeros = np.zeros(count, dtype=np.int64)
    blank = np.full(count, np.nan)
    return Contracts(
        sign=column(0, sign),
        future=zeros,
        underlying=zeros,
        quotes=Quotes(quote=zeros, size=np.ones(count), bond=np.zeros((count, 5))),
        can_be_negative=np.ones(count, dtype=bool),
        price=column(float(future), premium),
        strike=column(np.nan, strike),
        volatility_pct=column(np.nan, volatility),
        given_delta=blank,
        imr=blank,
        vsr_pct=blank,
        days=column(90, days),
        next_days=zeros,
        rpve_category=zeros,
        legacy=legacy,
        settlement_days=zeros,
    )


def moves(price_pct, volatility_pts=0.0, price_abs=0.0):
    pct, points, rands = (
        np.array([part], dtype=float) for part in np.broadcast_arrays(price_pct, volatility_pts, price_abs)
    )
    return Shocks(price_pct=pct, price_abs=rands, yield_bp=np.zeros_like(pct), volatility_pts=points)


def exact(contracts, shocks):
    return stressed_pnl(contracts, stressed_prices(contracts, shocks))


def estimate(contracts, shocks):
    return settled_option_pnl(contracts, stressed_prices(contracts, shocks)[:1], shocks.volatility_pts)


def random_chain(future, legacy=False):
    random = np.random.default_rng(7)
    contracts = chain(
        future,
        strike=future * random.lognormal(0, 0.4, 200),
        sign=random.choice([-1, 1], 200),
        volatility=random.uniform(1, 120, 200),
        days=random.integers(0, 700, 200),
        premium=np.round(future * random.uniform(0, 0.3, 200), 2),
        legacy=legacy,
    )
    return contracts, moves(random.uniform(-60, 60, 60), random.uniform(-30, 30, 60))


# At R1bn the doubt is a good part of a cent, so an error of the estimate beyond it would show.
@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("future", [0.05, 900, 900_000, 1e8, 1e9, 1e15])
def test_the_cents_are_those_of_the_exact_path(future, legacy):
    contracts, shocks = random_chain(future, legacy)
    np.testing.assert_array_equal(shocked_pnl(contracts, shocks), exact(contracts, shocks))


def test_the_estimate_settles_nearly_every_cent():
    assert np.isnan(estimate(*random_chain(900_000))).mean() < 0.005


def test_a_tie_is_left_to_the_exact_path_and_rounds_up():
    contracts = chain(100, strike=[90.0], sign=1, volatility=20.0, days=0, premium=10.0)
    shocks = moves(0.0, price_abs=[1.005, -1.005])
    assert np.isnan(estimate(contracts, shocks)).all()
    assert shocked_pnl(contracts, shocks)[1].tolist() == [101, -100]


def test_unknown_and_extreme_inputs_agree_with_the_exact_path():
    axes = (
        [-5.0, 0.0, 100.0, 1e300, np.nan],
        [-1, 1],
        [0.0, 1e-300, 20.0, 1e9, np.inf, np.nan],
        [-1, 0, 30],
        [3.0, np.nan],
    )
    strike, sign, volatility, days, premium = (axis.ravel() for axis in np.meshgrid(*axes))
    contracts = chain(100, strike, sign, volatility, days, premium)
    shocks = moves([0, -100, -150, 10, 1e300, np.inf, np.nan, 5], [0, 0, 0, -50, 0, 0, 0, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(shocked_pnl(contracts, shocks), exact(contracts, shocks))
