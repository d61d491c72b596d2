"""Explicit vectors for Numba.

A `Real` holds one float64 per lane. A complex entry is the pair (real part, imaginary part) of
those, and a strip is `STRIP` entries from consecutive rows. A matrix is the pair (address, bytes
from one column to the next). Nothing here checks bounds: callers own the memory they point at.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

Real = Any
Complex = tuple[Real, Real]
Matrix = tuple[int, int]


def vector_shape(features: str) -> tuple[int, int]:
    """Lanes per vector and rows per strip. A block of two strips must fit in the registers."""
    present = features.split(",")
    if "+avx512f" in present:
        return 8, 4
    if "+avx" in present:
        return 4, 2
    return (2, 4) if "+neon" in present else (2, 2)


LANES, STRIP = vector_shape(
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
THREE_PRODUCTS = LANES == 8
"""Whether to trade one of a complex product's four multiplications for additions. It takes half as
many registers again, which only AVX-512 has together with separate adders to do the work."""
REAL_BYTES = 8 * LANES
ENTRY_BYTES = 2 * REAL_BYTES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_ZERO = _DOUBLES([-0.0] * LANES)  # the zero that adding leaves every float unchanged by
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _RealType(types.Type):
    pass


_REAL = _RealType("cdta_lanes")


@register_model(_RealType)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    infer_global(function)(type("Template", (ConcreteTemplate,), {"cases": [_REAL(_REAL, _REAL)]}))
    lower_builtin(function, _REAL, _REAL)(
        lambda _context, builder, _signature, values: getattr(builder, instruction)(
            *values, flags=("contract",)
        )
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turns `emit(builder, *values)` into a function for compiled code.

    `result` is its Numba type; the string "first" stands for the type of the first argument.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def typed(_typing: Any, *arguments: Any) -> Any:
            returned = arguments[0] if result == "first" else result

            def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
                made = emit(builder, *cgutils.unpack_tuple(builder, values[0]))
                if isinstance(made, list):
                    return context.make_tuple(builder, returned, made)
                return context.get_dummy_value() if made is None else made

            return returned(types.StarArgTuple.from_types(arguments)), generate

        typed.__name__ = emit.__name__
        return intrinsic(typed)

    return define


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def _spread(builder: Any, number: Any) -> Any:
    single = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


def _pointers(builder: Any, matrix: Any, row: Any, column: Any, count: int) -> list[Any]:
    address, stride = cgutils.unpack_tuple(builder, matrix)
    offset = builder.add(builder.mul(column, stride), builder.mul(row, row.type(ENTRY_BYTES)))
    base = builder.gep(builder.inttoptr(address, ir.IntType(8).as_pointer()), [offset])
    first = builder.bitcast(base, _DOUBLES.as_pointer())
    return [builder.gep(first, [row.type(index)]) for index in range(count)]


def _real_pointer(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, _DOUBLES.as_pointer()), [index])


def _fold(builder: Any, combine: Callable[[Any, Any], Any], vector: Any) -> Any:
    values = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(LANES)]
    while len(values) > 1:
        values = [combine(a, b) for a, b in zip(values[::2], values[1::2], strict=True)]
    return values[0]


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_REAL)
def spread(builder: Any, number: Any) -> Any:
    """The same float in every lane."""
    return _spread(builder, number)


@_instruction(_REAL)
def load_real(builder: Any, address: Any, index: Any) -> Any:
    return builder.load(_real_pointer(builder, address, index), align=8)


@_instruction(types.void)
def store_real(builder: Any, address: Any, index: Any, value: Any) -> None:
    builder.store(value, _real_pointer(builder, address, index), align=8)


@_instruction(types.UniTuple(_REAL, 2))
def load(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    return [builder.load(p, align=8) for p in _pointers(builder, matrix, row, column, 2)]


@_instruction(types.void)
def store(builder: Any, matrix: Any, row: Any, column: Any, value: Any) -> None:
    parts = cgutils.unpack_tuple(builder, value)
    pointers = _pointers(builder, matrix, row, column, len(parts))
    for part, pointer in zip(parts, pointers, strict=True):
        builder.store(part, pointer, align=8)


@_instruction("first")
def add_product(builder: Any, total: Any, sign: Any, a: Any, b: Any) -> Any:
    """total + sign · a · conj(b), for an entry b and entries or strips total and a."""
    sums, parts = cgutils.unpack_tuple(builder, total), cgutils.unpack_tuple(builder, a)
    b_re, b_im = (builder.fmul(x, _spread(builder, sign)) for x in cgutils.unpack_tuple(builder, b))
    for index in range(0, len(sums), 2):
        re, im = parts[index : index + 2]
        sum_re = _call(builder, "fmuladd", re, b_re, sums[index])
        sum_im = _call(builder, "fmuladd", im, b_re, sums[index + 1])
        sums[index] = _call(builder, "fmuladd", im, b_im, sum_re)
        sums[index + 1] = _call(builder, "fmuladd", builder.fneg(re), b_im, sum_im)
    return sums


# A block is STRIP × 2 running sums, held in registers. Each is three vectors (x, y, z) that stand
# for (x + z) + i (y + z), so that a product can be added with three multiplications, not four.
_BLOCK = types.UniTuple(_REAL, 6 * STRIP)


def _block_pointers(builder: Any, matrix: Any, row: Any, column: Any) -> list[list[Any]]:
    columns = column, builder.add(column, column.type(1))
    strips = [_pointers(builder, matrix, row, j, 2 * STRIP) for j in columns]
    return [strip[2 * i : 2 * i + 2] for i in range(STRIP) for strip in strips]


@_instruction(_BLOCK)
def zero_block(_builder: Any) -> Any:
    return [_ZERO] * (6 * STRIP)


@_instruction(_BLOCK)
def load_block(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    sums = []
    for re, im in _block_pointers(builder, matrix, row, column):
        sums += [builder.load(re, align=8), builder.load(im, align=8), _ZERO]
    return sums


@_instruction(types.void)
def store_block(builder: Any, matrix: Any, row: Any, column: Any, block: Any) -> None:
    sums = cgutils.unpack_tuple(builder, block)
    for index, (re, im) in enumerate(_block_pointers(builder, matrix, row, column)):
        x, y, z = sums[3 * index : 3 * index + 3]
        builder.store(builder.fadd(x, z), re, align=8)
        builder.store(builder.fadd(y, z), im, align=8)


@_instruction(_BLOCK)
def add_outer(
    builder: Any, block: Any, sign: Any, source: Any, k: Any, row: Any, other: Any
) -> Any:
    """block[i, j] + sign · source[row + i, k] · conj(source[other + j, k])."""
    sums = cgutils.unpack_tuple(builder, block)
    sign = _spread(builder, sign)
    right = [builder.load(p, align=8) for p in _pointers(builder, source, other, k, 4)]
    left = _pointers(builder, source, row, k, 2 * STRIP)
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
                sums[at] = _call(builder, "fmuladd", a, builder.fmul(b, sign), sums[at])
    return sums


@_instruction("first")
def scale(builder: Any, entry: Any, factor: Any) -> Any:
    return [builder.fmul(part, factor) for part in cgutils.unpack_tuple(builder, entry)]


@_instruction(_REAL)
def add_square(builder: Any, total: Any, sign: Any, entry: Any) -> Any:
    """total + sign · |entry|²."""
    for part in cgutils.unpack_tuple(builder, entry):
        total = _call(builder, "fmuladd", builder.fmul(part, _spread(builder, sign)), part, total)
    return total


@_instruction(_REAL)
def sqrt(builder: Any, value: Any) -> Any:
    return _call(builder, "sqrt", value)


@_instruction(_REAL)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return _larger(builder, a, b)


@_instruction(types.UniTuple(_REAL, 2))
def split_exponent(builder: Any, value: Any) -> Any:
    """(m, e) with value = m · 2ᵉ and 1 ≤ m < 2, for a positive, finite value."""
    bits = builder.bitcast(value, _INTEGERS)
    fraction = builder.and_(bits, _INTEGERS([2**52 - 1] * LANES))
    mantissa = builder.bitcast(builder.or_(fraction, _INTEGERS([1023 << 52] * LANES)), _DOUBLES)
    # Placed in the fraction of 2⁵², an integer can be read as a float without a conversion.
    biased = builder.or_(
        builder.lshr(bits, _INTEGERS([52] * LANES)), _INTEGERS([1075 << 52] * LANES)
    )
    exponent = builder.fsub(builder.bitcast(biased, _DOUBLES), _DOUBLES([2.0**52 + 1023] * LANES))
    return [mantissa, exponent]


@_instruction(types.int64)
def lanes_below(builder: Any, value: Any, limit: Any) -> Any:
    """One bit per lane, set where value < limit and so never where it is NaN."""
    flags = builder.fcmp_ordered("<", value, _spread(builder, limit))
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@_instruction(_REAL)
def keep_lanes(builder: Any, bits: Any, value: Any, otherwise: Any) -> Any:
    """value in the lanes whose bit is set, and the float `otherwise` in the rest."""
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _FLAGS)
    return builder.select(flags, value, _spread(builder, otherwise))


@_instruction(types.float64)
def lane_sum(builder: Any, value: Any) -> Any:
    return _fold(builder, builder.fadd, value)


@_instruction(types.float64)
def lane_product(builder: Any, value: Any) -> Any:
    return _fold(builder, builder.fmul, value)


@_instruction(types.float64)
def lane_max(builder: Any, value: Any) -> Any:
    return _fold(builder, lambda a, b: _larger(builder, a, b), value)
