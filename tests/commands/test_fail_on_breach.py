"""With --fail-on-breach, only a fund that was tested and passed gives status 0."""

import pytest
from typer.testing import CliRunner

from stressgrid.cli.commands import app

# A loses R2,000 beyond its margin.
DAY = {
    "settings.toml": "valuation_date = 2026-03-02",
    "instruments.csv": "contract_id,kind,contract_size,price,imr\nF,future,1,100,10",
    "positions.csv": "account,contract_id,quantity\nA,F,100",
    "scenarios.csv": "scenario,target,price_shock_pct\nS,*,-30",
    "members.csv": "clearing_member,fund_contribution\nA,2000",
}
MISSPELT = {"members.csv": "clearing_member,fnd_cntrbtn\nA,2000"}
NO_FUND = "neither fund.size nor any fund_contribution is given"


@pytest.mark.parametrize(
    ("changes", "status", "why"),
    [
        ({}, 0, None),
        ({"members.csv": "clearing_member,fund_contribution\nA,1999.99"}, 3, None),
        (MISSPELT, 2, NO_FUND),
        (MISSPELT | {"liquid_resources.csv": "resource,amount\nCash,9000"}, 2, NO_FUND),
        (MISSPELT | {"liquid_resources.csv": "resource,amount\nCash,1"}, 3, NO_FUND),
        ({"scenarios.csv": None}, 2, "there are no scenarios"),
    ],
)
def test_the_exit_status(tmp_path, changes, status, why):
    day = tmp_path / "day"
    day.mkdir()
    for name, text in (DAY | changes).items():
        if text:
            (day / name).write_text(text + "\n")
    done = CliRunner().invoke(app, ["run", str(day), "--out", str(tmp_path / "out"), "--fail-on-breach"])
    assert done.exit_code == status, done.output
    assert (tmp_path / "out" / "summary.json").exists()
    errors = [line for line in done.output.splitlines() if line.startswith("Error: --fail-on-breach")]
    assert [line.partition(" because ")[2] for line in errors] == ([why] if why else [])
