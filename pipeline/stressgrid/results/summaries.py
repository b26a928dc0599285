"""The shape of each kind of result's summary. Money is in rands, and dates are ISO text.

A command builds one of the `...Summary` types, and `Output.finish` adds the `Envelope`. A reader gets the type
back from `summary_as`. Keys that a stored run of an earlier version may lack are `NotRequired`.
"""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, TypeVar, cast

# The settings as recorded, by section. `base.settings` declares their shape.
RecordedSettings = dict[str, Any]
# How each file was read, by its name. The values have the fields of `base.readings.FileReading`.
Readings = dict[str, dict[str, Any]]
# The SHA-256 of each file, by its name.
Digests = dict[str, str]


class Envelope(TypedDict):
    """What every finished result has, whatever its kind. A result that was never written has no digests."""

    format_version: int
    kind: str
    # A result from before the setting has none, and is in rands.
    currency: NotRequired[str]
    versions: dict[str, str]
    created: str
    files: list[str]
    timings: dict[str, float]
    digests: NotRequired[Digests]
    summary_digest: NotRequired[str]


class Identity(TypedDict):
    """All that a day's figures depend on."""

    valuation_date: str
    settings: RecordedSettings
    calendar: NotRequired[list[str]]
    inputs: Digests
    build: str


class GridUsed(TypedDict):
    runner: str
    account_blocks: int
    resumed_blocks: NotRequired[int]
    worker_versions: NotRequired[dict[str, list[str]]]


class Provenance(TypedDict):
    """Where a day came from, and how it was read and run. `not_computed` gives the reason for each figure."""

    day: str
    synthetic: bool
    counts: dict[str, int]
    grid: GridUsed
    timings: dict[str, float]
    not_computed: dict[str, str]
    readings: NotRequired[Readings]
    files_ignored: NotRequired[list[str]]
    warnings: list[str]


class CheckSummary(Identity, Provenance):
    """A day that was read and found sound."""


class CoverSummary(TypedDict):
    """The groups that default in one scenario, and what they lose beyond their margin."""

    cover: str
    requirement: float
    scenario: str | None
    groups: list[str]
    group_losses: list[float]
    requirement_without_large_exposure: NotRequired[float | None]


class Verdict(CoverSummary):
    """The defaults that leave the least headroom. Their losses are net of the `extra_margin` that they use."""

    extra_margin: NotRequired[float]
    sufficient: bool
    headroom: float
    resources: float
    fund: float
    skin_in_the_game: float
    unused_contributions: NotRequired[float]
    fund_alone: NotRequired[bool]
    scenarios_breached: int


class MarginHeld(TypedDict):
    basis: str
    unposted: float
    accounts_short: int
    accounts_blank_collateral: int


class LiquidationCost(TypedDict):
    """`total` is for all groups, and is None if no cost is charged. The LPAO is then counted against no cost."""

    multiple: float
    total: float | None
    lpao_without_cost: float


class ReverseStress(TypedDict):
    """The smallest multiple of a scenario that exhausts the fund. It is None if no searched scenario does."""

    multiple: float | None
    scenario: str | None
    searched: int
    not_searched: list[str]


class LiquidityVerdict(TypedDict):
    """The failures that leave the least cash. Resources − need − resources lost = headroom."""

    sufficient: bool
    headroom: float
    scenario: str
    parties: list[str]
    resources: float
    need: float
    resources_lost: float
    scenarios_breached: int


class Assumption(TypedDict):
    """The worst figures if one simplification of the default test fails. A test that is not run has None.

    It turns a verdict if that is sufficient and would not be. `limit` says what the figures leave out, if anything.
    """

    assumption: str
    headroom: float | None
    liquidity_headroom: float | None
    requirement: float | None
    changes_a_figure: bool
    turns_the_fund: bool
    turns_liquidity: bool
    limit: str | None


