"""Studies do not mix methods, and no setting that is given with a stored run is dropped."""

from typing import Literal

import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.base.settings import Settings, Stress
from stressgrid.cli.commands import app
from stressgrid.market import method
from support import ROOT, problems, table

EARLIER = "2026-02-27"
LATEST = "2026-03-02"
# A is long 100 contracts with R10 of margin on each, so a fall of R30 leaves R2,000 uncovered.
TABLES = {
    "instruments": "contract_id,kind,contract_size,price,imr\nF,future,1,100,10",
    "positions": "account,contract_id,quantity\nA,F,100\nB,F,-100",
    "scenarios": "scenario,target,price_shock_pct\nS,*,-30",
}


def run(date=LATEST, **settings):
    return stressgrid.run(
        {name: table(text) for name, text in TABLES.items()}, settings={"valuation_date": date, **settings}
    )


def two_days(folder, earlier_setting):
    for date, setting in ((EARLIER, earlier_setting), (LATEST, "")):
        (folder / date).mkdir(parents=True)
        (folder / date / "settings.toml").write_text(f"valuation_date = {date}\n{setting}\n")
        for name, text in TABLES.items():
            (folder / date / f"{name}.csv").write_text(text)
    return folder


@pytest.fixture(scope="module")
def stored():
    return run()


@pytest.mark.parametrize("study", [stressgrid.size, stressgrid.sweep])
@pytest.mark.parametrize(
    ("key", "value", "usual"),
    [
        ("stress.issuer_default_pct", "0", "-100"),
        ("portfolio_var.confidence_pct", "99", "99.7"),
        ("fund.cover", '"cover1"', '"cover2"'),
    ],
)
def test_days_with_different_methods_are_refused_unless_allowed(tmp_path, study, key, value, usual):
    days = two_days(tmp_path, f"{key} = {value}")
    difference = f"{key} ({value} against {usual})"
    [problem] = problems(study, days)
    assert problem.file.endswith(EARLIER)
    assert difference in problem.cause
    assert any(difference in warning for warning in study(days, allow_mixed=True).summary["warnings"])


def test_the_facts_of_a_day_may_differ(tmp_path):
    facts = "fund.size = 9\nfund.skin_in_the_game = 5\ninput.decimal = '.'\nreverse.step = 0.5\nholidays = [2027-03-18]"
    days = two_days(tmp_path, facts)
    assert stressgrid.size(days).summary["fund_size"] == 2000
    assert stressgrid.sweep(days).cases["fund_size"].tolist() == [2000]


@pytest.mark.parametrize(
    ("setting", "swept"),
    [
        ("margin.imr_scale = 2", {"imr_scales": [1]}),
        ("large_exposure.threshold = 5", {"thresholds": [1e6]}),
        ("fund.cover = 'cover1'", {"covers": ["cover2"]}),
    ],
)
def test_a_setting_may_differ_only_if_it_is_swept(tmp_path, setting, swept):
    days = two_days(tmp_path, setting)
    assert stressgrid.sweep(days, **swept).days["cover2"].tolist() == [2000, 2000]
    assert setting.split()[0] in problems(stressgrid.sweep, days)[0].cause


def test_a_sweep_takes_mixed_days_from_the_command_line(tmp_path):
    days = two_days(tmp_path / "days", "stress.issuer_default_pct = 0")
    done = CliRunner().invoke(app, ["sweep", str(days), "--allow-mixed", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0
    assert "stress.issuer_default_pct" in done.output


def test_a_new_setting_is_checked_and_an_older_run_has_its_default(monkeypatch):
    class LaterStress(Stress):
        novelty: Literal["off", "on"] = "off"

    class LaterSettings(Settings):
        stress: LaterStress = LaterStress()

    monkeypatch.setattr(method, "Settings", LaterSettings)
    older = method.method_of(Settings().recorded())
    assert older == method.method_of(LaterSettings().recorded())
    switched_on = method.method_of(LaterSettings(stress={"novelty": "on"}).recorded())
    assert method.differing_keys(older, switched_on) == ["stress.novelty"]


@pytest.mark.parametrize(("version", "held"), [("format-1", "called"), ("format-2", "posted")])
def test_a_run_of_each_format_sizes_beside_a_new_one(version, held):
    old = ROOT / "tests" / "stored_runs" / version
    settings = {"fund.margin_held": held, "portfolio_var.confidence_pct": 99.7}
    assert stressgrid.size([old, run(**settings)], settings=settings).summary["fund_size"] == 127_118_291.02


@pytest.mark.parametrize(
    "setting", [{"stress.liquidation_cost": 1}, {"fund.skin_in_the_game": 5}, {"input.decimal": ","}]
)
def test_a_setting_that_a_stored_run_cannot_obey_is_refused(stored, setting):
    [key] = setting
    assert key in problems(stressgrid.size, stored, settings=setting, allow_mixed=True)[0].cause
    assert key in problems(stressgrid.compare, stored, stored, settings=setting)[0].cause


def test_a_profile_is_refused_only_for_what_the_run_lacks(stored):
    profile = ROOT / "configs" / "supervisory.toml"
    found = problems(stressgrid.size, stored, config=profile)
    assert [problem.cause.split()[0] for problem in found] == ["stress.liquidation_cost", "fund.recovery"]
    assert "is 0 in this run, which is already computed and cannot take 1;" in found[0].cause


def test_asking_for_a_default_that_the_run_did_not_use_is_refused():
    scaled = run(**{"margin.imr_scale": 2})
    assert "margin.imr_scale" in problems(stressgrid.size, scaled, settings={"margin.imr_scale": 1})[0].cause
    assert stressgrid.size(scaled, settings={"margin.imr_scale": 2}).summary["fund_size"] == 1000


def test_settings_that_the_command_itself_uses_are_obeyed(stored):
    settings = {"holidays": [EARLIER], "caveats": ["a draft"], "cluster.workers": 0}
    warnings = stressgrid.size([run("2026-02-26"), stored], settings=settings).summary["warnings"]
    assert "settings: a draft" in warnings
    assert not any("gaps" in warning for warning in warnings)
    theirs = table('account,initial_margin\nA,"1000,000"\nB,"1000,000"')
    assert stressgrid.compare(stored, theirs, settings={"input.decimal": ","}).differences.empty


def test_an_export_refuses_a_setting_that_its_run_was_not_made_with(stored, tmp_path):
    [problem] = problems(stressgrid.export, stored, tmp_path / "run.html", settings={"fund.cover": "emir"})
    assert "fund.cover" in problem.cause


def test_a_backtest_of_days_names_a_change_of_method(tmp_path):
    warnings = stressgrid.backtest(two_days(tmp_path, "margin.price_step = 0.5"), horizon=1).summary["warnings"]
    assert any("margin.price_step (0.5 against 0.25)" in warning for warning in warnings)
