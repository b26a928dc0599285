"""The layouts in which price histories are published and exported. Every price here is synthetic."""

import pandas as pd
import pytest

import stressgrid
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.reading.folder import named_sources
from stressgrid.reading.histories.files import read_series
from support import problems

ONE = {"h": [10]}
TWO = {"A": [10], "B": [-40]}
# A bar ends a line; @1 and @2 are two days.
LAYOUTS = {
    "settlement over last": ("Date,Last,Settle|@1,100,100|@2,101,110", ONE),
    "MTM over close": ("Date,Close,MTM Price,Prev Settle|@1,100,100,1|@2,101,110,100", ONE),
    "close over last price": ("Date,Last Price,Close|@1,100,100|@2,101,110", ONE),
    "an empty settlement column": ("Date,Last,Settle|@1,100,|@2,110,", ONE),
    "a unit and a volume": ("Date,Close (c),Volume,Open Interest|@1,100,5000,1|@2,110,9000,2", ONE),
    "German": ("Datum;Eröffnung;Hoch;Tief;Schlusskurs;Stücke;Umsatz|@1;1;2;3;100,0;4;5|@2;2;3;4;110,0;5;6", ONE),
    "French": ("Date;Ouverture;Plus haut;Plus bas;Clôture;Variation %|@1;1;2;3;100;x|@2;2;3;4;110;5", ONE),
    "an unnamed index": (",Close|@1,100|@2,110", ONE),
    "row numbers": (",Date,A,B|0,@1,100,50|1,@2,110,30", TWO),
    "row numbers and any date header": (",When,A,B|0,@1,100,50|1,@2,110,30", TWO),
    "a return": ("Date,A Close,A Return|@1,100,--|@2,110,0.1", {"A": [10]}),
    "fields first": ("Date,Close_A,Close_B,Volume_A,Volume_B|@1,100,50,1,1|@2,110,30,2,oops", TWO),
    "a volume beside a wide file's prices": ("Date,A,B,A Volume,Volume|@1,100,50,1,1|@2,110,30,2,2", TWO),
    "shares called like fields": ("Date,A,MTM,BID|@1,100,50,10|@2,110,30,12", {"A": [10], "MTM": [-40], "BID": [20]}),
    "their long codes": ("Date,MTM.JO,BID.JO|@1,100,50|@2,110,30", {"MTM.JO": [10], "BID.JO": [-40]}),
    "tickers above": (",A,B|Dates,PX_LAST,PX_LAST|@1,100,50|@2,110,30", TWO),
    "tickers two rows above": (",A,B|,Last Price,Last Price|Dates,PX_LAST,PX_LAST|@1,100,50|@2,110,30", TWO),
    "tickers over different fields": (",A,B|Dates,PX_LAST,PX_SETTLE|@1,100,50|@2,110,30", TWO),
    "tickers over an unknown field": (",A,B|Dates,YLD_YTM_MID,YLD_YTM_MID|@1,100,50|@2,110,30", TWO),
    "no spaces": ("Date,AClose,AVolume,BClose,BOpenInterest|@1,100,1,50,1|@2,110,2,30,2", TWO),
    "indices": ("Date,Mid Cap,Value Cap|@1,100,50|@2,110,30", {"Mid Cap": [10], "Value Cap": [-40]}),
    "an index beside its namesake": ("Date,A,A Value|@1,100,50|@2,110,30", {"A": [10], "A Value": [-40]}),
    "dollar signs": ("Date,Close/Last|01/15/2024,$100.00|01/16/2024,$110.00", ONE),
    "a series called like a label": ("ticker,date,price|RIC,@1,100|RIC,@2,110", {"RIC": [10]}),
    "blocks": ("A,,,B,|Date,PX_LAST,,Date,PX_LAST|@1,100,,@1,50|@2,110,,@2,30", TWO),
    "tickers over their fields": ("Date,A,,B,|,Close,Volume,Close,Volume|@1,100,1,50,1|@2,110,2,30,2", TWO),
    "field then ticker": ("Price,Close,High,Volume|Ticker,A,A,A|Date,,,|@1,100,101,5|@2,110,120,6", {"A": [10]}),
    "field then tickers": ("Price,Close,Close,Low,Low|Ticker,A,B,A,B|Date,,,,|@1,100,50,1,1|@2,110,30,2,2", TWO),
    "tickers then field": ("Ticker,A,A,B,B|Price,Open,Close,Open,Close|Date,,,,|@1,1,100,1,50|@2,2,110,2,30", TWO),
    "metadata above": ("Series Description,Rand|Unit:,Currency|Multiplier:,1|Time Period,A|@1,100|@2,110", {"A": [10]}),
    "metadata below": ("Date,A,B|Unit,Rand,Rand|Multiplier,1,1|@1,100,50|@2,110,30", TWO),
    "a series ID": ("Title,One,Two|Units,Index,Index|Series ID,A,B|@1,100,50|@2,110,30", TWO),
    "any series column": ("date,instrument_id,price|@1,A,100|@1,B,50|@2,A,110|@2,B,30", TWO),
    "and any price column": ("Wer,Währung,Datum,Stand|A,R,@1,100|B,R,@1,50|A,R,@2,110|B,R,@2,30", TWO),
    "a long file's settlement": ("date,ticker,last,settle|@1,A,,100|@1,B,x,50|@2,A,1,110|@2,B,1,30", TWO),
}