class PreviousRun(TypedDict):
    """An earlier run's headline, with the keys of its cover and its verdict if it had them."""

    valuation_date: str
    settings: RecordedSettings
    initial_margin: float
    liquidity_headroom: NotRequired[float]
    cover: NotRequired[str]
    requirement: NotRequired[float]
    scenario: NotRequired[str | None]
    groups: NotRequired[list[str]]
    group_losses: NotRequired[list[float]]
    requirement_without_large_exposure: NotRequired[float | None]
    sufficient: NotRequired[bool]
    headroom: NotRequired[float]
    resources: NotRequired[float]
    fund: NotRequired[float]
    skin_in_the_game: NotRequired[float]
    unused_contributions: NotRequired[float]
    extra_margin: NotRequired[float]
    fund_alone: NotRequired[bool]
    scenarios_breached: NotRequired[int]


class WorstDefault(TypedDict):
    """The scenario and the groups that set the requirement, with margin as called. None if nothing is lost."""

    scenario: str | None
    groups: list[str]


class BridgeStep(WorstDefault):
    """A step's changes, the inputs that made them, and the worst default after it.

    A change is None if a day lacks that figure, or if the step is counted with a later one.
    """

    step: str
    initial_margin: float | None
    requirement: float | None
    headroom: float | None
    inputs: list[str]


class BridgeSummary(TypedDict):
    since: str
    start: WorstDefault
    steps: list[BridgeStep]
    notes: list[str]


class BlindSpot(TypedDict):
    """A direction that no scenario moves far enough. Its figures are None if it could not be probed."""

    underlying: str
    kind: str
    shock: str
    requirement: float | None
    headroom: float | None


class BlindSpots(TypedDict):
    """`worst` is the worst of those that matter. `not_probed` names underlyings."""

    count: int
    that_matter: int
    worst: BlindSpot | None
    not_probed: list[str]
    unstressed_margin_pct: float | None


class CureCall(TypedDict):
    group: str
    call: float
    unpaid_margin: float


class Cure(TypedDict):
    """The calls for extra margin that bring the headroom to its target. `largest_calls` has the first few.

    `level` is the loss to which each group is called down. It and `total` are None if no call could do it.
    """

    target_headroom: float
    level: float | None
    total: float | None
    groups: int
    largest_calls: list[CureCall]


class RunFigures(TypedDict, total=False):
    """What the stages of a daily run add. Each stage gives some of these keys."""

    # Both are by margin component, and `margin` also has the total, `initial_margin`.
    margin: dict[str, float | None]
    accounts_paying: dict[str, int]
    cover: CoverSummary | None
    verdict: Verdict | None
    cure: Cure | None
    margin_held: MarginHeld
    liquidation_cost: LiquidationCost
    reverse_stress: ReverseStress | None
    liquidity: LiquidityVerdict | None
    liquidity_reverse_stress: ReverseStress | None
    assumptions: list[Assumption]
    blind_spots: BlindSpots | None
    previous: PreviousRun
    bridge: BridgeSummary


class RunSummary(Identity, Provenance, RunFigures):
    # How many rows there are in each table that is stored in parts.
    rows: dict[str, int]


class DayOutcome(TypedDict):
    """`status` is run, skipped or failed. `breached` is for the fund or the cash; `no_verdict` is a reason."""

    date: str | None
    folder: str
    status: str
    initial_margin: float | None
    requirement: float | None
    headroom: float | None
    liquidity_headroom: float | None
    breached: bool
    no_verdict: str | None
    note: str | None


class DayFailure(TypedDict):
    """`error` is "input" for an `InputError`, and otherwise "run"."""

    folder: str
    error: str
    problems: list[str]


class DaysSummary(TypedDict):
    runs: str | None
    synthetic: bool
    days: list[DayOutcome]
    failures: list[DayFailure]
    warnings: list[str]


class ExplanationSummary(Identity, Provenance):
    """Each margin is the account's row of a run's `accounts` table.

    With `prices_of`, the first two are at that scenario's prices, and `margin_today` is at today's, before any trades.
    """

    account: str
    margin: dict[str, Any]
    margin_after_trades: dict[str, Any] | None
    jspan_given: bool
    prices_of: NotRequired[str | None]
    margin_today: NotRequired[dict[str, Any] | None]


