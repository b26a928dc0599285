"""How often `search` misses the worst case of synthetic books of butterflies and ratio spreads near expiry.

The reference is a dense search with its own option prices, covariance and Cover 2 rule, and none of the product's code.
Run it with `python benchmarks/search_study.py`. It fails if more than two of the 60 books are missed by over 1%.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

import stressgrid

BOOKS = 60
TOLERANCE = 0.01
MOST_MISSES = 2
RADIUS = 8
PRICE = 1000.0
SIZE = 10
VOLATILITY_PCT = 20
YEARS = 3 / 365
STRIKES = np.arange(800, 1201, 50)
# Contracts at neighbouring strikes: a butterfly and two ratio spreads.
SPREADS = ((-1, 2, -1), (-2, 3), (-1, 2))
SHOCKS_PCT = np.linspace(-60, 60, 12_001)
DRAWS = 60_000
PEAKS = 40
NEIGHBOURS = 60


@dataclass(frozen=True)
class Book:
    """`legs` has account, underlying, sign (+1 for a call), strike and quantity. Accounts are numbered from 0."""

    legs: pd.DataFrame
    member: np.ndarray
    margin: np.ndarray
    prices: np.ndarray
    points_per_fall: float


def make_book(seed: int) -> Book:
    random = np.random.default_rng(seed)
    underlyings = random.integers(2, 6)
    members = random.integers(3, 6)
    member = np.repeat(np.arange(members), random.integers(1, 4, members))
    legs = []
    for account in range(len(member)):
        for _ in range(random.integers(1, 4)):
            spread = SPREADS[random.choice(len(SPREADS), p=[0.5, 0.25, 0.25])]
            underlying = random.integers(underlyings)
            sign = random.choice([-1, 1])
            lots = random.integers(100, 3000 if len(spread) == 3 else 600)
            strikes = STRIKES[::sign][random.integers(2, len(STRIKES) - len(spread) + 1) :]
            legs += [(account, underlying, sign, strikes[at], lots * ratio) for at, ratio in enumerate(spread)]
    common = random.normal(size=(300, 1)) * random.uniform(0, 1.2, underlyings)
    returns = (common + random.normal(size=(300, underlyings))) * random.uniform(0.008, 0.016, underlyings)
    return Book(
        legs=pd.DataFrame(legs, columns=["account", "underlying", "sign", "strike", "quantity"]),
        member=member,
        margin=random.integers(20_000, 200_000, len(member)),
        prices=100 * np.exp(returns.cumsum(axis=0)),
        points_per_fall=float(random.choice([0, 0.8])),
    )


def searched(book: Book) -> float:
    """The Cover 2 requirement that the product finds."""
    legs = book.legs.assign(
        kind=np.where(book.legs["sign"] > 0, "call", "put"), future_id="U" + book.legs["underlying"].astype(str)
    )
    legs["contract_id"] = legs["future_id"] + legs["kind"] + legs["strike"].astype(str)
    names = [f"U{number}" for number in range(book.prices.shape[1])]
    futures = pd.DataFrame({"contract_id": names, "underlying": names}).assign(
        kind="future", expiry="2026-03-05", price=PRICE, contract_size=SIZE, imr=600, vsr_pct=2
    )
    options = legs[["contract_id", "kind", "future_id", "strike"]].drop_duplicates()
    day = {
        "instruments": pd.concat([futures, options], ignore_index=True).assign(volatility_pct=VOLATILITY_PCT),
        "positions": legs.groupby(["account", "contract_id"], as_index=False)["quantity"].sum(),
        "accounts": pd.DataFrame(
            {"account": range(len(book.member)), "clearing_member": book.member, "jspan": book.margin}
        ),
    }
    history = pd.DataFrame(book.prices, columns=names).assign(date=pd.bdate_range(end="2026-03-02", periods=300))
    settings = {
        "valuation_date": "2026-03-02",
        "synthetic": True,
        "history.volatility_pts_per_fall_pct": book.points_per_fall,
        "history.volatility_pts_per_rise_pct": 0,
    }
    return float(stressgrid.search(day, history=history, radius=RADIUS, settings=settings).summary["requirement"])


def black(sign: int, strike: float, shock_pct: np.ndarray, points_per_fall: float) -> np.ndarray:
    """Black (1976), undiscounted, in rands for a contract."""
    future = PRICE * (1 + shock_pct / 100)
    width = (VOLATILITY_PCT + points_per_fall * np.maximum(-shock_pct, 0)) / 100 * np.sqrt(YEARS)
    d1 = np.log(future / strike) / width + width / 2
    return SIZE * sign * (future * ndtr(sign * d1) - strike * ndtr(sign * (d1 - width)))


def dense(book: Book) -> float:
    """The largest requirement among many points of the ball, with the best of them refined by random steps."""
    moves = 100 * (book.prices[2:] / book.prices[:-2] - 1)
    root = np.linalg.cholesky(moves.T @ moves / len(moves))
    size = len(root)
    losses = np.zeros((size, len(SHOCKS_PCT), len(book.member)))
    for account, underlying, sign, strike, quantity in book.legs.itertuples(index=False):
        gain = black(sign, strike, SHOCKS_PCT, book.points_per_fall) - black(sign, strike, np.zeros(1), 0)
        losses[underlying, :, account] -= quantity * gain
    membership = np.eye(book.member.max() + 1)[book.member]

    def requirement(points: np.ndarray) -> np.ndarray:
        rows = np.rint((points @ root.T - SHOCKS_PCT[0]) / (SHOCKS_PCT[1] - SHOCKS_PCT[0])).astype(int)
        loss = sum(losses[underlying][rows[..., underlying]] for underlying in range(size))
        return np.sort(np.maximum(loss - book.margin, 0) @ membership)[..., -2:].sum(axis=-1)

    def inside(points: np.ndarray) -> np.ndarray:
        return points * RADIUS / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), RADIUS)

    random = np.random.default_rng(0)
    points = inside(random.normal(size=(DRAWS, size)) * RADIUS / np.sqrt(size))
    points = points[np.argsort(-requirement(points))[: DRAWS // 20]]
    peaks = []
    while len(points) and len(peaks) < PEAKS:
        peaks.append(points[0])
        points = points[np.linalg.norm(points - points[0], axis=1) > 1]
    best = np.array(peaks)
    for step in np.geomspace(1.5, 0.005, 40):
        steps = step * random.normal(size=(len(best), NEIGHBOURS, size))
        steps[:, 0] = 0
        near = inside(best[:, None] + steps)
        best = near[np.arange(len(best)), requirement(near).argmax(axis=1)]
    return float(requirement(best).max())


def shortfall(seed: int) -> float:
    """The share of the dense search's worst case that the product misses."""
    book = make_book(seed)
    return 1 - searched(book) / dense(book)


def main() -> int:
    shortfalls = pd.Series([shortfall(seed) for seed in range(BOOKS)])
    missed = shortfalls[shortfalls > TOLERANCE]
    for seed, share in missed.items():
        print(f"Book {seed} is missed by {share:.1%}")
    print(f"{len(missed)} of {BOOKS} synthetic books are missed by over {TOLERANCE:.0%}")
    print(f"The shortfall runs from {shortfalls.min():.2%} to {shortfalls.max():.2%}")
    return int(len(missed) > MOST_MISSES)


if __name__ == "__main__":
    sys.exit(main())
