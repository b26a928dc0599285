"""A stage's checks join the one pass, and its tables and summary keys join the result."""

import pyarrow as pa
import pytest

import stressgrid
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.stage import Additions, Stage
from stressgrid.grid import graph
from support import TODAY, problems, table


def day(second_position="b,F,2", second_account="b,Beta"):
    return {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,100,U"
        ),
        "positions": table("account,contract_id,quantity\na,F,1\n" + second_position),
        "accounts": table("account,clearing_member\na,Alpha\n" + second_account),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-20"),
    }


def add_stage(monkeypatch, stage):
    monkeypatch.setattr(stages, "STAGES", (*stages.STAGES, stage))


@pytest.mark.parametrize("command", [stressgrid.check, stressgrid.run])
def test_a_bad_position_hides_no_stages_problem(command, monkeypatch):
    monkeypatch.setattr(graph, "MAX_MEMBER_LOSSES", 1)
    settings = TODAY | {"fund.defaulters": ["Alpha", "Betta"], "stress.margin_under": ["Fal"]}
    found = problems(command, day(second_position="b,F,two"), settings=settings)
    assert {(problem.column, problem.value) for problem in found} == {
        ("quantity", "two"),
        ("fund.defaulters", "Betta"),
        ("stress.margin_under", "Fal"),
        (None, None),
    }
    assert any("2 clearing members × 1 scenarios is past the limit" in problem.cause for problem in found)


def test_a_defaulter_is_not_called_unknown_when_its_row_is_faulty():
    found = problems(stressgrid.check, day(second_account="b,"), settings=TODAY | {"fund.defaulters": ["Beta"]})
    assert [problem.column for problem in found] == ["clearing_member"]


def test_a_stage_added_to_the_list_reaches_the_result(monkeypatch):
    def compute(stressed):
        losses = pa.table({"uncovered_loss": stressed.test.uncovered[:, 0] / 100})
        return Additions(tables={"first_scenario": losses}, summary={"members_tested": len(losses)})

    add_stage(monkeypatch, Stage(compute=compute, not_computed=lambda loaded: {"haircuts": "there are no holdings"}))
    result = stressgrid.run(day(), settings=TODAY)
    # Each contract loses R200 against R100 of margin.
    assert result.first_scenario["uncovered_loss"].tolist() == [100, 200]
    assert result.summary["members_tested"] == 2
    assert result.summary["not_computed"]["haircuts"] == "there are no holdings"


def test_a_stage_cannot_replace_anothers_figures(monkeypatch):
    add_stage(monkeypatch, Stage(compute=lambda stressed: Additions(summary={"verdict": None})))
    with pytest.raises(ValueError, match="two stages add verdict"):
        stressgrid.run(day(), settings=TODAY)
