"""Some books of the study in `benchmarks/search_study.py` that climbs alone miss by 2% to 6%."""

import runpy

import pytest

from support import ROOT

shortfall = runpy.run_path(str(ROOT / "benchmarks" / "search_study.py"))["shortfall"]


@pytest.mark.parametrize("seed", [3, 8, 9])
def test_the_worst_case_of_spreads_near_expiry_is_that_of_a_dense_search(seed):
    assert shortfall(seed) == pytest.approx(0, abs=0.01)
