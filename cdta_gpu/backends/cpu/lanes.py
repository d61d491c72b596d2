"""Operations that treat a vector's lanes differently: masks, single lanes, and sums over lanes.

A mask is an integer with one bit for each lane.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from cdta_gpu.backends.cpu.simd import (
    DOUBLES,
    LANES,
    REAL,
    emit_larger,
    entry_pointers,
    instruction,
    real_pointer,
)

_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


@instruction(types.int64)
def lanes_below(builder: Any, value: Any, limit: Any) -> Any:
    """The mask of value < limit, which is never set where either is NaN."""
    flags = builder.fcmp_ordered("<", value, limit)
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@instruction(REAL)
def where(builder: Any, mask: Any, value: Any, otherwise: Any) -> Any:
    flags = builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _FLAGS)
    return builder.select(flags, value, otherwise)


def _in_lane(builder: Any, pointer: Any, lane: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, ir.DoubleType().as_pointer()), [lane])


@instruction(types.float64)
def load_number(builder: Any, address: Any, index: Any, lane: Any) -> Any:
    """One lane of `load_real`."""
    return builder.load(_in_lane(builder, real_pointer(builder, address, index), lane))


@instruction(types.void)
def store_number(builder: Any, address: Any, index: Any, lane: Any, value: Any) -> None:
    builder.store(value, _in_lane(builder, real_pointer(builder, address, index), lane))


@instruction(types.UniTuple(types.float64, 2))
def load_lane(builder: Any, matrix: Any, row: Any, column: Any, lane: Any) -> Any:
    """One lane of `load`."""
    pointers = entry_pointers(builder, matrix, row, column, 2)
    return [builder.load(_in_lane(builder, pointer, lane)) for pointer in pointers]


@instruction(types.void)
def store_lane(builder: Any, matrix: Any, row: Any, column: Any, lane: Any, value: Any) -> None:
    pointers = entry_pointers(builder, matrix, row, column, 2)
    for part, pointer in zip(cgutils.unpack_tuple(builder, value), pointers, strict=True):
        builder.store(part, _in_lane(builder, pointer, lane))


def _shuffle(builder: Any, a: Any, b: Any, indices: range) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(indices))(list(indices)))


def _gather(builder: Any, part: Any, address: Any, stride: Any, last: Any) -> Any:
    pieces = []
    for lane in map(last.type, range(LANES)):
        offset = builder.mul(
            builder.select(builder.icmp_signed("<", lane, last), lane, last), stride
        )
        pointer = builder.inttoptr(
            builder.add(address, offset), ir.VectorType(part, 2).as_pointer()
        )
        pieces.append(builder.load(pointer, align=4))
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [_shuffle(builder, a, b, both) for a, b in pairs]
    return [_shuffle(builder, pieces[0], pieces[0], range(i, 2 * LANES, 2)) for i in range(2)]


@instruction(types.UniTuple(REAL, 2))
def gather_complex128(builder: Any, address: Any, stride: Any, last: Any) -> Any:
    """The numbers that lie `stride` bytes apart. Lanes beyond `last` repeat that one."""
    return _gather(builder, ir.DoubleType(), address, stride, last)


@instruction(types.UniTuple(REAL, 2))
def gather_complex64(builder: Any, address: Any, stride: Any, last: Any) -> Any:
    parts = _gather(builder, ir.FloatType(), address, stride, last)
    return [builder.fpext(part, DOUBLES) for part in parts]


def _fold(builder: Any, combine: Callable[[Any, Any], Any], vector: Any) -> Any:
    values = [builder.extract_element(vector, _INDEX(lane)) for lane in range(LANES)]
    while len(values) > 1:
        values = [combine(a, b) for a, b in zip(values[::2], values[1::2], strict=True)]
    return values[0]


@instruction(types.float64)
def lane_sum(builder: Any, value: Any) -> Any:
    return _fold(builder, builder.fadd, value)


@instruction(types.float64)
def lane_product(builder: Any, value: Any) -> Any:
    return _fold(builder, builder.fmul, value)


@instruction(types.float64)
def lane_max(builder: Any, value: Any) -> Any:
    return _fold(builder, lambda a, b: emit_larger(builder, a, b), value)
