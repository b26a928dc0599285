"""The JSE's worked examples, and the synthetic small market, from the command line and step by step."""

import json
from datetime import date

import pandas as pd
import pytest

import stressgrid
from model import Model
from support import EXAMPLES, cents, cli, tables_of
from write_expected import write_small_market

EXPECTED = {
    "calendar-spread": ["accounts"],
    "jspan-1997": ["accounts", "risk_arrays"],
    "jspan-2017": ["accounts", "risk_arrays"],
    "add-ons-2017": ["accounts"],
    "questions": ["cure"],
    "small-market": ["accounts", "scenarios"],
}


@pytest.mark.parametrize("case", EXPECTED)
def test_every_expected_figure_comes_out_of_the_command_line(case, tmp_path):
    cli("run", EXAMPLES / case, "--out", tmp_path / "out")
    assert sorted(file.stem for file in (EXAMPLES / case / "expected").iterdir()) == EXPECTED[case]
    for name in EXPECTED[case]:
        expected = pd.read_csv(EXAMPLES / case / "expected" / f"{name}.csv", converters={0: str})
        key = expected.columns[0]
        found = pd.read_parquet(tmp_path / "out" / f"{name}.parquet").set_index(key)
        expected = expected.set_index(key)
        assert name == "risk_arrays" or len(found) == len(expected)
        pd.testing.assert_frame_equal(
            found.loc[expected.index, expected.columns], expected.astype(float), check_exact=True
        )
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["format_version"] == 3


def test_the_model_writes_the_small_markets_expected_files(tmp_path):
    write_small_market(tmp_path)
    for name in EXPECTED["small-market"]:
        expected = EXAMPLES / "small-market" / "expected" / f"{name}.csv"
        assert (tmp_path / f"{name}.csv").read_text() == expected.read_text()


def test_the_model_gives_the_1997_examples_published_figures():
    model = Model(tables_of(EXAMPLES / "jspan-1997"), date(1997, 2, 17), date(1997, 2, 18), legacy=True)
    arrays = pd.read_csv(EXAMPLES / "jspan-1997" / "expected" / "risk_arrays.csv", index_col="contract_id")
    for contract, array in arrays.iterrows():
        assert model.risk_array(contract) == array.tolist()
    assert model.jspan(model.books["A"]) == 282_112


def test_the_1997_example_step_by_step():
    steps = stressgrid.explain(EXAMPLES / "jspan-1997", "A")
    classes, csgs, ssg = steps.classes.set_index("class"), steps.csgs.set_index("csg"), steps.ssgs.iloc[0]
    march = classes.loc["ALSI 1997-03-16"]
    assert march["s1":"s9"].tolist() == [-24630, -16940, -9860, -3660, 1430, 5310, 8060, 9900, 11090]
    assert march["s10":"s18"].tolist() == [-25840, -18410, -11600, -5620, -640, 3270, 6170, 8230, 9640]
    assert classes["max_delta"].tolist() == [8.79, 35.77, 72.04]
    assert classes["before"].tolist() == [25840, 75600, 252400]
    assert classes["after"].tolist() == [-11090, 75600, 252400]
    assert classes["que"].round(3).tolist() == [1, 0.488, 0]
    assert classes["csm"].tolist() == [7032, 15726, 0]
    assert csgs.loc["ALSI", ["actual_slack", "total_spread_margin", "s9"]].tolist() == [36930, 22758, -87268]
    assert csgs["max_delta"].tolist() == [26.98, 72.04]
    assert csgs["ssm"].tolist() == [21584, 72040]
    assert ssg[["total_before", "total_benefit", "total_spread_margin", "margin"]].tolist() == [
        339668,
        151180,
        93624,
        282112,
    ]


