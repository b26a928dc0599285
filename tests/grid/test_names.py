"""An account's block depends on its name alone."""

import pyarrow as pa

from stressgrid.grid.names import block_of


def test_a_name_has_one_block_wherever_it_stands():
    names = pa.array([f"A{number}" for number in range(200)])
    blocks = block_of(names, 5)
    assert set(blocks) == set(range(5))
    assert block_of(names[150:], 5).tolist() == blocks[150:].tolist()
