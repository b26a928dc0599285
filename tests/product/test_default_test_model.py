"""The full default test: whole runs on random days against the exact model, and the day worked by hand."""

from fractions import Fraction as F
from functools import cache
from itertools import combinations, permutations, product

import pandas as pd
import pytest

import stressgrid
from default_test_model import NO_JUMP, NO_MOVE, Default, DefaultTestModel, Rules, down
from random_defaults import MEMBERS, NEXT_DAY, TODAY, RandomDay
from stressgrid.commands.daily import account_blocks
from support import EXAMPLES, assert_same, cents, tables_of

EXAMPLE = EXAMPLES / "default-test"
SEEDS = range(30)
# These days were picked, by the model, for what their tests need. Each test fails if its day no longer has that.
EDGE_SEEDS = [4, 17]
REVERSE_SEEDS = [7, 43, 55]
FAILS_UNMOVED_SEED = 1
CENT = F(1, 100)


def exact(rands):
    return None if pd.isna(rands) else F(cents(rands), 100)


def names_in(text):
    return frozenset(text.split(", ")) - {""}


def rows_of(result, name):
    return result[name].to_dict("records") if name in result.tables else []


@cache
def model_of(seed):
    return RandomDay(seed).model()


@pytest.fixture(scope="module", params=SEEDS)
def seed(request):
    return request.param


@pytest.fixture(scope="module")
def model(seed):
    return model_of(seed)


@pytest.fixture(scope="module")
def result(seed):
    return RandomDay(seed).run()


def test_each_accounts_margin_and_liquidation_cost_agree_with_the_model(result, model):
    for row in rows_of(result, "accounts"):
        assert exact(row["initial_margin"]) == model.day.margin(row["account"])
        assert exact(row.get("liquidation_cost", 0)) == model.costs[row["account"]]


def test_each_members_loss_alone_agrees_with_the_model(result, model):
    rows = result.member_losses.itertuples()
    found = {(row.scenario, row.clearing_member): exact(row.uncovered_loss) for row in rows}
    assert found == {
        (scenario, member): model.member_loss(member, scenario, frozenset([model.day.party(member)]))
        for scenario, member in product(model.scenarios(), MEMBERS)
    }


def pair_losses(model):
    return {
        (scenario, group, beside): loss
        for scenario, (group, beside) in product(model.scenarios(), permutations(model.day.groups, 2))
        if (loss := model.loss(group, scenario, frozenset([group, beside]))) != model.loss(group, scenario)
    }


def test_each_groups_loss_beside_another_agrees_with_the_model(result, model):
    rows = rows_of(result, "pair_losses")
    found = {(row["scenario"], row["group"], row["beside"]): exact(row["uncovered_loss"]) for row in rows}
    assert found == pair_losses(model)
    assert len(rows) == len(found)


def test_the_scenarios_table_agrees_with_the_model(result, model):
    assert result.scenarios["scenario"].tolist() == model.scenarios()
    for row in rows_of(result, "scenarios"):
        scenario = row["scenario"]
        expected = model.covers(scenario) | {"headroom": model.headroom(scenario)}
        assert {name: exact(row[name]) for name in expected} == expected
        assert exact(row["fewest_defaulters"]) == model.fewest_defaulters(scenario)

        pair = [row[rank] for rank in ("first_group", "second_group") if row[rank] in model.day.groups]
        joint = [model.loss(group, scenario, frozenset(pair)) for group in pair]
        assert sum(joint) == expected["cover2"]
        assert joint == sorted(joint, reverse=True)
        rest = {group: model.loss(group, scenario) for group in model.day.groups if group not in pair}
        assert rest.get(row["third_group"], 0) == max(rest.values())
    assert exact(result.summary["cover"]["requirement"]) == max(map(model.requirement, model.scenarios()))


def test_the_verdict_agrees_with_the_model(result, model):
    verdict = result.summary["verdict"]
    scenario = model.verdict_scenario()
    outcome = model.outcome(scenario)
    assert verdict["scenario"] == scenario
    assert exact(verdict["headroom"]) == outcome.headroom
    assert exact(verdict["requirement"]) == outcome.requirement
    assert exact(verdict["unused_contributions"]) == outcome.unused_contributions
    assert verdict["fund_alone"] == outcome.fund_alone
    assert verdict["sufficient"] == (outcome.headroom >= 0)
    assert verdict["scenarios_breached"] == sum(model.headroom(each) < 0 for each in model.scenarios())

    # Pairs can tie, so the groups that the verdict names need only give its figures.
    groups = verdict["groups"]
    if outcome.fund_alone:
        losses = [model.worst_loss(group, scenario) for group in groups]
    else:
        losses = [model.loss(group, scenario, frozenset(groups)) for group in groups]
    net_losses = list(map(model.net, groups, losses))
    assert list(map(exact, verdict["group_losses"])) == net_losses
    assert sum(net_losses) == outcome.requirement
    assert exact(verdict["extra_margin"]) == sum(losses) - sum(net_losses)


