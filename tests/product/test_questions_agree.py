"""On seeded synthetic days, each kind of answer equals a fresh run of the changed day with its cover held."""

import random

import pandas as pd
import pytest

import stressgrid
from random_defaults import ACCOUNTS, RandomDay
from support import cents

SEEDS = range(9)


def loaded(seed, **settings):
    day = RandomDay(seed)
    day.settings |= {"grid.rows_per_block": 20, "fund.defaulters": []} | settings
    return day, stressgrid.load(day.tables, settings=day.settings)


def figures(verdict):
    return {key: value for key, value in verdict.items() if key != "requirement_without_large_exposure"}


def assert_same_answer(answer, run, tables=("scenarios", "member_losses", "waterfall", "worst_positions", "cure")):
    assert answer.summary["verdict"] == figures(run.summary["verdict"])
    assert answer.summary["liquidity"] == run.summary["liquidity"]
    for name in set(tables) & {*run.tables, *answer.tables}:
        pd.testing.assert_frame_equal(answer[name], run[name], check_exact=True, obj=name)


@pytest.mark.parametrize("seed", SEEDS)
def test_shocks_equal_their_row_of_a_run_in_which_they_set_no_add_on(seed):
    day, held = loaded(seed)
    draw = random.Random(seed)
    shocks = {target: draw.randint(-70, 70) for target in ["*", "BETA", "SHARE"]}
    with held:
        answer = held.whatif(shocks=shocks, volatility={"*": 12}, yields={"BOND": 300})
    rows = [{"target": target, "price_shock_pct": str(move), "yield_shock_bp": "0"} for target, move in shocks.items()]
    rows.append({"target": "BOND", "price_shock_pct": "0", "yield_shock_bp": "300"})
    added = pd.DataFrame(rows).assign(scenario="What if", volatility_shock_pts="12", large_exposure="false")
    day.tables["scenarios"] = pd.concat([day.tables["scenarios"], added], ignore_index=True)
    run = day.run()
    for name in {"scenarios", "member_losses", "waterfall", "liquidity"} & set(run.tables):
        row = run[name].query("scenario == 'What if'").reset_index(drop=True)
        # A null in another row makes floats of a column of counts.
        pd.testing.assert_frame_equal(answer[name], row, check_dtype=False, check_exact=True)


def with_trades(day, trades):
    rows = [
        {"account": account, "contract_id": name, "quantity": str(units)} for (account, name), units in trades.items()
    ]
    day.tables["positions"] = pd.concat([day.tables["positions"], pd.DataFrame(rows)], ignore_index=True)


def random_trades(day, seed, accounts):
    draw = random.Random(seed)
    contracts = day.tables["instruments"]["contract_id"].tolist()
    return {(draw.choice(accounts), draw.choice(contracts)): draw.randint(-300, 300) for _ in range(4)}


@pytest.mark.parametrize("seed", SEEDS)
def test_trades_once_paid_equal_a_run_with_them_and_their_margin_calls_met(seed):
    day, held = loaded(seed)
    trades = random_trades(day, seed, ACCOUNTS)
    with held:
        answer = held.whatif(trades=trades)
    before = day.run().accounts.set_index("account")
    with_trades(day, trades)
    after = day.run().accounts.set_index("account")
    for row in answer.summary["trade_margins"]:
        assert [row["before"], row["after"]] == [each.loc[row["account"], "initial_margin"] for each in (before, after)]
    accounts = day.tables["accounts"].set_index("account")
    if "margin_call" in after:
        paid = (after["margin_call"] - before["margin_call"]).loc[lambda rise: rise > 0]
        accounts.loc[paid.index, "collateral"] = (after["collateral"][paid.index] + paid).map("{:.2f}".format)
    day.tables["accounts"] = accounts.reset_index()
    run = day.run()
    assert answer.summary["verdict_when_paid"] == figures(run.summary["verdict"])
    assert answer.summary["liquidity"] == run.summary["liquidity"]


