"""What the held contracts in a netting set need for portfolio VaR."""

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import MAX_LISTED, Problem, UnlistedRows, some
from stressgrid.market.day import Day
from stressgrid.market.needs import require_column, require_revaluation
from stressgrid.market.portfolio_var import VarInputs, Vectors, fewest_scenarios, figures_of
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.quotes import Quote

# Three moves at each of eight terms.
_IF_MISSING = "if a 0 stands for a missing figure, their margin is too small, so give the real one"
_COMPUTED_CURVES = 3**8


def require_var_inputs(day: Day, held: Flags) -> None:
    """Those of `held` that are in a netting set must have vectors, a PV01 and close-out spreads."""
    inputs = day.market.portfolio_var
    if inputs is None:
        return
    held = held & inputs.margined & ~day.market.expired
    if not held.any():
        return
    if "pnl_vectors" not in day.unreadable:
        _require_historical(day, inputs, held)
    if "what_if_vectors" not in day.unreadable:
        _require_what_if(day, inputs, held)
    if "close_out_spreads" not in day.unreadable:
        _require_spreads(day, inputs, held)
    _warn_of_doubtful_figures(day, inputs, held)


def _flagged(day: Day, rows: Ints) -> Flags:
    flags = np.zeros(len(day.market.contracts), dtype=bool)
    flags[rows] = True
    return flags


def _require_whole_vectors(day: Day, table: Table, held: Flags) -> None:
    """A short vector is one problem, at its first blank, however many cells it lacks."""
    row = places_in(day.market.contract_ids, table.text("contract_id"))
    rows = np.sort(row[held & (row >= 0)])
    names = list(table.wide)
    blank = np.isnan(figures_of(table)[rows])
    if not blank.any():
        return
    blank &= ~np.array([table.faulty[name][rows] for name in names]).T
    short = np.flatnonzero(blank.any(axis=1))
    cause = f"the vectors are of unequal length: a held contract needs a figure in all {len(names):,} scenarios"
    for place in short[:MAX_LISTED]:
        table.report(day.findings, names[blank[place].argmax()], rows[[place]], cause)
    if len(short) > MAX_LISTED:
        day.findings.problems.append(UnlistedRows.of(table.name, None, cause, count=len(short) - MAX_LISTED))


def _require_historical(day: Day, inputs: VarInputs, held: Flags) -> None:
    table = day.tables["pnl_vectors"]
    cause = "a held contract in a netting set needs its row in pnl_vectors; give one, or run calibrate with --curves"
    day.listing.report(day.findings, "contract_id", held & ~_flagged(day, inputs.historical.rows), cause)
    _require_whole_vectors(day, table, held)
    confidence = day.settings.portfolio_var.confidence_pct
    fewest = fewest_scenarios(confidence)
    if len(table) and len(table.wide) < fewest:
        cause = (
            f"{len(table.wide):,} scenarios are too few for portfolio_var.confidence_pct = {confidence:g}, "
            f"which needs at least {fewest:,}"
        )
        day.findings.add(table.name, cause)


def _require_what_if(day: Day, inputs: VarInputs, held: Flags) -> None:
    table = day.tables["what_if_vectors"]
    given = held & _flagged(day, inputs.what_if.rows)
    _require_whole_vectors(day, table, held)
    count = len(table.wide)
    if len(inputs.what_if.rows) and not count:
        day.findings.add(table.name, "this table needs a column for each what-if scenario, and has none")
    elif len(inputs.what_if.rows) and count != _COMPUTED_CURVES:
        cause = (
            f"the vectors are of unequal length: what_if_vectors has {count:,} scenarios, but this held contract "
            f"has no row there, and the vector computed for it would have {_COMPUTED_CURVES:,}; add its row"
        )
        day.listing.report(day.findings, "contract_id", held & ~given, cause)
    elif given.any() and (held & ~given).any():
        day.findings.warn(
            f"{table.name}: some held contracts have computed what-if vectors, which are added to these column by "
            "column; the margin is wrong unless the curves are in the same order"
        )
    contracts = day.market.contracts
    computed = held & (~given | np.isnan(inputs.pv01))
    require_revaluation(day, computed)
    undated = computed & (contracts.quotes.quote == Quote.RATE) & np.isnat(day.listing.inherited("expiry"))
    require_column(day, "expiry", undated, "its forward period")