def written(folder, text):
    path = folder / "h.csv"
    path.write_text(text.replace("|", "\n").replace("@1", "2024-01-15").replace("@2", "2024-01-16") + "\n", "utf-8")
    return path


def moves(history, **options):
    found = stressgrid.scenarios(history, horizon=1, settings={"history": options})
    return found.groupby("target")["price_shock_pct"].agg(list).to_dict()


def read(path, wanted=None):
    findings = Findings()
    return read_series(named_sources(path, "history", None), Settings(), findings, wanted), findings


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_prices_and_nothing_else(tmp_path, layout):
    text, expected = LAYOUTS[layout]
    assert moves(written(tmp_path, text)) == expected


@pytest.mark.parametrize("header", ["Date,A,Date,B", "Date,A,Date.1,B", ",A,,B", "A Date,A,B Date,B"])
def test_each_series_keeps_its_own_dates(tmp_path, header):
    series, findings = read(written(tmp_path, header + "|@1,100,@2,50|@2,110,2024-01-17,45|2024-01-17,99,,"))
    assert not findings.problems
    assert series["B"].dates.astype(str).tolist() == ["2024-01-16", "2024-01-17"]
    assert series["A"].values.tolist() == [100, 110, 99]


def test_a_frame_with_two_levels_of_columns_and_a_date_index(tmp_path):
    frame = pd.DataFrame(
        [[100, 50, 1, 1], [110, 30, 2, 2]],
        index=pd.to_datetime(["2024-01-15", "2024-01-16"]),
        columns=pd.MultiIndex.from_product([["Close", "Volume"], ["A", "B"]]),
    )
    frame.to_parquet(tmp_path / "h.parquet")
    assert moves(frame) == moves(tmp_path / "h.parquet") == TWO


def test_an_unnamed_index_of_dates_as_text_dates_the_frame():
    assert moves(pd.DataFrame({"A": [40_000, 44_000], "B": [50, 30]}, index=["2024-01-15", "2024-01-16"])) == TWO


def test_a_column_beside_a_close_is_named_and_can_be_asked_for(tmp_path):
    path = written(tmp_path, "Date,Close,USDZAR|@1,100,20|@2,110,19")
    assert "'USDZAR' is not used" in read(path)[1].warnings[0]
    assert list(read(path, ["USDZAR"])[0]) == ["h", "USDZAR"]
    assert moves(path, columns={"USDZAR": "USDZAR"}) == {"h": [10], "USDZAR": [-5]}


def test_a_header_that_the_settings_use_stays_a_series(tmp_path):
    path = written(tmp_path, "Date,A Close,A Vol|@1,100,20|@2,110,25")
    found = stressgrid.scenarios(path, horizon=1, settings={"history.volatility": {"A Close": "A Vol", "A": "A Vol"}})
    assert found[["price_shock_pct", "volatility_shock_pts"]].to_numpy().tolist() == [[10, 5]]


