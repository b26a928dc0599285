"""The smallest multiple that exhausts the fund, for each number of defaulters."""

import pandas as pd
import pytest

import stressgrid
from support import TODAY, table


def run(size, short=15, **reverse):
    """A contract's uncovered loss is R200 × the multiple − R100 when the market goes against it."""
    day = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,100,U"
        ),
        "positions": pd.DataFrame({"account": list("ABCDE"), "contract_id": "F", "quantity": [-short, 10, 10, 10, 10]}),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-20\nRise,*,20"),
    }
    return stressgrid.run(day, settings=TODAY | {"fund": {"size": size}, "reverse": reverse})


@pytest.mark.parametrize(
    ("size", "multiples"), [(1_200, [0.905, 0.805, 0.705, 0.655, 0.655]), (12_000, [4.505, 3.505, 2.505, 2.005, 2.005])]
)
def test_each_multiple_is_the_first_past_the_one_that_uses_the_whole_fund(size, multiples):
    result = run(size)
    frontier = result.defaulters_frontier
    assert frontier["multiple"].tolist() == multiples
    assert frontier["scenario"].tolist() == ["Rise", "Fall", "Fall", "Fall", "Fall"]
    assert result.summary["reverse_stress"]["multiple"] == multiples[1]


def test_it_is_null_where_the_resources_hold():
    result = run(12_000, max_multiple=3)
    assert result.defaulters_frontier.isna().sum(axis=1).tolist() == [2, 2, 0, 0, 0]
    assert "More defaulters, larger shocks" in result.to_html()


def test_a_short_list_keeps_the_scenario_that_needs_the_fewest_defaulters():
    """The rise has less headroom for two defaulters, but only the fall can exhaust the fund today."""
    result = run(2_900, short=25, scenarios=1)
    assert result.scenarios["fewest_defaulters"].fillna(0).tolist() == [3, 0]
    assert result.defaulters_frontier["multiple"].le(1).tolist() == [False, False, True, True, True]