class ScenarioExplanationSummary(Identity, Provenance):
    """`headroom` is None with no fund. `member` is the one that was asked for, or the account's."""

    scenario: str
    cover: str
    headroom: float | None
    requirement: float
    fund_alone: bool
    defaulters: list[str]
    member: str | None
    member_loss: float | None
    account: str | None
    account_loss: float | None
    liquidity_headroom: NotRequired[float | None]
    liquidity_parties: NotRequired[list[str]]


class DayVerdicts(TypedDict):
    verdict: Verdict | None
    cover: CoverSummary | None
    liquidity: LiquidityVerdict | None


class TradeMargin(TypedDict):
    """An account's initial margin before and after its trades."""

    account: str
    before: float
    after: float


class WhatIfSummary(Identity, Provenance, DayVerdicts):
    """`question` is in words, and `before` has the day's own figures. `verdict` is before any new margin is paid.

    `left_still_pct` is the share of the book's gross notional that the question's one scenario does not move.
    """

    question: list[str]
    before: DayVerdicts
    verdict_when_paid: Verdict | None
    cure: Cure | None
    trade_margins: list[TradeMargin]
    defaulters: list[str]
    left_standing: list[str]
    left_still_pct: float | None


class CallSummary(Identity, Provenance):
    intraday: bool
    previous_date: str
    previous_inputs: Digests
    totals: dict[str, float]
    rows: dict[str, int]


class BacktestYear(TypedDict):
    first_date: str
    last_date: str
    windows: int
    observations: int
    breaches: int
    coverage_pct: float | None


class BacktestSpreads(TypedDict):
    """The accounts that hold a calendar spread. An untested one has a spread whose legs no window moves apart."""

    accounts: int
    observations: int
    breaches: int
    base_margin_breaches: int
    coverage_pct: float | None
    untested_accounts: int
    untested_underlyings: list[str]


class BacktestHaircuts(TypedDict):
    """An observation is one security in one window. `securities` counts the untested ones too."""

    securities: int
    observations: int
    breaches: int
    breaches_not_listed: int
    coverage_pct: float | None
    untested_securities: list[str]


class BacktestFigures(TypedDict):
    observations: int
    breaches: int
    # How many of them are past the limit of the `breaches` table.
    breaches_not_listed: int
    # The second takes the place of the first if the book holds contracts under portfolio VaR.
    jspan_breaches: NotRequired[int]
    base_margin_breaches: NotRequired[int]
    coverage_pct: float | None
    confidence_pct: float
    peak_shortfall: float
    mean_shortfall: float | None
    # How many accounts there are, by margin and then by zone.
    traffic_lights: dict[str, dict[str, int]]
    windows: int
    sampled_windows: int
    first_date: str
    last_date: str
    last_twelve_months: BacktestYear
    calendar_spreads: NotRequired[BacktestSpreads]
    haircuts: NotRequired[BacktestHaircuts]
    # By date, the digest of the summary of each stored run that gave the margins.
    run_digests: NotRequired[dict[str, str]]


class BacktestSummary(Identity, Provenance, BacktestFigures):
    horizon_days: int
    margin_mode: str
    windows_left_out: int


class SweepRule(TypedDict):
    statistic: str
    buffer_pct: float


class SweepSummary(Identity, Provenance):
    """Each range is the least and the greatest over the cases."""

    cases: int
    days: int
    fund_size_range: list[float]
    margin_range: list[float]
    rule: SweepRule
    assumptions: NotRequired[list[Assumption]]


# What a sensitivity's tables call the case in which no parameter is changed.
AS_SET = "as_set"


class WholePeriod(TypedDict):
    windows: int
    coverage_pct: float
    largest_shortfall: float


