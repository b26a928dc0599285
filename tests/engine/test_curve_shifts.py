"""Curve P&L against parallel yield shocks, hand figures and a plain forward price."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from stressgrid_engine.bonds import bond_terms
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.curve_shifts import WHAT_IF_TERMS_YEARS, curve_pnl, pv01, what_if_pnl, what_if_shifts
from stressgrid_engine.quotes import Quote, Quotes
from stressgrid_engine.revaluation import Shocks, stressed_pnl, stressed_prices

BOND, EX_COUPON, LAST_PERIOD, RATE, INDEX, CALL, PUT = EVERY = np.arange(7)


def listed(legacy=False):
    """Synthetic contracts that expire in 73 days, a fifth of a year, and settle five days later."""
    settlement = date(2024, 3, 15)
    bonds = [bond_terms(8.75, date(*day), settlement) for day in [(2058, 2, 28), (2031, 3, 21), (2024, 7, 31)]]
    future = np.array([0, 1, 2, 3, 4, 1, 3])
    quote = np.array([Quote.BOND_YIELD] * 3 + [Quote.RATE, Quote.PRICE])
    terms = np.array([*bonds, [np.nan] * 5, [np.nan] * 5])
    blank = np.full(7, np.nan)
    return Contracts(
        sign=np.array([0, 0, 0, 0, 0, 1, -1]),
        future=future,
        underlying=np.zeros(7, dtype=int),
        quotes=Quotes(quote[future], np.full(7, 100_000.0), terms[future]),
        can_be_negative=np.zeros(7, dtype=bool),
        price=np.array([12.1, 10.3, 8.2, 8.4, 900, 1500, np.nan]),
        strike=np.array([*blank[:5], 10.25, 8.5]),
        volatility_pct=np.array([*blank[:5], 9, 0.3]),
        given_delta=blank,
        imr=blank,
        vsr_pct=blank,
        days=np.full(7, 73),
        next_days=np.full(7, 72),
        rpve_category=np.zeros(7, dtype=int),
        legacy=legacy,
        settlement_days=np.full(7, 78),
    )


@pytest.mark.parametrize("legacy", [False, True])
def test_a_parallel_shift_equals_a_yield_shock_to_the_cent(legacy):
    contracts = listed(legacy)
    moves = np.arange(-300, 300, 0.25)[None, :]
    shocks = Shocks(price_pct=0 * moves, price_abs=0 * moves, yield_bp=moves, volatility_pts=0 * moves)
    expected = stressed_pnl(contracts, stressed_prices(contracts, shocks))
    assert np.isfinite(expected).all()
    for rows in (EVERY, np.array([PUT, BOND]), EVERY[:0]):
        found = curve_pnl(contracts, rows, WHAT_IF_TERMS_YEARS, moves.repeat(8, axis=0))
        np.testing.assert_array_equal(found, expected[rows])


def bond_future(maturity, settlement_days):
    """The contracts, with the first on this bond at a yield of 8%, as seen from 2026-03-02."""
    contracts = listed()
    terms = contracts.quotes.bond.copy()
    terms[BOND] = bond_terms(8.0, maturity, date(2026, 3, 2) + timedelta(settlement_days))
    return replace(
        contracts,
        quotes=Quotes(contracts.quotes.quote, contracts.quotes.size, terms),
        price=np.array([8.0, *contracts.price[1:]]),
        settlement_days=np.full(7, settlement_days),
    )


def forward_pnl(contracts, terms, shifts):
    """Cents: today's value of the flows on a shifted zero curve, carried to settlement on that same curve."""
    coupon, days, _, later, cum = contracts.quotes.bond[BOND]
    settlement = contracts.settlement_days[BOND] / 365

    def forward_price(shift):
        def discount(years):
            return (1 + (8 + np.interp(years, terms, shift) / 100) / 200) ** (-2 * years)

        today = 0
        for number in range(int(later) + 1):
            flow = coupon / 2 * (cum or number > 0) + 100 * (number == later)
            today += flow * discount(settlement + days / 365 + number / 2)
        return today / discount(settlement)

    return np.array([100_000 * (forward_price(shift) - forward_price(0 * shift)) for shift in shifts.T])


