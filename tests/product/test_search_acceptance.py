"""The search against closed forms, a planted weak spot and brute force. Σ is worked out here, from the prices."""

import os

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.synthetic.days import make_market
from stressgrid.synthetic.default_test import with_government_bonds
from stressgrid_cluster.clients import local_client
from support import ROOT, TODAY, assert_same, cents, history, table

# Every future here is worth R10,000, so a contract gains R100 for each percent.
RANDS_PER_PCT = 100
IMR = 300
# The full check takes 20,000 and about a minute. These are the first of the same draws.
RANDOM_SCENARIOS = int(os.environ.get("RANDOM_SCENARIOS", "500"))


def prices_of(names, *, correlation=0.6, drift=0.0, days=500):
    random = np.random.default_rng(7)
    common = np.sqrt(correlation) * random.normal(size=(days, 1))
    own = np.sqrt(1 - correlation) * random.normal(size=(days, len(names)))
    returns = drift + (common + own) * np.linspace(0.01, 0.015, len(names))
    return history(**dict(zip(names, 100 * np.exp(returns.cumsum(axis=0)).T, strict=True)))


def moves_of(prices, horizon=2):
    return 100 * prices.drop(columns="date").pct_change(horizon).dropna()


def sigma_of(moves):
    return moves.T @ moves / len(moves)


def deviation(exposures, prices, horizon=2):
    """√(wᵀΣw), for the rands that each underlying gains in a percent."""
    sigma = sigma_of(moves_of(prices, horizon))
    w = pd.Series(exposures).reindex(sigma.index, fill_value=0)
    return np.sqrt(w @ sigma @ w)


def exposures_of(quantities):
    return {name: RANDS_PER_PCT * quantity for name, quantity in quantities.items()}


def margin_of(quantities):
    return IMR * sum(map(abs, quantities.values()))


def futures_day(**books):
    """Each account is its own member."""
    rows = [(account, name, quantity) for account, book in books.items() for name, quantity in book.items()]
    positions = pd.DataFrame(rows, columns=["account", "contract_id", "quantity"])
    names = positions["contract_id"].unique()
    instruments = pd.DataFrame({"contract_id": names, "underlying": names}).assign(
        kind="future", expiry="2026-06-18", price=100.0, contract_size=100, imr=IMR
    )
    return {"instruments": instruments, "positions": positions}


def search(day, prices, *, fund=1_000_000, settings=None, **options):
    settings = TODAY | {"fund.size": fund} | (settings or {})
    return stressgrid.search(day, history=prices, settings=settings, **options)


def run_beside_the_listed(day, scenarios, settings, **options):
    """The listed scenarios stay, since they set the large exposure add-on that was collected."""
    both = pd.concat([day.get("scenarios"), scenarios], ignore_index=True)
    settings = TODAY | {"reverse.scenarios": "none"} | settings
    outcomes = stressgrid.run(day | {"scenarios": both}, settings=settings, **options)["scenarios"]
    return outcomes[outcomes["scenario"].isin(scenarios["scenario"])]


def shocks_of(scenarios):
    """A row for each scenario, in percent for prices and basis points for yields."""
    shocks = scenarios.reindex(columns=["price_shock_pct", "yield_shock_bp"]).astype(float).sum(axis=1)
    return scenarios.assign(shock=shocks).pivot(index="scenario", columns="target", values="shock")


def distances_of(scenarios, sigma):
    shocks = shocks_of(scenarios).reindex(columns=sigma.index).fillna(0).to_numpy()
    return np.sqrt(np.sum(shocks * np.linalg.solve(sigma, shocks.T).T, axis=1))


def scenarios_of(shocks, names, yields=()):
    rows = pd.DataFrame(
        {
            "scenario": np.repeat([f"Trial {number}" for number in range(len(shocks))], len(names)),
            "target": np.tile(names, len(shocks)),
            "large_exposure": False,
        }
    )
    is_yield = rows["target"].isin(yields)
    return rows.assign(
        price_shock_pct=np.where(is_yield, np.nan, shocks.ravel()),
        yield_shock_bp=np.where(is_yield, shocks.ravel(), np.nan),
    )


BOOK = {"AAA": 900, "BBB": -1400, "CCC": 300, "DDD": 700, "EEE": -200}


@pytest.mark.parametrize(("horizon", "drift"), [(2, 0), (5, 0.004)])
def test_one_account_of_futures_meets_the_closed_form(horizon, drift):
    prices = prices_of(list(BOOK), drift=drift)
    one_deviation = deviation(exposures_of(BOOK), prices, horizon)
    found = search(futures_day(A=BOOK), prices, fund=2_000_000, radius=8, horizon=horizon).summary
    assert found["radius"] == 8
    assert found["requirement"] == pytest.approx(8 * one_deviation - margin_of(BOOK), rel=0.01)
    assert cents(found["headroom"]) == cents(2_000_000 - found["requirement"])
    assert found["distance_to_failure"] == pytest.approx((2_000_000 + margin_of(BOOK)) / one_deviation, rel=0.01)


