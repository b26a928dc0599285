"""Every setting, with its default and its allowed range."""

import re
from datetime import date
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from stressgrid.base.currency import RAND

MAX_GRID_STEPS = 100


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _divides_the_range(step: float) -> float:
    steps = 2 / step
    if abs(steps - round(steps)) > 1e-6 or steps > MAX_GRID_STEPS + 0.5:
        raise ValueError(f"must divide the range -1 to 1 into a whole number of steps, at most {MAX_GRID_STEPS}")
    return step


def _no_credentials(url: str) -> str:
    if "@" in url or urlsplit(url).query:
        raise ValueError("must hold no credentials; give them in the environment or an AWS profile")
    return url


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('must be the name of a time zone, such as "Africa/Johannesburg" or "UTC"') from None
    return name


def _currency_code(code: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", code):
        raise ValueError('must be the three-letter ISO code of a currency, such as "ZAR" or "EUR"')
    return code.upper()


def _known_country(code: str) -> str:
    from stressgrid_engine.calendar import Calendar

    if not re.fullmatch("[A-Za-z]{2}", code):
        raise ValueError('must be the two-letter ISO code of a country, such as "ZA" or "DE"')
    Calendar.of_country(code.upper())
    return code.upper()


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Rands = Annotated[Number, Field(ge=0, le=9e13)]
Positive = Annotated[Number, Field(gt=0)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Step = Annotated[Positive, Field(le=2), AfterValidator(_divides_the_range)]
Period = tuple[date, date]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Margin(Section):
    method: Literal["itac", "legacy"] = "itac"
    price_step: Step = 0.25
    volatility_step: Step = 2
    imr_scale: Annotated[Positive, Field(le=100)] = 1
    offset_cap_pct: Percent | None = None
    currency_route: Literal["spot", "forward"] = "spot"


class PortfolioVar(Section):
    confidence_pct: Annotated[Number, Field(ge=50, lt=100)] = 99.7
    horizon_days: Count = 2


class Liquidation(Section):
    threshold: Rands = 10_000_000
    participation_pct: Annotated[Percent, Field(gt=0)] = 33.3
    non_trading_days: Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, le=250)] = 1


class LargeExposure(Section):
    threshold: Rands = 40_000_000
    include_lpao: bool = True


class Stress(Section):
    round_after_size: bool = False
    margin_under: tuple[str, ...] = ()
    issuer_default_pct: Annotated[Number, Field(ge=-100, le=0)] = -100
    liquidation_cost: Annotated[Number, Field(ge=0, le=100)] = 0
    porting: Literal["none", "winners"] = "none"


class Collateral(Section):
    minimum_cash_pct: Percent = 65


class Liquidity(Section):
    horizon_days: Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)] = 1


class Fund(Section):
    size: Rands | None = None
    skin_in_the_game: Rands = 0
    cover: Literal["cover1", "cover2", "emir"] = "cover2"
    margin_held: Literal["posted", "called"] = "posted"
    unused_contributions: Literal["withheld", "shared"] = "withheld"
    house_covers_clients: bool = False
    assessment_cap_pct: Annotated[Number, Field(ge=0, le=1000)] = 100
    recovery: Literal["assessments", "gains_haircut"] = "assessments"
    defaulters: tuple[str, ...] = ()
    target_headroom: Rands = 0


class Reverse(Section):
    scenarios: Literal["auto", "all", "none"] | Count = "auto"
    step: Annotated[Number, Field(ge=0.01, le=1)] = 0.1
    precision: Annotated[Number, Field(ge=0.001, le=1)] = 0.005
    max_multiple: Annotated[Number, Field(ge=1, le=8)] = 5


