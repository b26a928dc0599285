"""The vector loops against their plain forms, at the edges of 32 bits and of the exact range."""

import numpy as np
import pytest
from numba import njit

from stressgrid_engine import vectors
from stressgrid_engine.vectors import LANES, add_shortfall, lowest_of, sum_products

INT32 = 2**31 - 1
CONTRACT = np.array([0, 1, 2, 1, 0], dtype=np.int32)


@njit(boundscheck=True)
def _loops(first, stop, contract, quantity, pnl, vm, mask, bar, sums, at):
    sum_products(first, stop, contract, quantity, pnl, vm, at)
    add_shortfall(vm, bar, sums, at)
    return lowest_of(vm, mask, at)


@pytest.mark.parametrize(
    ("quantity", "quantity_type", "peak", "pnl_type", "vm_type"),
    [
        (1, np.int32, INT32 - 7, np.int32, np.int32),
        (2**22, np.int32, INT32, np.int32, np.int64),
        (INT32, np.int32, 2**22, np.int32, np.int64),
        (2**40, np.int64, 2**13, np.int32, np.int64),
        (1, np.int32, 2**53, np.int64, np.int64),
        (1, np.int64, INT32 - 7, np.int64, np.int32),
    ],
)
def test_the_vector_loops_agree_with_the_plain_ones(quantity, quantity_type, peak, pnl_type, vm_type):
    random = np.random.default_rng(1)
    pnl = random.integers(-peak // 5, peak // 5, (3, 2 * LANES)).astype(pnl_type)
    pnl[2, [0, 1, LANES - 1, LANES, -2, -1]] = [peak, -peak, peak, -peak, -peak, peak]
    quantities = np.array([quantity, -quantity, -quantity, quantity, quantity], dtype=quantity_type)
    mask = -random.integers(0, 2, 2 * LANES).astype(vm_type)
    # No position, several, the one that reaches the edge, and the last rows, past which nothing may be read.
    for first, stop in [(0, 0), (0, 2), (2, 3), (3, 5), (5, 5)]:
        for at in (0, LANES):
            vm = np.full(2 * LANES, 99, dtype=vm_type)
            sums = np.full(2 * LANES, 2**40)
            plain_vm = vm.copy()
            plain_sums = sums.copy()
            lowest = _loops(first, stop, CONTRACT, quantities, pnl, vm, mask, 7, sums, at)
            vectors.plain_sum_products(first, stop, CONTRACT, quantities, pnl, plain_vm, at)
            vectors.plain_add_shortfall(plain_vm, 7, plain_sums, at)
            assert vm.tolist() == plain_vm.tolist()
            assert sums.tolist() == plain_sums.tolist()
            assert lowest == vectors.plain_lowest_of(plain_vm, mask, at)