def test_each_verdict_step_agrees_with_the_model(result, model):
    found = [(row.step, exact(row.requirement), exact(row.headroom)) for row in result["verdict_steps"].itertuples()]
    assert found == [(step, outcome.requirement, outcome.headroom) for step, outcome in model.verdict_steps()]


def test_each_assumption_is_priced_as_the_model_prices_it(result, model):
    table = result["assumptions"]
    assert table.columns.tolist() == ["assumption", "headroom", "liquidity_headroom"]
    rows = table[table["assumption"] != "deltas_stay"].itertuples()
    found = [(row.assumption, (exact(row.headroom), exact(row.liquidity_headroom))) for row in rows]
    assert found == list(model.assumptions().items())


def test_the_haircut_test_agrees_with_the_model(result, model):
    rows = rows_of(result, "haircuts")
    held = {security for holdings in model.day.holdings.values() for security in holdings if holdings[security]}
    assert held <= {row["security"] for row in rows}
    for row in rows:
        fall = model.day.worst_fall_pct(row["security"])
        assert row["worst_fall_pct"] == pytest.approx(float(fall))
        assert row["held"] == (fall <= row["haircut_pct"])


def test_liquidity_agrees_with_the_model(result, model):
    verdict = result.summary["liquidity"]
    if not model.has_liquidity:
        assert verdict is None
        return
    expected = {scenario: model.liquidity_headroom(scenario) for scenario in model.scenarios()}
    assert {row.scenario: exact(row.headroom) for row in result["liquidity"].itertuples()} == expected
    assert exact(verdict["headroom"]) == min(expected.values())
    assert verdict["sufficient"] == (min(expected.values()) >= 0)
    for row in result["liquidity"].itertuples():
        parties = frozenset(party for party in (row.first_party, row.second_party) if pd.notna(party))
        assert (exact(row.need), exact(row.resources_lost)) == model.draw(row.scenario, parties)
        assert exact(verdict["resources"]) - exact(row.need) - exact(row.resources_lost) == exact(row.headroom)


def test_each_waterfall_has_the_defaulters_that_its_case_calls_for(seed, result, model):
    """A case that brings in no other group has no row, and the worst pair stands for it."""
    assert set(result.waterfall["scenario"]) == set(model.scenarios())
    for scenario, rows in result.waterfall.groupby("scenario"):
        cases = {row.case: names_in(row.defaulters) for row in rows.itertuples()}
        worst_pair = cases["worst pair"]
        assert cases["named"] == set(RandomDay(seed).settings["fund.defaulters"])
        assert model.joint_loss(scenario, worst_pair) == model.covers(scenario)["cover2"]

        largest_call = max(model.call_on_others(scenario, pair) for pair in model.pairs)
        assert model.call_on_others(scenario, cases.get("largest call", worst_pair)) == largest_call
        if any(model.net_worst_losses(scenario)):
            found = model.pair_outcome(scenario, cases.get("least headroom", worst_pair))
            assert found.headroom == model.tightest_pair(scenario).headroom


def test_each_layer_of_each_waterfall_agrees_with_the_model(result, model):
    columns = result.waterfall.columns.tolist()
    assert columns[columns.index("defaulters_margin") + 1] == "extra_margin"
    for row in rows_of(result, "waterfall"):
        names = names_in(row["defaulters"])
        expected = model.waterfall(row["scenario"], names)
        shortfall = expected.pop("shortfall")
        assert {layer: exact(row[layer]) for layer in expected} == expected
        assert exact(row["assessments"]) == model.assessments(row["scenario"], names)
        assert exact(row["assessments"]) + exact(row["gains_haircut"]) + exact(row["unfunded"]) == shortfall


def test_the_gains_haircut_agrees_with_the_model(result, model):
    survivors = rows_of(result, "survivor_losses")
    for row in rows_of(result, "waterfall"):
        expected = model.gains_haircut(row["scenario"], names_in(row["defaulters"]))
        found = {
            survivor["clearing_member"]: exact(survivor["gains_haircut"])
            for survivor in survivors
            if (survivor["scenario"], survivor["case"]) == (row["scenario"], row["case"])
        }
        assert sum(found.values()) == exact(row["gains_haircut"])
        for member in MEMBERS:
            # Each of three markets rounds twice: its part of the shortfall, and a member's part of that.
            assert abs(found.get(member, 0) - expected[member]) <= 6 * CENT


