"""A member's extract has its own figures, as the source has them, and nothing that tells of another member."""

import copy
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

import stressgrid
from stressgrid.commands.backtest import breach_list
from support import ROOT, TODAY, cli, history, problems, table

KINDS = ("run", "call", "backtest", "sizing")
# Every name that is another member's has this in it, and so has every path.
SECRET = "rival"
ACCOUNTS = """account,clearing_member,trading_member,collateral
    mine,OURS,Shared desk,400.10
    mine too,OURS,Our desk,3000.20
    rival-a1,RIVAL-A,Shared desk,111
    rival-b1,RIVAL-B,rival desk,222
    rival-c1,RIVAL-C,rival desk,333
    rival-d1,RIVAL-D,rival desk,444"""
QUANTITIES = {"mine": 10, "mine too": -20, "rival-a1": 31, "rival-b1": 43, "rival-c1": 57, "rival-d1": -121}
SETTINGS = {
    **TODAY,
    "fund.defaulters": ["RIVAL-B"],
    "stress.margin_under": ["Run on rival_b"],
    "caveats": ["RIVAL-C sent its file late"],
}


def day(price=1000, accounts=ACCOUNTS):
    """A contract's margin is R100, so OURS has R1,000 and R2,000. Its group is named for its affiliate."""
    accounts = table(accounts)
    members = table("""clearing_member,group,fund_contribution
        OURS,RIVAL-A,500
        RIVAL-A,RIVAL-A,600
        RIVAL-B,Rival Bank,700
        RIVAL-C,RIVAL-C,800
        RIVAL-D,RIVAL-D,900""")
    return {
        "instruments": table(
            f"contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,{price},100,U"
        ),
        "accounts": accounts,
        "members": members[members["clearing_member"].isin(accounts["clearing_member"])],
        "positions": accounts[["account"]].assign(contract_id="F", quantity=accounts["account"].map(QUANTITIES)),
        "scenarios": table("scenario,target,price_shock_pct\nRun on rival_b,*,-30\nRally,*,20"),
    }


def written(folder, tables, date):
    folder.mkdir(parents=True)
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "settings.toml").write_text(f"valuation_date = {date}\n")
    return folder


def backtest(tables, **options):
    """U falls by 20% and then rises by 25%, so every account has one breach in four windows."""
    return stressgrid.backtest(
        tables, history=history(U=[1000, 1001, 800.8, 1001, 1000]), horizon=1, margin="fixed", **options
    )


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    root = tmp_path_factory.mktemp(SECRET)
    folder = written(root / "day", day(), TODAY["valuation_date"])
    (folder / "positions").mkdir()
    (folder / "positions.csv").rename(folder / "positions" / "RIVAL-A.csv")
    run = stressgrid.run(folder, root / "run", settings=SETTINGS)
    prices = table("contract_id,price\nF,990")
    return {
        "run": run,
        "call": stressgrid.call(folder, root / "call", prices=prices, settings=SETTINGS),
        "backtest": backtest(folder, out=root / "backtest", settings=SETTINGS),
        "sizing": stressgrid.size(run, root / "sizing", lookback=1, floor=54_400),
    }


def everything_in(folder):
    """The name and text of each file, hidden ones too, and of every part of a workbook."""
    texts = []
    for file in filter(lambda file: file.is_file(), folder.rglob("*")):
        texts.append(file.name)
        if file.suffix == ".xlsx":
            with zipfile.ZipFile(file) as book:
                texts += [part + book.read(part).decode() for part in book.namelist()]
        else:
            texts.append(file.read_text())
    return "\n".join(texts)


def exported(source, folder, member="OURS"):
    """Writes every format, and gives the CSV tables."""
    for name in ("tables", "book.xlsx", "page.html"):
        stressgrid.export(source, folder / name, member=member)
    return {file.stem: pd.read_csv(file) for file in (folder / "tables").glob("*.csv")}


def said(tables, item="Note"):
    return " ".join(tables["summary"].query("item == @item")["value"])


def totals(tables):
    """Each figure, for the member and for the rest."""
    frame = tables["totals"].drop(columns="party")
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def altered(source, change):
    summary = copy.deepcopy(source.summary)
    tables = {name: source[name] for name in source.tables}
    change(summary, tables)
    summary["files"] = [f"{name}.parquet" for name in tables]
    return stressgrid.Result(summary, None, {name: pa.Table.from_pandas(frame) for name, frame in tables.items()})


