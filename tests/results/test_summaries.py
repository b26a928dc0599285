from pathlib import Path

import pytest

import stressgrid
from stressgrid.results.summaries import CoverSummary, Envelope, RunSummary, Verdict

STORED = Path(__file__).parents[1] / "stored_runs"


def require_shape(summary, *shapes):
    required = {key for shape in shapes for key in shape.__required_keys__}
    declared = {key for shape in shapes for key in shape.__annotations__}
    assert required <= summary.keys() <= declared


@pytest.mark.parametrize("version", ["format-1", "format-2", "format-3"])
def test_a_stored_run_has_the_declared_keys(version):
    summary = stressgrid.open_run(STORED / version).summary
    require_shape(summary, RunSummary, Envelope)
    require_shape(summary["verdict"], Verdict)
    if "cover" in summary:
        require_shape(summary["cover"], CoverSummary)
