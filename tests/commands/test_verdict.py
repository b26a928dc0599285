"""The verdict never disagrees with the waterfall, and reverse stress looks where the fund is nearest to failing."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine.fund import PairLosses, Resources, waterfall
from stressgrid_engine.headroom import FundRule, fewest_defaulters, fund_test
from support import TODAY, table

# A long contract has R100 of margin, and so an uncovered loss of R100 in a fall of 20%.
FUTURES = """contract_id,kind,underlying,expiry,contract_size,price,imr,csg
F,future,U,2026-06-18,1,1000,100,U
G,future,V,2026-06-18,1,1000,900,V"""


def run(held, contributions=None, shocks="Fall,*,-20", contracts="F", **settings):
    day = {
        "instruments": table(FUTURES),
        "positions": pd.DataFrame({"account": list(held), "contract_id": contracts, "quantity": list(held.values())}),
        "scenarios": table("scenario,target,price_shock_pct\n" + shocks),
    }
    if contributions:
        day["accounts"] = pd.DataFrame({"account": list(held), "clearing_member": list(held)})
        day["members"] = pd.DataFrame(contributions.items(), columns=["clearing_member", "fund_contribution"])
    return stressgrid.run(day, settings=TODAY | {"reverse": {"scenarios": "none"}} | settings)


def verdict(result, *keys):
    return [result.summary["verdict"][key] for key in keys]


def gets_past_the_prefunded_layers(losses, defaulters, resources, shared):
    groups = np.arange(len(losses))
    paid = waterfall(losses, np.where(np.isin(groups, defaulters), groups, -1), resources, shared=shared)
    return paid.assessments.sum() + paid.unfunded > 0


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("cover", ["cover1", "cover2", "emir"])
def test_every_pair_through_the_waterfall_agrees_with_the_verdict(cover, shared):
    random = np.random.default_rng(10)

    def fails(losses, resources, defaults):
        first, second, third = [*sorted(losses, reverse=True), 0, 0][:3]
        if cover == "emir" and max(first, second + third if defaults > 1 else 0) > resources.fund:
            return True
        sets = combinations(range(len(losses)), min(defaults, len(losses)))
        return any(gets_past_the_prefunded_layers(losses, chosen, resources, shared) for chosen in sets)

    defaults = 1 if cover == "cover1" else 2
    for _ in range(60):
        count = random.integers(1, 5)
        # Small amounts make ties and zeros common.
        losses = random.integers(-3, 12, count).clip(0)
        paid_in = random.integers(-2, 8, count).clip(0)
        resources = Resources(paid_in, int(random.choice([0, 0, 6])), int(random.integers(4)), paid_in)
        given = (
            PairLosses.with_no_paper(losses[:, None]),
            paid_in,
            resources.fund,
            resources.skin_in_the_game,
            FundRule(cover, shared),
        )
        outcome = fund_test(*given)
        headroom = outcome.headroom[0]
        assert (headroom < 0) == fails(losses, resources, defaults)
        assert outcome.requirement[0] == sum(losses[group] for group in outcome.default.defaulters(0))
        fewest = next((size for size in range(1, count + 1) if fails(losses, resources, size)), 0)
        assert fewest_defaulters(*given)[0] == fewest
        if headroom >= 0:
            # Any group can lose the headroom on top, and some group cannot lose a cent more.
            one_each = np.eye(count, dtype=np.int64)
            assert not any(fails(losses + headroom * one, resources, defaults) for one in one_each)
            if cover != "emir":
                assert any(fails(losses + (headroom + 1) * one, resources, defaults) for one in one_each)


def test_an_unused_contribution_does_not_help_the_other_defaulter():
    day = ({"A": 900, "B": 10}, {"A": 10_000, "B": 80_000, "C": 10_000})
    result = run(*day)
    assert verdict(result, "sufficient", "requirement", "unused_contributions") == [False, 91_000, 79_000]
    assert verdict(result, "headroom") == result.scenarios["headroom"].tolist() == [-70_000]
    assert result.waterfall[["assessments", "unfunded"]].to_numpy().tolist() == [[10_000, 60_000]]
    shared = run(*day, fund={"unused_contributions": "shared"})
    assert verdict(shared, "sufficient", "headroom", "unused_contributions") == [True, 9_000, 0]
    assert shared.waterfall[["survivors_contributions", "unfunded"]].to_numpy().tolist() == [[80_000, 0]]
    # C has R10,000 of the R89,000 in the mutual layer.
    assert shared.survivor_losses["loss"].tolist() == [8_988.76]


def test_a_group_with_a_contribution_and_no_loss_can_be_one_of_the_pair():
    result = run({"A": 100, "B": 50}, {"A": 1_000, "B": 1_000, "C": 20_000})
    assert verdict(result, "headroom", "groups", "group_losses") == [-8_000, ["A", "C"], [10_000, 0]]
    assert result.summary["cover"]["requirement"] == 15_000
    falls = result.waterfall.set_index("case")
    assert (falls["assessments"] + falls["unfunded"]).to_dict() == {"worst pair": 0, "least headroom": 8_000}


def test_emir_tests_the_fund_alone_and_two_defaults_against_all_the_resources():
    held = {"A": 1000, "B": 600, "C": 100}
    result = run(held, fund={"cover": "emir", "size": 80_000, "skin_in_the_game": 25_000})
    assert verdict(result, "headroom", "fund_alone") == [-55_000, False]
    result = run(held, fund={"cover": "emir", "size": 80_000, "skin_in_the_game": 90_000})
    assert verdict(result, "headroom", "fund_alone", "groups") == [-20_000, True, ["A"]]
    assert result.scenarios["fewest_defaulters"].tolist() == [1]


def test_the_pair_that_costs_survivors_most_is_shown():
    result = run({"A": 500, "B": 450, "C": 400, "D": 390}, {"A": 50_000, "B": 45_000, "C": 1_000, "D": 1_000})
    falls = result.waterfall.set_index("case")
    assert falls["survivors_contributions"].to_dict() == {"worst pair": 0, "largest call": 77_000}
    assert falls.loc["largest call", "defaulters"] == "C, D"


def test_on_a_tie_the_verdict_is_the_larger_requirement():
    losses = PairLosses.with_no_paper(np.array([[50, 50], [0, 20]]))
    outcome = fund_test(losses, np.array([10, 30]), 40, 0, FundRule("cover2", shared=False))
    assert outcome.headroom.tolist() == [-40, -40]
    assert outcome.worst == 1


def test_reverse_stress_picks_the_nearest_scenario_before_any_loss_is_uncovered():
    shocks = "\n".join([*(f"Mild {n},*,-1" for n in range(12)), "Severe,*,-9.5"])
    result = run({"A": 1000}, shocks=shocks, fund={"size": 10_000}, reverse={"scenarios": 1})
    assert result.reverse_stress[["scenario", "multiple"]].to_numpy().tolist() == [["Severe", 1.16]]
    unsearched = [f"Mild {n}" for n in range(12)]
    expected = {"multiple": 1.16, "scenario": "Severe", "searched": 1, "not_searched": unsearched}
    assert result.summary["reverse_stress"] == expected


def test_reverse_stress_is_not_drawn_to_a_large_loss_that_is_well_margined():
    shocks = "Covered,V,-15\nThin,U,-9.5"
    held = {"A": 1000, "B": 1000}
    result = run(held, shocks=shocks, contracts=["F", "G"], fund={"size": 10_000}, reverse={"scenarios": 1})
    assert result.reverse_stress["scenario"].tolist() == ["Thin"]