def _require_spreads(day: Day, inputs: VarInputs, held: Flags) -> None:
    table = day.tables["close_out_spreads"]
    named = table["underlying"]
    for underlying in np.unique(day.market.contracts.underlying[held]).tolist():
        name = day.market.underlyings[underlying]
        if underlying not in inputs.from_pv01:
            cause = "a held underlying in a netting set needs close-out spreads: its own, or those of *"
            day.findings.problems.append(Problem(table.name, None, "underlying", name, cause))
        elif np.isfinite(lowest := inputs.from_pv01[underlying][0]):
            first_step = (named == (name if name in named else "*")) & (table["from_pv01"] == lowest)
            cause = "no spread covers a PV01 below this; add a step with a blank from_pv01"
            table.report(day.findings, "from_pv01", first_step, cause)


def _all_zero(day: Day, vectors: Vectors) -> Flags:
    return _flagged(day, vectors.rows[~vectors.cents.any(axis=1)]) & bool(vectors.names)


def _future_sign(day: Day, inputs: VarInputs) -> Floats:
    """The sign of the PV01 of each contract's future. A computed one is negative: value falls as yields rise."""
    return np.asarray(np.sign(np.nan_to_num(inputs.pv01[day.market.contracts.future], nan=-1.0)))


def _warn_of_doubtful_figures(day: Day, inputs: VarInputs, held: Flags) -> None:
    """A zero is often a figure that was missing from an export, and a PV01 is often quoted without its sign."""
    market = day.market
    contracts = market.contracts

    def warn(table: str, flagged: Flags, what: str, remedy: str = _IF_MISSING) -> None:
        if flagged.any():
            names = some(market.contract_ids.filter(flagged).to_pylist())
            day.findings.warn(f"{day.tables[table].name}: {what}: {names}; {remedy}")

    # An option far out of the money can have no exposure, and a bond index future has none to the what-if curves.
    futures = held & (contracts.sign == 0)
    on_yields = futures & (contracts.quotes.quote != Quote.PRICE)
    warn(
        "pnl_vectors",
        futures & _all_zero(day, inputs.historical),
        "these held futures have only zeros, so they add nothing to the VaR",
    )
    warn(
        "what_if_vectors",
        on_yields & _all_zero(day, inputs.what_if),
        "these held futures have only zeros, so they add nothing to the what-if loss",
    )
    warn(
        "instruments",
        on_yields & (inputs.pv01 == 0),
        "these held futures have a pv01 of 0, so they have no close-out cost",
    )
    warn(
        "instruments",
        futures & (contracts.quotes.quote == Quote.BOND_YIELD) & (inputs.pv01 > 0),
        "pv01 is the change in value for +1 bp, which is negative for a bond, but these held futures have it above 0",
        "correct the sign, or their close-out cost can be netted the wrong way",
    )
    warn(
        "instruments",
        held & (contracts.quotes.quote != Quote.PRICE) & (contracts.sign * inputs.pv01 * _future_sign(day, inputs) < 0),
        "a call's pv01 has its future's sign and a put's the other, but these held options do not follow that",
        "correct the sign, or their close-out cost can be netted the wrong way",
    )
    # A pv01 of 0 says that the future is on a bond index. A bond future that lacks its quote looks just the same.
    future_pv01 = inputs.pv01[contracts.future]
    all_given = _flagged(day, inputs.what_if.rows) & ~(np.isnan(inputs.pv01) & np.isnan(future_pv01))
    warn(
        "instruments",
        held & (contracts.quotes.quote == Quote.PRICE) & (future_pv01 != 0) & ~all_given,
        "a computed what-if P&L or PV01 is 0 for these held contracts, because their futures are quoted as a "
        "price, which no change of yield moves",
        "their margin may be too small, so correct the quote, give both figures, or write a pv01 of 0 for a bond "
        "index future",
    )
    free = [underlying for underlying, spreads in inputs.spread_bp.items() if (spreads == 0).any()]
    warn(
        "close_out_spreads",
        held & np.isin(contracts.underlying, free),
        "these held contracts have a step with a spread of 0, where closing out costs nothing",
    )
    if held.any() and day.settings.margin.imr_scale != 1:
        day.findings.warn(
            "margin.imr_scale does not scale portfolio VaR, which margins some of the held contracts, so their "
            "margin is the same at any scale"
        )
