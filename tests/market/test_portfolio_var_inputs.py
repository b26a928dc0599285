"""Reading the tables of portfolio VaR, and refusing those that would understate it."""

import numpy as np
import pytest

from stressgrid.market.day import find_day, read_day
from stressgrid.market.portfolio_var import fewest_scenarios, var_rank
from stressgrid.market.portfolio_var_needs import require_var_inputs
from support import TODAY, table

SPREADS = "underlying,from_pv01,spread_bp\n"
VECTORS = "contract_id,a,b,c,d\n"
DAY = {
    "instruments": """
        contract_id,kind,underlying,expiry,price,contract_size,quote,pv01
        A,future,JIBAR,2026-06-17,7,100000,rate,
        B,future,SWAP,2026-06-17,7,100000,rate,-2.5
        C,future,INDEX,2026-06-17,100,10,price,
        """,
    "underlyings": "underlying,netting_set\nJIBAR,short\nSWAP,long\nINDEX,",
    "pnl_vectors": VECTORS + "B,5,6,7,8\nA,1.005,-1.005,0,4",
    "close_out_spreads": SPREADS + "JIBAR,0,4\nJIBAR,,20\nJIBAR,-500,10\n*,,30",
}


def checked(held="ABC", confidence_pct=75, imr_scale=1, **changes):
    frames = {name: table(text) for name, text in (DAY | changes).items() if text is not None}
    settings = TODAY | {"portfolio_var": {"confidence_pct": confidence_pct}, "margin": {"imr_scale": imr_scale}}
    day = read_day(find_day(frames, settings=settings, needs_positions=False))
    require_var_inputs(day, np.isin(day.market.contract_ids.to_pylist(), list(held)))
    return day


def test_the_tables_become_cents_and_rising_steps():
    day = checked()
    inputs = day.market.portfolio_var
    assert day.findings.problems == []
    assert inputs.netting_sets == ["long", "short"]
    assert inputs.netting_set.tolist() == [1, 0, -1]
    assert inputs.historical.rows.tolist() == [1, 0]
    # A tie rounds toward +infinity, as in a risk array.
    assert inputs.historical.cents.tolist() == [[500, 600, 700, 800], [101, -100, 0, 400]]
    jibar = day.market.underlyings.index("JIBAR")
    assert inputs.from_pv01[jibar].tolist() == [-np.inf, -500, 0]
    assert inputs.spread_bp[jibar].tolist() == [20, 10, 4]
    assert inputs.spread_bp[day.market.underlyings.index("SWAP")].tolist() == [30]


def test_the_rank_is_free_of_binary_error():
    assert [var_rank(99.7, count) for count in (334, 1000, 1001)] == [2, 3, 4]
    assert [fewest_scenarios(level) for level in (99, 99.7, 99.9)] == [100, 334, 1000]


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"pnl_vectors": VECTORS + "A,1,2,3,4"}, ("instruments", 2, "contract_id"), "row in pnl_vectors"),
        ({"pnl_vectors": VECTORS + "A,1,2,3,4\nB,1,2,,"}, ("pnl_vectors", 2, "c"), "unequal length"),
        ({"pnl_vectors": VECTORS + "A,1,2,3,4\nB,1,x,3,4"}, ("pnl_vectors", 2, "b"), "not a number"),
        ({"confidence_pct": 80}, ("pnl_vectors", None, None), "needs at least 5"),
        ({"what_if_vectors": "contract_id,up\nA,1"}, ("instruments", 2, "contract_id"), "unequal length"),
        ({"what_if_vectors": "contract_id,up\nA,1\nB,-"}, ("what_if_vectors", 2, "up"), "unequal length"),
        ({"what_if_vectors": "contract_id\nA\nB"}, ("what_if_vectors", None, None), "has none"),
        ({"close_out_spreads": SPREADS + "JIBAR,,4"}, ("close_out_spreads", None, "underlying"), "needs close-out"),
        ({"close_out_spreads": SPREADS + "*,,4\nSWAP,0,4"}, ("close_out_spreads", 2, "from_pv01"), "no spread covers"),
        ({"close_out_spreads": SPREADS + "*,,4\n*,,5"}, ("close_out_spreads", 2, "from_pv01"), "repeated"),
        ({"close_out_spreads": SPREADS + "*,-,4"}, ("close_out_spreads", 1, "from_pv01"), "nothing or unknown"),
        ({"close_out_spreads": SPREADS + "*,,-4"}, ("close_out_spreads", 1, "spread_bp"), "negative"),
    ],
)
def test_a_fault_is_one_problem_in_its_place(changes, place, cause):
    (problem,) = checked(**changes).findings.problems
    assert (problem.file, problem.row, problem.column) == place
    assert cause in problem.cause


