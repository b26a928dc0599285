"""Which series a history's sheet offers: a column for each (wide), or a column that names them (long)."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from stressgrid.base.arrow import distinct, is_given
from stressgrid.base.errors import Findings, refusal, some
from stressgrid.base.settings import History, Settings
from stressgrid.reading.dates import read_dates
from stressgrid.reading.histories.headers import (
    MISSING,
    HeadedSheet,
    date_columns,
    holds_dates,
    is_number,
    main_date_column,
    sample,
)
from stressgrid.reading.histories.words import SERIES_NAMES, Heading, names_an_identifier, read_headings
from stressgrid.reading.numbers import holds_words
from stressgrid.reading.schema import plain_name
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.sources import without_packing
from stressgrid_engine.arrays import Flags, Ints

VALUE_TRADED = " value traded"
# In a long file dates repeat as a rule. A few repeats are more likely a slip.
_MOST_DATES_PER_ROW = 0.8
_LAST_RESORT = 99


@dataclass(frozen=True, eq=False)
class Offer:
    """A column, or some rows of one, that can be a series. `name` is None if it is used only when chosen.

    `called` is what `history.columns` may call it, and `doubt` is the warning to give if it goes unused.
    """

    sheet: Sheet
    column: int
    date_column: int
    name: str | None
    called: tuple[str, ...]
    header: str
    owner: str = ""
    rows: Ints | None = None
    series_column: int | None = None
    doubt: str | None = None


def _find(sheet: Sheet, name: str | None) -> int | None:
    headers = [plain_name(header) for header in sheet.headers]
    return headers.index(plain_name(name)) if name and plain_name(name) in headers else None


def _has_numbers(sheet: Sheet, index: int) -> bool:
    return any(map(is_number, sample(sheet, index)))


def _quoted(sheet: Sheet, index: int) -> Flags:
    texts, codes = distinct(sheet.columns[index])
    return np.array([text not in MISSING for text in texts], dtype=bool)[codes]


def _best_prices(sheet: Sheet, headings: dict[int, Heading], findings: Findings) -> list[int]:
    """One series' best price column, with any repeats of its header. An empty column gives way."""
    prices = [index for index, heading in headings.items() if heading.role in ("price", "unknown")]
    if len(prices) < 2:
        return prices
    preferred = min(prices, key=lambda index: headings[index].rank)
    prices = [index for index in prices if _has_numbers(sheet, index)] or prices
    best = min(prices, key=lambda index: headings[index].rank)
    if best != preferred:
        findings.warn(
            f"{sheet.file}: {sheet.headers[preferred]!r} holds no numbers, so prices are from {sheet.headers[best]!r}"
        )
    chosen = [index for index in prices if sheet.headers[index] == sheet.headers[best]]
    for other in (index for index in prices if index not in chosen):
        if headings[other].rank == headings[best].rank:
            findings.warn(
                f"{sheet.file}: prices are from {sheet.headers[best]!r} and not {sheet.headers[other]!r}; "
                "choose in history.columns or history.price_column"
            )
        elif lacking := int((_quoted(sheet, other) & ~_quoted(sheet, best)).sum()):
            findings.warn(
                f"{sheet.file}: prices are from {sheet.headers[best]!r}, which is blank in {lacking:,} of the rows "
                f"where {sheet.headers[other]!r} has one; set history.price_column to use that"
            )
    return chosen


def _headings(sheet: Sheet, dates: Collection[int], options: History) -> dict[int, Heading]:
    headings = read_headings(
        {index: header for index, header in enumerate(sheet.headers) if header and index not in dates}
    )
    for index in headings:
        if options.price_column and plain_name(sheet.headers[index]) == plain_name(options.price_column):
            headings[index] = Heading("", "price", rank=-2)
    return headings


def _check_unheaded(sheet: Sheet, dates: Collection[int], findings: Findings) -> None:
    """In text, a cell under no header can be the sign of a stray delimiter, which moves a row's prices."""
    for index, header in enumerate(sheet.headers):
        if header or index in dates or index < min(dates) or not (given := is_given(sheet.columns[index])).any():
            continue
        if sheet.delimiter and (_has_numbers(sheet, index) or not given.all()):
            sheet.report(findings, index, given, "this cell is under no header")
        else:
            findings.warn(
                f"{sheet.file}: column {index + 1} has no header and is not used; if it holds prices, head it with "
                "the name of their series"
            )