@pytest.mark.parametrize("kind", KINDS)
def test_no_file_names_another_member_or_an_input(sources, tmp_path, kind):
    source = sources[kind]
    exported(source.path, tmp_path / "whole", member=None)
    assert SECRET in everything_in(tmp_path / "whole").lower()
    tables = exported(source.path, tmp_path / "ours")
    text = everything_in(tmp_path / "ours")
    assert SECRET not in text.lower()
    assert not [digest for digest in source.summary.get("inputs", {}).values() if digest in text]
    assert f"has {len(source.summary['warnings'])} warning" in said(tables)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_added_to_a_result_later_stays_out(sources, tmp_path, kind):
    def add(summary, tables):
        for frame in tables.values():
            frame["novelty"] = "novelty"
        tables["novelty"] = pd.DataFrame({"clearing_member": ["OURS"]})
        summary["novelty"] = "novelty"
        summary["warnings"].append("novelty")
        summary.setdefault("rule", {})["novelty"] = 1
        summary.setdefault("not_computed", {}).update(novelty="novelty", lpao="novelty")
        summary["settings"].setdefault("margin", {})["novelty"] = 1

    exported(altered(sources[kind], add), tmp_path)
    assert "novelty" not in everything_in(tmp_path).lower()


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("run", {"members", "accounts", "member_losses", "margin_under_stress"}),
        ("call", {"members", "accounts"}),
        ("backtest", {"clearing_members", "accounts", "member_days", "breaches"}),
        ("sizing", {"contributions"}),
    ],
)
def test_each_figure_is_the_sources(sources, tmp_path, kind, names):
    tables = exported(sources[kind], tmp_path)
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None)
    assert set(tables) == set(sheets) == {"summary", "totals", *names}
    assert totals(sheets) == totals(tables)
    for name in names:
        own = sources[kind][name].query("clearing_member == 'OURS'").reset_index(drop=True)
        own = own.replace("Run on rival_b", "Withheld name 1")
        assert len(own)
        for found in (tables[name], sheets[name]):
            for column in found.columns.drop("group", errors="ignore"):
                if pd.api.types.is_numeric_dtype(own[column]):
                    assert found[column].tolist() == pytest.approx(own[column].tolist(), rel=1e-14, nan_ok=True)
                else:
                    assert found[column].astype(str).tolist() == own[column].astype(str).tolist()


@pytest.mark.parametrize(
    ("kind", "expected", "facts"),
    [
        (
            "run",
            {
                "initial_margin": [3000, 25_200],
                "margin_call": [599.90, 24_090],
                "collateral": [3400.30, 1110],
                "securities_counted": [None, None],
                "fund_contribution": [500, 3000],
            },
            {"Total call": "R599.90", "Cash held": "R3,400.30", "Fund contribution": "R500.00"},
        ),
        (
            "call",
            {
                "initial_margin": [3000, 25_200],
                "additional_margin": [0, None],
                "variation_margin": [100, -100],
                "collateral": [3400.30, 1110],
                "call": [699.90, 24_190],
            },
            {"Total call": "R699.90", "Variation margin": "R100.00"},
        ),
        (
            "backtest",
            {"observations": [8, 16], "breaches": [2, 4]},
            {"Coverage": "75.000%", "Peak shortfall": "R3,000.00"},
        ),
    ],
)
def test_the_totals_of_a_day_worked_by_hand(sources, tmp_path, kind, expected, facts):
    tables = exported(sources[kind], tmp_path)
    assert totals(tables) == expected
    page = (tmp_path / "page.html").read_text()
    for name, value in facts.items():
        assert said(tables, name) == value
        assert value in page


def test_a_sizings_two_totals_are_the_fund(sources, tmp_path):
    """OURS has 3,000 of the 28,200 of margin, so 5,787.23 of the floor of 54,400."""
    tables = exported(sources["sizing"], tmp_path)
    assert totals(tables)["contribution"] == [5787.23, 48_612.77]
    assert said(tables, "Top-up") == "R5,287.23"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("others", [0, 1, 2])
def test_too_few_others_have_no_total(tmp_path, kind, others):
    tables = day(accounts="\n".join(ACCOUNTS.splitlines()[: 3 + others]))
    source = {
        "run": lambda: stressgrid.run(tables, settings=TODAY),
        "call": lambda: stressgrid.call(tables, prices=table("contract_id,price\nF,990"), settings=TODAY),
        "backtest": lambda: backtest(tables, settings=TODAY),
        "sizing": lambda: stressgrid.size(stressgrid.run(tables, settings=TODAY), lookback=1, floor=98_765),
    }[kind]()
    found = exported(source, tmp_path)
    assert {rest for _, rest in totals(found).values()} == {None}
    assert ("fewer than 3" in said(found)) == (others > 0)
    if others:
        text = everything_in(tmp_path)
        assert "98765" not in text
        assert "98,765" not in text


def test_affiliates_count_as_one_and_the_members_own_as_none(sources, tmp_path):
    def join(summary, tables):
        tables["members"]["group"] = tables["members"]["group"].replace("RIVAL-D", "RIVAL-C")

    assert totals(exported(altered(sources["run"], join), tmp_path))["initial_margin"] == [3000, None]


def test_a_total_in_which_only_one_other_has_a_part_is_withheld(sources, tmp_path):
    def pay(summary, tables):
        tables["members"].loc[tables["members"]["clearing_member"] > "RIVAL-A", "call"] = 0

    found = totals(exported(altered(sources["call"], pay), tmp_path))
    assert found["call"] == [699.90, None]
    assert found["initial_margin"] == [3000, 25_200]


def test_contributions_are_withheld_with_the_margin_that_they_follow(sources, tmp_path):
    def idle(summary, tables):
        tables["contributions"].loc[tables["contributions"]["clearing_member"] > "RIVAL-A", "average_margin"] = 0

    assert totals(exported(altered(sources["sizing"], idle), tmp_path))["contribution"] == [5787.23, None]


