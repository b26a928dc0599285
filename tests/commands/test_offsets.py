"""The offset test and the cap: against the JSE's books, an exact model, and a day worked by hand in every command."""

import random
from collections import defaultdict
from datetime import date
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest

import stressgrid
from model import Model, offset, rounded
from stressgrid.grid.components import offset_cap
from stressgrid.report.offsets import offset_sections
from stressgrid_engine import offsets as engine
from support import EXAMPLES, TODAY, cents, history, problems, table, tables_of

CAP = {"margin.offset_cap_pct": 80}
CAPPED = TODAY | CAP


def combined_loss(model, book):
    """The worst loss of the summed adjusted NREs."""
    classes = defaultdict(lambda: defaultdict(list))
    for contract, quantity in book.items():
        future = model.future(contract)
        classes[future["csg"]][future["expiry"]].append([quantity * x for x in model.risk_array(contract)])
    bases = {(row["csg"], row["expiry"]): row for row in model.contracts.values() if row["size_type"] == "base"}
    adjusted = []
    for csg, expiries in classes.items():
        parts = []
        for expiry, cres in expiries.items():
            nre = [sum(column) for column in zip(*cres, strict=True)]
            parts.append((nre, F(bases[csg, expiry]["imr"]), F(bases[csg, expiry]["csmr"])))
        adjusted.append(offset(parts, model.price_step))
    return max(0, -min(sum(column) for column in zip(*adjusted, strict=True)))


def exact_offsets(model, account, cap_pct=80):
    """By SSG in which the account holds several products: separate margin, combined loss, JSPAN and least margin."""
    ssgs = defaultdict(lambda: defaultdict(dict))
    for contract, quantity in model.books[account].items():
        future = model.future(contract)
        if quantity and future["csg"]:
            group = model.lookup("spread_groups", "csg", future["csg"]) or {"ssg": future["csg"]}
            ssgs[group["ssg"]][future["underlying"]][contract] = quantity
    found = {}
    for ssg, products in ssgs.items():
        if len(products) > 1:
            whole = {contract: quantity for book in products.values() for contract, quantity in book.items()}
            separate = sum(model.jspan(book) for book in products.values())
            combined = combined_loss(model, whole)
            least = rounded(separate - F(cap_pct) / 100 * (separate - combined), 2)
            found[ssg] = (separate, combined, model.jspan(whole), least)
    return found


def explained(steps):
    figures = steps.offsets.set_index("ssg")[["separate_margin", "combined_loss", "margin", "least_margin"]]
    return {ssg: tuple(F(cents(figure), 100) for figure in row) for ssg, row in figures.iterrows()}


def test_the_1997_book_is_within_the_cap():
    day = EXAMPLES / "jspan-1997"
    model = Model(tables_of(day), date(1997, 2, 17), date(1997, 2, 18), legacy=True)
    steps = stressgrid.explain(day, "A", settings=CAP)
    assert explained(steps) == exact_offsets(model, "A") == {"ALFNDI": (339_668, 188_488, 282_112, 218_724)}
    assert steps.products["separate_margin"].tolist() == [87_268, 252_400]
    assert steps.summary["margin"]["offset_cap"] == 0


def test_the_2017_pound_against_the_dollar_is_over_it():
    day = EXAMPLES / "jspan-2017"
    model = Model(tables_of(day), date(2017, 2, 1), date(2017, 2, 2))
    expected = {"Currency group": tuple(map(F, ["141551822.02", "745005.35", "5994177.35", "28906368.68"]))}
    assert explained(stressgrid.explain(day, "Client A", settings=CAP)) == exact_offsets(model, "Client A") == expected
    top_ups = stressgrid.run(day, settings=CAP).accounts.set_index("account")["offset_cap"]
    assert top_ups[top_ups > 0].to_dict() == {"Client A": 22_912_191.33, "Currency only": 22_912_191.33}


def random_day(seed):
    """Published arrays of any shape. Product X's CSGs are not neighbours, and CSGs E and G each have two products."""
    draw = random.Random(seed)

    def money(least, most):
        return f"{draw.randint(least * 100, most * 100) / 100:.2f}"

    instruments = []
    arrays = []
    for csg, underlyings in {"A": "XX", "B": "YY", "C": "XX", "D": "ZZ", "E": "XW", "F": "VV", "G": "TU"}.items():
        for expiry, underlying in zip(["2026-06-18", "2026-09-17"], underlyings, strict=True):
            for size_type in ("base", "mini"):
                name = f"{csg}{expiry}{size_type}"
                terms = {"contract_id": name, "kind": "future", "underlying": underlying, "expiry": expiry, "csg": csg}
                sizes = {"size_type": size_type, "contract_size": "100", "price": "100"}
                instruments.append(terms | sizes | {"imr": money(500, 900), "csmr": money(0, 90)})
                slope = draw.choice([0, 150, 200])
                elements = {f"s{n + 1}": money(slope * (n % 9 - 4), slope * (n % 9 - 4) + 40) for n in range(18)}
                arrays.append({"contract_id": name, **elements})
    positions = [
        (f"K{account}", row["contract_id"], str(draw.randint(-9, 9) * scale))
        for account, scale in enumerate([1, 1, 1000, 10**7] * 10)
        for row in draw.sample(instruments, draw.randint(1, 12))
    ]
    return {
        "instruments": pd.DataFrame(instruments),
        "risk_arrays": pd.DataFrame(arrays),
        "positions": pd.DataFrame(positions, columns=["account", "contract_id", "quantity"]),
        "spread_groups": pd.DataFrame(
            {"csg": list("ABCDEF"), "ssg": list("PPPPQQ"), "ssmr": [money(0, 90) for _ in range(6)]}
        ),
    }