def _holds_names(sheet: Sheet, index: int, date: int) -> bool:
    """Numbers are codes only if they are whole and recur. Otherwise they are figures, such as an underlying's price."""
    cells = sample(sheet, index)
    if 2 * sum(map(is_number, cells)) <= len(cells):
        return True
    names = set(distinct(sheet.columns[index])[0]) - MISSING
    if not all(name.isdecimal() for name in names if is_number(name)):
        return False
    dates_repeat = len(distinct(sheet.columns[date])[0]) < len(sheet)
    return len(names) == 1 or (dates_repeat and 2 * len(names) <= len(sheet))


def _series_column(sheet: Sheet, date: int, options: History, findings: Findings) -> int | None:
    """A column with a known name; or else, where dates repeat, the one that best tells a date's rows apart."""
    for name in (options.series_column, *SERIES_NAMES):
        index = _find(sheet, name)
        if index is not None and index != date and (name == options.series_column or _holds_names(sheet, index, date)):
            return index
    labels = {
        index: distinct(sheet.columns[index])
        for index, header in enumerate(sheet.headers)
        if header and index != date and sample(sheet, index) and not holds_dates(sheet, index)
        if not _has_numbers(sheet, index) or (names_an_identifier(header) and len(header.split()) < 3)
    }
    headings = _headings(sheet, (date, *labels), options).values()
    prices = [heading.owner for heading in headings if heading.role in ("price", "unknown")]
    if not labels or ("" not in prices and len(prices) > 1):
        return None
    days, day_codes = distinct(sheet.columns[date])
    if len(days) > _MOST_DATES_PER_ROW * len(sheet):
        for index, (names, _) in labels.items():
            if (
                len(set(names) - {""}) > 1
                and names_an_identifier(sheet.headers[index])
                and not _has_numbers(sheet, index)
            ):
                findings.warn(
                    f"{sheet.file}: rows of {some(names, 3)} are read as one series; "
                    f'set history.series_column = "{sheet.headers[index]}" to part them'
                )
        return None
    apart = {
        index: len(np.unique(day_codes.astype(np.int64) * len(names) + codes))
        for index, (names, codes) in labels.items()
    }
    best = max(labels, key=lambda index: (apart[index], -len(labels[index][0]), not _has_numbers(sheet, index)))
    return best if apart[best] > len(days) else None


def _long_offers(sheet: Sheet, date: int, series: int, options: History, findings: Findings) -> list[Offer]:
    headings = _headings(sheet, (date, series), options)
    prices = _best_prices(sheet, {at: one for at, one in headings.items() if not one.owner}, findings)
    prices = prices or [at for at, one in headings.items() if one.role != "other" and _has_numbers(sheet, at)]
    traded = [index for index, heading in headings.items() if heading == Heading("", "value traded")]
    prices = [index for index in prices if index not in traded]
    if len({sheet.headers[index] for index in prices}) != 1:
        found = some([repr(header) for header in sheet.headers if header])
        cause = f"a history needs a date column and a price column; set history.price_column to one of {found}"
        raise refusal(sheet.file, cause)
    names, codes = distinct(sheet.columns[series])
    if "" in names:
        sheet.report(findings, series, (codes == names.index("")) & _quoted(sheet, prices[0]), "this cannot be blank")
    suffixes = dict.fromkeys(prices, "") | dict.fromkeys(traded, VALUE_TRADED)
    return [
        Offer(
            sheet=sheet,
            column=column,
            date_column=date,
            name=name + suffix,
            called=tuple(prefix + name + suffix for prefix in _prefixes(sheet)),
            header=sheet.headers[column],
            owner=name,
            rows=np.flatnonzero(codes == code),
            series_column=series,
        )
        for code, name in enumerate(names)
        for column, suffix in suffixes.items()
        if name
    ]


def _stem(sheet: Sheet) -> str:
    """The name of the file, or of the sheet where several of a workbook are read, as in grains.xlsx[Wheat]."""
    if sheet.file.endswith("]"):
        return sheet.file[:-1].rpartition("[")[2]
    return without_packing(sheet.file).stem