def test_the_1997_option_values():
    values = stressgrid.run(EXAMPLES / "jspan-1997").contracts.set_index("contract_id")["value"]
    assert values[["ALSI-MAR97-C6500", "ALSI-JUN97-P6700", "INDI-MAR97-P8000", "INDI-MAR97"]].tolist() == [
        1272,
        3159,
        1382,
        80780,
    ]


def test_the_2017_example_step_by_step():
    steps = stressgrid.explain(EXAMPLES / "jspan-2017", "Client A")
    classes, csgs, ssgs = steps.classes.set_index("class"), steps.csgs.set_index("csg"), steps.ssgs.set_index("ssg")
    assert classes.loc["ALSI 2017-03-16", "s1"] == -18_798_614.72
    assert classes.loc["ZAGB 2017-03-16", ["before", "after", "benefit", "csm"]].tolist() == [
        69_696_012,
        -17_424_000,
        87_120_012,
        147_000,
    ]
    assert classes.loc["ZAGB 2017-09-15", ["potential_slack", "max_delta", "csm"]].tolist() == [
        20_064_902.15,
        2348,
        587_000,
    ]
    assert csgs.loc["ZAGB", ["after_place", "imr", "max_delta", "ssm"]].tolist() == [4, 114_500, 1770.04, 1_327_530]
    assert csgs.loc["US_APPLE_11", "max_delta"] == 843.77
    assert ssgs.loc["Currency group", ["after_place", "total_benefit", "total_spread_margin"]].tolist() == [
        14,
        140_806_816.67,
        5_249_172,
    ]
    assert ssgs.loc["MTN group", ["offset_proportion", "total_spread_margin"]].tolist() == [
        round(671_360 / 985_100.05, 6),
        11_048,
    ]
    assert sum(map(cents, ssgs["margin"])) == 71_737_751_892


def test_the_add_ons_example_by_underlying():
    first, second = (stressgrid.explain(EXAMPLES / "add-ons-2017", f"Client {number}") for number in (1, 2))
    assert first.liquidation.iloc[0][["mpl", "theoretical_im", "add_on"]].tolist() == [
        31_414_081.12,
        27_034_722.96,
        4_379_358.16,
    ]
    table = second.liquidation.set_index("underlying")
    assert table["max_participation"].tolist() == [359_640_000, 177_489_000, 161_838_000]
    assert table["mpl"].tolist() == [127_580_429.14, 47_646_051.94, 3_704_662.22]
    assert table["add_on"].tolist() == [29_127_830.68, 9_622_021.48, 0]
    vm = second.stress.set_index("scenario")["stressed_vm"]
    assert vm[["Scenario 1", "Scenario 3", "Scenario 19"]].tolist() == [166_185_995, 852_660_635, -13_929_975]


def test_explain_prints_the_steps_and_a_trade():
    shown = cli("explain", EXAMPLES / "calendar-spread", "--account", "A", "--trade", "JUN=10", "--full").stdout
    # Closing June leaves ten March contracts at R3,500 each.
    assert "R25,000.00 before, R35,000.00 after" in shown
    assert all(term in shown for term in ("CRE", "NRE", "Max delta", "Potential slack", "CSM", "SSM"))


def test_explain_agrees_with_the_run(market, clean_run):
    for row in clean_run.accounts.nlargest(3, "large_exposure").itertuples():
        steps = stressgrid.explain(market, row.account)
        assert steps.summary["margin"]["initial_margin"] == row.initial_margin
        assert sum(map(cents, steps.ssgs["margin"])) == cents(row.jspan)
        assert sum(map(cents, steps.positions["stressed_vm"])) == cents(row.worst_stressed_vm)


@pytest.mark.parametrize(
    ("account", "trades"), [("nobody", {}), ("A", {"SEP": 1}), ("A", {"JUN": 1.5}), ("A", {"JUN": "x"})]
)
def test_explain_refuses_what_it_does_not_know(account, trades):
    with pytest.raises(stressgrid.InputError):
        stressgrid.explain(EXAMPLES / "calendar-spread", account, trades=trades)