def test_an_explanation_of_the_verdicts_scenario_agrees_with_the_model(seed, model):
    day = RandomDay(seed)
    scenario = model.verdict_scenario()
    outcome = model.outcome(scenario)
    explained = stressgrid.explain(day.tables, scenario=scenario, settings=day.settings)
    assert exact(explained.summary["headroom"]) == outcome.headroom
    assert exact(explained.summary["requirement"]) == outcome.requirement
    assert sum(map(exact, explained["headroom_parts"]["amount"])) == outcome.headroom
    # Under EMIR's test of the fund alone, each group has its own worst neighbour.
    if not outcome.fund_alone:
        defaulters = frozenset(explained.summary["defaulters"])
        accounts = model.day.accounts_of(*model.day.members_of(*defaulters))
        losses = {account: -model.balance(account, scenario, defaulters) for account in accounts}
        rows = explained["account_losses"].itertuples()
        found = {row.account: exact(row.uncovered_loss) for row in rows if row.uncovered_loss}
        assert found == {account: loss for account, loss in losses.items() if loss > 0}


@pytest.mark.parametrize("number", range(3))
def test_an_explained_member_a_sweep_and_a_call_agree_with_the_model(number):
    day = RandomDay(number)
    day.settings["fund.cover"] = "cover2"
    model = day.model()
    for member in ("M", "O"):
        explained = stressgrid.explain(day.tables, scenario="S0", member=member, settings=day.settings)
        assert exact(explained.summary["headroom"]) == model.headroom("S0")
        # A member that is not among the scenario's defaulters is shown defaulting alone.
        group = model.day.party(member)
        defaulters = explained.summary["defaulters"]
        defaulters = frozenset(defaulters if group in defaulters else [group])
        assert len(explained["account_losses"])
        for row in explained["account_losses"].itertuples():
            assert exact(row.uncovered_loss) == max(-model.balance(row.account, "S0", defaulters), 0)
            assert exact(row.liquidation_cost) == model.costs[row.account]

    swept = stressgrid.sweep(day.tables, imr_scales=[1], settings=day.settings)
    assert exact(swept.days["cover2"].item()) == max(map(model.requirement, model.scenarios()))

    prices = day.tables["instruments"].query("kind == 'future'")[["contract_id", "price"]]
    for row in stressgrid.call(day.tables, prices=prices, settings=day.settings).accounts.itertuples():
        if model.day.holdings[row.account]:
            _, securities = model.day.counted(row.account)
            assert exact(row.collateral) == down(model.day.cash(row.account) + securities)


def rules_that_bite(seed):
    """The rules that change a figure on this day."""
    model = model_of(seed)
    day = model.day
    rules = model.rules
    scenarios = model.scenarios()
    worst = model.verdict_scenario()
    outcome = model.outcome(worst)
    cases = list(product(day.accounts, scenarios))
    beside = [
        (account, scenario, model.jumps_taken(account, scenario, frozenset([day.group_of(account), other])))
        for (account, scenario), other in product(cases, day.groups)
    ]
    others = [(account, scenario, jumps) for account, scenario, jumps in beside if jumps - {day.group_of(account)}]
    members = day.members_of(*RandomDay(seed).settings["fund.defaulters"])
    named = frozenset(map(day.party, members))
    named_jumps = [
        model.jumps_taken(account, scenario, named)
        for account, scenario in product(day.accounts_of(*members), scenarios)
        if model.balance(account, scenario, named) < 0
    ]

    def moves_verdict(**change):
        return model.but(**change).headroom(worst) != outcome.headroom

    bites = {
        "another's paper held": any(day.vm(a, s, jumps) < day.vm(a, s) for a, s, jumps in others),
        "another's paper pledged": any(model.cover(a, s, j) < model.cover(a, s, NO_JUMP) for a, s, j in others),
        "both jumps": any(len(jumps) == 2 for _, _, jumps in beside),
        "some of many jumps": any(1 < len(jumps) < len(named) for jumps in named_jumps),
        "a need beside another": model.has_liquidity
        and any(
            model.need(g, worst, pair) > model.need(g, worst, frozenset([g])) for pair in model.pairs for g in pair
        ),
        "a defaulter with no accounts": any(other == "R" for _, _, other in pair_losses(model)),
        "spare collateral": rules.posted
        and any(model.cover(a, s, NO_JUMP) < down(day.pro_rata_cover(a, s, NO_JUMP, posted=True)) for a, s in cases),
        "called": moves_verdict(posted=True),
        "house covers clients": moves_verdict(house_covers=False),
        "porting": moves_verdict(porting="none"),
        "extra margin": moves_verdict(extra_margin_counts=False),
        "shared": moves_verdict(shared=False),
        "withheld": outcome.unused_contributions > 0,
        "fund alone": outcome.fund_alone,
        "sufficient": outcome.headroom >= 0,
        "insufficient": outcome.headroom < 0,
        "more than two must default": any((model.fewest_defaulters(each) or 0) > 2 for each in scenarios),
        "gains haircut": any(model.gains_haircut(worst, pair) for pair in model.pairs),
        "no liquid resources": not model.has_liquidity,
        "spreads at a multiple": "pnl_vectors" in day.rows and rules.cost_multiple not in (0, 1),
    }
    as_it_stands = model.least_headrooms()
    return {
        rules.cover,
        *(rule for rule, does in bites.items() if does),
        *(f"no move, by {test}" for test in model.no_move_is_tighter()),
        *(name for name, headrooms in model.assumptions().items() if headrooms != as_it_stands),
    }


