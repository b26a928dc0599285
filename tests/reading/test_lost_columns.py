import pytest

import stressgrid

DAY = {
    "settings.toml": "valuation_date = 2026-03-02",
    "instruments/futures.csv": "contract_id,kind,underlying,price,contract_size,imr\nF,future,AAA,100,100,1000",
    "instruments/options.csv": "contract_id,kind,future_id,strike\nC,call,F,100",
    "positions/a.csv": "account,contract_id,quantity\nA1,F,1",
}


def lost(folder, files, settings=None):
    for name, text in (DAY | files).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text + "\n")
    return [
        warning for warning in stressgrid.check(folder, settings=settings).summary["warnings"] if "no column" in warning
    ]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (
            {"accounts/a.csv": "account,cm,Cash held\nA1,A,4", "accounts/b.csv": "account,cm,collateral\nB1,B,9"},
            "accounts/a.csv: there is no column collateral (not used: 'Cash held'), though accounts/b.csv has one",
        ),
        (
            {"members/a.csv": "cm,group\nA1,G", "members/b.csv": "cm\nB"},
            "members/b.csv: there is no column group, though members/a.csv has one",
        ),
        ({"positions/b.csv": "account,contract_id,quantity,side\nB1,F,1,S"}, "a.csv: there is no column side"),
        ({"accounts.csv": "account,cm,Cash held\nA1,A,4"}, "no column collateral, so margin is taken as paid"),
        ({"liquid_resources.csv": "resource,amount,provider,Settles in\nBills,5,,3"}, "no column days, so every"),
    ],
)
def test_a_lost_column_is_warned_of_once(tmp_path, files, said):
    (warning,) = lost(tmp_path, files)
    assert said in warning


def test_a_column_may_be_left_out_or_said_to_be_absent(tmp_path):
    assert not lost(tmp_path, {"accounts.csv": "account,cm\nA1,A"})
    settings = {"input": {"columns": {"accounts": {"collateral": ""}}}}
    assert not lost(tmp_path, {"accounts.csv": "account,cm,Desk\nA1,A,4"}, settings)
