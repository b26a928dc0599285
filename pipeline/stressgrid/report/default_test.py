"""The daily report's sections on the full default test: the bridge to the verdict, liquidity and haircuts."""

from collections.abc import Iterator

from stressgrid.report.blocks import LONGEST_BAR_PCT, Bar, Bars, Column, Columns, Line, Section, Segment, rows
from stressgrid.report.wording import counted, label, percent, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import RunSummary, Verdict


def _bridge(names: list[str], headrooms: list[float]) -> Bars:
    """The first and last bars run from zero. The others run from the headroom before a step to that after."""
    left = min(0, *headrooms)
    rands_per_pct = (max(0, *headrooms) - left) / LONGEST_BAR_PCT or 1

    def bar(name: str, start: float, end: float, colour: str) -> Bar:
        return Bar(
            label=name,
            segments=[Segment(abs(end - start) / rands_per_pct, colour)],
            value=short_rands(end - start),
            start_pct=(min(start, end) - left) / rands_per_pct,
        )

    bars = [bar(f"Headroom with {names[0]}", 0, headrooms[0], "one")]
    for name, before, after in zip(names[1:], headrooms[:-1], headrooms[1:], strict=True):
        bars.append(bar(name.capitalize(), before, after, "three" if after < before else "two"))
    bars.append(bar("Headroom in the verdict", 0, headrooms[-1], "loss" if headrooms[-1] < 0 else "one"))
    return Bars(bars, line=Line(-left / rands_per_pct, "No headroom"))


def bridge_section(result: Result, verdict: Verdict) -> Section:
    steps = result.verdict_steps
    lead = (
        f"The first step tests the worst scenario, “{label(verdict['scenario'])}”, as if all margin called "
        "had been paid in cash. Each later step adds one rule of the default test, and shows what that does to the "
        "headroom."
    )
    columns = {"step": "Step", "requirement": "Defaulters' loss", "headroom": "Headroom"}
    table = rows(steps.assign(step=steps["step"].str.capitalize()), columns, table="verdict_steps")
    chart = _bridge(steps["step"].tolist(), steps["headroom"].tolist())
    return Section("From margin as called to the verdict", lead, [chart, table])


def _liquidity(result: Result, horizon_days: int) -> Section:
    ranked = result.liquidity.sort_values("headroom", kind="stable")
    short = int((ranked["headroom"] < 0).sum())
    lead = (
        "The clearing house must pay the accounts that gain, in cash, before it can sell anything. The test takes the "
        "two parties whose failure costs the most cash. They pay nothing, and any liquid resource that they provide "
        f"is lost. A resource counts only if it can be turned into cash within {counted(horizon_days, 'day')}. "
        f"Cash falls short in {short:,} of {counted(len(ranked), 'scenario')}."
    )
    columns = {
        "scenario": "Scenario",
        "first_party": "First party",
        "second_party": "Second party",
        "need": "Cash needed",
        "resources_lost": "Resources lost",
        "headroom": "Liquidity headroom",
    }
    return Section("Liquidity", lead, [rows(ranked, columns, table="liquidity", most=5)])


def _yes_or_no(held: object) -> str:
    if not isinstance(held, bool):
        return "not tested"
    return "yes" if held else "no"


def _haircuts(result: Result) -> Section:
    haircuts = result.haircuts
    spare_pct = haircuts["haircut_pct"] - haircuts["worst_fall_pct"]
    ranked = haircuts.loc[spare_pct.sort_values(kind="stable").index]
    lead = (
        f"The haircut covers the worst stressed fall for {int(haircuts['held'].sum()):,} of {len(haircuts):,} "
        "securities. The verdict takes each at its stressed value, whatever its haircut."
    )
    columns: Columns = {
        "security": "Security",
        "haircut_pct": Column("Haircut", percent),
        "worst_fall_pct": Column("Worst fall", percent),
        "held": Column("Haircut held", _yes_or_no),
    }
    return Section("Collateral haircuts", lead, [rows(ranked, columns, table="haircuts", most=5)])


def liquidity_and_haircut_sections(result: Result, summary: RunSummary) -> Iterator[Section]:
    if "liquidity" in result.tables:
        yield _liquidity(result, summary["settings"]["liquidity"]["horizon_days"])
    if "haircuts" in result.tables:
        yield _haircuts(result)
