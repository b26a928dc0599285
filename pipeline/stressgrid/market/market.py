"""The day's market as the workers need it: contracts, spread groups, published arrays and liquidity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, some
from stressgrid.base.settings import Settings
from stressgrid.market import marks
from stressgrid.market.listing import Listing, look_up
from stressgrid.market.portfolio_var import VarInputs, build_var_inputs
from stressgrid.market.securities import build_securities
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.contracts import Contracts, option_volatilities
from stressgrid_engine.liquidation import TradingLimits, liquidity
from stressgrid_engine.money import round_half_up
from stressgrid_engine.quotes import Quote, Quotes
from stressgrid_engine.risk_arrays import Skeleton
from stressgrid_engine.securities import Securities
from stressgrid_engine.spread_groups import SpreadGroups

LIQUIDITY_COLUMNS = ("advt", "var_1d_pct", "liquidation_days")


@dataclass(frozen=True)
class Market:
    """`published` holds, in cents, the risk arrays of the contracts in `published_rows`.

    `underlyings` has those of the contracts, and then those that only a security has. `asset_classes`, `sectors`,
    `issuers` and `markets` follow it, with "" for a blank. `expiry_rank` is each contract's place among its
    underlying's listed expiries, from 1 for the nearest, and is 0 if it has expired or has no expiry.
    A future that is `in_delivery` has no rank either, but it is not `expired`: it can still be held.
    """

    settings: Settings
    contract_ids: pa.Array
    expired: Flags
    in_delivery: Flags
    expiry_rank: Ints
    underlyings: list[str]
    asset_classes: list[str]
    sectors: list[str]
    issuers: list[str]
    markets: list[str]
    contracts: Contracts
    securities: Securities
    groups: SpreadGroups
    skeleton: Skeleton
    published_rows: Ints
    published: Floats
    liquidity: TradingLimits | None
    portfolio_var: VarInputs | None

    @property
    def in_netting_set(self) -> Flags:
        """For each contract, whether it is margined by portfolio VaR, and so has no risk array or LPAO."""
        if self.portfolio_var is None:
            return np.zeros(len(self.contracts), dtype=bool)
        return self.portfolio_var.margined

    @property
    def shock_rank(self) -> Ints:
        """The rank whose shock each contract takes. A future in delivery moves with the nearest expiry."""
        return np.where(self.in_delivery, 1, self.expiry_rank)

    @property
    def has_issuer(self) -> Flags:
        """For each underlying, whether a clearing member or a group issued it."""
        return np.array([issuer != "" for issuer in self.issuers], dtype=bool)

    def without_pledged_underlyings(self) -> "Market":
        """The market with only the underlyings that have contracts, for work that has no use for securities."""
        count = int(self.contracts.underlying.max(initial=-1)) + 1
        return replace(
            self,
            underlyings=self.underlyings[:count],
            asset_classes=self.asset_classes[:count],
            sectors=self.sectors[:count],
            issuers=self.issuers[:count],
            markets=self.markets[:count],
            securities=Securities.none(),
        )

    def remarked(self, contracts: Contracts) -> "Market":
        """The market with other marks or parameters, for which the published arrays no longer hold."""
        return replace(self, contracts=contracts, published_rows=self.published_rows[:0], published=self.published[:0])


def by_contract(table: Table, columns: list[str], contract_ids: pa.Array, findings: Findings) -> tuple[Ints, Floats]:
    """A wide table's rows for the listed contracts: which contracts they are, and their figures."""
    contract = places_in(table.text("contract_id"), contract_ids)
    if (contract < 0).any():
        findings.warn(
            f"{table.name}: {(contract < 0).sum():,} rows are for contracts not in instruments and are not used"
        )
    figures = np.array([table.wide[name] for name in columns]).reshape(len(columns), len(table)).T
    return contract[contract >= 0], figures[contract >= 0]


def _published(table: Table, contract_ids: pa.Array, skeleton: Skeleton, findings: Findings) -> tuple[Ints, Floats]:
    names = [f"s{number + 1}" for number in range(len(skeleton))]
    need = f"a risk array needs the {len(names)} elements s1 to {names[-1]}, by margin.price_step and volatility_step"
    if len(table) and set(table.wide) != set(names):
        odd = next(name for name in [*names, *table.wide] if (name in names) != (name in table.wide))
        findings.add(table.name, f"{need}; this table has {len(table.wide)}", odd)
    columns = {name: table.wide.get(name, np.zeros(len(table))) for name in names}
    for name, column in columns.items():
        table.report(findings, name, np.isnan(column), need)
    rows, arrays = by_contract(replace(table, wide=columns), names, contract_ids, findings)
    return rows, round_half_up(arrays, 2)


