"""Sums of outer products, a block of them at a time in the processor's registers."""

from typing import Any

from numba import types
from numba.core import cgutils

from cdta_gpu.backends.cpu.simd import (
    DOUBLES,
    LANES,
    REAL,
    STRIP,
    call,
    emit_spread,
    entry_pointers,
    instruction,
)

THREE_PRODUCTS = LANES == 8
"""Whether to trade one of a complex product's four multiplications for additions. It takes half as
many registers again, which only AVX-512 has together with separate adders to do the work."""

_ZERO = DOUBLES([-0.0] * LANES)  # adding −0.0 leaves every float unchanged

# A block is STRIP × 2 running sums, held in registers. Each is three vectors (x, y, z) that stand
# for (x + z) + i (y + z), so that a product can be added with three multiplications, not four.
_BLOCK = types.UniTuple(REAL, 6 * STRIP)


def _block_pointers(builder: Any, matrix: Any, row: Any, column: Any) -> list[list[Any]]:
    columns = column, builder.add(column, column.type(1))
    strips = [entry_pointers(builder, matrix, row, j, 2 * STRIP) for j in columns]
    return [strip[2 * i : 2 * i + 2] for i in range(STRIP) for strip in strips]


@instruction(_BLOCK)
def zero_block(_builder: Any) -> Any:
    return [_ZERO] * (6 * STRIP)


@instruction(_BLOCK)
def load_block(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    sums = []
    for re, im in _block_pointers(builder, matrix, row, column):
        sums += [builder.load(re, align=8), builder.load(im, align=8), _ZERO]
    return sums


@instruction(types.void)
def store_block(builder: Any, matrix: Any, row: Any, column: Any, block: Any) -> None:
    sums = cgutils.unpack_tuple(builder, block)
    for index, (re, im) in enumerate(_block_pointers(builder, matrix, row, column)):
        x, y, z = sums[3 * index : 3 * index + 3]
        builder.store(builder.fadd(x, z), re, align=8)
        builder.store(builder.fadd(y, z), im, align=8)


@instruction(_BLOCK)
def add_outer(
    builder: Any, block: Any, sign: Any, source: Any, k: Any, row: Any, other: Any
) -> Any:
    """block[i, j] + sign · source[row + i, k] · conj(source[other + j, k])."""
    sums = cgutils.unpack_tuple(builder, block)
    sign = emit_spread(builder, sign)
    right = [builder.load(p, align=8) for p in entry_pointers(builder, source, other, k, 4)]
    left = entry_pointers(builder, source, row, k, 2 * STRIP)
    for i in range(STRIP):
        p, q = (builder.load(pointer, align=8) for pointer in left[2 * i : 2 * i + 2])
        for j in range(2):
            r, s = right[2 * j : 2 * j + 2]  # (p + i q)(r − i s)
            if THREE_PRODUCTS:
                terms = [
                    (0, q, builder.fsub(s, r)),
                    (1, p, builder.fneg(builder.fadd(s, r))),
                    (2, builder.fadd(p, q), r),
                ]
            else:
                terms = [(0, p, r), (1, q, r), (0, q, s), (1, p, builder.fneg(s))]
            for part, a, b in terms:
                at = 6 * i + 3 * j + part
                sums[at] = call(builder, "fmuladd", a, builder.fmul(b, sign), sums[at])
    return sums
