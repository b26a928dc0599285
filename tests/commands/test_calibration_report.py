"""The report of a calibration: its figures are those of `run`, and margin that nobody has posted does not help."""

import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.calibrate import command
from stressgrid.commands.calibrate.parameters import parameter_table
from support import TODAY, cli, edit, history, problems, table

# The price alternates between 100 and 110, so the one-day VaR is 10% and the IMR of a R10,000 contract is R1,000.
PRICES = history(X=[100.0, 110.0] * 400)
SETTINGS = TODAY | {"calibration": {"method": "var", "horizon_days": 1}}
# A loses R900 in the fall, against an old margin of R500 and a fund of R300.
DAY = {
    "instruments": "contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,10,1000,500",
    "positions": "account,contract_id,quantity\nA,F,1",
    "scenarios": "scenario,target,price_shock_pct\nfall,X,-9",
}


def report(folder, tables=None, settings=None, fund=300, **options):
    day = {name: table(text) for name, text in (DAY | (tables or {})).items() if text}
    given = SETTINGS | ({"fund.size": fund} if fund else {}) | (settings or {})
    stressgrid.calibrate(day, PRICES, folder, settings=given, **options)
    return stressgrid.open_run(folder / "calibration_report")


def headrooms(result):
    return {side: outcome["verdict"]["headroom"] for side, outcome in result.summary["outcomes"].items()}


def title(result):
    return repr(result).splitlines()[0]


def posted(collateral):
    return {"accounts": f"account,clearing_member,collateral\nA,M,{collateral}"}


def with_imr(imr):
    return {"instruments": DAY["instruments"].replace(",500", f",{imr}")}


@pytest.mark.parametrize(
    ("tables", "settings", "expected"),
    [
        ({}, {}, {"before": -100, "after": 300, "until_posted": -100}),
        (posted(""), {}, {"before": -100, "after": 300, "until_posted": -100}),
        (posted(500), {}, {"before": -100, "after": -100}),
        (posted(500), {"fund.margin_held": "called"}, {"before": -100, "after": 300, "until_posted": -100}),
    ],
)
def test_a_rise_that_nobody_has_posted_does_not_help(tmp_path, tables, settings, expected):
    result = report(tmp_path, tables, settings)
    assert headrooms(result) == expected
    assert title(result) == (
        "Initial margin rises by R500.00 (100.0%), to R1k. With nothing more posted, the default fund is "
        "insufficient, by R100.00. Before, it was insufficient, by R100.00"
    )
    assert '<h1 class="bad">' in result.to_html()
    assert ("takes the new margin as paid" in repr(result)) == ("until_posted" in expected)
    assert result.parameters.to_numpy().tolist() == [["imr", "F", 500, 1000, 100]]


def test_collateral_that_is_already_there_counts(tmp_path):
    assert headrooms(report(tmp_path, posted(700))) == {"before": -100, "after": 100}


def test_a_fall_counts_at_once(tmp_path):
    result = report(tmp_path, with_imr(2000) | {"scenarios": DAY["scenarios"].replace("-9", "-15")})
    assert headrooms(result) == {"before": 300, "after": -200, "until_posted": -200}
    assert "falls by R1k (50.0%)" in title(result)


def test_an_account_with_securities_is_not_given_its_old_margin_in_cash(tmp_path):
    tables = {
        "accounts": "account,clearing_member\nA,M\nB,M",
        "securities": "security,underlying,price,haircut_pct\nS,X,100,0",
        "holdings": "account,security,quantity\nA,S,0",
    }
    assert headrooms(report(tmp_path, tables)) == {"before": -600, "after": -600, "until_posted": -600}


def test_blank_parameters_give_the_figures_after_and_say_what_they_assume(tmp_path):
    result = report(tmp_path, with_imr(""))
    assert headrooms(result) == {"after": 300}
    assert "If all of it is paid" in title(result)
    assert "Margin still to be posted" not in repr(result)
    assert "because the old day cannot be run (instruments, row 1, column imr" in repr(result)
    assert result.member_margins[["before", "change"]].isna().all(axis=None)
    assert result.summary["parameters"]["imr"]["added"] == 1