class Input(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    position_dates: Literal["snapshot", "trade"] | None = None
    columns: dict[str, dict[str, str]] = Field(default_factory=dict)


class History(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    sheet: str | None = None
    products: dict[str, str] = Field(default_factory=dict)
    series_column: str | None = None
    price_column: str | None = None
    proxies: dict[str, str] = Field(default_factory=dict)
    volatility: dict[str, str] = Field(default_factory=dict)
    value_traded: dict[str, str] = Field(default_factory=dict)
    exchange_rates: dict[str, str] = Field(default_factory=dict)
    volatility_pts_per_fall_pct: Number = 0
    volatility_pts_per_rise_pct: Number = 0
    absolute: tuple[str, ...] = ()
    yields: tuple[str, ...] = ()
    scale: dict[str, Positive] = Field(default_factory=dict)
    drop_spikes: bool = False
    drop_stale: bool = False
    max_gap_days: Annotated[int, Field(ge=0)] = 5
    max_stale_days: Count = 14
    start: date | None = None
    end: date | None = None


class Calibration(Section):
    method: Literal["volatility", "var"] = "volatility"
    risk_parameter: Positive = 3.5
    long_term_days: Annotated[Count, Field(ge=30)] | None = None
    trigger_step: Rands = 0
    lower_trigger_steps: Count = 2
    trigger_steps: dict[str, Positive] = Field(default_factory=dict)
    confidence_pct: Annotated[Number, Field(gt=50, lt=100)] = 99.7
    horizon_days: Count = 2
    lookback_days: Count = 750
    every_days: Annotated[Count, Field(le=260)] = 1
    procyclicality: Literal["none", "buffer", "releasing_buffer", "stressed", "floor"] = "none"
    stressed_period: Period | None = None


class Review(Section):
    headroom_pct: Percent = 10
    group_loss_pct: Percent = 45
    unpaid_margin_pct: Percent = 5
    growth_pct: Annotated[Number, Field(ge=0)] = 50
    growth_floor_pct: Percent = 5
    growth_runs: Count = 20


class Grid(Section):
    rows_per_block: Count | None = None
    scenarios_per_block: Count | None = None


class Cluster(Section):
    workers: Annotated[int, Field(ge=0, le=1024)] | None = None
    scheduler: Annotated[str, AfterValidator(_no_credentials)] | None = None
    timeout_seconds: Positive = 30
    spill_above_mb: Count = 500
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


class Storage(Section):
    endpoint_url: Annotated[str, AfterValidator(_no_credentials)] | None = None
    timeout_seconds: Annotated[Positive, Field(le=86_400)] = 120


class Settings(Section):
    valuation_date: date | None = None
    synthetic: bool = False
    strict: bool = False
    caveats: tuple[str, ...] = ()
    currency: Annotated[str, AfterValidator(_currency_code)] = RAND
    holiday_country: Annotated[str, AfterValidator(_known_country)] = "ZA"
    holidays: tuple[date, ...] = ()
    margin: Margin = Field(default_factory=Margin.model_construct)
    portfolio_var: PortfolioVar = Field(default_factory=PortfolioVar.model_construct)
    liquidation: Liquidation = Field(default_factory=Liquidation.model_construct)
    large_exposure: LargeExposure = Field(default_factory=LargeExposure.model_construct)
    stress: Stress = Field(default_factory=Stress.model_construct)
    collateral: Collateral = Field(default_factory=Collateral.model_construct)
    liquidity: Liquidity = Field(default_factory=Liquidity.model_construct)
    fund: Fund = Field(default_factory=Fund.model_construct)
    reverse: Reverse = Field(default_factory=Reverse.model_construct)
    input: Input = Field(default_factory=Input.model_construct)
    history: History = Field(default_factory=History.model_construct)
    calibration: Calibration = Field(default_factory=Calibration.model_construct)
    review: Review = Field(default_factory=Review.model_construct)
    grid: Grid = Field(default_factory=Grid.model_construct)
    cluster: Cluster = Field(default_factory=Cluster.model_construct)
    storage: Storage = Field(default_factory=Storage.model_construct)

    def recorded(self, *also: str) -> dict[str, Any]:
        """The settings that can change a daily run's figures, and the sections named in `also`."""
        left_out = {"strict", "caveats", "history", "calibration", "review", "grid", "cluster", "storage"} - set(also)
        return self.model_dump(mode="json", exclude=left_out)