class SensitivitySummary(Identity, Provenance):
    """All but `whole_period` is over the windows that the cases share. A single figure is the day's as set."""

    cases: int
    cases_left_out: list[str]
    confidence_pct: float
    horizon_days: int
    shared_windows: int
    first_date: str
    last_date: str
    coverage_pct: float
    mean_margin: float
    largest_shortfall: float
    coverage_range_pct: list[float]
    margin_range: list[float]
    whole_period: WholePeriod


class SearchFailure(TypedDict):
    scenario: str
    requirement: float
    headroom: float
    groups: list[str]


class WorstListed(TypedDict):
    """`distance` is None for a scenario that the history cannot measure."""

    scenario: str
    distance: float | None
    requirement: float
    headroom: float | None


class NearestListed(TypedDict):
    scenario: str
    distance: float


class WorstReal(TypedDict):
    """The window of the history that leaves the least headroom, whatever its distance."""

    start: str
    end: str
    distance: float | None
    requirement: float
    headroom: float | None
    groups: list[str]


class SearchSummary(Identity, Provenance):
    """The worst case found within `radius`, and the nearest failure found within `searched_to`.

    Distances are in standard deviations. With no fund, `headroom` is None.
    """

    horizon: int
    seed: int
    radius: float
    default_radius: float
    cover: str
    scenario: str
    requirement: float
    # The case with the least headroom need not have the largest cover requirement within the radius.
    largest_requirement: float
    headroom: float | None
    groups: list[str]
    distance_to_failure: float | None
    failure: SearchFailure | None
    searched_to: float
    scenarios_tried: int
    worst_listed: WorstListed | None
    nearest_listed: NearestListed | None
    nearest_listed_failure: NotRequired[NearestListed | None]
    worst_real: NotRequired[WorstReal]
    worse_than_listed: bool | None
    nearer_than_worst_listed: bool | None
    windows: int
    underlyings: int
    shrinkage: float
    assumptions: NotRequired[list[Assumption]]
    # A sentence for each held direction that the search does not move, such as a calendar spread.
    not_searched: list[str]


class SizingTerms(SweepRule):
    """The arguments that sized the fund and shared it out."""

    cover: str
    lookback: int
    quantile_pct: float
    floor: float
    cap: float | None
    loss_weight_pct: float
    minimum: float
    flat: float
    flat_below: float


class CurrentFund(TypedDict):
    """The latest run's fund, and the verdicts of the look-back's runs that had a fund."""

    fund_size: float | None
    headroom: float | None
    days_tested: int
    days_short: int


class LookBack(TypedDict):
    """The sizing summary's keys of the same names, for the look-back alone."""

    first_date: str
    days_tested: int
    days_short: int


class SizingSummary(TypedDict):
    current: NotRequired[CurrentFund]
    lookback: NotRequired[LookBack]
    fund_size: float
    fund_size_to_pass: float | None
    headroom: float
    statistic_value: float
    limited_by: str | None
    days_used: int
    days_tested: int
    days_short: int
    first_date: str
    last_date: str
    valuation_date: str
    synthetic: bool
    rule: SizingTerms
    assumptions: NotRequired[list[Assumption]]
    settings: RecordedSettings
    # Each run's name, by its date.
    runs: dict[str, str]
    warnings: list[str]


class ReviewedBacktest(TypedDict):
    """`kind` is "series", of each day's own book, or "history", of the one book of `book_date`."""

    name: str
    kind: str
    book_date: str
    first_date: str
    last_date: str
    horizon_days: int
    observations: int
    breaches: int
    coverage_pct: float | None
    confidence_pct: float
    peak_shortfall: float
    traffic_lights: dict[str, int]


