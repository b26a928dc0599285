"""P&L per contract when the zero curve changes shape, the what-if curves, and PV01."""

from itertools import product
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.bonds import BondTerms, rounded_all_in
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up
from stressgrid_engine.quotes import Quote

WHAT_IF_TERMS_YEARS = np.array([1 / 365, 0.25, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0])
_WHAT_IF_MOVES_BP = (60.0, -60.0, 0.0)
_FORWARD_PERIOD_YEARS = 0.25


def what_if_shifts() -> Floats:
    """The 6,561 curves in bp, as (`WHAT_IF_TERMS_YEARS`, scenarios)."""
    return np.array(list(product(_WHAT_IF_MOVES_BP, repeat=len(WHAT_IF_TERMS_YEARS)))).T


class _JointShapes(NamedTuple):
    """The pairs of shapes that two segments take together, and which pair each scenario has.

    The first segment's shape is given as its shift at the start and its rise to the end, and the second's by its place.
    """

    start_bp: Floats
    rise_bp: Floats
    second: Ints
    of_scenario: Ints


class _Curves:
    """Shifts that are linear between their anchors and flat past them.

    A segment runs from one anchor to the next. The what-if curves have only nine shapes in each. A cash flow depends on
    its own segment and the settlement date's, so it is discounted at most 81 times and not once for each scenario.
    """

    def __init__(self, terms_years: Floats, shifts_bp: Floats) -> None:
        if not len(terms_years) or len(terms_years) != len(shifts_bp) or not (np.diff(terms_years) > 0).all():
            raise ValueError("the terms must rise, with one row of shifts for each")
        self.terms_years = terms_years
        self.scenarios = shifts_bp.shape[1]
        self.shapes: list[Floats] = []
        self.shape_of_scenario: list[Ints] = []
        self._joint_shapes: dict[tuple[int, int], _JointShapes] = {}
        for start, end in zip(shifts_bp, [*shifts_bp[1:], shifts_bp[-1]], strict=True):
            # A complex number holds the pair, because `unique` is slow along an axis.
            pairs, place = np.unique(start + 1j * end, return_inverse=True)
            self.shapes.append(np.array([pairs.real, pairs.imag]))
            self.shape_of_scenario.append(place)

    def segments(self, years: Floats) -> Ints:
        return np.asarray(np.maximum(np.searchsorted(self.terms_years, years, side="right") - 1, 0))

    def along(self, years: Floats) -> Floats:
        """Each term's place among the anchors, such as 2.5 for half way along segment 2."""
        return np.asarray(np.interp(years, self.terms_years, np.arange(len(self.terms_years))))

    def within(self, segment: int, years: Floats) -> Floats:
        """The shifts in bp at terms in one segment, as (terms, shapes)."""
        start, end = self.shapes[segment]
        return np.asarray(start + (self.along(years) - segment)[:, None] * (end - start))

    def at(self, years: float) -> Floats:
        """The shift at one term in each scenario."""
        term = np.array([years])
        segment = self.segments(term)[0]
        return np.asarray(self.within(segment, term)[0, self.shape_of_scenario[segment]])

    def joint_shapes(self, first: int, second: int) -> _JointShapes:
        """The distinct pairs of shapes in two segments. They are kept, since most bonds ask for the same ones."""
        if (first, second) not in self._joint_shapes:
            in_first = self.shape_of_scenario[first]
            in_second = self.shape_of_scenario[second]
            _, example, place = np.unique(in_first * self.scenarios + in_second, return_index=True, return_inverse=True)
            start, end = (anchor[in_first[example]] for anchor in self.shapes[first])
            self._joint_shapes[first, second] = _JointShapes(
                start_bp=start, rise_bp=end - start, second=in_second[example], of_scenario=place
            )
        return self._joint_shapes[first, second]


def _bond_price(bond: BondTerms, yield_pct: float, settlement_years: float, curves: _Curves) -> Floats:
    """A bond's unrounded all-in price at settlement, per R100 nominal, as (scenarios,).

    A future is a forward purchase, so a shift moves both the value of each cash flow and the cost of carrying the bond
    to settlement. With t₀ and s₀ the settlement date's term and shift, a flow at term t with shift s takes the forward
    shift f, and is discounted over its n coupon periods from settlement:

        f     = (s × t − s₀ × t₀) / (t − t₀) = s + (s − s₀) × t₀ / (t − t₀)
        price = Σ flow / (1 + (yield + f) / 2)ⁿ

    The second form of f is exactly s for a parallel shift. The next coupon is at least a day after settlement, so
    t > t₀. If settlement has passed, f lies between s₀ and s.

    Parameters
    ----------
    bond : BondTerms
        The bond as seen from the settlement date.
    yield_pct : float
        The future's quoted yield, in percent, compounded twice a year.
    settlement_years : float
        t₀, in years of 365 days from the valuation date. It is negative if settlement has passed.
    curves : _Curves
        The shifts in the zero rate, in basis points. A rise is positive.

    Notes
    -----
    The discounting is that of `bonds.all_in_price`. The forward shift is this project's own rule.
    """
    later = np.arange(int(bond.later_periods) + 1)
    flows = np.full(len(later), bond.coupon_pct / 2)
    flows[0] *= bond.cum_coupon
    flows[-1] += 100
    periods = bond.days_to_coupon / bond.days_in_period + later
    years_after_settlement = bond.days_to_coupon / 365 + later / 2
    years = settlement_years + years_after_settlement
    carry_weight = settlement_years / years_after_settlement

    settlement = np.array([settlement_years])
    settlement_segment = curves.segments(settlement)[0]
    at_settlement_bp = curves.within(settlement_segment, settlement)[0]
    segments = curves.segments(years)
    along = curves.along(years) - segments
    price = np.zeros(curves.scenarios)
    for segment in np.unique(segments):
        inside = segments == segment
        shapes = curves.joint_shapes(segment, settlement_segment)
        shift_bp = shapes.start_bp + along[inside, None] * shapes.rise_bp
        forward_bp = shift_bp + (shift_bp - at_settlement_bp[shapes.second]) * carry_weight[inside, None]
        shifted_pct = yield_pct + forward_bp / 100
        if len(flows) == 1:
            # The pricing formula uses simple interest in the last coupon period.
            discounted = flows[0] / (1 + shifted_pct / 100 * bond.days_to_coupon / 365)
        else:
            discounted = flows[inside, None] * np.exp(-periods[inside, None] * np.log1p(shifted_pct / 200))
        price += discounted.sum(axis=0)[shapes.of_scenario]
    return price