def test_the_random_days_exercise_every_rule():
    assert set().union(*map(rules_that_bite, SEEDS)) == {
        *("another's paper held", "another's paper pledged", "both jumps", "a defaulter with no accounts"),
        *("some of many jumps", "a need beside another"),
        *("spare collateral", "called", "house covers clients", "porting", "extra margin", "spreads at a multiple"),
        *("cover1", "cover2", "emir", "fund alone", "shared", "withheld", "sufficient", "insufficient"),
        *("more than two must default", "gains haircut", "no liquid resources"),
        *("no move, by headroom", "no move, by requirement", "no move, by liquidity"),
        *("blank_collateral_is_paid", "add_on_is_paid", "closing_out_is_free", "no_client_is_ported", "all"),
        "contributions_are_unknown",
    }
    assert {len(RandomDay(seed).settings["fund.defaulters"]) for seed in SEEDS} == {1, 2, 3, 4}


def skins_around_the_edge(model):
    """No skin in the game, and then the two that leave the verdict a cent short and just sufficient."""
    headroom, _ = model.but(skin_in_the_game=0).least_headrooms()
    return [0, -headroom - CENT, -headroom] if headroom < 0 else [0]


def test_the_models_verdict_fails_exactly_when_some_pairs_waterfall_passes_the_prefunded_layers(model):
    cover2 = model.but(cover="cover2")
    for skin in skins_around_the_edge(cover2):
        tested = cover2.but(skin_in_the_game=skin)
        for scenario in [*model.day.scenarios, NO_MOVE]:
            passed = any(tested.waterfall(scenario, pair)["shortfall"] for pair in tested.pairs)
            assert passed == (tested.headroom(scenario) < 0)


@pytest.mark.parametrize("number", EDGE_SEEDS)
def test_the_verdict_fails_exactly_when_some_pairs_waterfall_passes_the_prefunded_layers(number):
    day = RandomDay(number)
    day.settings["fund.cover"] = "cover2"
    model = day.model()
    _, a_cent_short, just_enough = skins_around_the_edge(model)
    for skin, expected in [(a_cent_short, CENT), (just_enough, 0)]:
        shortfalls = []
        for pair in combinations(model.day.groups, 2):
            result = day.run(changes={"fund.skin_in_the_game": float(skin), "fund.defaulters": list(pair)})
            named = result.waterfall.query("case == 'named'")
            shortfalls += map(exact, named["assessments"] + named["gains_haircut"] + named["unfunded"])
        assert max(shortfalls) == expected
        assert result.summary["verdict"]["sufficient"] == (expected == 0)


def model_of_scaled_shocks(day, margins, multiple):
    """Today's `margins` are kept, and only the shocks grow."""
    shocks = day.tables["scenarios"].copy()
    for column in ("price_shock_pct", "yield_shock_bp", "volatility_shock_pts"):
        shocks[column] = [F(shock) * multiple for shock in shocks[column]]
    model = day.model(scenarios=shocks)
    model.day.account = margins
    return model


def day_to_reverse(number):
    """The shocks are halved, so that no price passes zero at three times them."""
    day = RandomDay(number)
    shocks = day.tables["scenarios"]
    shocks["price_shock_pct"] = [str(int(float(shock) / 2)) for shock in shocks["price_shock_pct"]]
    day.settings |= {"reverse.scenarios": "all", "reverse.max_multiple": 3}
    return day