@pytest.mark.parametrize(("seed", "cap_pct"), [(1, "80"), (2, "50"), (3, "66.666667"), (4, "0")])
def test_random_books_agree_with_the_exact_model(seed, cap_pct):
    tables = random_day(seed)
    model = Model(tables, date(2026, 3, 2), date(2026, 3, 3))
    settings = TODAY | {"margin.offset_cap_pct": float(cap_pct), "grid.rows_per_block": 100}
    result = stressgrid.run(tables, settings=settings)
    by_ssg = defaultdict(lambda: np.zeros(5, dtype=object))
    for row in result.accounts.itertuples():
        total = 0
        for ssg, (separate, _, margin, least) in exact_offsets(model, row.account, cap_pct).items():
            top_up = max(least - margin, 0)
            by_ssg[ssg] += [1, separate, margin, int(top_up > 0), top_up]
            total += top_up
        assert cents(row.offset_cap) == total * 100
    found = result.offsets.set_index("ssg").drop(columns="untested")
    assert {ssg: [F(cents(figure), 100) for figure in row] for ssg, row in found.iterrows()} == {
        ssg: list(sums) for ssg, sums in by_ssg.items()
    }
    assert set(by_ssg) == {"P", "Q", "G"}
    assert found["accounts_over_cap"].sum() > 3


def test_half_a_cent_rounds_up_at_any_size():
    separate = np.array([1, 2**53 - 1])
    assert engine.least_margin(separate, separate * 0, 50).tolist() == [1, 2**52]


def hedged(**changes):
    """H is long 10 X and short 10 Y: R20,000 apart, no combined loss, and a JSPAN of R200. The top-up is R3,800."""
    tables = {
        "instruments": """
            contract_id,kind,underlying,expiry,contract_size,price,csg,imr,csmr
            X,future,X,2026-06-18,100,100,X,1000,10
            Y,future,Y,2026-06-18,100,100,Y,1000,10""",
        "spread_groups": "csg,ssg,ssmr\nX,Pair,10\nY,Pair,10",
        "positions": "account,contract_id,quantity\nH,X,10\nH,Y,-10\nL,X,1",
        "accounts": "account,clearing_member,collateral\nH,M,\nL,N,",
        "members": "clearing_member,fund_contribution\nM,1000\nN,1000",
        "scenarios": "scenario,target,price_shock_pct\nApart,X,-10\nApart,Y,0",
    }
    return {name: table(text) for name, text in (tables | changes).items()}


def of_h(result):
    return result.accounts.set_index("account").loc["H"]


def lead(result):
    (section,) = offset_sections(result, result.summary)
    return section.lead


def test_unset_the_run_reports_the_top_up_and_charges_nothing():
    result = stressgrid.run(hedged(), settings=TODAY)
    assert result.offsets.drop(columns="untested").to_numpy().tolist() == [["Pair", 1, 20_000, 200, 1, 3800]]
    assert of_h(result)["initial_margin"] == 200
    assert "offset_cap" not in {*result.accounts, *result.members, *result.summary["margin"]}
    assert "a top-up of R4k, which initial margin does not include" in lead(result)


@pytest.mark.parametrize("include_lpao", [True, False])
def test_the_sead_and_the_default_count_the_top_up(include_lpao):
    settings = CAPPED | {"large_exposure.include_lpao": include_lpao, "large_exposure.threshold": 5000}
    result = stressgrid.run(hedged(), settings=settings)
    # H loses R10,000.
    assert of_h(result)[["offset_cap", "sead", "large_exposure", "initial_margin"]].tolist() == [
        3800,
        -6000,
        1000,
        5000,
    ]
    assert result.members["worst_uncovered_loss"].tolist() == [5000, 0]
    assert "Initial margin includes the top-up of R4k" in lead(result)


def test_a_looser_cap_is_called_so_and_an_impossible_one_is_refused():
    result = stressgrid.run(hedged(), settings=TODAY | {"margin.offset_cap_pct": 100})
    assert "looser than the regulations' 80%. No tested account is over the cap." in lead(result)
    (problem,) = problems(stressgrid.run, hedged(), settings=TODAY | {"margin.offset_cap_pct": 101})
    assert "offset_cap_pct" in str(problem)


