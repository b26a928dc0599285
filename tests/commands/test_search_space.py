"""The scenarios that a search may try, and their distances, on synthetic histories."""

import numpy as np
import pandas as pd
import pytest

from stressgrid.commands.search.space import search_space
from stressgrid.market.day import find_day, read_day
from stressgrid.market.needs import Held
from stressgrid_engine.ellipsoid import Ellipsoid
from support import TODAY, history, problems, table

FUTURES = """
    contract_id,kind,underlying,price,contract_size,expiry,can_be_negative
    AF,future,A,100,10,2026-06-18,false
    BF,future,B,50,10,2026-06-18,true
"""


def walk(seed, days=120):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, days).cumsum())


def two_day_pct(prices):
    return 100 * (prices[2:] / prices[:-2] - 1)


def day_of(settings=None, **tables):
    frames = {"instruments": table(FUTURES), **tables}
    day = read_day(find_day(frames, settings=TODAY | {"history": settings or {}}, needs_positions=False))
    day.findings.raise_problems()
    return day


def space_of(day, **prices):
    every = np.ones(len(day.market.contracts), dtype=bool)
    pledged = np.ones(len(day.market.securities), dtype=bool)
    held = Held(any=every, margined=every, any_margin_given=False, securities=pledged)
    return search_space(day, held, history(**prices), 2)


def test_distance_is_by_the_mean_square_of_the_windows_with_no_mean_removed():
    rising = walk(1) * 1.01 ** np.arange(120)
    space = space_of(day_of(), A=rising, B=walk(2))
    moves = np.array([two_day_pct(rising), two_day_pct(walk(2))])
    sigma = moves @ moves.T / 118
    x = np.array([3.0, -4.0])
    assert space.root @ space.root.T == pytest.approx(sigma)
    assert space.distance(x) == pytest.approx(np.sqrt(x @ np.linalg.solve(sigma, x)))
    assert space.not_searched == []


def test_the_largest_real_move_has_its_date_and_its_sign():
    prices = walk(1)
    prices[-1] *= 0.9
    space = space_of(day_of({"proxies": {"B": "A"}}), A=prices)
    moves = two_day_pct(prices)
    deviation = np.sqrt((moves**2).mean())
    fall = space.largest_real_move(np.array([-1.0, -1.0]))
    assert fall == (pytest.approx(-moves[-1] / deviation), "2026-02-26", "2026-03-02")
    assert space.largest_real_move(np.ones(2)).distance == pytest.approx(moves.max() / deviation)


@pytest.mark.parametrize(
    ("settings", "prices", "words"),
    [
        ({"proxies": {"B": "A"}}, {}, "same history, so their spread was not searched"),
        ({}, {"B": np.full(120, 50.0)}, "never moved"),
        ({"absolute": ["A", "B"]}, {"B": 2 * walk(1)}, "follow exactly from one another"),
    ],
)
def test_a_direction_that_history_lacks_is_told_and_infinitely_far(settings, prices, words):
    day = day_of(settings)
    space = space_of(day, A=walk(1), **prices)
    assert space.distance(np.array([0.01, -0.01])) == np.inf
    assert space.distance(space.applied(space.root * 3)) == pytest.approx([3])
    assert any(words in warning for warning in day.findings.warnings)


def test_only_few_windows_are_shrunk_and_variances_and_shared_proxies_survive_it():
    random = np.random.default_rng(0)
    moves = random.normal(size=(80, 160)) + random.normal(size=160)
    assert Ellipsoid.of(moves).shrinkage == 0
    few = moves[[*range(80), 0], :60]
    root = Ellipsoid.of(few).root
    assert np.linalg.matrix_rank(root) == 80
    assert (root**2).sum(axis=1) == pytest.approx((few**2).mean(axis=1))
    assert (root[0] == root[-1]).all()


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ({"A": walk(1, 61), "B": walk(2, 61)}, "needs 62 days"),
        ({"A": walk(1), "B": np.where(np.arange(120) < 90, np.nan, walk(2))}, "B has only 28"),
        ({"A": walk(1)}, "have no prices: B"),
        ({"A": np.ones(120), "B": np.ones(120)}, "ever moves"),
    ],
)
def test_a_history_that_cannot_support_a_search_is_refused(prices, words):
    assert words in str(problems(space_of, day_of(), **prices)[0])


def test_collateral_needs_a_history_too():
    day = day_of(securities=table("security,underlying,price\nSHARE,C,20"))
    assert "have no prices: C" in str(problems(space_of, day, A=walk(1), B=walk(2))[0])


def test_a_yield_that_could_not_move_its_future_is_refused():
    assert "is a yield" in str(problems(space_of, day_of({"yields": ["A"]}), A=walk(1), B=walk(2))[0])


@pytest.mark.parametrize(("settings", "column"), [({}, "price_pct"), ({"absolute": ["A", "B"]}, "price_abs")])
def test_a_price_stays_above_zero_unless_it_may_be_negative(settings, column):
    shocks = space_of(day_of(settings), A=walk(1), B=walk(2)).shocks(np.array([-150.0, -150.0]))
    assert getattr(shocks, column).ravel().tolist() == [-99.99, -150]


def test_volatility_follows_the_rule_or_the_series():
    days = np.arange(120)
    settings = {"volatility_pts_per_fall_pct": 0.5, "volatility": {"B": "V"}, "absolute": ["B"]}
    level = 50 + np.sin(days)
    space = space_of(day_of(settings), A=walk(1), B=level, V=120 - 2 * level)
    points = space.shocks(np.array([[-10.0, 10], [-3, 3]])).volatility_pts
    assert points == pytest.approx(np.array([[5, 0], [6, -6]]))


def test_the_table_is_read_back_as_the_same_shocks_in_every_unit(tmp_path):
    tables = {"securities": table("security,underlying,price,quote\nBOND,R,9,bond_yield")}
    prices = {"A": walk(1), "B": walk(2) - walk(2).mean(), "R": walk(3) / 10}
    space = space_of(day_of({"volatility_pts_per_fall_pct": 0.37}, **tables), **prices)
    assert space.units == ["pct", "abs", "bp"]
    assert space.moves[2] == pytest.approx(100 * (prices["R"][2:] - prices["R"][:-2]))
    x = space.root @ np.random.default_rng(0).normal(0, 5, (3, 20))
    space.scenario_table(x, [f"Found {number:02}" for number in range(20)]).to_csv(tmp_path / "s.csv", index=False)
    again = day_of(scenarios=pd.read_csv(tmp_path / "s.csv", dtype=str, keep_default_na=False), **tables)
    for name, values in vars(space.shocks(x)).items():
        assert (getattr(again.scenarios.set.shocks, name) == values).all(), name
    assert not again.scenarios.set.counted.any()
    assert (space.listed(again) == space.applied(x)).all()


def test_listed_prices_and_amounts_are_measured_in_percent():
    day = day_of(
        stressed_prices=table("contract_id,Published\nAF,90\nBF,60"),
        scenarios=table("scenario,target,price_shock_pct,price_shock_abs\nBoth,*,-10,-5"),
    )
    assert space_of(day, A=walk(1), B=walk(2)).listed(day) == pytest.approx(np.array([[-10, -15], [20, -20]]))
