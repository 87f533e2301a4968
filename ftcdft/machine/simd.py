"""Vectors of eight doubles for kernels, or of sixteen singles where they are loaded from such an array.

The kernels' inner loops are too short for the auto-vectoriser, so they name their vectors. LLVM maps them
to AVX-512, AVX2 or NEON. `+ - * /` work between vectors and scalars. Indices count elements, unchecked.
"""

import math
from typing import Annotated, Any

from llvmlite import ir

from ftcdft.machine.jit import inline, operation

LANES = 8
# In annotations
Vec = Annotated[Any, "vector"]
Eight = Annotated[Any, "vector of eight, in either precision"]
Pointer = Annotated[Any, "pointer"]
Constant = Annotated[Any, "known to the compiler"]
Value = Any  # any of llvmlite's

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)
FLAGS = ("contract", "nsz")
_INT32 = ir.IntType(32)


def converted(builder: ir.IRBuilder, value: Value, real: ir.Type) -> Value:
    """A number as a float or a double."""
    if isinstance(value.type, ir.IntType):
        return builder.sitofp(value, real)
    return value if value.type == real else (builder.fpext if real == DOUBLES.element else builder.fptrunc)(value, real)


def widened(builder: ir.IRBuilder, *values: Value, kind: ir.VectorType = DOUBLES) -> list[Value]:
    """As vectors of one kind: that of any among them that is one."""
    kind = next((value.type for value in values if isinstance(value.type, ir.VectorType)), kind)

    def repeated(value: Value) -> Value:
        first = builder.insert_element(kind(ir.Undefined), converted(builder, value, kind.element), _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, kind.count)(None))

    return [value if isinstance(value.type, ir.VectorType) else repeated(value) for value in values]