@pytest.mark.parametrize("distance", [5.9, 6.1])
def test_failure_is_sought_to_three_times_the_radius_though_nothing_is_lost_within_it(distance):
    prices = prices_of(list(BOOK))
    fund = round(distance * deviation(exposures_of(BOOK), prices) - margin_of(BOOK))
    found = search(futures_day(A=BOOK), prices, fund=fund, radius=2).summary
    assert found["requirement"] == 0
    assert found["distance_to_failure"] == (pytest.approx(distance, rel=0.01) if distance < 6 else None)


def test_the_default_radius_is_the_largest_move_of_the_first_principal_component_of_pnl():
    prices = prices_of(list(BOOK))
    moves = moves_of(prices) * pd.Series(exposures_of(BOOK))
    variances, components = np.linalg.eigh(sigma_of(moves))
    largest = np.abs(moves @ components[:, -1]).max() / np.sqrt(variances[-1])
    assert search(futures_day(A=BOOK), prices).summary["radius"] == pytest.approx(largest, rel=0.01)


def test_the_worst_pair_need_not_hold_the_member_that_can_lose_most():
    books = {"Short": {"AAA": -1300}, "First": {"BBB": 900}, "Second": {"CCC": 800}}
    prices = prices_of(["AAA", "BBB", "CCC"])
    pair = books["First"] | books["Second"]
    found = search(futures_day(**books), prices, radius=6).summary
    assert set(found["groups"]) == {"First", "Second"}
    assert found["requirement"] == pytest.approx(6 * deviation(exposures_of(pair), prices) - margin_of(pair), rel=0.01)


def test_a_planted_spread_that_every_listed_scenario_passes_is_found_and_its_member_named():
    names = [f"S{number:02}" for number in range(12)]
    prices = prices_of(names, correlation=0.9)
    spread = {"S05": 20_000, "S06": -20_000}
    outright = {f"Outright {name}": {name: 400 * (-1) ** place} for place, name in enumerate(names)}
    day = futures_day(Spreader=spread, **outright)
    # The margin gives credit for the spread, and every listed scenario moves its legs together.
    day["accounts"] = pd.DataFrame({"account": ["Spreader", *outright], "clearing_member": ["Spreader", *outright]})
    day["accounts"]["jspan"] = [3_000_000] + [400 * IMR] * len(outright)
    day["scenarios"] = table("""
        scenario,target,price_shock_pct
        Crash,*,-20
        Rally,*,15
    """)
    settings = {"fund.size": 2_000_000, "fund.cover": "cover1"}
    assert stressgrid.run(day, settings=TODAY | settings).summary["verdict"]["sufficient"]

    found = search(day, prices, settings=settings, radius=5).summary
    assert found["headroom"] < 0
    assert list(found["groups"]) == ["Spreader"]
    assert found["distance_to_failure"] == pytest.approx(5_000_000 / deviation(exposures_of(spread), prices), rel=0.01)


def test_collateral_falls_with_the_position_though_no_contract_is_written_on_it():
    day = futures_day(A={"AAA": 1000})
    day["accounts"] = table("account,clearing_member,collateral\nA,A,0")
    day["securities"] = table("security,underlying,price,haircut_pct\nPledge,BBB,100,0")
    day["holdings"] = table("account,security,quantity\nA,Pledge,3000")
    prices = prices_of(["AAA", "BBB"])
    found = search(day, prices, radius=6, settings={"collateral.minimum_cash_pct": 0}).summary
    worst = 6 * deviation({"AAA": 100_000, "BBB": 3000}, prices) - 300_000
    # The collateral is 3% of the exposure, so 1% would be too loose to see it well.
    assert found["requirement"] == pytest.approx(worst, rel=0.001)