def test_the_explanation_shows_its_steps(tmp_path):
    steps = stressgrid.explain(hedged(), "L", trades={"Y": -1}, settings=CAPPED, out=tmp_path / "out")
    assert steps.summary["margin"]["offset_cap"] == 0
    assert steps.summary["margin_after_trades"]["offset_cap"] == 380
    assert steps.products.to_numpy().tolist() == [["Pair", "X", 1000], ["Pair", "Y", 1000]]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "by R380.00 in all" in page
    assert "sEAD = JSPAN + offset cap + LPAO" in page


def test_a_trade_is_topped_up():
    answer = stressgrid.whatif(hedged(), trades={("L", "Y"): -1}, settings=CAPPED)
    assert answer.summary["trade_margins"] == [{"account": "L", "before": 1000, "after": 400}]


def test_a_sweep_scales_the_top_up():
    # At twice the IMR, H's least margin is R8,000, and L's margin is R2,000.
    result = stressgrid.sweep([hedged()], imr_scales=[1, 2], settings=CAPPED)
    assert result.days.groupby("imr_scale")["initial_margin"].max().to_dict() == {1: 5000, 2: 10_000}
    assert of_h(stressgrid.run(hedged(), settings=CAPPED | {"margin.imr_scale": 2}))["initial_margin"] == 8000


GIVEN = "account,clearing_member,jspan\nH,M,250\nL,N,"


@pytest.mark.parametrize(("changes", "margin"), [({}, 4000), ({"accounts": GIVEN}, 250)])
def test_a_move_in_prices_leaves_the_margin_on_futures_as_it_was(changes, margin):
    day = hedged(**changes)
    call = stressgrid.call(day, prices=table("contract_id,price\nX,101\nY,101"), settings=CAPPED)
    assert of_h(call)["initial_margin"] == margin
    result = stressgrid.run(day, settings=CAPPED | {"stress.margin_under": ["Apart"]})
    assert result.margin_under_stress.set_index("clearing_member")["stressed_initial_margin"]["M"] == margin


def test_a_backtest_tests_jspan_alone_and_initial_margin_with_the_top_up():
    prices = history(X=[100, 100, 99, 99], Y=[100] * 4)
    days = stressgrid.backtest(hedged(), history=prices, settings=CAPPED).days
    assert days[["jspan", "initial_margin"]].drop_duplicates().to_numpy().tolist() == [[1200, 5000]]
    assert days["jspan_breaches"].sum() == 2
    assert days["breaches"].sum() == 0


def test_a_rolling_backtest_tests_offsets_only_under_a_cap(monkeypatch):
    day = hedged(positions="account,contract_id,quantity\nH,X,10\nH,Y,-10")
    moves = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 760)))
    options = {"history": history(X=moves, Y=moves), "margin": "rolling"}
    capped = stressgrid.backtest(day, **options, settings=CAPPED).days
    assert (capped["initial_margin"] > capped["jspan"]).all()
    assert capped["initial_margin"].nunique() > 1

    monkeypatch.setattr(offset_cap, "offsets", lambda *_: pytest.fail("offsets were tested with no cap"))
    plain = stressgrid.backtest(day, **options, settings=TODAY).days
    assert plain["initial_margin"].tolist() == capped["jspan"].tolist()


@pytest.mark.parametrize(
    ("before", "after", "change"), [("", "offset_cap_pct = 80", 3800), ("offset_cap_pct = 80", "", -3800)]
)
def test_the_bridge_puts_a_change_of_cap_among_the_settings(tmp_path, before, after, change):
    for name, line in {"2026-03-02": before, "2026-03-03": after}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "settings.toml").write_text(f"valuation_date = {name}\n[margin]\n{line}\n")
        for stem, frame in hedged().items():
            frame.to_csv(tmp_path / name / f"{stem}.csv", index=False)
    result = stressgrid.run(tmp_path / "2026-03-03", previous=tmp_path / "2026-03-02")
    steps = result.bridge.set_index("step")["initial_margin"]
    assert steps["settings"] == change


def test_given_margins_are_listed_as_untested_and_not_topped_up():
    day = hedged(
        accounts="account,clearing_member,jspan,required_margin\nG,M,250,\nH,M,,\nI,N,70,300",
        positions="account,contract_id,quantity\nG,X,1\nG,Y,-1\nH,X,10\nH,Y,-10\nI,X,2\nI,Y,-2",
    )
    result = stressgrid.run(day, settings=CAPPED)
    assert result.accounts["initial_margin"].tolist() == [250, 4000, 300]
    assert result.offsets[["untested", "accounts", "margin"]].fillna("").to_numpy().tolist() == [
        ["", 1, 200],
        ["given jspan", 1, 250],
        ["given required_margin", 1, 300],
    ]
    assert any("adds nothing to a given jspan or a required_margin" in text for text in result.summary["warnings"])
    assert "were not tested" in lead(result)


def test_netting_sets_are_listed_as_untested():
    result = stressgrid.run(EXAMPLES / "portfolio-var", settings=CAP)
    assert result.offsets.set_index("untested")["accounts"].to_dict() == {
        "netting set Nominal": 2,
        "netting set Real": 2,
    }
    assert result.summary["margin"]["offset_cap"] == 0
    assert any("adds nothing to portfolio VaR" in text for text in result.summary["warnings"])