def _contracts(
    listing: Listing, underlying: Ints, tables: Mapping[str, Table], settings: Settings, today: date, findings: Findings
) -> Contracts:
    expiry = listing.inherited("expiry")
    quote = listing.inherited("quote")
    months = np.where(
        np.isnat(expiry), 0, (expiry.astype("datetime64[M]") - np.datetime64(today, "M")).astype(np.int64)
    )
    quotes = Quotes(
        np.select([quote == "rate", quote == "bond_yield"], [int(Quote.RATE), int(Quote.BOND_YIELD)], int(Quote.PRICE)),
        listing.inherited("contract_size"),
        marks.bond_rows(listing, tables["bonds"], findings),
    )
    calendar = Calendar.of_country(settings.holiday_country, settings.holidays)
    contracts = Contracts(
        sign=listing.sign,
        future=np.argsort(listing.row)[listing.future_row],
        underlying=underlying,
        quotes=quotes,
        can_be_negative=listing.inherited("can_be_negative") == "true",
        price=marks.fair_values(listing, tables, today, settings, findings),
        strike=listing.own("strike"),
        volatility_pct=listing.own("volatility_pct"),
        given_delta=listing.own("delta"),
        imr=listing.inherited("imr"),
        vsr_pct=listing.inherited("vsr_pct"),
        days=marks.days_from(today, expiry),
        next_days=marks.days_from(calendar.next_business_day(today), expiry),
        rpve_category=calendar.rpve_category(today, months),
        legacy=settings.margin.method == "legacy",
        settlement_days=marks.days_from(today, listing.inherited("settlement_date")),
    )
    skews = tables["skews"]
    skews.report(findings, "volatility_pct", skews["volatility_pct"] == 0, "a skew's volatility must be above 0")
    skew = marks.skew_volatilities(listing, skews, today)
    return replace(contracts, volatility_pct=option_volatilities(contracts, skew))


def _liquidity(table: Table, names: np.ndarray, settings: Settings, findings: Findings) -> TradingLimits | None:
    if not any(map(table.has, LIQUIDITY_COLUMNS)):
        all_in_netting_sets = len(names) and (look_up(table, "underlying", names, "netting_set") != "").all()
        if table.files and not all_in_netting_sets:
            findings.warn(
                f"{table.name} has none of {', '.join(LIQUIDITY_COLUMNS)}, so there is no LPAO (liquidation period "
                "add-on) and large positions may be charged too little margin; add those columns to charge it"
            )
        return None
    advt, var, days = (look_up(table, "underlying", names, column) for column in LIQUIDITY_COLUMNS)
    return liquidity(advt, var, days, settings.liquidation.participation_pct)


def _expiry_ranks(contracts: Contracts, live: Flags) -> Ints:
    days = pd.Series(contracts.days).where(live)
    return np.asarray(days.groupby(contracts.underlying).rank(method="dense").fillna(0), dtype=np.int64)


def build_market(listing: Listing, tables: Mapping[str, Table], settings: Settings, findings: Findings) -> Market:
    # Without a valuation date nothing will be run, but the rest can still be checked.
    today = settings.valuation_date or date(1995, 1, 2)
    underlying, names = pd.factorize(listing.inherited("underlying"), sort=True)
    only_pledged = sorted(set(tables["securities"]["underlying"]) - set(names))
    names = np.array([*names, *only_pledged], dtype=object)
    contracts = _contracts(listing, underlying, tables, settings, today, findings)
    contract_ids = listing.table.text("contract_id").take(listing.row)
    csg = listing.inherited("csg")
    past_expiry = contracts.days < 0
    expired = past_expiry & ~listing.in_delivery
    base = (listing.sign == 0) & np.isin(listing.own("size_type"), ["", "base"]) & (csg != "") & ~expired
    ssmr = look_up(tables["spread_groups"], "csg", csg, "ssmr")
    skeleton = Skeleton.from_steps(settings.margin.price_step, settings.margin.volatility_step)
    groups = SpreadGroups(
        listing.class_id, listing.csg_id, listing.ssg_id, base=base, csmr=listing.own("csmr"), ssmr=ssmr
    )
    published_rows, published = _published(tables["risk_arrays"], contract_ids, skeleton, findings)
    at_own_imr = listing.in_delivery[published_rows]
    if names_unused := contract_ids.take(published_rows[at_own_imr]).to_pylist():
        findings.warn(
            f"{tables['risk_arrays'].name}: a future in delivery is margined at its own imr, so these rows are not "
            f"used and can be removed: {some(names_unused)}"
        )
    return Market(
        settings=settings,
        contract_ids=contract_ids,
        expired=expired,
        in_delivery=listing.in_delivery,
        expiry_rank=_expiry_ranks(contracts, ~np.isnat(listing.inherited("expiry")) & ~past_expiry),
        underlyings=list(names),
        asset_classes=list(look_up(tables["underlyings"], "underlying", names, "asset_class")),
        sectors=list(look_up(tables["underlyings"], "underlying", names, "sector")),
        issuers=list(look_up(tables["underlyings"], "underlying", names, "issuer")),
        markets=list(look_up(tables["underlyings"], "underlying", names, "market")),
        contracts=contracts,
        securities=build_securities(tables, list(names), today, findings),
        groups=groups,
        skeleton=skeleton,
        published_rows=published_rows[~at_own_imr],
        published=published[~at_own_imr],
        liquidity=_liquidity(tables["underlyings"], names, settings, findings),
        portfolio_var=build_var_inputs(listing, underlying, tables, findings),
    )