@pytest.mark.parametrize(
    ("maturity", "settlement_days", "tolerance"),
    [
        pytest.param(date(2056, 2, 28), 78, 0.005, id="long bond"),
        pytest.param(date(2028, 3, 2), 365, 0.01, id="short bond, far settlement"),
        pytest.param(date(2031, 3, 13), 365, 0.01, id="coupon 11 days after settlement"),
        pytest.param(date(2031, 3, 3), 365, 0.01, id="ex coupon"),
        pytest.param(date(2031, 6, 21), 0, 0.005, id="settles today"),
        pytest.param(date(2031, 6, 21), -5, 0.005, id="settlement has passed"),
        # The quoted yield is simple in the last period, so a basis point of it is worth up to 4% more.
        pytest.param(date(2027, 7, 31), 365, 0.02, id="last coupon period"),
        pytest.param(date(2027, 3, 3), 365, 0.05, id="matures the day after settlement"),
    ],
)
def test_a_bond_future_moves_as_its_forward_price(maturity, settlement_days, tolerance):
    contracts = bond_future(maturity, settlement_days)
    shifts = np.column_stack([what_if_shifts()[:, ::41], np.random.default_rng(1).uniform(-90, 90, (8, 20))])
    expected = forward_pnl(contracts, WHAT_IF_TERMS_YEARS, shifts)
    found = curve_pnl(contracts, np.array([BOND]), WHAT_IF_TERMS_YEARS, shifts)[0]
    # Each of the two prices is rounded to a step worth ten cents.
    assert found == pytest.approx(expected, abs=tolerance * np.abs(expected).max() + 10)


def test_the_what_if_loss_counts_the_carry_to_settlement():
    # The one-year rate falls and the two-year rate rises. Without the carry, the loss would be R563,400.
    vectors = what_if_pnl(bond_future(date(2028, 3, 2), 365), np.array([BOND]))
    assert -1000 * vectors.min() / 100 == pytest.approx(1_672_660, rel=0.01)


def test_a_scenario_has_the_same_pnl_alone_as_among_others():
    contracts = bond_future(date(2040, 1, 31), 400)
    together = what_if_pnl(contracts, EVERY)
    shifts = what_if_shifts()
    for scenario in range(0, 6561, 410):
        alone = curve_pnl(contracts, EVERY, WHAT_IF_TERMS_YEARS, shifts[:, [scenario]])
        np.testing.assert_array_equal(alone[:, 0], together[:, scenario])


def test_a_rate_future_takes_the_forward_shift():
    # 20 bp at 0.2 years and 45 bp at 0.45 make (45 × 0.45 − 20 × 0.2) / 0.25 = 65 bp, at R2.50 each.
    assert curve_pnl(listed(), np.array([RATE]), np.array([0.0, 1.0]), np.array([[0.0], [100.0]])) == -16_250


def test_the_what_if_loss_of_futures_is_near_sixty_times_their_key_rate_pv01s():
    contracts = listed()
    position = np.array([10, -12, 30, -50, 1, 0, 0])
    key_rates = position @ curve_pnl(contracts, EVERY, WHAT_IF_TERMS_YEARS, np.eye(8))
    vectors = what_if_pnl(contracts, EVERY)
    assert -(position @ vectors).min() == pytest.approx(60 * np.abs(key_rates).sum(), rel=0.05)
    assert not vectors[INDEX].any()
    assert set(what_if_shifts().flat) == {-60, 0, 60}
    assert len(set(map(tuple, what_if_shifts().T))) == 6561


def test_an_option_has_its_deltas_share_of_a_computed_or_given_pv01():
    contracts = replace(listed(), given_delta=np.array([*[np.nan] * 5, 0.5, -0.4]))
    assert pv01(contracts)[[RATE, INDEX, PUT]] == pytest.approx([-2.5, 0, 1])
    given = np.array([np.nan, -50, np.nan, np.nan, -7, np.nan, 3])
    assert pv01(contracts, given)[[EX_COUPON, INDEX, CALL, PUT]] == pytest.approx([-50, -7, -25, 3])


def test_an_unknown_mark_gives_an_unknown_pnl():
    contracts = replace(listed(), price=np.full(7, np.nan))
    assert np.isnan(curve_pnl(contracts, EVERY, np.ones(1), np.ones((1, 1)))).all()


def test_terms_must_rise():
    with pytest.raises(ValueError, match="terms must rise"):
        curve_pnl(listed(), EVERY, np.array([2.0, 1.0]), np.ones((2, 1)))
