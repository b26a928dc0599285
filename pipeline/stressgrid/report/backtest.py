"""The sections of a backtest's report."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from stressgrid.report.blocks import Block, Format, Rows, Section, rows
from stressgrid.report.charts import lines
from stressgrid.report.sizing import disclosure_section
from stressgrid.report.wording import amount, label, number, percent, short_rands
from stressgrid.results.result import Result

_MARGINS = {"jspan": "JSPAN alone", "initial_margin": "With add-ons"}
_METHODS = {
    "volatility": "3.5 standard deviations",
    "var": "Historical VaR",
    "var_buffer": "VaR, 25% buffer",
    "var_stressed": "VaR, stressed weight",
    "var_floor": "VaR, ten-year floor",
}
_P = partial(number, decimals=3)
_STATISTICS: dict[str, tuple[str, Format]] = {
    "breaches": ("Breaches", number),
    "coverage_pct": ("Coverage", percent),
    "peak_shortfall": ("Peak shortfall", amount),
    "mean_shortfall": ("Mean shortfall", amount),
    "kupiec_p": ("Kupiec p", _P),
    "independence_p": ("Independence p", _P),
    "conditional_coverage_p": ("Conditional p", _P),
    "traffic_light": ("Zone", label),
}


def _coverage(result: Result) -> Section:
    summary, days = result.summary, result.days
    breaches = {"jspan": summary["jspan_breaches"], "initial_margin": summary["breaches"]}
    table = [
        [
            words,
            number(breaches[name]),
            percent(100 - 100 * breaches[name] / (summary["observations"] or 1), 3),
            *map(number, summary["traffic_lights"][name].values()),
        ]
        for name, words in _MARGINS.items()
    ]
    headers = ["Margin", "Breaches", "Coverage", "Accounts green", "Accounts yellow", "Accounts red"]
    share = 100 * days["breaches"] / days["accounts"].clip(lower=1)
    chart = lines(
        {"Accounts in breach of initial margin": (days["date"], share)},
        "{:g}%".format,
        "By the first day of each window.",
    )
    columns: dict[str, tuple[str, Format]] = {
        "date": ("From", label),
        "end_date": ("To", label),
        "breaches": ("Accounts in breach", number),
        "shortfall": ("Shortfall", amount),
    }
    worst = days[days["breaches"] > 0].nlargest(5, "shortfall")
    lead = (
        "A breach is a loss greater than the margin. Overlapping windows are not independent, and neither are "
        "accounts on one day, so the tests and zones are for one account, member or contract at a time, on "
        f"{summary['sampled_windows']:,} windows that do not overlap. The pooled coverage is a description, not a test."
    )
    year = summary.get("last_twelve_months")
    if year and year["windows"] < summary["windows"]:
        lead += f" Over the last twelve months alone, initial margin's coverage is {percent(year['coverage_pct'])}."
    return Section(
        "Coverage",
        lead,
        [
            Rows(headers, table, [False, *[True] * 5]),
            chart,
            *([rows(worst, columns, caption="The worst windows.")] if len(worst) else []),
        ],
    )


def _ranked(table: pd.DataFrame, keys: dict[str, tuple[str, Format]]) -> Rows:
    order = [name for name in ("breaches", "account_breaches", "peak_shortfall") if name in table]
    return rows(table.sort_values(order, ascending=False, kind="stable"), keys | _STATISTICS, 10)


def _procyclicality(result: Result) -> Section:
    days, table = result.days, result.procyclicality
    blocks: list[Block] = [
        lines(
            {words: (days["date"], days[name]) for name, words in _MARGINS.items()},
            short_rands,
            "The whole book's margin.",
        )
    ]
    caption = ""
    if "margin_rates" in result.tables:
        rates = result.margin_rates.dropna(axis=1, how="all")
        methods = {
            words: (rates["date"], rates[f"{name}_pct"]) for name, words in _METHODS.items() if f"{name}_pct" in rates
        }
        blocks.append(
            lines(
                methods,
                "{:g}%".format,
                "IMR as a share of contract value under each method, averaged over the held underlyings.",
            )
        )
        caption = (
            "A method's figures are medians over the held underlyings, on the days that it has enough history for."
        )
    medians = table.drop(columns="underlying").groupby("method", sort=False).median().reset_index()
    medians["method"] = medians["method"].map(
        {name: f"Whole book: {words}" for name, words in _MARGINS.items()} | _METHODS
    )
    rises = {f"largest_{n}_day_rise_pct": (f"Largest {n}-day rise", partial(percent, decimals=1)) for n in (1, 5, 30)}
    columns: dict[str, tuple[str, Format]] = {
        "method": ("", label),
        "days": ("Days", number),
        "peak_to_trough": ("Peak to trough", amount),
        **rises,
    }
    return Section("Procyclicality", "", [*blocks, rows(medians, columns, caption=caption)])


def _disclosure_period(result: Result) -> str:
    year = result.summary.get("last_twelve_months")
    if year is None:
        return "Over the whole period of the backtest."
    period = (
        f"Over the last twelve months, or as much of them as the backtest has: the {year['windows']:,} windows "
        f"that end from {year['first_date']} to {year['last_date']}."
    )
    if result.summary["margin_mode"] in ("fixed", "rolling"):
        return f"{period} The positions are one day's, not those that were held at the time."
    return period


def backtest_sections(result: Result) -> Iterator[Section]:
    yield _coverage(result)
    if "procyclicality" in result.tables:
        yield _procyclicality(result)
    lead = (
        "After its accounts' own breaches, each member as one portfolio: its accounts' net loss against "
        "the sum of their initial margins. A low p can also mean too few breaches."
    )
    for name, words in (("clearing_member", "Clearing member"), ("trading_member", "Trading member")):
        if len(table := result.table(f"{name}s").query("margin == 'initial_margin'")):
            yield Section(
                f"{words}s",
                lead,
                [_ranked(table, {name: (words, label), "account_breaches": ("Accounts' breaches", number)})],
            )
            lead = ""
    worst = rows(result.worst_accounts.head(10), {"account": ("Account", label)} | _STATISTICS)
    yield Section("Accounts", "The largest shortfalls against initial margin.", [worst])
    contracts = _ranked(result.contracts, {"contract_id": ("Contract", label), "side": ("Side", label)})
    yield Section("Contracts", "One contract, long or short, against its own margin.", [contracts])
    yield disclosure_section(result, _disclosure_period(result))
