"""Small synthetic reports in the JSE's two layouts. Their prices come from the plain formulas here.

Run this file to write examples/jse-reports.
"""

import random
from datetime import date
from math import log, sqrt
from pathlib import Path
from statistics import NormalDist

import pandas as pd
import xlwt

MAY = date(2024, 5, 2)
AUGUST = date(2024, 8, 1)
SETTLEMENT = {MAY: date(2024, 5, 7), AUGUST: date(2024, 8, 6)}
COUPONS = {
    "R186": (10.5, [date(year, month, 21) for year in range(2023, 2027) for month in (6, 12)]),
    "R2030": (8.0, [date(year, month, 31) for year in range(2024, 2031) for month in (1, 7)][:-1]),
}
INTEREST_RATE_HEADER = [
    *("Contract Details", "", "", "", "Strike", "Call /Put", "MTM Yield", "Mark Price", "Spot Rate", "Previous MTM"),
    *("Previous Price", "Premium On Option", "Volatility", "Delta", "Delta Value", "ContractsTraded", "Open Interest"),
]


def write_xls(file, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    dated = xlwt.easyxf(num_format_str="dd-mmm-yy")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            if isinstance(cell, date):
                sheet.write(number, place, cell, dated)
            elif cell != "":
                sheet.write(number, place, cell)
    book.save(str(file))
    return file


def all_in_price(bond, expiry, yield_pct):
    """Each cash flow discounted in turn. Neither settlement date is ex coupon."""
    coupon, days = COUPONS[bond]
    settlement = SETTLEMENT[expiry]
    previous = max(day for day in days if day <= settlement)
    coming = [day for day in days if day > settlement]
    broken = (coming[0] - settlement).days / (coming[0] - previous).days
    factors = [(1 + yield_pct / 200) ** -(broken + period) for period in range(len(coming))]
    return coupon / 2 * sum(factors) + 100 * factors[-1]


def row(
    underlying, expiry, kind, *, mtm, mark, open_interest=0, strike=0, side="", premium=0, volatility=" 0.00", delta=0
):
    details = [underlying, "On ", expiry, kind]
    return [*details, strike, side, mtm, mark, 0, 0, 0, premium, volatility, delta, 0, 0, open_interest]


def bond_future(bond, expiry, yield_pct, open_interest, volatility=7.5):
    mark = round(all_in_price(bond, expiry, yield_pct), 5)
    return row(
        bond, expiry, "Bond Future", mtm=yield_pct, mark=mark, open_interest=open_interest, volatility=volatility
    )


def bond_option(bond, expiry, yield_pct, *, side, strike, volatility, open_interest, today):
    """Black's formula on the contract's value, undiscounted."""
    future = 1000 * all_in_price(bond, expiry, yield_pct)
    exercise = 1000 * all_in_price(bond, expiry, strike)
    spread = volatility / 100 * sqrt((expiry - today).days / 365)
    d1 = log(future / exercise) / spread + spread / 2
    sign = 1 if side == "Call" else -1
    normal = NormalDist().cdf
    premium = round(sign * (future * normal(sign * d1) - exercise * normal(sign * (d1 - spread))), 2)
    return row(
        bond,
        expiry,
        "Bond Future",
        mtm=premium,
        mark=premium / 1000,
        open_interest=open_interest,
        strike=strike,
        side=side,
        premium=premium,
        volatility=volatility,
        delta=round(sign * normal(sign * d1), 4),
    )


def market(today=date(2024, 3, 4), shift=0.0):
    """Rows 6 to 15 of a report, whose open interest is 100,000."""
    r2030 = round(10.2 + shift, 5)
    return [
        row("ALBI", MAY, "Index Future", mtm=950.5, mark=950.5, open_interest=100),
        row("I2038", MAY, "Bond Future", mtm=130.25, mark=130.25, open_interest=1850),
        row("IS10", date(2026, 3, 16), "Interest Rate Swap", mtm=80.5, mark=80.5, open_interest=50),
        row("JIBAR FUTURE", date(2024, 6, 19), "Jibar Tradeable Future", mtm=8.25, mark=91.75),
        bond_future("R186", MAY, round(8.9 + shift, 5), 30_000, volatility=3.5),
        row("R186", date(2026, 12, 21), "Price Contribution", mtm=100, mark=0),
        bond_future("R2030", MAY, r2030, 45_000),
        bond_option("R2030", MAY, r2030, side="Call", strike=10, volatility=7.4, open_interest=5000, today=today),
        bond_option("R2030", MAY, r2030, side="Put", strike=10.75, volatility=8.6, open_interest=6000, today=today),
        bond_future("R2030", AUGUST, round(10.3 + shift, 5), 12_000),
    ]


def interest_rate_rows(contracts, today=date(2024, 3, 4), total=None):
    total = sum(contract[-1] for contract in contracts) if total is None else total
    return [
        ["INTEREST RATE AND CURRENCY DERIVATIVES"],
        ["DAILY MTM REPORT (SYNTHETIC)"],
        [f"DAILY SUMMARY FOR:  {today:%d/%m/%Y}"],
        INTEREST_RATE_HEADER,
        ["Derivatives"],
        *contracts,
        [],
        ["Total for Derivatives :", *[""] * 15, total],
        ["Grand Total:", *[""] * 15, total],
    ]


def commodity_rows(products, today):
    """`products` has each name's futures as (expiry, MTM, open interest, volatility)."""
    rows = [
        [],
        ["COMMODITY DERIVATIVES MARKET"],
        [f"DOMESTIC FUTURES PRICES  {today:%d-%b-%Y}"],
        ["Contract", "Change", "Closing", "Closing", "MTM", "VWAP", "High", "Low", "Volume", "Open", "Option"],
        ["", "", "Bid", "Offer", "", "", "", "", "", "Interest", "Volatility"],
    ]
    for name, futures in products.items():
        rows.append([name])
        for expiry, mtm, open_interest, volatility in futures:
            rows.append([expiry, 1, mtm - 5, mtm + 5, mtm, "", 0, 0, 7, f"{open_interest:>8}", volatility])
    return [
        *rows,
        [],
        ["X VOLUME WEIGHTED AVERAGE PRICE USED TO CALCULATE THE MTM"],
        ["INTERNATIONAL PRICES ($/t)", "", "", "", "$/R EXCHANGE RATE", "", "", 15.0],
        ["MAIZE", "", "GULF", 150.0, "MAIZE", "Sep-19", "CBOT", "", 140.0],
    ]


def write_example(folder):
    folder.mkdir(exist_ok=True)
    write_xls(folder / "synthetic-mtm-report.xls", interest_rate_rows(market()))
    draws = random.Random(1)
    days = pd.bdate_range(end=date(2024, 3, 4), periods=300)
    moves = pd.Series([draws.gauss(0, 0.07) * draws.choice([1, 1, 1, 1, 3]) for _ in days])
    yields = pd.DataFrame({"date": days, "TEN_YEAR": (10 + moves.cumsum() - moves.sum()).round(4)})
    yields.to_csv(folder / "synthetic-yields.csv", index=False)


if __name__ == "__main__":
    write_example(Path(__file__).parents[1] / "examples" / "jse-reports")
