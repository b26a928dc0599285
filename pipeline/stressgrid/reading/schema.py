"""The input tables: their columns, the other names that those go by, and the values that they allow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from stressgrid.base.currency import HOME_CURRENCY, RAND
from stressgrid.reading.numbers import Unit

MAX_QUANTITY = 1e12
MAX_AMOUNT = 9e13


def plain_name(header: str) -> str:
    """A header or file name without its case, spacing, punctuation or a note of the home currency."""
    home = HOME_CURRENCY.get()
    note = r"\((r|zar|rands?)\)" if home == RAND else rf"\({home.lower()}\)"
    header = re.sub(note, "", header.lower()).replace("%", "pct")
    return re.sub(r"[\W_]+", "", header)


@dataclass(frozen=True)
class Column:
    """`aliases` rank below the name, and `last_resort` names count only when nothing else matches."""

    name: str
    kind: Literal["id", "label", "choice", "date"] | Unit
    required: bool = False
    aliases: str = ""
    last_resort: str = ""
    least: float = -MAX_AMOUNT
    most: float = MAX_AMOUNT
    choices: Mapping[str, str] = field(default_factory=dict)
    takes_none: bool = False
    # Where a blank and a zero mean opposite things, a dash could be either: accountants write it for zero.
    refuses_dash: bool = False

    @cached_property
    def ranks(self) -> dict[str, int]:
        bare = re.sub("_(pct|pts|bp)$", "", self.name)
        tiers = (self.last_resort, f"{self.aliases},{bare}", self.name)
        ranks = {plain_name(name): rank for rank, names in enumerate(tiers) for name in names.split(",") if name}
        return {name + "pct": rank for name, rank in ranks.items() if self.kind == "percent"} | ranks


@dataclass(frozen=True)
class Schema:
    """No two rows may share `key`. A wide table's other columns are numbers too.

    A daily table holds for its own date alone, and a standing one until it is replaced.
    A large table is read by the workers, who shuffle it by its `account` column.
    """

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    wide: bool = False
    dated: Literal["daily", "standing"] | None = "standing"
    large: bool = False

    @property
    def sided(self) -> bool:
        return _QUANTITY in self.columns

    @cached_property
    def accepted(self) -> tuple[Column, ...]:
        """The columns, and those that only say which day a row is of and which way its quantity goes."""
        return (*self.columns, *([SIDE, _LONG, _SHORT] if self.sided else []), *([AS_OF] if self.dated else []))

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.accepted if column.name == name)


def _choices(**spellings: str) -> dict[str, str]:
    return {plain_name(way): value for value, ways in spellings.items() for way in [value, *ways.split()]}


def _flag(name: str) -> Column:
    return Column(name, "choice", choices=_choices(true="t yes y 1", false="f no n 0"))


_CONTRACT = Column(
    "contract_id",
    "id",
    True,
    "instrument id,tradable instrument id,instrument master id",
    "contract,contract code,instrument",
)
_NAME = Column("name", "label", aliases="contract name", last_resort="contract code,contract")
_ACCOUNT = Column("account", "id", True, "client,account id,position account,client code")
_QUANTITY = Column(
    "quantity", "whole", True, "position,net qty,qty,net position,pos", least=-MAX_QUANTITY, most=MAX_QUANTITY
)
SIDE = Column(
    "side",
    "choice",
    aliases="buy/sell,sell/buy,b/s,buy or sell,bought/sold,long/short,short/long,l/s,long or short,direction,"
    "buy sell indicator,buy sell ind,buy sell flag,long short indicator,long short ind,long short flag,"
    "position side,trade side,position direction,trade direction",
    choices=_choices(buy="b bought bot purchase long l", sell="s sold sld sale short"),
)


def _leg_headers(*words: str) -> str:
    forms = ("{}", "{} qty", "{} quantity", "{} position", "{} positions", "{} pos", "{} contracts", "{} lots")
    forms_after = ("qty {}", "quantity {}", "position {}", "contracts {}", "gross {}", "open {}", "total {}")
    return ",".join(form.format(word) for word in words for form in (*forms, *forms_after))


_LONG = Column(
    "long",
    "whole",
    aliases=_leg_headers("long", "longs"),
    last_resort=_leg_headers("buy", "bought"),
    least=0,
    most=MAX_QUANTITY,
)
_SHORT = Column(
    "short",
    "whole",
    aliases=_leg_headers("short", "shorts"),
    last_resort=_leg_headers("sell", "sold"),
    least=-MAX_QUANTITY,
    most=MAX_QUANTITY,
)
# The aliases can only date a snapshot. The last resorts could as well date a trade.
AS_OF = Column(
    "as_of",
    "date",
    aliases="as of date,as at,as at date,valuation date,val date,snapshot,snapshot date,"
    "business date,business day,report date,reporting date,cob,cob date,eod date,mtm date,statement date",
    last_resort="date,dt,datum,folder date,trade date,trading date,trading day,deal date,transaction date,run date,"
    "position date,positions date,value date,effective date,timestamp,date time",
)
_ALPHA = "alpha code,undl,aggregated alpha code"
_UNDERLYING = Column("underlying", "id", True, _ALPHA)
_MEMBER = Column("clearing_member", "id", True, "cm", "member")
_CSG = "class spread group,csg id,correct csg"
_PRICE = "mtm,future mtm,mtm price"
_VOLATILITY = "vol,omv,atm volatility"

_INSTRUMENTS = (
    _CONTRACT,
    Column(
        "kind",
        "choice",
        True,
        "c/p/f",
        "instrument type,instrument class,type",
        choices=_choices(future="f fut futures", call="c", put="p"),
    ),
    _NAME,
    Column("price", "plain", aliases=_PRICE),
    Column("volatility_pct", "percent", aliases=_VOLATILITY, least=0, most=10_000),
    Column("underlying", "id", aliases=_ALPHA),
    Column("expiry", "date", aliases="expiry date"),
    Column("delivery_date", "date"),
    Column("contract_size", "plain", last_resort="size", least=1e-9),
    Column(
        "size_type",
        "choice",
        aliases="contract size type,mini/maxi indicator",
        choices=_choices(base="", mini="", maxi=""),
    ),
    Column("csg", "label", aliases=_CSG),
    Column("imr", "plain", aliases="imr official,initial margin requirement", least=0, most=1e10),
    Column("csmr", "plain", aliases="class spread margin requirement", least=0, most=1e10),
    Column("vsr_pct", "percent", aliases="volatility scanning range", least=0, most=1000),
    _flag("can_be_negative"),
    Column("quote", "choice", choices=_choices(price="", rate="", bond_yield="")),
    Column("settlement_date", "date", aliases="sett date"),
    Column("future_id", "id", aliases="underlying future,underlying future id"),
    Column("strike", "plain", aliases="strike price"),
    Column("delta", "fraction", aliases="option delta", least=-1, most=1),
    Column("pv01", "plain", least=-1e10, most=1e10, refuses_dash=True),
    Column("open_interest", "whole", aliases="oi,open int", least=0, most=MAX_QUANTITY),
)
_UNDERLYINGS = (
    _UNDERLYING,
    Column("asset_class", "label"),
    Column("sector", "label"),
    Column("advt", "plain", aliases="average daily value traded", least=0),
    Column("var_1d_pct", "percent", aliases="one day var,1 day var", least=0, most=1000),
    Column(
        "liquidation_days", "plain", aliases="liquidation period,imr liquidation period assumption", least=0, most=1000
    ),
    Column("spot", "plain", least=0),
    Column("currency", "label"),
    Column("fx_rate", "plain", least=1e-9),
    Column("liquidity_rating", "label"),
    Column("shares_in_issue", "plain", least=1),
    _flag("extended_limits"),
    Column("issuer", "label"),
    Column("market", "label"),
    Column("netting_set", "label"),
)
_ACCOUNTS = (
    _ACCOUNT,
    _MEMBER,
    Column("trading_member", "label", aliases="tm"),
    Column("owner", "label"),
    Column("type", "choice", aliases="account type", choices=_choices(client="c", house="h")),
    Column("additional_margin_pct", "percent", least=0, most=10_000),
    Column("collateral", "plain", least=0, refuses_dash=True),
    Column("jspan", "plain", aliases="jspan value,jspan margin", least=0),
    Column("required_margin", "plain", least=0, refuses_dash=True),
)
_SCENARIOS = (
    Column("scenario", "id", required=True),
    Column("target", "id", required=True, last_resort="underlying"),
    Column("expiry_rank", "label"),
    Column("price_shock_pct", "percent", least=-10_000, most=100_000),
    Column("price_shock_abs", "plain"),
    Column("volatility_shock_pts", "percent", aliases="vol shock,vol shock pts", least=-10_000, most=10_000),
    Column("yield_shock_bp", "plain", least=-10_000, most=100_000),
    _flag("large_exposure"),
    Column("note", "label"),
)
_BONDS = (
    _UNDERLYING,
    Column("coupon_pct", "percent", required=True, least=0, most=100),
    Column("maturity", "date", True, "maturity date"),
    Column("books_closed_days", "whole", least=0, most=90),
    Column("coupon_dates", "label"),
)
_SKEWS = (
    _UNDERLYING,
    Column("expiry", "date", True, "expiry date"),
    Column("strike", "plain", required=True),
    Column("volatility_pct", "percent", True, _VOLATILITY, least=0, most=10_000),
)
_RATES = (
    Column("currency", "id", required=True),
    Column("days", "whole", required=True, least=0),
    Column("rate_pct", "percent", required=True, least=-10, most=1000),
    Column("days_per_year", "whole", least=360, most=366),
)
_TRADES = (
    _ACCOUNT,
    _CONTRACT,
    _QUANTITY,
    Column("price", "plain", aliases="trade price,deal price"),
    Column("type", "choice", choices=_choices(trade="deal", exercise="", assignment="")),
)
_MULTIPLIER = Column("multiplier", "plain", True, "factor,margin factor", least=0.01, most=100)
_SPREAD_GROUPS = (
    Column("csg", "id", True, _CSG),
    Column("ssg", "label", True, "series spread group,ssg name,ssg id", takes_none=True),
    Column("ssmr", "plain", aliases="series spread margin requirement", least=0, most=1e10),
)
_MEMBERS = (
    _MEMBER,
    Column("group", "label"),
    Column("fund_contribution", "plain", aliases="contribution", least=0),
    Column("extra_margin", "plain", least=0),
)
_SECURITY = Column("security", "id", True, "security id", "isin")
_SECURITIES = (
    _SECURITY,
    _UNDERLYING,
    Column("price", "plain", True, "mtm,mtm price"),
    Column("quote", "choice", choices=_choices(price="", bond_yield="")),
    Column("haircut_pct", "percent", least=0, most=100),
)
_HOLDINGS = (_ACCOUNT, _SECURITY, Column("quantity", "whole", True, "qty", "units,nominal", least=0, most=MAX_QUANTITY))
_LIQUID_RESOURCES = (
    Column("resource", "id", required=True),
    Column("amount", "plain", required=True, least=0),
    Column("provider", "label"),
    Column("days", "whole", least=0, most=100_000),
)
_CLOSE_OUT_SPREADS = (
    _UNDERLYING,
    Column("from_pv01", "plain", refuses_dash=True),
    Column("spread_bp", "plain", True, "bid ask spread,bid ask spread bp", least=0, most=10_000),
)
_ADJUSTMENTS = (
    _UNDERLYING,
    Column("ex_date", "date", required=True),
    Column("ratio", "plain", required=True, least=1e-6, most=1e6),
)

DAY_TABLES = {
    schema.name: schema
    for schema in (
        Schema("instruments", _INSTRUMENTS, key=("contract_id",), dated="daily"),
        Schema("positions", (_ACCOUNT, _CONTRACT, _QUANTITY), dated="daily", large=True),
        Schema("spread_groups", _SPREAD_GROUPS, key=("csg",)),
        Schema("underlyings", _UNDERLYINGS, key=("underlying",)),
        Schema("accounts", _ACCOUNTS, dated="daily", large=True),
        Schema("members", _MEMBERS, key=("clearing_member",)),
        Schema("securities", _SECURITIES, key=("security",), dated="daily"),
        Schema("holdings", _HOLDINGS, dated="daily", large=True),
        Schema("liquid_resources", _LIQUID_RESOURCES, key=("resource",)),
        Schema("risk_arrays", (_CONTRACT,), key=("contract_id",), wide=True, dated="daily"),
        Schema("stressed_prices", (_CONTRACT, _NAME), key=("contract_id",), wide=True, dated="daily"),
        Schema("pnl_vectors", (_CONTRACT,), key=("contract_id",), wide=True, dated="daily"),
        Schema("what_if_vectors", (_CONTRACT,), key=("contract_id",), wide=True, dated="daily"),
        Schema("close_out_spreads", _CLOSE_OUT_SPREADS, key=("underlying", "from_pv01")),
        Schema("scenarios", _SCENARIOS, key=("scenario", "target", "expiry_rank"), dated=None),
        Schema("bonds", _BONDS, key=("underlying",)),
        Schema("skews", _SKEWS, key=("underlying", "expiry", "strike"), dated="daily"),
        Schema(
            "dividends",
            (_UNDERLYING, Column("ex_date", "date", required=True), Column("amount", "plain", required=True, least=0)),
        ),
        Schema("adjustments", _ADJUSTMENTS, key=("underlying", "ex_date")),
        Schema("rates", _RATES, key=("currency", "days")),
        Schema("trades", _TRADES, dated="daily"),
        Schema(
            "liquidity_multipliers",
            (Column("liquidity_rating", "id", required=True), _MULTIPLIER),
            key=("liquidity_rating",),
        ),
        Schema(
            "concentration_multipliers",
            (Column("from_pct", "percent", required=True, least=0, most=100), _MULTIPLIER),
            key=("from_pct",),
        ),
        Schema("limit_multipliers", (_UNDERLYING, _MULTIPLIER), key=("underlying",)),
    )
}
INTRADAY_PRICES = Schema(
    "prices",
    (
        _CONTRACT,
        Column("price", "plain", True, _PRICE),
        Column("volatility_pct", "percent", aliases=_VOLATILITY, least=0),
    ),
    key=("contract_id",),
    dated="daily",
)
FIGURES = Schema(
    "figures",
    (
        _ACCOUNT,
        Column("jspan", "plain", aliases="jspan value,jspan margin"),
        Column("lpao", "plain", aliases="liquidation add on,liquidation period add-on,liquidation period add-on value"),
        Column("worst_stressed_vm", "plain"),
        Column("sead", "plain"),
        Column("large_exposure", "plain", aliases="large position add on,large exposure add-on"),
        Column("initial_margin", "plain", aliases="im"),
        Column("securities_counted", "plain"),
        Column("liquidation_cost", "plain"),
        Column("portfolio_var", "plain"),
        Column("historical_var", "plain"),
        Column("what_if_loss", "plain"),
        Column("close_out_cost", "plain"),
    ),
    key=("account",),
)
SCHEMAS = DAY_TABLES | {schema.name: schema for schema in (INTRADAY_PRICES, FIGURES)}
