"""Whether a backtest or a call is of the book that some daily runs tested, going by the digests of their inputs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

from stressgrid.base.currency import currency_of, one_currency
from stressgrid.base.errors import Findings, refusal, some
from stressgrid.market.method import differing_keys, made_with
from stressgrid.reading.schema import plain_name
from stressgrid.results.result import Result
from stressgrid.results.summaries import Digests, RunSummary

# The digests of a day's positions. They leave out the files' names, so a renamed file is the same book.
Book = tuple[str, ...]
# The sections of the settings that set an account's margin.
_MARGIN_SECTIONS = ("margin.", "portfolio_var.", "liquidation.", "large_exposure.")


def _is_positions(label: str) -> bool:
    """A label is a file, a folder's part as in `positions/a.csv`, or a sheet as in `day.xlsx[Positions]`."""
    file, _, sheet = label.partition("/")[0].partition("[")
    return "positions" in (plain_name(file.partition(".")[0]), plain_name(sheet.removesuffix("]")))


def _book(inputs: Digests) -> Book:
    return tuple(sorted(digest for label, digest in inputs.items() if _is_positions(label)))


def _by_day(inputs: Digests) -> dict[str, Digests]:
    days: dict[str, Digests] = defaultdict(dict)
    for key, digest in inputs.items():
        day, _, label = key.partition("/")
        days[day][label] = digest
    return days


def _changed(inputs: Digests, runs: Sequence[RunSummary]) -> list[str]:
    """The inputs that these runs also read, but none of them with this content."""
    read = {(label, digest) for run in runs for label, digest in run["inputs"].items()}
    labels = {label for label, _ in read}
    return [label for label, digest in inputs.items() if label in labels and (label, digest) not in read]


def _other_margin_settings(backtest: Result, runs: Sequence[RunSummary]) -> list[str]:
    """The backtest's margin settings that none of these runs had. Margins from stored runs have none of their own."""
    if "run_digests" in backtest.summary:
        return []
    own = made_with(backtest.summary["settings"])
    differing = [differing_keys(own, made_with(run["settings"])) for run in runs]
    return [key for key in own if key.startswith(_MARGIN_SECTIONS) and all(key in keys for keys in differing)]


def require_call_of(call: Result, runs: Mapping[str, RunSummary]) -> None:
    """Refuse a call whose positions, at either end, are not those of that date's run. `runs` is by date."""
    summary = call.summary
    ends = {summary["previous_date"]: summary["previous_inputs"], summary["valuation_date"]: summary["inputs"]}
    for date, inputs in ends.items():
        if date in runs and (not _book(inputs) or _book(inputs) != _book(runs[date]["inputs"])):
            raise refusal(
                call.path or "calls",
                f"this call is of another book: its positions of {date} are not those that were run; "
                "call the days that were run, or leave the call out",
            )


def require_same_book(backtest: Result, runs: Sequence[RunSummary], findings: Findings) -> Literal["series", "history"]:
    """Refuse a backtest of another book, and say which kind of backtest it is.

    A "history" backtest holds one day's positions, which must be one of the runs'. A "series" holds each day's own:
    at least one must be a run's, and none may differ from the run of a day of the same name. `findings` is warned
    of days that no run vouches for, and of other inputs or margin settings that differ.
    """
    name = backtest.path or "the backtest"
    one_currency([*(("the runs", currency_of(run)) for run in runs), (name, currency_of(backtest.summary))])
    inputs = backtest.summary["inputs"]
    by_book: dict[Book, list[RunSummary]] = defaultdict(list)
    by_name: dict[str, list[RunSummary]] = defaultdict(list)
    for run in runs:
        by_book[_book(run["inputs"])].append(run)
        by_name[run["day"]].append(run)
    by_book.pop((), None)
    remedy = "backtest the days that were run, or leave the backtest out"
    is_history = backtest.summary["margin_mode"] in ("fixed", "rolling")

    if is_history:
        if _book(inputs) not in by_book:
            raise refusal(name, f"this backtest is of another book: no run has its positions; {remedy}")
        changed = _changed(inputs, by_book[_book(inputs)])
    else:
        days = _by_day(inputs)
        # The last days of a series give only their prices.
        books = {day: book for day, digests in days.items() if (book := _book(digests))}
        differing = [
            day
            for day, book in books.items()
            if day in by_name and all(_book(run["inputs"]) != book for run in by_name[day])
        ]
        if differing:
            cause = f"its positions of {some(differing)} are not those that were run"
            raise refusal(name, f"this backtest is of another book: {cause}; {remedy}")
        unknown = [day for day, book in books.items() if book not in by_book]
        if len(unknown) == len(books):
            raise refusal(name, f"this backtest is of another book: no run has any of its days' positions; {remedy}")
        if unknown:
            findings.warn(
                f"{name}: no run has the positions of {len(unknown):,} of its {len(books):,} days ({some(unknown)}), "
                "so those may be another book's; give their runs too"
            )
        changed = [f"{day}/{label}" for day in days for label in _changed(days[day], by_name.get(day, []))]
    changed += _other_margin_settings(backtest, runs)
    if changed:
        findings.warn(
            f"{name}: it has the runs' positions but not their {some(changed)}, so it may have tested other margins "
            "than theirs; backtest the days as they were run"
        )
    return "history" if is_history else "series"