def _forward_shift_bp(start_years: float, curves: _Curves) -> Floats:
    """The shift in the forward rate that the zero rates at the two ends of the period imply."""
    end_years = start_years + _FORWARD_PERIOD_YEARS
    at_start = curves.at(start_years)
    return at_start + (curves.at(end_years) - at_start) * end_years / _FORWARD_PERIOD_YEARS


def _future_value(contracts: Contracts, row: int, curves: _Curves) -> Floats:
    """Rands per contract in each scenario."""
    quotes = contracts.quotes
    quoted = contracts.price[row]
    if quotes.quote[row] == Quote.BOND_YIELD:
        if np.isnan(quotes.bond[row]).any():
            return np.full(curves.scenarios, np.nan)
        price = _bond_price(BondTerms(*quotes.bond[row]), quoted, contracts.settlement_days[row] / 365, curves)
        all_in = rounded_all_in(quotes.bond[[row]], price[None, :])[0]
        return np.asarray(quotes.size[row] * round_half_up(all_in, 4) / 1e6)
    shifted = np.full(curves.scenarios, quoted)
    if quotes.quote[row] == Quote.RATE:
        expiry_years = max(contracts.days[row], 0) / 365
        shifted += _forward_shift_bp(expiry_years, curves) / 100
    return np.asarray(quotes.value(np.array([row]), shifted[None, :])[0])


def curve_pnl(contracts: Contracts, rows: Ints, terms_years: Floats, shifts_bp: Floats) -> Floats:
    """Each contract's P&L when the zero curve shifts: its value on the shifted curve, less its value today.

    A bond future's cash flows each take the forward shift from settlement (`_bond_price`), and a rate future takes
    that over the quarter from expiry. An option is revalued on its shifted future, at today's volatility. A future
    quoted as a price does not move, so the caller must say so or refuse it.

    Parameters
    ----------
    contracts : Contracts
        The whole market, at today's marks.
    rows : (rows,) int
        The contracts to value.
    terms_years : (terms,) float
        The curve's anchors, rising, in years from the valuation date.
    shifts_bp : (terms, scenarios) float
        The shift in the zero rate at each anchor, in basis points. A rise is positive.

    Returns
    -------
    (rows, scenarios) float
        Whole cents per long contract, positive for a gain; NaN where a mark is unknown.

    Notes
    -----
    The pricing is this project's own rule: see "Pricing a shift of the curve" in docs/reference/portfolio-var.md.
    """
    curves = _Curves(terms_years, shifts_bp)
    futures, future_of_row = np.unique(contracts.future[rows], return_inverse=True)
    after = np.empty((len(futures), curves.scenarios))
    with np.errstate(all="ignore"):
        for place, future in enumerate(futures):
            after[place] = _future_value(contracts, future, curves)
    before = contracts.quotes.value(futures, contracts.price[futures, None])
    cents = round_half_up(after - before, 2, operand=before)[future_of_row]

    is_option = contracts.sign[rows] != 0
    options = rows[is_option]
    if len(options):
        value = contracts.option_value(
            contracts.rounded(after)[future_of_row[is_option]],
            contracts.volatility_pct[options, None],
            contracts.days,
            among=np.searchsorted(contracts.options, options),
        )
        operand = contracts.largest_operand[options, None]
        cents[is_option] = round_half_up(value - contracts.value[options, None], 2, operand=operand)
    return cents


def what_if_pnl(contracts: Contracts, rows: Ints) -> Floats:
    """`curve_pnl` on the what-if curves."""
    return curve_pnl(contracts, rows, WHAT_IF_TERMS_YEARS, what_if_shifts())


def pv01(contracts: Contracts, given: Floats | None = None) -> Floats:
    """Each contract's PV01, (contracts,): the rands that one long contract gains when every rate rises by 1 bp.

        future   `curve_pnl` of that shift, so negative for a bond future, and 0 for one quoted as a price†
        option   delta × its future's PV01†

    `given` has the same shape and unit, and is used wherever it is not NaN.
    """
    if given is None:
        given = np.full(len(contracts), np.nan)
    futures = contracts.futures[contracts.yield_quoted[contracts.futures]]
    computed = np.zeros(len(contracts))
    computed[futures] = curve_pnl(contracts, futures, np.ones(1), np.ones((1, 1)))[:, 0] / 100
    of_future = np.where(np.isnan(given), computed, given)[contracts.future]
    return np.where(np.isnan(given), contracts.delta * of_future, given)