def test_each_setting_that_an_error_suggests_helps(tmp_path):
    path = written(tmp_path, "date,n,price|@1,1,100|@1,2,50|@2,1,110|@2,2,30")
    assert "history.series_column" in problems(stressgrid.scenarios, path)[0].cause
    assert moves(path, series_column="n") == {"1": [10], "2": [-40]}
    path = written(tmp_path, "Date,Close,Close|@1,100,50|@2,110,30")
    assert '"h.csv:column 3"' in problems(stressgrid.scenarios, path)[0].cause
    assert moves(path, columns={"A": "h.csv:column 2", "B": "h.csv:column 3"}) == TWO
    path = written(tmp_path, "Date,Bid,Ask|@1,100,101|@2,110,120")
    assert "history.price_column" in problems(stressgrid.scenarios, path)[0].cause
    assert moves(path, price_column="Bid") == ONE


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Date,Last,Settle|@1,100,|@2,101,110", "'Settle', which is blank in 1 of the rows"),
        ("Date,Price (USD),Price (ZAR)|@1,1,18|@2,2,37", "and not 'Price (ZAR)'"),
        ("Date,Last,Settle|@1,100,|@2,110,", "'Settle' holds no numbers, so prices are from 'Last'"),
        ("Date,A,B|@1,100,50|@1,100,50", "A, B: 2 prices are repeated"),
        ("A,B|45000,1|45001,2", "the numbers in column 1 are the dates"),
        ("Date,A,B|@1,100,|@2,110,", "no prices: B"),
        ("Date,A,B Bid|@1,100,1|@2,110,2", "'B Bid' does not look like a price"),
        ("Date,Instrument,Close|@1,A,100|@2,B,50", "rows of A, B are read as one series"),
    ],
)
def test_nothing_vanishes_or_is_joined_in_silence(tmp_path, text, warning):
    assert warning in " ".join(read(written(tmp_path, text))[1].warnings)


@pytest.mark.parametrize(
    "text", ["Date,A,B|@1,100,50|@2,110,oops", "date,ticker,price|@1,A,100|@1,B,50|@2,A,110|@2,B,oops"]
)
def test_a_fault_blocks_only_the_series_that_are_needed(tmp_path, text):
    series, findings = read(written(tmp_path, text), ["A"])
    assert series["A"].values.tolist() == [100, 110]
    assert not findings.problems
    assert "oops" in findings.warnings[0]
    assert [found.value for found in read(tmp_path / "h.csv", ["B"])[1].problems] == ["oops"]


def test_a_bad_first_date_is_not_taken_for_a_header(tmp_path):
    path = written(tmp_path, "Date,A|soon,90|@1,100|@2,110")
    assert [found.value for found in problems(stressgrid.scenarios, path)] == ["soon"]


def test_the_reading_is_recorded(tmp_path):
    path = written(tmp_path, "Prices|Date;Last;Settle|Unit;R;R|15/01/2024;1;100,5|16/01/2024;1;110,5|Source: us;;")
    reading = read(path)[1].readings["h.csv"]
    assert reading.header_row == 2
    assert reading.columns_used == {"date": "Date", "h": "Settle"}
    assert reading.columns_ignored == ["Last"]
    assert reading.rows_used == 2
    assert reading.rows_left_out == {"part of the header": 1, "no price of a series in use": 1}


def test_midnights_stored_as_utc_take_the_day_of_the_time_zone():
    days = pd.date_range("2024-01-15", periods=2, tz="Africa/Johannesburg").tz_convert("UTC")
    prices = pd.DataFrame({"date": days, "A": [100, 110]})
    settings = Settings.model_validate({"input": {"time_zone": "Africa/Johannesburg"}})
    series = read_series(named_sources(prices, "history", None), settings, Findings())
    assert series["A"].dates.astype(str).tolist() == ["2024-01-15", "2024-01-16"]
