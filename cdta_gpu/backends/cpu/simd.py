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
REAL_BYTES = 8 * LANES
ENTRY_BYTES = 2 * REAL_BYTES
LINE_BYTES = 64

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _RealType(types.Type):
    pass


REAL = _RealType("cdta_lanes")


@register_model(_RealType)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    infer_global(function)(type("Template", (ConcreteTemplate,), {"cases": [REAL(REAL, REAL)]}))
    lower_builtin(function, REAL, REAL)(
        lambda _context, builder, _signature, values: getattr(builder, instruction)(
            *values, flags=("contract",)
        )
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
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


def call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def emit_spread(builder: Any, number: Any) -> Any:
    single = builder.insert_element(DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


def entry_pointers(builder: Any, matrix: Any, row: Any, column: Any, count: int) -> list[Any]:
    address, stride = cgutils.unpack_tuple(builder, matrix)
    offset = builder.add(builder.mul(column, stride), builder.mul(row, row.type(ENTRY_BYTES)))
    base = builder.gep(builder.inttoptr(address, ir.IntType(8).as_pointer()), [offset])
    first = builder.bitcast(base, DOUBLES.as_pointer())
    return [builder.gep(first, [row.type(index)]) for index in range(count)]


def real_pointer(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, DOUBLES.as_pointer()), [index])


def emit_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@instruction(REAL)
def spread(builder: Any, number: Any) -> Any:
    """The same float in every lane."""
    return emit_spread(builder, number)


@instruction(REAL)
def load_real(builder: Any, address: Any, index: Any) -> Any:
    return builder.load(real_pointer(builder, address, index), align=8)


@instruction(types.void)
def store_real(builder: Any, address: Any, index: Any, value: Any) -> None:
    builder.store(value, real_pointer(builder, address, index), align=8)


@instruction(types.void)
def prefetch(builder: Any, address: Any) -> None:
    """Starts to bring a line into the second-level cache. Any address is harmless."""
    pointer, number = builder.inttoptr(address, ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, number(0), number(2), number(1)])


@instruction(types.UniTuple(REAL, 2))
def load(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    return [builder.load(p, align=8) for p in entry_pointers(builder, matrix, row, column, 2)]


@instruction(types.void)
def store(builder: Any, matrix: Any, row: Any, column: Any, value: Any) -> None:
    parts = cgutils.unpack_tuple(builder, value)
    pointers = entry_pointers(builder, matrix, row, column, len(parts))
    for part, pointer in zip(parts, pointers, strict=True):
        builder.store(part, pointer, align=8)


@instruction("first")
def add_product(builder: Any, total: Any, sign: Any, a: Any, b: Any) -> Any:
    """total + sign · a · conj(b), for an entry b and entries or strips total and a."""
    sums, parts = cgutils.unpack_tuple(builder, total), cgutils.unpack_tuple(builder, a)
    b_re, b_im = (
        builder.fmul(x, emit_spread(builder, sign)) for x in cgutils.unpack_tuple(builder, b)
    )
    for index in range(0, len(sums), 2):
        re, im = parts[index : index + 2]
        sum_re = call(builder, "fmuladd", re, b_re, sums[index])
        sum_im = call(builder, "fmuladd", im, b_re, sums[index + 1])
        sums[index] = call(builder, "fmuladd", im, b_im, sum_re)
        sums[index + 1] = call(builder, "fmuladd", builder.fneg(re), b_im, sum_im)
    return sums


@instruction("first")
def scale(builder: Any, entry: Any, factor: Any) -> Any:
    return [builder.fmul(part, factor) for part in cgutils.unpack_tuple(builder, entry)]


@instruction(REAL)
def add_square(builder: Any, total: Any, sign: Any, entry: Any) -> Any:
    """total + sign · |entry|²."""
    for part in cgutils.unpack_tuple(builder, entry):
        total = call(
            builder, "fmuladd", builder.fmul(part, emit_spread(builder, sign)), part, total
        )
    return total


@instruction(REAL)
def sqrt(builder: Any, value: Any) -> Any:
    return call(builder, "sqrt", value)


@instruction(REAL)
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger of a and b in each lane, or b where either is NaN."""
    return emit_larger(builder, a, b)


@instruction(REAL)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """The smaller of a and b in each lane, or b where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@instruction(types.UniTuple(REAL, 2))
def split_exponent(builder: Any, value: Any) -> Any:
    """(m, e) with value = m · 2ᵉ and 1 ≤ m < 2, for a positive, finite value."""
    bits = builder.bitcast(value, _INTEGERS)
    fraction = builder.and_(bits, _INTEGERS([2**52 - 1] * LANES))
    mantissa = builder.bitcast(builder.or_(fraction, _INTEGERS([1023 << 52] * LANES)), DOUBLES)
    # Placed in the fraction of 2⁵², an integer can be read as a float without a conversion.
    biased = builder.or_(
        builder.lshr(bits, _INTEGERS([52] * LANES)), _INTEGERS([1075 << 52] * LANES)
    )
    exponent = builder.fsub(builder.bitcast(biased, DOUBLES), DOUBLES([2.0**52 + 1023] * LANES))
    return [mantissa, exponent]