def _prefixes(sheet: Sheet) -> list[str]:
    """What `history.columns` may put before a column to say where it is."""
    file = sheet.file.rpartition("[")[0] if sheet.file.endswith("]") else sheet.file
    places = dict.fromkeys([sheet.file, _stem(sheet), file, without_packing(file).stem])
    return ["", *(f"{place}:" for place in places)]


def _wide_offers(
    headed: HeadedSheet, dates: dict[int, int], options: History, asked: Collection[str], findings: Findings
) -> list[Offer]:
    sheet = headed.sheet
    stem = _stem(sheet)
    groups: dict[str, dict[int, Heading]] = {}
    for index, heading in _headings(sheet, set(dates.values()), options).items():
        if headed.owners[index]:
            # Below a series' name, a header that is no known field is the price only if there is no other.
            rank = _LAST_RESORT if heading.owner else heading.rank
            heading = Heading(headed.owners[index], heading.role, rank)
        groups.setdefault(heading.owner, {})[index] = heading
    # A price that names no series is the file's own, and the file's other columns are then about it.
    one_instrument = any(heading.role == "price" for heading in groups.get("", {}).values())
    offers = []
    for owner, headings in groups.items():
        prices = _best_prices(sheet, headings, findings)
        for index, heading in headings.items():
            header = f"{owner} {sheet.headers[index]}" if headed.owners[index] else sheet.headers[index]
            own_name = owner or stem
            if owner and len(headings) == 1 and not headed.owners[index] and owner not in asked:
                own_name = header if heading.role == "price" else owner
            name = None
            doubt = None
            if header in asked:
                name = header
            elif heading.role == "unknown" and holds_dates(sheet, index):
                continue
            elif one_instrument and owner and owner not in asked:
                if index in prices and _has_numbers(sheet, index):
                    doubt = "is not used beside the file's own price"
            elif index in prices:
                if owner and holds_words(sheet, index, findings, MISSING):
                    continue
                name = own_name
            elif heading.role == "value traded":
                name = own_name + VALUE_TRADED
            elif not prices and (owner or len(groups) == 1):
                doubt = "does not look like a price and is not used"
            ways = [header, f"column {index + 1}", *([owner] if owner and index in prices else [])]
            called = [prefix + way for way in ways for prefix in _prefixes(sheet)]
            if index in prices and (not owner or (len(groups) == 1 and headed.owners[index])):
                called += [stem, sheet.file]
            offers.append(
                Offer(
                    sheet=sheet,
                    column=index,
                    date_column=dates[index],
                    name=name,
                    called=tuple(called),
                    header=header,
                    owner=owner,
                    doubt=doubt,
                )
            )
    return offers


def _within_period(sheet: Sheet, dates: dict[int, int], settings: Settings) -> Sheet:
    """Cells dated before `history.start` or after `history.end` are unused. `dates` has each column's date column."""
    options = settings.history
    if not options.start and not options.end:
        return sheet
    first = np.datetime64(options.start or "0001-01-01")
    last = np.datetime64(options.end or "9999-12-31")
    days = read_dates(sheet, set(dates.values()), settings.input.date_order, Findings(), settings.input.time_zone)
    outside = {date: (found < first) | (found > last) for date, found in days.items()}
    return replace(sheet, unused={index: outside[date] for index, date in dates.items()})


def find_offers(
    headed: HeadedSheet, settings: Settings, asked: Collection[str], findings: Findings
) -> tuple[Sheet, list[Offer]]:
    """`asked` has the names that the day or the settings use. A header among them is a series, whatever it says."""
    options = settings.history
    sheet = headed.sheet
    date = main_date_column(sheet)
    if not holds_dates(sheet, date) and any(
        len(cell.partition(".")[0]) == 5 and is_number(cell) for cell in sample(sheet, date)
    ):
        findings.warn(
            f"{sheet.file}: no column is headed as a date, so the numbers in column {date + 1} are the dates, read "
            "as a spreadsheet counts days. If they are not, every price is misdated; head the right column date"
        )
    series = _series_column(sheet, date, options, findings)
    dates = date_columns(sheet) if series is None else dict.fromkeys(range(len(sheet.headers)), date)
    sheet = _within_period(sheet, dates, settings)
    _check_unheaded(sheet, set(dates.values()), findings)
    if series is not None:
        return sheet, _long_offers(sheet, date, series, options, findings)
    return sheet, _wide_offers(replace(headed, sheet=sheet), dates, options, asked, findings)
