"""Matrix products from inside a kernel, by SciPy's BLAS, on memory that is given by its address."""

from llvmlite import ir

from ftcdft.machine.jit import inline, operation
from ftcdft.machine.simd import Pointer, Value, converted

Matrix = tuple[Pointer, int]  # its first element, and the distance between its rows


@operation
def doubles_at(builder: ir.IRBuilder, address: Value) -> Pointer:
    """A pointer, from `array.ctypes.data`. The caller keeps that array alive."""
    return builder.inttoptr(address, ir.DoubleType().as_pointer())


@operation
def _fortran(builder: ir.IRBuilder, address: Value, arguments: list[Value]) -> None:
    """Calls a routine with a tuple of pointers and numbers. Numbers go by reference, as 32 bits or the arrays' type."""
    real = next(value.type.pointee for value in arguments if value.type.is_pointer)
    anything = ir.IntType(8).as_pointer()

    def reference(value: Value) -> Value:
        if value.type.is_pointer:
            return builder.bitcast(value, anything)
        whole = isinstance(value.type, ir.IntType)
        value = builder.trunc(value, ir.IntType(32)) if whole else converted(builder, value, real)
        with builder.goto_entry_block():
            place = builder.alloca(value.type)
        builder.store(value, place)
        return builder.bitcast(place, anything)

    routine = ir.FunctionType(ir.VoidType(), [anything] * len(arguments))
    builder.call(builder.inttoptr(address, routine.as_pointer()), list(map(reference, arguments)))


NN, NT, TN, TT = range(4)  # which of the two factors are transposed


@inline
def gemm(blas: int, form: int, shape: tuple[int, int, int], a: Matrix, b: Matrix, out: Matrix, keep: float) -> None:
    """out = a b + keep out, by rows. `shape` is out's rows and columns, and the sum's length. `blas` is ?gemm."""
    rows, columns, length = shape
    first = 84 if form & TN else 78  # T or N, on a little-endian machine
    second = 84 if form & NT else 78
    if rows and columns:
        _fortran(blas, (second, first, columns, rows, length, 1.0, b[0], b[1], a[0], a[1], keep, out[0], out[1]))
