"""The stress tile's inner loops, each in plain NumPy and again in vector instructions.

The NumPy says what a loop does. Compiled kernels get the vector form, which keeps sums in registers where numba's own
loops would store them after each position. LLVM splits the vectors to fit any processor. The two forms take the same
steps in the same order, so they agree exactly.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped, unused-ignore]
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from stressgrid_engine.arrays import Cents, Ints

# Scenarios taken at a time.
LANES = 64
# Sums held at once: half of the vector registers of a processor with AVX2.
_SUM_BITS = 2048
# A tile outgrows the nearer caches, so a position's P&L is asked for this many rows before it is needed.
_ROWS_AHEAD = 8
_CACHE_LINE = 64


def plain_sum_products(first: int, stop: int, contract: Ints, quantity: Ints, pnl: Ints, vm: Ints, at: int) -> None:
    """In the scenarios from `at`, set `vm` to the sum of quantity × P&L over the rows from `first` to `stop`."""
    vm[at : at + LANES] = quantity[first:stop].astype(np.int64) @ pnl[contract[first:stop], at : at + LANES]


def plain_lowest_of(vm: Ints, mask: Ints, at: int) -> tuple[int, int]:
    """In the scenarios from `at`, the lowest VM, and the lowest when those whose `mask` is 0, not -1, count as 0."""
    lanes = slice(at, at + LANES)
    return int(vm[lanes].min()), int((vm[lanes] & mask[lanes]).min())


def plain_add_shortfall(vm: Ints, bar: int, sums: Cents, at: int) -> None:
    """In the scenarios from `at`, add how far the VM is below `bar`. The bar and the gap fit in the VM's type."""
    sums[at : at + LANES] += np.maximum(bar - vm[at : at + LANES].astype(np.int64), 0)