@pytest.mark.parametrize(
    ("options", "reason", "has_margins"),
    [
        ({"tables": {"positions": None}}, "the day has no positions", False),
        ({"tables": {"positions": "account,contract_id,quantity"}}, "the day has no positions", False),
        ({"tables": {"scenarios": None}}, "there are no scenarios", True),
        ({"fund": None}, "neither fund.size nor any fund_contribution is given", True),
        ({"effect": False}, "it was not asked for", False),
    ],
)
def test_an_effect_that_cannot_be_given_has_its_reason(tmp_path, options, reason, has_margins):
    result = report(tmp_path, **options)
    assert title(result).endswith(f"because {reason}")
    assert ("member_margins" in result.tables) == has_margins
    assert result.parameters["new_value"].tolist() == [1000]


def test_a_vector_is_given_by_its_worst_losses():
    old = {"pnl_vectors": pd.DataFrame({"contract_id": ["B"], "up": [5.0], "down": [-8.0]})}
    new = {"pnl_vectors": pd.DataFrame({"contract_id": ["B"], "one": [-10.0], "two": [4.0], "three": [1.0]})}
    assert parameter_table(old, new).to_numpy().tolist() == [
        ["vector_loss_long", "B", 8, 10, 25],
        ["vector_loss_short", "B", 5, 4, -20],
    ]


def test_a_missing_positions_table_is_warned_of(tmp_path, caplog):
    report(tmp_path, {"positions": None})
    assert "no IMR has a concentration multiplier" in caplog.text


def test_a_new_day_that_cannot_be_run_is_still_written(tmp_path):
    unmargined = {
        "instruments": DAY["instruments"] + "\nG,future,Y,2026-06-18,10,1000,",
        "positions": DAY["positions"] + "\nA,G,1",
    }
    assert "because the new day cannot be run (instruments.csv, row 3" in title(report(tmp_path, unmargined))


def test_what_an_overwritten_folder_keeps_is_not_put_down_to_the_parameters(tmp_path):
    assert not report(tmp_path, {"scenarios": None}).summary["warnings"]
    (tmp_path / "scenarios.csv").write_text(DAY["scenarios"])
    result = report(tmp_path, {"scenarios": None}, overwrite=True)
    assert "kept its own scenarios" in result.summary["warnings"][0]
    assert "Effect on the verdict" in result.to_html()


def test_an_earlier_report_does_not_outlast_interrupted_runs(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    report(tmp_path)
    monkeypatch.setattr(command, "effect_of", interrupted)
    with pytest.raises(KeyboardInterrupt):
        report(tmp_path, overwrite=True)
    assert title(stressgrid.open_run(tmp_path / "calibration_report")).endswith("the runs have not finished")


def test_an_edited_report_is_refused_before_the_day_is_touched(tmp_path):
    report(tmp_path)
    edit(tmp_path / "calibration_report" / "report.html", "Calibration", "Mine")
    (problem,) = problems(report, tmp_path, {"scenarios": None}, overwrite=True)
    assert problem.file.endswith("report.html")
    assert (tmp_path / "scenarios.csv").exists()


def test_the_figures_are_those_of_run_on_the_two_folders(tmp_path):
    stressgrid.generate(tmp_path / "days", accounts=60, scenarios=10, days=1)
    old = tmp_path / "days" / "2026-03-02"
    new = tmp_path / "new"
    prices = tmp_path / "days" / "history.csv"
    stressgrid.calibrate(old, prices, new, effect=False)
    printed = cli("calibrate", old, "--history", prices, "--out", new, "--overwrite").stdout
    result = stressgrid.open_run(new / "calibration_report")
    assert printed.startswith(title(result))
    runs = {"before": stressgrid.run(old), "after": stressgrid.run(new)}
    assert runs["after"].summary["warnings"] == runs["before"].summary["warnings"]
    assert runs["after"].summary["margin"] != runs["before"].summary["margin"]
    for side, run in runs.items():
        keys = ("margin", "margin_held", "cover", "verdict", "liquidity")
        assert result.summary["outcomes"][side] == {key: run.summary[key] for key in keys}
        margins = result.member_margins.pivot(index="clearing_member", columns="component", values=side)
        assert margins.to_dict() == run.members.set_index("clearing_member")[list(run.summary["margin"])].to_dict()
    imrs = result.parameters.query("parameter == 'imr'").set_index("applies_to")
    for column, folder in {"old_value": old, "new_value": new}.items():
        listed = pd.read_csv(folder / "instruments.csv", dtype={"contract_id": str}, index_col="contract_id")
        assert imrs[column].to_dict() == listed["imr"].dropna().to_dict()