SEARCHES = {"reverse_stress": Default.headroom, "liquidity_reverse_stress": Default.liquidity_headroom}


@pytest.mark.parametrize("number", REVERSE_SEEDS)
def test_reverse_stress_finds_the_multiple_at_which_the_model_fails(number):
    day = day_to_reverse(number)
    margins = day.model().day.account
    result = day.run()
    for table, headroom_of in SEARCHES.items():
        rows = result[table].query("multiple > 0.01")
        assert len(rows)
        for row in rows.itertuples():
            multiple = F(row.multiple)
            assert headroom_of(model_of_scaled_shocks(day, margins, multiple), row.scenario) < 0
            assert headroom_of(model_of_scaled_shocks(day, margins, multiple - F("0.006")), row.scenario) >= 0


def test_a_test_that_fails_with_no_move_has_a_multiple_of_zero():
    day = day_to_reverse(FAILS_UNMOVED_SEED)
    model = day.model()
    summary = day.run().summary
    for key, headroom_of in SEARCHES.items():
        assert headroom_of(model, NO_MOVE) < 0
        assert summary[key]["multiple"] == 0


@pytest.mark.parametrize("number", range(4))
def test_row_order_and_block_sizes_change_nothing(number):
    day = RandomDay(number)
    whole = day.run()
    for name in {"positions", "holdings", "accounts"} & set(day.tables):
        day.tables[name] = day.tables[name].sample(frac=1, random_state=number)
    assert_same(whole, day.run(changes={"grid.rows_per_block": 4 + 3 * number, "grid.scenarios_per_block": 1 + number}))


@pytest.fixture
def busy_day(tmp_path):
    """A day on disk on which every rule bites."""
    day = RandomDay(11)
    folder = tmp_path / "day"
    folder.mkdir()
    for name, frame in day.tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    day.tables = folder
    day.settings |= {"stress.liquidation_cost": 1, "collateral.minimum_cash_pct": 30, "fund.size": 1000}
    return day


def test_a_cluster_changes_nothing(busy_day, tmp_path):
    on_cluster = busy_day.run(tmp_path / "out", changes={"grid.rows_per_block": 10}, workers=1)
    assert_same(busy_day.run(), on_cluster)


def test_a_resumed_run_changes_nothing(busy_day, tmp_path, monkeypatch):
    save = account_blocks._save
    saved = []

    def save_two_blocks(*inputs, **constants):
        if len(saved) >= 2:
            raise stressgrid.RunError("the power failed")
        saved.append(save(*inputs, **constants))
        return saved[-1]

    blocks = {"grid.rows_per_block": 6}
    with monkeypatch.context() as patch:
        patch.setattr(account_blocks, "_save", save_two_blocks)
        with pytest.raises(stressgrid.RunError):
            busy_day.run(tmp_path / "out", changes=blocks)
    resumed = busy_day.run(tmp_path / "out", changes=blocks, resume=True)
    assert 0 < resumed.summary["grid"]["resumed_blocks"] < resumed.summary["grid"]["account_blocks"]
    assert_same(busy_day.run(), resumed)


@pytest.mark.parametrize("name", ["member_losses", "verdict_steps", "liquidity", "waterfall"])
def test_the_day_worked_by_hand_comes_out_to_the_cent(name):
    expected = pd.read_csv(EXAMPLE / "expected" / f"{name}.csv")
    found = stressgrid.run(EXAMPLE)[name]
    assert found[expected.columns].to_dict("records") == expected.to_dict("records")


def test_the_model_gives_the_figures_worked_by_hand():
    tables = tables_of(EXAMPLE)
    tables["instruments"] = tables["instruments"].assign(csg="", size_type="base")
    tables["underlyings"] = tables["underlyings"].assign(asset_class="")
    tables["scenarios"] = tables["scenarios"].assign(large_exposure="true")
    model = Default(DefaultTestModel(tables, TODAY, NEXT_DAY), Rules(cost_multiple=1, skin_in_the_game=10_000))
    assert [model.loss(group, "Crash") for group in "ABC"] == [F("278184.73"), F("152666.67"), 0]
    assert model.least_headrooms() == (F("-220851.40"), F("96815.27"))
    headrooms = ["-110000", "-115000", "-117041.67", "-217666.67", "-220851.40", "-220851.40"]
    assert [outcome.headroom for _, outcome in model.verdict_steps()] == list(map(F, headrooms))