@pytest.mark.parametrize("seed", SEEDS)
def test_trades_not_yet_paid_equal_a_run_with_no_more_than_the_old_margin_posted(seed):
    day, held = loaded(seed, **{"fund.margin_held": "posted"})
    # These accounts pledge no securities.
    trades = random_trades(day, seed, ACCOUNTS[:4])
    with held:
        answer = held.whatif(trades=trades)
    margin = day.run().accounts.set_index("account")["initial_margin"]
    accounts = day.tables["accounts"].set_index("account")
    for name in {account for account, _ in trades}:
        accounts.loc[name, "collateral"] = f"{min(margin[name], float(accounts.loc[name, 'collateral'] or 'inf')):.2f}"
    day.tables["accounts"] = accounts.reset_index()
    with_trades(day, trades)
    assert_same_answer(answer, day.run(), tables=("scenarios", "member_losses", "waterfall", "worst_positions"))


@pytest.mark.parametrize("seed", SEEDS)
def test_extra_margin_equals_a_run_that_holds_it(seed):
    day, held = loaded(seed)
    with held:
        answer = held.whatif(extra_margin={"Bank": 70_000.01, "O": 300_000})
    members = day.tables["members"].set_index("clearing_member")
    extra = pd.to_numeric(members.get("extra_margin", pd.Series("0", members.index)).replace("", "0"))
    members["extra_margin"] = extra.add(pd.Series({"N": 70_000.01, "O": 300_000}), fill_value=0).round(2)
    day.tables["members"] = members.reset_index()
    assert_same_answer(answer, day.run())


@pytest.mark.parametrize("seed", SEEDS)
def test_named_defaulters_fail_exactly_when_the_run_s_waterfall_passes_the_prefunded_layers(seed):
    day, held = loaded(seed)
    names = RandomDay(seed).settings["fund.defaulters"]
    with held:
        answer = held.whatif(defaulters=names)
        cured = held.whatif(defaulters=names, extra_margin=calls(answer))
        nearly = held.whatif(defaulters=names, extra_margin=calls(answer, less=0.01))
    falls = day.run(changes={"fund.defaulters": names}).waterfall.query("case == 'named'").set_index("scenario")
    listed = [name for name in answer.scenarios["scenario"] if name.startswith("S")]
    pd.testing.assert_frame_equal(
        answer.waterfall.set_index("scenario").loc[listed], falls.loc[listed], check_exact=True
    )
    short = falls.loc[listed, ["assessments", "gains_haircut", "unfunded"]].sum(axis=1)
    headroom = answer.scenarios.set_index("scenario").loc[listed, "headroom"]
    assert short.map(cents).tolist() == (-headroom).clip(lower=0).map(cents).tolist()
    assert cured.summary["verdict"]["sufficient"]
    assert nearly.summary["verdict"]["sufficient"] == answer.summary["verdict"]["sufficient"]


def calls(answer, less=0):
    return (answer.cure.set_index("group")["call"] - less).to_dict() if "cure" in answer.tables else {}


@pytest.mark.parametrize("seed", SEEDS)
def test_naming_the_run_s_own_pair_gives_its_headroom_and_its_liquidity(seed):
    day, held = loaded(seed, **{"fund.cover": "cover2"})
    run = day.run().summary
    with held:
        assert (
            held.whatif(defaulters=run["verdict"]["groups"]).summary["verdict"]["headroom"]
            == run["verdict"]["headroom"]
        )
        groups = set(run["liquidity"]["parties"] if run["liquidity"] else [])
        if groups and groups <= {"Bank", *"OPQR"}:
            assert held.whatif(defaulters=groups).summary["liquidity"]["headroom"] == run["liquidity"]["headroom"]


@pytest.mark.parametrize("porting", ["none", "winners"])
def test_three_defaulters_owe_what_each_other_s_paper_costs_them(porting):
    # Each member is long R1,000 of the next one's share, which is worthless if that one defaults too.
    names = list("ABC")
    tables = {
        "instruments": pd.DataFrame(
            {"contract_id": names, "kind": "future", "underlying": names, "price": 100, "contract_size": 1, "imr": 10}
        ),
        "underlyings": pd.DataFrame({"underlying": names, "issuer": names}),
        "positions": pd.DataFrame({"account": names, "contract_id": list("BCA"), "quantity": 10}),
        "scenarios": pd.DataFrame({"scenario": ["Fall"], "target": "*", "price_shock_pct": -20}),
        "liquid_resources": pd.DataFrame({"resource": ["Cash"], "amount": 5000}),
    }
    settings = {"valuation_date": "2026-03-02", "fund.size": 5000, "stress.porting": porting}
    summary = stressgrid.whatif(tables, defaulters=names, settings=settings).summary
    assert (summary["liquidity"]["need"], summary["verdict"]["requirement"]) == (3000, 2700)
