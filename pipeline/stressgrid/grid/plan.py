"""Block sizes and cluster size from the size of the input. Pure functions."""

import math

from stressgrid.base.settings import Grid
from stressgrid_engine.stress import TILE

MAX_POSITIONS = 2_000_000_000
MAX_MEMBER_LOSSES = 50_000_000
ROWS_PER_BLOCK = 1_000_000
_MAX_BLOCKS = 2048
_LEAST_ROWS_PER_BLOCK = 20_000
# Threads are faster, but hold every position: about 2 GB for this many. Workers can spill to disk.
_ROWS_WORTH_A_CLUSTER = 20_000_000


def _blocks(size: int, most: int, least: int, tasks: int) -> int:
    """Blocks of at most `most`, a multiple of `tasks` in number so that no worker waits on the last one."""
    blocks = math.ceil(math.ceil(size / most) / tasks) * tasks
    return max(1, min(blocks, size // least))


def account_blocks(rows: int, threads: int, grid: Grid) -> int:
    if grid.rows_per_block:
        return min(max(1, math.ceil(rows / grid.rows_per_block)), _MAX_BLOCKS)
    return min(_blocks(rows, ROWS_PER_BLOCK, _LEAST_ROWS_PER_BLOCK, 2 * threads), _MAX_BLOCKS)


def rows_per_read(table: str, blocks: int, grid: Grid) -> int:
    """The shuffle has a task for each pair of a read and a block, so many positions are read in larger helpings."""
    helpings = min(max(blocks // 24, 1), 4) if table == "positions" else 1
    return grid.rows_per_block or ROWS_PER_BLOCK * helpings


def scenarios_per_block(scenarios: int, threads: int, grid: Grid) -> int:
    """Split enough to share out the revaluation, and no more: each block costs tasks for every block of accounts."""
    tiles = max(1, math.ceil(scenarios / TILE))
    return grid.scenarios_per_block or math.ceil(tiles / _blocks(tiles, 8, 1, min(threads, 8))) * TILE


def local_workers(rows: int, cores: int) -> int:
    """How many worker processes to start when the user has not said; 0 runs in process."""
    return 0 if rows < _ROWS_WORTH_A_CLUSTER else min(cores, rows // ROWS_PER_BLOCK)
