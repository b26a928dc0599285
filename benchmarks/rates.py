"""Portfolio VaR on one core, beside SciPy and NumPy, on a synthetic interest-rate book."""

import itertools
from functools import partial

import numpy as np
from scipy import sparse

from stressgrid_engine.money import to_cents
from stressgrid_engine.portfolio_var import PortfolioVar, VarTerms, portfolio_var
from stressgrid_engine.positions import Positions, net_positions
from timing import in_turns, timed

CONTRACTS = 200
UNDERLYINGS = 20
NETTING_SETS = 3
ANCHORS = 8
# The rival's accounts at a time, so that each product stays in cache.
CHUNK = 100


def synthetic_terms(random: np.random.Generator) -> VarTerms:
    underlying = np.arange(CONTRACTS) * UNDERLYINGS // CONTRACTS
    pv01 = -random.uniform(5, 120, CONTRACTS)
    key_rate_pv01 = pv01[:, None] * random.dirichlet(np.ones(ANCHORS), CONTRACTS)
    historical_bp = 8 * random.standard_t(4, 1000) + random.normal(0, 4, (ANCHORS, 1000))
    what_if_bp = np.array(list(itertools.product((60, -60, 0), repeat=ANCHORS))).T
    return VarTerms(
        netting_set=underlying % NETTING_SETS,
        underlying=underlying,
        historical=to_cents(key_rate_pv01 @ historical_bp),
        what_if=to_cents(key_rate_pv01 @ what_if_bp),
        pv01=pv01,
        rank=3,
        from_pv01=dict.fromkeys(range(UNDERLYINGS), np.array([-np.inf, -1e6, -5e5, 0, 5e5, 1e6])),
        spread_bp={each: np.array([20.0, 10, 4, 4, 10, 20]) + each for each in range(UNDERLYINGS)},
    )


def synthetic_book(random: np.random.Generator, accounts: int) -> Positions:
    """Ten positions an account. Sizes have a long tail, so that some accounts need 64-bit sums."""
    account = np.repeat(np.arange(accounts), 10)
    size = np.ceil(random.lognormal(3, 1.5, len(account))).astype(np.int64)
    quantity = size * random.choice([-1, 1], len(account))
    return net_positions(account, random.integers(CONTRACTS, size=len(account)), quantity, accounts)


def scipy_portfolio_var(positions: Positions, terms: VarTerms) -> PortfolioVar:
    """CSR × dense and a partial sort. Doubles hold these whole cents exactly."""
    shape = (positions.accounts, CONTRACTS)
    book = sparse.csr_array((positions.quantity.astype(np.float64), positions.contract, positions.start), shape)
    var = np.zeros(positions.accounts)
    for netting_set in np.unique(terms.netting_set):
        inside = np.flatnonzero(terms.netting_set == netting_set)
        held = book[:, inside]
        vectors = terms.historical[inside].astype(np.float64)
        for first in range(0, positions.accounts, CHUNK):
            pnl = held[first : first + CHUNK] @ vectors
            pnl.partition(terms.rank - 1, axis=1)
            var[first : first + CHUNK] -= np.minimum(pnl[:, terms.rank - 1], 0)
    worst = np.zeros(positions.accounts)
    # Narrow strips of scenarios keep the vectors in cache too.
    strips = [np.ascontiguousarray(strip, dtype=np.float64) for strip in np.array_split(terms.what_if, 27, axis=1)]
    for first in range(0, positions.accounts, 10 * CHUNK):
        rows = slice(first, first + 10 * CHUNK)
        held = book[rows]
        for strip in strips:
            np.minimum(worst[rows], (held @ strip).min(axis=1), out=worst[rows])
    pv01 = (book @ sparse.csr_array((terms.pv01, (np.arange(CONTRACTS), terms.underlying)))).toarray()
    cost = np.zeros(positions.accounts)
    for underlying, net in enumerate(pv01.T):
        step = np.searchsorted(terms.from_pv01[underlying], net, side="right") - 1
        cost += np.abs(net) * terms.spread_bp[underlying][step] / 2
    return PortfolioVar(var.astype(np.int64), -worst.astype(np.int64), to_cents(cost))


def compare_portfolio_var(accounts: int, repeats: int) -> None:
    random = np.random.default_rng(0)
    terms = synthetic_terms(random)
    positions = synthetic_book(random, accounts)
    print(
        f"Portfolio VaR on one core: {accounts:,} accounts, {len(positions.contract):,} net positions, "
        f"{terms.historical.shape[1]:,} historical and {terms.what_if.shape[1]:,} what-if scenarios"
    )
    # This loads the compiled kernel, as importing SciPy loads its own.
    answer = portfolio_var(positions, terms)
    sides = {
        "stressgrid": partial(timed, portfolio_var, positions, terms),
        "SciPy": partial(timed, scipy_portfolio_var, positions, terms),
    }
    best = in_turns(repeats, sides)
    ours = best["stressgrid"]
    theirs = best["SciPy"]
    if not np.array_equal(answer, theirs.answer):
        raise SystemExit("SciPy's portfolio VaR disagrees with stressgrid's")
    print(f"  stressgrid       {ours.seconds:7.3f} s")
    print(f"  SciPy and NumPy  {theirs.seconds:7.3f} s; equal to the cent; {theirs.seconds / ours.seconds:.1f}×")