def intrinsic(builder: ir.IRBuilder, name: str, *values: Value) -> Value:
    """LLVM's function of this name, on vectors."""
    kind = values[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    known = builder.module.globals.get(name)
    return builder.call(known or ir.Function(builder.module, ir.FunctionType(kind, [kind] * len(values)), name), values)


def _vector_of(array: Value) -> ir.VectorType:
    return SINGLES if array.type.pointee == SINGLES.element else DOUBLES


def _vector_at(builder: ir.IRBuilder, array: Value, index: Value, kind: ir.Type | None = None) -> Value:
    kind = kind if isinstance(kind, ir.VectorType) else _vector_of(array)
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


@operation
def pointer(builder: ir.IRBuilder, array: Value, index: Value) -> Pointer:
    """The address of a flat index in a contiguous array, or past another pointer."""
    return builder.gep(array, [index])


@operation
def scratch(builder: ir.IRBuilder, count: Constant) -> Pointer:
    """Room on the stack for a constant number of doubles."""
    with builder.goto_entry_block():
        array = builder.alloca(ir.ArrayType(DOUBLES, -(-count // LANES)))
    return builder.bitcast(array, DOUBLES.element.as_pointer())


@operation
def like(builder: ir.IRBuilder, array: Value, room: Value) -> Pointer:
    """The `room`, as a pointer to elements like this array's."""
    return builder.bitcast(room, array.type)


@operation
def lanes(builder: ir.IRBuilder, array: Value) -> int:
    """How many elements of this array a vector holds."""
    return ir.IntType(64)(_vector_of(array).count)


@operation
def load(builder: ir.IRBuilder, array: Value, index: Value) -> Vec:
    """The vector that begins at array[index]."""
    return builder.load(_vector_at(builder, array, index), align=4)


@operation
def load_eight(builder: ir.IRBuilder, array: Value, index: Value) -> Eight:
    """The same, with eight elements even if they are singles."""
    return builder.load(_vector_at(builder, array, index, ir.VectorType(array.type.pointee, LANES)), align=4)


@operation
def store(builder: ir.IRBuilder, array: Value, index: Value, value: Value) -> None:
    """Writes a vector from array[index] on."""
    address = _vector_at(builder, array, index, value.type)
    builder.store(*widened(builder, value, kind=address.type.pointee), address, align=4)


def _masked(builder: ir.IRBuilder, name: str, returns: ir.Type, *values: Value) -> Value:
    name = f"llvm.masked.{name}.v{LANES}f64.p0"
    signature = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), values)


def _first_lanes(builder: ir.IRBuilder, count: Value) -> Value:
    return builder.fcmp_ordered("<", ramp(builder), *widened(builder, count))


@operation
def load_first(builder: ir.IRBuilder, array: Value, index: Value, count: Value) -> Vec:
    """At most `count` doubles, and zeros after them. What lies beyond is not touched."""
    address = _vector_at(builder, array, index)
    return _masked(builder, "load", DOUBLES, address, _INT32(8), _first_lanes(builder, count), DOUBLES(None))


@operation
def store_first(builder: ir.IRBuilder, array: Value, index: Value, count: Value, value: Value) -> None:
    """The same, to write."""
    address = _vector_at(builder, array, index)
    _masked(builder, "store", ir.VoidType(), value, address, _INT32(8), _first_lanes(builder, count))


@operation
def accumulate(builder: ir.IRBuilder, array: Value, index: Value, value: Value) -> None:
    """Adds a vector there."""
    address = _vector_at(builder, array, index)
    builder.store(builder.fadd(builder.load(address, align=4), value, flags=FLAGS), address, align=4)


@operation
def gather(builder: ir.IRBuilder, array: Value, index: Value, offsets: Value) -> Vec:
    """array[index + offsets], where `offsets` is a vector of whole numbers."""
    base = builder.gep(array, [index])
    result = DOUBLES(ir.Undefined)
    steps = builder.fptosi(offsets, ir.VectorType(_INT32, LANES))
    for lane in map(_INT32, range(LANES)):
        element = builder.load(builder.gep(base, [builder.extract_element(steps, lane)]))
        result = builder.insert_element(result, element, lane)
    return result


@operation
def splat(builder: ir.IRBuilder, value: Value) -> Vec:
    """A double in every lane."""
    return widened(builder, value)[0]


@operation
def zeros_like(builder: ir.IRBuilder, array: Value) -> Vec:
    """A vector of this array's elements."""
    return _vector_of(array)(None)


@operation
def ramp(builder: ir.IRBuilder) -> Vec:
    """0, 1, ..., 7"""
    return DOUBLES([float(lane) for lane in range(LANES)])


@operation
def total(builder: ir.IRBuilder, value: Value) -> float:
    """The sum of the lanes."""
    count = value.type.count
    for step in (8, 4, 2, 1)[count == LANES :]:
        order = ir.VectorType(_INT32, count)([lane ^ step for lane in range(count)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, _INT32(0))


@operation
def where_less(builder: ir.IRBuilder, a: Value, b: Value, then: Value, otherwise: Value) -> Vec:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""
    a, b, then, otherwise = widened(builder, a, b, then, otherwise)
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@operation
def sqrt(builder: ir.IRBuilder, value: Value) -> Vec:
    """Of each lane."""
    return intrinsic(builder, "sqrt", *widened(builder, value))


@operation
def rint(builder: ir.IRBuilder, value: Value) -> Vec:
    """The nearest whole numbers."""
    return intrinsic(builder, "rint", *widened(builder, value))


def _constant(like: Value, value: float) -> Value:
    return like.type([float(value)] * like.type.count)


def _exponent_bits(builder: ir.IRBuilder, n: Value) -> Value:
    """The bits whose addition to a number's multiplies it by 2^n, for a whole n."""
    bits, mantissa = (64, 52) if n.type == DOUBLES else (32, 23)
    integers = ir.VectorType(ir.IntType(bits), n.type.count)
    in_low_bits = builder.fadd(n, _constant(n, 1.5 * 2.0**mantissa))
    return builder.shl(builder.bitcast(in_low_bits, integers), integers([mantissa] * n.type.count))


def _scaled_power(builder: ir.IRBuilder, base: float, r: Value, n: Value) -> Value:
    """2^n base^r, for a power within sqrt(2) of 1. Interpolation gives that to 2e-14, or 1e-7 in singles."""
    from numpy.polynomial import Chebyshev, Polynomial

    half = 0.5 / math.log2(base)
    series = Chebyshev.interpolate(lambda x: base**x, 9 if r.type == DOUBLES else 5, (-half, half))
    coefficients = [_constant(r, value) for value in series.convert(kind=Polynomial).coef.astype(float)]
    square = builder.fmul(r, r)
    *pairs, value = (
        intrinsic(builder, "fmuladd", b, r, a) for a, b in zip(coefficients[::2], coefficients[1::2], strict=True)
    )
    for pair in reversed(pairs):
        value = intrinsic(builder, "fmuladd", value, square, pair)
    exponent = _exponent_bits(builder, n)
    return builder.bitcast(builder.add(builder.bitcast(value, exponent.type), exponent), r.type)


@operation
def exp(builder: ir.IRBuilder, x: Value) -> Vec:
    """Of doubles, which are clipped to [-700, 700]."""
    (x,) = widened(builder, x)
    for test, bound in ((">", _constant(x, -700)), ("<", _constant(x, 700))):
        x = builder.select(builder.fcmp_ordered(test, x, bound), x, bound)
    n = intrinsic(builder, "rint", builder.fmul(x, _constant(x, 1 / math.log(2))))
    for part_of_log_2 in (0.6931471803691238, 1.9082149292705877e-10):
        x = intrinsic(builder, "fmuladd", n, _constant(x, -part_of_log_2), x)
    return _scaled_power(builder, math.e, x, n)


@operation
def exp2(builder: ir.IRBuilder, x: Value) -> Vec:
    """2^x, in fewer steps. Where that overflows or underflows, the lane holds nonsense."""
    n = intrinsic(builder, "rint", x)
    return _scaled_power(builder, 2.0, builder.fsub(x, n), n)


@inline
def minimum(a: Vec, b: Vec) -> Vec:
    return where_less(a, b, a, b)


@inline
def maximum(a: Vec, b: Vec) -> Vec:
    return where_less(a, b, b, a)