class _Writer:
    """Writes one call's instructions. Arguments are known by name."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, *, names: list[str]) -> None:
        self.context = context
        self.builder = builder
        self.types = dict(zip(names, signature.args, strict=True))
        self.arguments = dict(zip(names, arguments, strict=True))
        self.lanes = LANES

    def number(self, name: str, kind: Any = types.intp) -> Any:
        return self.context.cast(self.builder, self.arguments[name], self.types[name], kind)

    def _address(self, name: str, *index: Any) -> Any:
        kind = self.types[name]
        array = self.context.make_array(kind)(self.context, self.builder, self.arguments[name])
        checked = self.context.enable_boundscheck
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, index, boundscheck=checked)

    def element(self, name: str, index: Any, kind: Any) -> Any:
        value = self.builder.load(self._address(name, index))
        return self.context.cast(self.builder, value, self.types[name].dtype, kind)

    def _vector_address(self, name: str, *index: Any) -> Any:
        # The last lane's address is wanted only for its bounds check.
        self._address(name, *index[:-1], self.builder.add(index[-1], index[-1].type(self.lanes - 1)))
        return self.builder.bitcast(self._address(name, *index), self.vector(self.types[name].dtype).as_pointer())

    def load(self, name: str, *index: Any) -> Any:
        return self.builder.load(self._vector_address(name, *index), align=1)

    def store(self, vector: Any, name: str, index: Any) -> None:
        self.builder.store(vector, self._vector_address(name, index), align=1)

    def prefetch(self, name: str, *index: Any) -> None:
        """Ask for a vector to be brought into the cache. This is only a hint, and changes no result."""
        byte_address = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte_address, word, word, word])
        function = cgutils.get_or_insert_function(self.builder.module, signature, "llvm.prefetch.p0")
        start = self.builder.bitcast(self._address(name, *index), byte_address)
        for offset in range(0, self.lanes * self.types[name].dtype.bitwidth // 8, _CACHE_LINE):
            # The three words ask to read, into the nearest cache, as data.
            self.builder.call(function, [self.builder.gep(start, [word(offset)]), word(0), word(3), word(1)])

    def last_index(self, name: str) -> Any:
        array = self.context.make_array(self.types[name])(self.context, self.builder, self.arguments[name])
        return self.builder.sub(array.nitems, array.nitems.type(1))

    def at_most(self, value: Any, limit: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", value, limit), value, limit)

    def repeated(self, value: Any) -> Any:
        zeros = ir.VectorType(value.type, self.lanes)(None)
        in_first_lane = self.builder.insert_element(zeros, value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(in_first_lane, zeros, self.vector(types.int32)(None))

    def resized(self, vector: Any, kind: Any) -> Any:
        bits = vector.type.element.width
        if bits == kind.bitwidth:
            return vector
        resize = self.builder.sext if bits < kind.bitwidth else self.builder.trunc
        return resize(vector, self.vector(kind))

    def widened_in_pairs(self, vector: Any) -> Any:
        """32-bit lanes as 64-bit ones: the even lanes, then the odd. Shifts cost less than moving lanes about."""
        builder = self.builder
        half = ir.VectorType(ir.IntType(64), self.lanes // 2)
        pairs = builder.bitcast(vector, half)
        shift = half([32] * half.count)
        low = builder.ashr(builder.shl(pairs, shift), shift)
        high = builder.ashr(pairs, shift)
        halves = (low, high) if sys.byteorder == "little" else (high, low)
        return builder.shuffle_vector(*halves, self.vector(types.int32)(list(range(self.lanes))))

    def interleaved(self, vector: Any) -> Any:
        """Put the lanes of `widened_in_pairs` back in order."""
        order = np.arange(self.lanes).reshape(2, -1).T.ravel().tolist()
        return self.builder.shuffle_vector(vector, vector, self.vector(types.int32)(order))

    def least(self, vector: Any) -> Any:
        element = vector.type.element
        name = f"llvm.vector.reduce.smin.v{self.lanes}i{element.width}"
        function = cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(element, [vector.type]), name)
        return self.builder.call(function, [vector])

    def vector(self, kind: Any) -> Any:
        return ir.VectorType(self.context.get_value_type(kind), self.lanes)


def _typed(result: Any, write: Callable[[_Writer], Any], **arguments: Any) -> Any:
    """What numba asks of an intrinsic: its signature and its code, or None to refuse the arguments."""
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments.values()):
        return None
    return result(*arguments.values()), lambda *call: write(_Writer(*call, names=list(arguments)))


@intrinsic  # type: ignore[misc, untyped-decorator, unused-ignore]
def _sum_products(_: Any, first: Any, stop: Any, contract: Any, quantity: Any, pnl: Any, vm: Any, at: Any) -> Any:
    def write(code: _Writer) -> None:
        builder = code.builder
        code.lanes = _SUM_BITS // vm.dtype.bitwidth
        for offset in range(0, LANES, code.lanes):
            column = builder.add(code.number("at"), code.context.get_constant(types.intp, offset))
            total = cgutils.alloca_once(builder, code.vector(vm.dtype))
            builder.store(code.vector(vm.dtype)(None), total)
            paired = vm.dtype.bitwidth == 64 and pnl.dtype.bitwidth == 32
            with cgutils.for_range(builder, code.number("stop"), start=code.number("first")) as row:
                ahead = code.at_most(builder.add(row.index, row.index.type(_ROWS_AHEAD)), code.last_index("contract"))
                code.prefetch("pnl", code.element("contract", ahead, types.intp), column)
                cents = code.load("pnl", code.element("contract", row.index, types.intp), column)
                cents = code.widened_in_pairs(cents) if paired else code.resized(cents, vm.dtype)
                held = code.resized(code.repeated(code.element("quantity", row.index, quantity.dtype)), vm.dtype)
                builder.store(builder.add(builder.load(total), builder.mul(held, cents)), total)
            sums = builder.load(total)
            code.store(code.interleaved(sums) if paired else sums, "vm", column)

    return _typed(
        types.void, write, first=first, stop=stop, contract=contract, quantity=quantity, pnl=pnl, vm=vm, at=at
    )


@intrinsic  # type: ignore[misc, untyped-decorator, unused-ignore]
def _lowest_of(_: Any, vm: Any, mask: Any, at: Any) -> Any:
    pair = types.UniTuple(vm.dtype, 2)

    def write(code: _Writer) -> Any:
        column = code.number("at")
        every = code.load("vm", column)
        masked = code.builder.and_(every, code.load("mask", column))
        return code.context.make_tuple(code.builder, pair, [code.least(every), code.least(masked)])

    return _typed(pair, write, vm=vm, mask=mask, at=at)


@intrinsic  # type: ignore[misc, untyped-decorator, unused-ignore]
def _add_shortfall(_: Any, vm: Any, bar: Any, sums: Any, at: Any) -> Any:
    def write(code: _Writer) -> None:
        builder = code.builder
        column = code.number("at")
        values = code.load("vm", column)
        bars = code.repeated(code.number("bar", vm.dtype))
        gap = builder.sub(bars, code.at_most(values, bars))
        code.store(builder.add(code.load("sums", column), code.resized(gap, sums.dtype)), "sums", column)

    return _typed(types.void, write, vm=vm, bar=bar, sums=sums, at=at)


# Numba runs a kernel as plain Python when it is told not to compile.
_COMPILED = not config.DISABLE_JIT  # type: ignore[attr-defined, unused-ignore]
sum_products: Any = _sum_products if _COMPILED else plain_sum_products
lowest_of: Any = _lowest_of if _COMPILED else plain_lowest_of
add_shortfall: Any = _add_shortfall if _COMPILED else plain_add_shortfall
