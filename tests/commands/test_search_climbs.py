"""Books of futures whose worst case has a closed form, and which need one particular part of the climb."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.search import trials
from support import TODAY, history

# Every future is worth R10,000.
RANDS_PER_PCT = 100


def search(quantities, margins, returns, radius):
    """`quantities` is (members, underlyings), and `returns` is (days, underlyings) in percent."""
    names = [f"U{number}" for number in range(returns.shape[1])]
    members = [f"M{number}" for number in range(len(quantities))]
    rows = [(members[row], names[column], quantities[row, column]) for row, column in np.argwhere(quantities)]
    day = {
        "instruments": pd.DataFrame({"contract_id": names, "underlying": names}).assign(
            kind="future", expiry="2026-06-18", price=100.0, contract_size=100, imr=300
        ),
        "positions": pd.DataFrame(rows, columns=["account", "contract_id", "quantity"]),
        "accounts": pd.DataFrame({"account": members, "clearing_member": members, "jspan": margins}),
    }
    prices = 100 * np.vstack([np.ones(len(names)), 1 + returns / 100]).cumprod(axis=0)
    settings = TODAY | {"stress.round_after_size": True}
    past = history(**dict(zip(names, prices.T, strict=True)))
    return stressgrid.search(day, history=past, horizon=1, radius=radius, settings=settings)


@pytest.mark.parametrize("seed", range(2))
def test_two_members_who_each_lose_nothing_at_the_others_worst_are_found_together(seed):
    random = np.random.default_rng(seed)
    returns = random.normal(size=(400, 40))
    sigma = returns.T @ returns / len(returns)
    # Each of eight members has five underlyings to itself.
    quantities = np.repeat(np.eye(8, dtype=int), 5, axis=1) * random.choice([-1, 1], 40) * random.integers(400, 500, 40)
    exposures = RANDS_PER_PCT * quantities
    margin = 190_000
    pairs = [first + second for first, second in combinations(exposures, 2)]
    worst = max(5 * np.sqrt(pair @ sigma @ pair) for pair in pairs) - 2 * margin

    assert search(quantities, margin, returns, radius=5).summary["requirement"] == pytest.approx(worst, rel=1e-4)


def test_a_move_that_its_floor_lengthens_is_drawn_back(monkeypatch):
    """U0 would fall by 160%. Stopping it at the floor parts it from U1, which history makes a far longer move."""
    random = np.random.default_rng(0)
    returns = (random.normal(size=(400, 1)) + 0.2 * random.normal(size=(400, 2))) * [8, 1]
    inverse = np.linalg.inv(returns.T @ returns / len(returns))
    radius = 20
    attempt = trials.Tester.attempt
    lengthened = []

    def watched(tester, points):
        tried = attempt(tester, points)
        for trial, asked in zip(tried, np.linalg.norm(points, axis=0), strict=True):
            lengthened.append(np.sqrt(trial.moves @ inverse @ trial.moves) - asked)
        return tried

    monkeypatch.setattr(trials.Tester, "attempt", watched)
    result = search(np.array([[10, 1000]]), 0, returns, radius)

    assert max(lengthened) < 1e-6
    shocks = result["scenarios"].pivot(index="scenario", columns="target", values="price_shock_pct").astype(float)
    distances = np.sqrt(((shocks @ inverse) * shocks.to_numpy()).sum(axis=1))
    assert distances.max() <= radius + 1e-6
    assert distances.to_dict() == pytest.approx(result["found"].set_index("scenario")["distance"].to_dict())
    # The worst case has U0 at its floor, and U1 as low as the radius then allows.
    floor = -99.99
    lowest = np.roots([inverse[1, 1], 2 * inverse[0, 1] * floor, inverse[0, 0] * floor**2 - radius**2]).min()
    worst = -RANDS_PER_PCT * (10 * floor + 1000 * lowest)
    assert result.summary["requirement"] == pytest.approx(worst, rel=0.01)