def test_a_defaulters_own_share_is_lost_whole_so_the_distance_is_spent_on_the_rest():
    book = {"AAA": 1000, "OWN": 600}
    day = futures_day(A=book)
    day["accounts"] = table("account,clearing_member\nA,A")
    day["underlyings"] = table("underlying,issuer\nAAA,\nOWN,A")
    prices = prices_of(list(book), correlation=0.1)
    found = search(day, prices, radius=6).summary
    worst = 6 * deviation({"AAA": 100_000}, prices) + 6_000_000 - margin_of(book)
    assert found["requirement"] == pytest.approx(worst, rel=0.001)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"P88": -9000, "C112": -2000}, id="wings with next to no delta today"),
        pytest.param({"P97": -3000, "P93": 6000}, id="a loss that peaks inside the radius"),
    ],
)
def test_options_lose_as_much_as_anywhere_on_a_fine_mesh(options):
    day = futures_day(A={"AAA": 1, "BBB": 40})
    listed = table("""
        contract_id,kind,future_id,strike,volatility_pct
        P88,put,AAA,88,20
        P93,put,AAA,93,20
        P97,put,AAA,97,20
        C112,call,AAA,112,20
    """)
    futures = day["instruments"].assign(expiry="2026-03-19", vsr_pct=2)
    day["instruments"] = pd.concat([futures.astype(str), listed], ignore_index=True)
    held = pd.DataFrame({"account": "A", "contract_id": list(options), "quantity": list(options.values())})
    day["positions"] = pd.concat([day["positions"], held], ignore_index=True)
    day["accounts"] = table("account,clearing_member,jspan\nA,A,10000")
    prices = prices_of(["AAA", "BBB"])
    sigma = sigma_of(moves_of(prices))
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(sigma).T
    mesh = scenarios_of(np.concatenate([radius * circle for radius in range(1, 11)]), sigma.index)
    worst = run_beside_the_listed(day, mesh, {})["cover2"].max()
    assert worst > 100_000
    assert search(day, prices, radius=10).summary["requirement"] == pytest.approx(worst, rel=0.01)


def synthetic_day(*, accounts, scenarios, contracts):
    """As the demo makes its day, with a history for the yields of its bonds too."""
    made = make_market(accounts=accounts, scenarios=scenarios, days=1, contracts=contracts, seed=0)
    today = next(made.days)
    episodes = pd.read_csv(ROOT / "configs" / "south-african-episodes.csv")
    listed = pd.concat([episodes, today.tables["scenarios"]], ignore_index=True)
    day = with_government_bonds(today.tables | {"scenarios": listed})
    prices = made.history.iloc[-750:].reset_index()
    moves = moves_of(prices)
    random = np.random.default_rng(3)
    for bond in day["bonds"]["underlying"]:
        prices[bond] = 9 + random.normal(0, 0.06, len(prices)).cumsum()
        moves[bond] = 100 * prices[bond].diff(2)
    settings = {"fund.skin_in_the_game": today.settings["fund"]["skin_in_the_game"]}
    return day, prices, sigma_of(moves), settings


def test_on_the_demos_book_it_beats_random_scenarios_and_run_agrees_to_the_cent():
    day, prices, sigma, settings = synthetic_day(accounts=5000, scenarios=60, contracts=960)
    profile = ROOT / "configs" / "supervisory.toml"
    found = stressgrid.search(day, history=prices, config=profile, settings=TODAY | settings)
    radius = found.summary["radius"]
    directions = np.random.default_rng(0).normal(size=(RANDOM_SCENARIOS, len(sigma)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    shocks = radius * directions @ np.linalg.cholesky(sigma).T
    trials = scenarios_of(shocks, sigma.index, yields=day["bonds"]["underlying"])
    scenarios = found["scenarios"]
    is_within = distances_of(scenarios, sigma) <= radius * 1.001
    within = shocks_of(scenarios).index[is_within]

    outcomes = run_beside_the_listed(day, pd.concat([scenarios, trials]), settings, config=profile)
    of_trials = outcomes[outcomes["scenario"].str.startswith("Trial")]
    assert len(of_trials) == RANDOM_SCENARIOS
    assert found.summary["headroom"] <= of_trials["headroom"].min()
    assert found.summary["requirement"] >= of_trials["cover2"].max() > 0
    worst = outcomes[outcomes["scenario"].isin(within)].sort_values("headroom").iloc[0]
    assert cents(worst["headroom"]) == cents(found.summary["headroom"])
    assert cents(worst["cover2"]) == cents(found.summary["requirement"])
    assert {worst["first_group"], worst["second_group"]} == set(found.summary["groups"])


def test_a_seed_gives_one_answer_for_any_blocks_and_on_a_cluster():
    day, prices, _, settings = synthetic_day(accounts=60, scenarios=6, contracts=360)

    def searched(grid, client=None):
        profile = ROOT / "configs" / "supervisory.toml"
        return stressgrid.search(
            day, history=prices, seed=4, config=profile, settings=TODAY | settings | grid, client=client
        )

    whole = searched({})
    assert whole.summary["requirement"] > 0
    with local_client(2, 1 << 30) as client:
        split = searched({"grid.rows_per_block": 250, "grid.scenarios_per_block": 128}, client)
    assert_same(whole, split)
    for key in ("radius", "requirement", "headroom", "groups", "distance_to_failure"):
        assert split.summary[key] == whole.summary[key]
