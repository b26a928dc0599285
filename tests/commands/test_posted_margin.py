"""Margin covers a loss only as far as it is posted. Every figure here is worked by hand."""

import pytest

import stressgrid
from stressgrid.results.output import Output
from support import TODAY, assert_same, problems, table


def day(accounts, positions, shock=-30):
    """One future at 1,000 with an IMR of 100, so that a fall of 30% loses 300 a contract."""
    return {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,100,U"
        ),
        "accounts": table("account,clearing_member,type,collateral\n" + "\n".join(accounts)),
        "positions": table(
            "account,contract_id,quantity\n" + "\n".join(f"{name},F,{held}" for name, held in positions.items())
        ),
        "scenarios": table(f"scenario,target,price_shock_pct\nCrash,*,{shock}"),
    }


def run(tables, settings=None, **options):
    return stressgrid.run(tables, settings={**TODAY, "fund.size": 10_000, **(settings or {})}, **options)


def four_accounts():
    """Each is called for 1,000 and loses 3,000."""
    accounts = ["short,A,client,400.01", "none,B,client,0", "excess,C,client,9000", "blank,D,client,"]
    return day(accounts, dict.fromkeys(["short", "none", "excess", "blank"], 10))


@pytest.mark.parametrize(("basis", "losses"), [("posted", [2599.99, 3000, 2000, 2000]), ("called", [2000] * 4)])
def test_cover_is_the_lesser_of_margin_and_collateral(basis, losses):
    result = run(four_accounts(), {"fund.margin_held": basis})
    assert result.member_losses["uncovered_loss"].tolist() == losses
    assert result.accounts["initial_margin"].tolist() == [1000] * 4
    assert result.summary["margin_held"] == {
        "basis": basis,
        "unposted": 1599.99,
        "accounts_short": 2,
        "accounts_blank_collateral": 1,
    }


def test_a_blank_collateral_stays_blank_and_draws_no_call():
    accounts = run(four_accounts()).accounts.set_index("account")
    assert accounts["margin_call"].to_dict() == {"short": 599.99, "none": 1000, "excess": 0, "blank": 0}
    assert accounts.index[accounts["collateral"].isna()].tolist() == ["blank"]


def test_the_drivers_and_the_waterfall_use_the_margin_posted():
    result = run(four_accounts())
    columns = ["account", "initial_margin", "margin_held", "uncovered_loss"]
    assert result.worst_accounts[columns].to_numpy().tolist() == [
        ["none", 1000, 0, 3000],
        ["short", 1000, 400.01, 2599.99],
    ]
    assert result.waterfall.set_index("case").loc["worst pair", "defaulters_margin"] == 400.01


def test_reverse_stress_and_a_sweep_use_the_margin_posted():
    tables = day(["a,A,client,0"], {"a": 10})
    settings = {**TODAY, "fund.size": 5999}
    assert run(tables, settings).reverse_stress["multiple"].tolist() == [2]
    assert stressgrid.sweep(tables, settings=settings)["days"]["cover2"].tolist() == [3000]


def test_an_unpaid_add_on_does_not_hide_the_stress():
    tables = day(["a,A,client,1000000000"], {"a": 10_000_000}, shock=-90)
    posted = run(tables, {"fund.size": 100e6}).summary
    assert posted["verdict"]["headroom"] == -7.9e9
    assert posted["margin_held"]["unposted"] == 7.96e9
    called = run(tables, {"fund.size": 100e6, "fund.margin_held": "called"}).summary
    assert called["verdict"]["headroom"] == 60e6
    assert called["verdict"]["requirement_without_large_exposure"] == 8e9