def test_a_members_own_group_and_scenario_are_not_withheld(sources, tmp_path):
    tables = exported(sources["run"], tmp_path, "RIVAL-B")
    assert tables["members"][["group", "worst_scenario"]].values.tolist() == [["Rival Bank", "Run on rival_b"]]


def test_blank_collateral_is_not_passed_off_as_no_call(tmp_path):
    tables = exported(stressgrid.run(day(accounts=ACCOUNTS.replace("400.10", "")), settings=TODAY), tmp_path)
    assert said(tables, "Cash held") == "R3,000.20"
    assert "for 1 account, whose initial margin of R1,000.00 it takes as paid" in said(tables)
    all_blank = day(accounts=ACCOUNTS.replace("400.10", "").replace("3000.20", ""))
    tables = exported(stressgrid.run(all_blank, settings=TODAY), tmp_path / "all blank")
    assert totals(tables)["margin_call"] == [None, 24_090]


def test_a_margin_that_was_not_computed_is_named(sources, tmp_path):
    assert "Initial margin leaves out what was not computed: L" in said(exported(sources["run"], tmp_path))


def test_an_account_that_changed_members_leaves_its_breach_with_the_first(tmp_path):
    """`rival-b1` loses 43 × 300 against 4,300 at RIVAL-B, and then moves to OURS."""
    moved = ACCOUNTS.replace("RIVAL-B,rival desk", "OURS,Our desk")
    written(tmp_path / "days" / "2026-03-02", day(), "2026-03-02")
    written(tmp_path / "days" / "2026-03-03", day(700, moved), "2026-03-03")
    written(tmp_path / "days" / "2026-03-04", day(701, moved), "2026-03-04")
    source = stressgrid.backtest(tmp_path / "days", horizon=1)
    ours = exported(source, tmp_path / "ours")
    assert said(ours, "Breaches") == "1"
    assert said(ours, "Peak shortfall") == "R2,000.00"
    assert "8600" not in (tmp_path / "ours" / "tables" / "clearing_members.csv").read_text()
    assert SECRET not in everything_in(tmp_path / "ours").lower()
    first = exported(source, tmp_path / "first", "RIVAL-B")
    assert said(first, "Breaches") == "1"
    assert said(first, "Peak shortfall") == "R8,600.00"
    assert "changed clearing members" in said(first)


def test_a_cut_list_of_breaches_is_still_counted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(breach_list, "LIMIT", 5)
    tables = exported(backtest(day(), settings=TODAY), tmp_path)
    assert said(tables, "Breaches") == "2"
    assert "the 1 largest of this member's 2" in said(tables)


def test_without_an_accounts_table_each_account_is_a_member(tmp_path):
    tables = {name: day()[name] for name in ("instruments", "positions")}
    for kind, source in {
        "run": stressgrid.run(tables, settings=TODAY),
        "test": backtest(tables, settings=TODAY),
    }.items():
        assert set(exported(source, tmp_path / kind, "mine")["accounts"]["account"]) == {"mine"}
    assert SECRET not in everything_in(tmp_path).lower()


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_run_gives_what_it_can(tmp_path, version):
    run = stressgrid.open_run(ROOT / "tests" / "stored_runs" / f"format-{version}")
    tables = exported(run, tmp_path, "CM1")
    assert totals(tables)["fund_contribution"] == [50e6, run.members["fund_contribution"].sum() - 50e6]
    assert totals(tables)["margin_call"] == [None, None]
    assert "gives no total call or cash held" in said(tables)
    assert "did not keep the margin that is called and not posted" in said(tables)


def test_older_studies_say_what_they_lack(sources, tmp_path):
    def older_backtest(summary, tables):
        del tables["breaches"], tables["member_days"]

    def older_sizing(summary, tables):
        tables["contributions"] = tables["contributions"].loc[:, :"contribution"]

    tables = exported(altered(sources["backtest"], older_backtest), tmp_path / "backtest")
    assert totals(tables)["breaches"] == [2, 4]
    assert "did not keep the list of breaches" in said(tables)
    tables = exported(altered(sources["sizing"], older_sizing), tmp_path / "sizing")
    assert said(tables, "Proposed contribution") == "R5,787.23"
    assert "did not keep the current contribution" in said(tables)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unknown_member_gets_the_nearest_names(sources, tmp_path, kind):
    (problem,) = problems(stressgrid.export, sources[kind], tmp_path / "out", member="our")
    assert "the nearest are OURS, " in problem.cause
    assert not list(tmp_path.iterdir())


def test_another_kind_of_result_has_no_extract(sources, tmp_path):
    comparison = stressgrid.compare(sources["run"], sources["run"])
    (problem,) = problems(stressgrid.export, comparison, tmp_path / "out", member="OURS")
    assert "of a run, a call, a backtest or a sizing" in problem.cause


def test_the_command_line(sources, tmp_path):
    cli("export", sources["call"].path, "--member", "OURS", "--out", tmp_path / "call.html")
    assert "Margin call for OURS" in (tmp_path / "call.html").read_text()