class ReviewSummary(TypedDict):
    """`valuation_date` is the latest run's, and `rule` has the limits."""

    first_date: str
    last_date: str
    valuation_date: str
    synthetic: bool
    days_tested: int
    days_failed: int
    # Days that passed, but whose own banner is amber for an assumption or a blind spot.
    days_qualified: int
    days_without_verdict: int
    liquidity_days_tested: int
    liquidity_days_failed: int
    least_headroom: float | None
    least_headroom_date: str | None
    latest_headroom: float | None
    latest_extra_margin: dict[str, float]
    # The clearing members that were in each group on any day of the period.
    group_members: NotRequired[dict[str, list[str]]]
    red_alerts: int
    amber_alerts: int
    # Each row of `alerts` at its worst, in words.
    alert_details: list[str]
    missing_dates: list[str]
    # Each damaged or unfinished run's date, if that is known, by its folder.
    unreadable: dict[str, str | None]
    backtest: ReviewedBacktest | None
    rule: dict[str, float]
    settings: RecordedSettings
    runs: dict[str, str]
    warnings: list[str]


class DisclosureSummary(TypedDict):
    """`valuation_date` is the report date. `items` counts the template's items by status, and `runs` is by date."""

    name: str
    quarter: str
    valuation_date: str
    synthetic: bool
    members: int
    items: dict[str, int]
    runs: dict[str, str]
    run_digests: dict[str, str]
    backtest: str | None
    calls: dict[str, str]
    inputs: Digests
    readings: Readings
    settings: RecordedSettings
    warnings: list[str]


class RunOutcome(TypedDict):
    """What one of two compared runs concluded. Each part is None if the run did not test it."""

    cover: CoverSummary | None
    verdict: Verdict | None
    liquidity: LiquidityVerdict | None


class CalibratedOutcome(RunOutcome):
    margin: dict[str, float | None]
    margin_held: MarginHeld


class ParameterCounts(TypedDict):
    raised: int
    lowered: int
    unchanged: int
    added: int
    removed: int


class CalibrationSummary(Identity):
    """`outcomes` has those of `before`, `after` and `until_posted` that were run. The inputs are the old day's."""

    synthetic: bool
    parameters: dict[str, ParameterCounts]
    outcomes: dict[str, CalibratedOutcome]
    group_members: NotRequired[dict[str, list[str]]]
    not_computed: dict[str, str]
    readings: Readings
    warnings: list[str]


class ComparisonSummary(TypedDict):
    first: str
    second: str
    synthetic: NotRequired[bool]
    # What each side is: a "day", a "run" or a "table".
    sides: NotRequired[list[str]]
    # It is there when both sides are days.
    bridge: NotRequired[BridgeSummary]
    # These four are there when both sides are runs or days.
    first_outcome: NotRequired[RunOutcome]
    second_outcome: NotRequired[RunOutcome]
    settings_differing: NotRequired[list[str]]
    inputs_differing: NotRequired[list[str]]
    figures: list[str]
    accounts: int
    accounts_differing: int
    accounts_in_only_one: int
    largest_difference: float
    readings: Readings
    warnings: list[str]


class VerificationSummary(TypedDict):
    run: str
    synthetic: bool
    recomputed: bool
    warnings: list[str]
    verified: bool
    checked: list[str]
    not_checked: list[str]
    differences: list[str]
    summary_digest_found: str | None


class ExtractSummary(TypedDict):
    """One clearing member's share of a result, whose kind is `of`. The keys that are not required are that result's.

    `figures` are the member's own, and `withheld` names the other members' totals that are left blank on purpose.
    """

    of: str
    member: str
    valuation_date: str
    synthetic: bool
    settings: RecordedSettings
    figures: dict[str, Any]
    withheld: list[str]
    notes: list[str]
    intraday: NotRequired[bool]
    previous_date: NotRequired[str]
    confidence_pct: NotRequired[float]
    horizon_days: NotRequired[int]
    margin_mode: NotRequired[str]
    windows: NotRequired[int]
    first_date: NotRequired[str]
    last_date: NotRequired[str]
    days_used: NotRequired[int]
    rule: NotRequired[dict[str, Any]]


Shape = TypeVar("Shape", bound=Mapping[str, object])


def summary_as(summary: Mapping[str, object], shape: type[Shape]) -> Shape:
    """The same dictionary, typed for a reader who knows its kind: `summary_as(result.summary, RunSummary)`."""
    return cast(Shape, summary)