@pytest.mark.parametrize(
    ("collateral", "requirement", "without_add_on"),
    [(600, 2400, 2400), (1700, 1300, 2000), (9000, 500, 2000), ("", 500, 2000)],
)
def test_the_add_on_covers_as_far_as_it_is_paid(collateral, requirement, without_add_on):
    """JSPAN is 1,000 and the add-on 1,500, against a loss of 3,000."""
    summary = run(day([f"a,A,client,{collateral}"], {"a": 10}), {"large_exposure.threshold": 500}).summary
    assert summary["margin"]["large_exposure"] == 1500
    for part in (summary["cover"], summary["verdict"]):
        assert part["requirement"] == requirement
        assert part["requirement_without_large_exposure"] == without_add_on


def test_a_house_surplus_counts_only_posted_margin():
    """The client is 2,000 short. The house gains 300, and has posted 40 of its 100."""
    tables = day(["client,A,client,", "house,A,house,40"], {"client": 10, "house": -1})
    assert run(tables, {"fund.house_covers_clients": True}).summary["cover"]["requirement"] == 1660


def test_a_resumed_run_keeps_both_requirements(tmp_path, monkeypatch):
    tables = day(["a,A,client,1700"], {"a": 10})
    settings = {"large_exposure.threshold": 500}

    def fail(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Output, "finish", fail)
        with pytest.raises(KeyboardInterrupt):
            run(tables, settings, out=tmp_path / "run")
    resumed = run(tables, settings, out=tmp_path / "run", resume=True)
    assert resumed.summary["grid"]["resumed_blocks"] == 1
    assert resumed.summary["verdict"]["requirement_without_large_exposure"] == 2000
    assert resumed.summary["margin_held"]["unposted"] == 800
    assert_same(resumed, run(tables, settings))


def test_a_release_of_margin_is_not_netted_off_the_cash_call():
    tables = day(["a,A,client,"], {"a": 1_000_000}, shock=-50)
    row = run(tables, {"stress.margin_under": ["Crash"]}).margin_under_stress.iloc[0]
    assert row["initial_margin"] - row["stressed_initial_margin"] == 250e6
    assert row["cash_call"] == 500e6
    assert row["gross_cash_call"] == 500e6


def test_one_accounts_release_does_not_pay_for_anothers_rise():
    """After a rise of 50%, the long's margin grows from 5,000 to 7,500, and the writer's falls from 500 to 250."""
    tables = day(["long,A,client,", "writer,A,client,"], {})
    tables["instruments"] = table(
        """contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,csg,future_id,strike
        F,future,U,2026-03-02,1,1000,100,0,U,,
        P,put,,,,,,,,F,1000"""
    )
    tables["positions"] = table("account,contract_id,quantity\nlong,F,10\nwriter,P,-1")
    tables["scenarios"] = table("scenario,target,price_shock_pct\nCrash,*,-50\nRally,*,50")
    row = run(tables, {"stress.margin_under": ["Rally"], "large_exposure.threshold": 0}).margin_under_stress.iloc[0]
    assert row["stressed_initial_margin"] - row["initial_margin"] == 2500 - 250
    assert row["cash_call"] == 2500 - 5000


def test_a_dash_for_collateral_is_not_taken_to_have_paid():
    (problem,) = problems(run, day(["a,A,client,-"], {"a": 10}))
    assert (problem.column, problem.value) == ("collateral", "-")


def test_a_given_jspan_above_ours_does_not_hide_a_rise_under_stress():
    """A call struck at 1,100 expires today. Ten short need no margin at 1,000, and 1,000 once the future is 1,300."""
    tables = day(["a,A,client,"], {}, shock=30)
    tables["instruments"] = table(
        """contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,csg,future_id,strike
        F,future,U,2026-03-02,1,1000,100,0,U,,
        C,call,,,,,,,,F,1100"""
    )
    tables["positions"] = table("account,contract_id,quantity\na,C,-10")
    tables["accounts"]["jspan"] = "5000"
    found = run(tables, {"stress.margin_under": ["Crash"]}).margin_under_stress.iloc[0]
    assert (found["stressed_initial_margin"], found["cash_call"]) == (6000, 2000 + 1000)
