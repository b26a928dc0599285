"""Questions in process leave nothing behind. It is apart from the clusters' tests, whose threads allocate too."""

import gc
import tracemalloc

import stressgrid
from support import EXAMPLES

QUESTION = {"shocks": {"INDEX": -25}, "trades": {("A1", "INDEX-JUN"): 50}}


def test_questions_leave_this_process_s_memory_where_it_was():
    with stressgrid.load(EXAMPLES / "default-test") as day:
        day.whatif(**QUESTION)
        tracemalloc.start()
        try:
            sizes = []
            for move in range(12):
                day.whatif(**QUESTION | {"shocks": {"INDEX": -move}})
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    # One answer that stayed would be about this much.
    assert sizes[-1] - sizes[3] < 60_000