def test_a_contract_that_is_not_held_needs_nothing():
    day = checked(held="AC", pnl_vectors=VECTORS + "A,1,2,3,4\nB,1,,,", close_out_spreads=SPREADS + "JIBAR,,4")
    assert day.findings.problems == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pnl_vectors": VECTORS + "A,0,0,0,0\nB,1,2,3,4"}, "add nothing to the VaR: A"),
        ({"pnl_vectors": DAY["pnl_vectors"] + "\nC,1,2,3,4"}, "have no netting_set, so their rows are not used: C"),
        ({"what_if_vectors": "contract_id,up\nA,1\nB,0"}, "add nothing to the what-if loss: B"),
        ({"instruments": DAY["instruments"].replace("-2.5", "0")}, "no close-out cost: B"),
        ({"close_out_spreads": SPREADS + "*,,4\nJIBRA,,40"}, "spreads are not used: JIBRA"),
        ({"close_out_spreads": SPREADS + "*,,4\nSWAP,,0"}, "costs nothing: B"),
        ({"close_out_spreads": SPREADS + "*,,0.04"}, "looks like a unit slip"),
        ({"underlyings": "underlying,netting_set\nJIBAR,Rand\nSWAP,rand"}, "taken to be different"),
        ({"instruments": DAY["instruments"].replace("rate,-2.5", ",-2.5")}, "no change of yield moves: B;"),
        ({"instruments": DAY["instruments"].replace("rate,-2.5", ",")}, "no change of yield moves: B;"),
        ({"imr_scale": 0.8}, "does not scale portfolio VaR"),
        ({"underlyings": None}, "pnl_vectors is not used"),
    ],
)
def test_what_could_flatter_gets_a_warning(changes, words):
    assert any(words in warning for warning in checked(**changes).findings.warnings)
    assert not any(words in warning for warning in checked().findings.warnings)


@pytest.mark.parametrize("future_pv01", ["", "-2.5"])
@pytest.mark.parametrize(
    ("kind", "pv01", "is_doubtful"), [("call", -1, False), ("call", 1, True), ("put", 1, False), ("put", -1, True)]
)
def test_an_options_pv01_of_the_wrong_sign_gets_a_warning(future_pv01, kind, pv01, is_doubtful):
    instruments = f"""
        contract_id,kind,underlying,expiry,price,contract_size,quote,pv01,future_id,strike,volatility_pct
        A,future,JIBAR,2026-06-17,7,100000,rate,{future_pv01},,,2
        B,{kind},,,,,,{pv01},A,7,
    """
    warnings = checked(instruments=instruments).findings.warnings
    assert any("do not follow that: B; correct the sign" in warning for warning in warnings) == is_doubtful


@pytest.mark.parametrize("last", ["7.25", "R 7.25"])
def test_each_figure_of_a_wide_table_keeps_its_place(last):
    header = ",".join(f"day {number}" for number in range(121))
    rising = ",".join(str(number) for number in range(120))
    falling = ",".join(str(-number) for number in range(120))
    day = checked(pnl_vectors=f"contract_id,{header}\nA,{rising},1\nB,{falling},{last}")
    assert day.findings.problems == []
    assert day.market.portfolio_var.historical.cents.tolist() == [
        [*range(0, 12_000, 100), 100],
        [*range(0, -12_000, -100), 725],
    ]
