"""Reading price history, and the scenarios built from it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stressgrid
from support import ROOT, TODAY, cli, history, problems, table

CLEAN = "date,X\n2024-01-12,1000\n2024-01-15,1100\n2024-01-16,990\n"
FORMS = {
    "newest first with marks": "Date,X,Y,\n2024-01-16,990,N/A,\n2024-01-15,1100,null,\n"
    "2024-01-13,N/A,,\n2024-01-12,1000,.,\n",
    "long": "Ticker,Date,Close\nX,2024-01-15,1100\nX,2024-01-12,1000\nX,2024-01-16,990\n",
    "a quote site": '\ufeff"Date","Price","Open","Vol.","Change %"\n"01/12/2024","1,000.00","1","15M","1%"\n'
    '"01/15/2024","1,100.00","1","1M","1%"\n"01/16/2024","990.00","1","1M","1%"\n',
    "a preamble and a footer": "Indicator,Description\nX,Some words\n\nDate,Value\n"
    " 2024-01-12,1000\n 2024-01-15,1100\n 2024-01-16,990\nSource: a bank,\n",
    "a repeated column": "Date,X,X\n12-Jan-24,1000,1000\n15-Jan-24,1100,1100\n16-Jan-24,990,990\n",
    "decimal commas": "datum;X\n12.01.2024;1 000,0\n15.01.2024;1 100,0\n16.01.2024;990,0\n",
}


def shocks(frame, target="X", column="price_shock_pct"):
    return frame[frame["target"] == target][column].tolist()


def warnings(frame):
    return "\n".join(frame.attrs["warnings"])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_history_gives_the_same_moves(tmp_path, form):
    (tmp_path / "X.csv").write_text(FORMS[form], "utf-8")
    assert shocks(stressgrid.scenarios(tmp_path / "X.csv", horizon=1)) == [10, -10]


def test_a_column_can_be_chosen_and_named(tmp_path):
    (tmp_path / "quotes.csv").write_text("Date,Open,Close\n2024-01-12,10,20\n2024-01-15,12,21\n")
    found = stressgrid.scenarios(tmp_path / "quotes.csv", horizon=1, settings={"history.columns": {"X": "Open"}})
    assert found[["target", "price_shock_pct"]].to_numpy().tolist() == [["X", 20]]
    assert (
        "did you mean"
        in problems(stressgrid.scenarios, tmp_path / "quotes.csv", settings={"history.columns": {"X": "Opn"}})[0].cause
    )


@pytest.mark.parametrize(
    ("line", "value"), [("2024-01-16,991", "991"), ("2024-01-17,abc", "abc"), ("soon,5", "soon"), (",5", "")]
)
def test_a_bad_row_of_history_is_named(tmp_path, line, value):
    (tmp_path / "X.csv").write_text(CLEAN + line)
    assert [(found.row, found.value) for found in problems(stressgrid.scenarios, tmp_path / "X.csv")] == [(5, value)]


def test_calendars_are_joined_and_a_missing_underlying_is_proxied_or_reported():
    first, second = history(X=[100, 110, 121, 133.1]), history(Y=[None, 50, None, 40])
    plain = stressgrid.scenarios([first, second], horizon=1)
    assert shocks(plain, "Y") == [0, -20]
    assert "Y has no history, and so no shock, in 1 of 3" in warnings(plain)
    proxied = stressgrid.scenarios([first, second], horizon=1, settings={"history.proxies": {"Y": "X", "Z": "X"}})
    assert (shocks(proxied, "Y"), shocks(proxied, "Z")) == ([10, 0, -20], [10, 10, 10])
    assert "2 underlyings (Y, Z) take their proxy X in 3 scenarios" in warnings(proxied)


def test_a_long_gap_is_not_bridged():
    found = stressgrid.scenarios(history(X=range(100, 112), Y=[1, *[None] * 9, 2, 3]), horizon=1)
    assert max(shocks(found, "Y")) == 50


def test_spikes_and_stale_closes_are_reported_and_dropped_only_on_request():
    prices = history(X=[100, 101, 1.02, 103, 103, 104, 45, 40, 42, 41])
    kept = stressgrid.scenarios(prices, horizon=1)
    assert min(shocks(kept)) < -98
    assert f"1 spike-and-revert tick ({prices['date'][2]}) kept" in warnings(kept)
    assert f"1 stale close ({prices['date'][4]}) kept" in warnings(kept)
    dropped = shocks(
        stressgrid.scenarios(prices, horizon=1, settings={"history": {"drop_spikes": True, "drop_stale": True}})
    )
    assert len(dropped) == 7
    assert min(dropped) == pytest.approx(100 * (45 / 104 - 1))


def test_negative_prices_and_yields_move_in_absolute_terms():
    found = stressgrid.scenarios(
        history(X=[20, 18, -37, 9], R=[7, 7.25, 7.2, 7.3]), horizon=1, settings={"history.yields": ["R"]}
    )
    assert (shocks(found), shocks(found, column="price_shock_abs")) == ([-10, 0, 0], [0, -55, 46])
    assert shocks(found, "R", "yield_shock_bp") == [25, -5, 10]
    oil = table("contract_id,kind,underlying,contract_size,price,imr,can_be_negative\nF,future,X,10,30,50,true")
    day = {"instruments": oil, "positions": table("account,contract_id,quantity\nA,F,1"), "scenarios": found}
    assert stressgrid.run(day, settings=TODAY).accounts["worst_stressed_vm"][0] == -550


def test_the_worst_windows_hold_each_underlyings_extremes_with_all_moving_together():
    prices = history(
        **{
            name: 100 * np.exp(np.random.default_rng(seed).normal(0, 0.02, 200).cumsum())
            for seed, name in enumerate("XY")
        }
    )
    moves = 100 * prices.set_index("date").pct_change(3)
    ends = sorted({end for name in "XY" for end in (*moves[name].nlargest(2).index, *moves[name].nsmallest(2).index)})
    found = stressgrid.scenarios(prices, horizon=3, worst=2)
    for name in "XY":
        assert shocks(found, name) == pytest.approx(moves.loc[ends, name].tolist())
    assert stressgrid.scenarios(prices, horizon=3)["scenario"].nunique() == 197


def test_named_periods_with_volatility_from_a_series_or_a_rule():
    prices = history(X=[100, 90, 80, 88], Y=[10, 11, 12, 9], VIX=[20, 30, 45, 40])
    settings = {
        "history": {"volatility": {"X": "VIX"}, "volatility_pts_per_fall_pct": 0.5, "volatility_pts_per_rise_pct": 0.1}
    }
    found = stressgrid.scenarios(prices, periods={"Crash": (prices["date"][0], prices["date"][2])}, settings=settings)
    assert found.to_numpy().tolist() == [["Crash", "X", -20, 25], ["Crash", "Y", 20, 2]]
    assert (
        "inside the history"
        in problems(stressgrid.scenarios, prices, periods={"Old": ("1990-01-01", "1990-02-01")})[0].cause
    )


def test_simulation_is_seeded_fat_tailed_and_correlated():
    returns = np.random.default_rng(0).multivariate_normal([0, 0], [[1e-4, 1.4e-4], [1.4e-4, 4e-4]], 3000)
    prices = history(X=np.exp(returns[:, 0].cumsum()), Y=np.exp(returns[:, 1].cumsum()))
    first, again, other = (stressgrid.scenarios(prices, horizon=1, simulate=20_000, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    x, y = (np.log1p(np.array(shocks(first, name)) / 100) for name in "XY")
    assert [x.std(), y.std(), np.corrcoef(x, y)[0, 1]] == pytest.approx([0.01, 0.02, 0.7], rel=0.08)
    assert stats.kurtosis(x) > 3


def test_the_international_test_crosses_ten_days_with_ten():
    random = np.random.default_rng(0)
    prices = history(BP=np.exp(random.normal(0, 0.03, 60).cumsum()), GBPZAR=np.exp(random.normal(0, 0.01, 60).cumsum()))
    share, rand = (
        [*moves.nsmallest(5), *moves.nlargest(5)] for moves in (prices[name].pct_change() for name in ("BP", "GBPZAR"))
    )
    expected = sorted(100 * ((1 + a) * (1 + b) - 1) for a in share for b in rand)
    assert sorted(shocks(stressgrid.scenarios(prices, rand="GBPZAR"), "BP")) == pytest.approx(expected)


def test_hypothetical_grids_and_broken_correlations_run(copy_of):
    day = copy_of("small-market")
    plan = day / "plan.toml"
    plan.write_text(
        '[[grid]]\nname = "G"\ntargets = ["equity", "U002"]\nprice_pct = [-20, 10]\nvolatility_pts = [0, 5, 15]\n'
        '[[broken_correlation]]\nname = "B"\nssg = "G1"\nprice_pct = 8\n'
    )
    (day / "scenarios.csv").unlink()
    cli("scenarios", "--hypothetical", plan, "--day", day, "--out", day / "scenarios.csv")
    found = pd.read_csv(day / "scenarios.csv")
    assert (shocks(found, "U005"), shocks(found, "U007")) == ([8, -8], [-8, 8])
    assert len(stressgrid.run(day).scenarios) == 8
    edit = plan.read_text().replace("price_pct = 8", "price = 8")
    plan.write_text(edit)
    assert any("unknown setting" in found.cause for found in problems(stressgrid.scenarios, hypothetical=plan, day=day))


def test_the_library_of_episodes_shocks_every_asset_class_and_gives_its_sources(copy_of):
    day, library = copy_of("small-market"), pd.read_csv(ROOT / "configs" / "south-african-episodes.csv")
    assert (
        library.groupby("scenario")["target"].agg(frozenset).tolist()
        == [{"index", "equity", "currency", "commodity"}] * 7
    )
    assert library["note"].str.match(r"\d{4}-\d\d-\d\d to ").all()
    library.to_csv(day / "scenarios.csv", index=False)
    assert "unshocked" not in " ".join(stressgrid.run(day).summary["warnings"])
