"""From a kernel to an object file, by numba. Only a run that misses a kernel in the cache imports this."""

import inspect
import itertools
import operator
from collections.abc import Callable
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils, event

from ftcdft.machine import jit, simd
from ftcdft.machine.arguments import Kind
from ftcdft.machine.loops import with_plain_loops

_numba: Any = numba  # its stubs lack much of what follows
extending = _numba.extending
types = _numba.types
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp", "reassoc"}}
_OPTIONS |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_OPTIONS["_nrt"] = False  # no reference counts. numba names this option in `register_jitable`.
_WORD = ir.IntType(64)
# Where NumPy's PyArrayObject_fields keeps them, in words after Python's own head
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + place for place in (0, 2, 3))


def machine_code(function: FunctionType, kind: Kind) -> tuple[str, list[bytes]]:
    """The symbol of a function from the arguments' words to a double, in numba's convention, and its object files."""
    while jit.OPERATIONS:
        _define_operation(jit.OPERATIONS.pop())
    while jit.PARTS:
        _define_part(jit.PARTS.pop())
    with event.install_listener("numba:compile", _PartsLightly()):
        body = _compiled(with_plain_loops(function), tuple(_type_of(kind)))
    call = _call_from_words(body)
    entry = _compiled(lambda words: call(words), (types.CPointer(types.int64),))
    return entry.fndesc.llvm_func_name, [one.library.serialize_using_object_code()[2][0] for one in (body, entry)]


def _compiled(function: Callable, signature: tuple) -> Any:
    return _numba.njit([signature], **_OPTIONS)(function).overloads[signature]


def _define_part(function: Any) -> None:
    """`njit` would compile it again for each constant."""
    plain = with_plain_loops(function)
    extending.overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(lambda *_: plain)


class _PartsLightly(event.Listener):
    """Leaves a part's loops alone until it is merged into its kernel, where their lengths may be constants."""

    def __init__(self) -> None:
        self._config: Any = numba.config
        self._levels: list[Any] = []

    def on_start(self, compilation: Any) -> None:
        self._levels.append(self._config.OPT)
        if len(self._levels) > 1:
            self._config.OPT = type(self._config.OPT)(0)

    def on_end(self, compilation: Any) -> None:
        self._config.OPT = self._levels.pop()


def _type_of(kind: Kind) -> Any:
    if not isinstance(kind, str):
        return types.BaseTuple.from_types(list(map(_type_of, kind[1:])), resolve_name(kind[0]))
    name, *array = kind.split()
    scalar = getattr(types, name.replace("bool", "boolean"))
    return types.Array(scalar, int(array[0]), array[1]) if array else scalar


def _call_from_words(body: Any) -> Any:
    """It leaves the body to the linker, so that numba does not optimise that twice."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = itertools.count()

        def word(address: Any, place: int) -> Any:
            return builder.load(builder.gep(address, [_WORD(place)]))

        def words_at(address: Any) -> Any:
            return builder.inttoptr(address, _WORD.as_pointer())

        def value_of(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, list(map(value_of, kind.types)))
            value = word(values[0], next(places))
            if kind == types.float64:
                return builder.bitcast(value, ir.DoubleType())
            if not isinstance(kind, types.Array):
                return context.cast(builder, value, types.int64, kind)
            data, shape, strides = (word(words_at(value), place) for place in (_DATA, _SHAPE, _STRIDES))
            array = context.make_array(kind)(context, builder)
            context.populate_array(
                array,
                data=builder.inttoptr(data, array.data.type),
                shape=[word(words_at(shape), axis) for axis in range(kind.ndim)],
                strides=[word(words_at(strides), axis) for axis in range(kind.ndim)],
                itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
                meminfo=None,
            )
            return array._getvalue()

        result = context.call_internal(builder, body.fndesc, body.signature, list(map(value_of, body.signature.args)))
        kind = body.signature.return_type
        return ir.DoubleType()(0.0) if kind == types.none else context.cast(builder, result, kind, types.float64)

    return extending.intrinsic(lambda typing, words: (types.float64(words), generate))


class _Vector(numba.types.Type):
    def __init__(self, element: Any, count: int) -> None:
        self.dtype = element
        self.count = count
        super().__init__(f"Vec({element}, {count})")


@extending.register_model(_Vector)
class _VectorModel(numba.extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _define_operation(function: Callable) -> None:
    """Its result's elements are those of its first array, pointer or vector."""
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())[1:]
    constants = [one.annotation is simd.Constant for one in parameters]

    def typer(*kinds: Any) -> Any:
        if any(
            constant and not isinstance(kind, types.Literal) for kind, constant in zip(kinds, constants, strict=True)
        ):
            return None
        held = (one.dtype for one in kinds if isinstance(one, (_Vector, types.CPointer, types.Array)))
        element = next(held, types.float64)
        full = simd.SINGLES if element == types.float32 else simd.DOUBLES
        count = next((one.count for one in kinds if isinstance(one, _Vector)), full.count)
        results = {simd.Vec: _Vector(element, count), simd.Eight: _Vector(element, simd.LANES), float: element}
        results |= {simd.Pointer: types.CPointer(element), int: types.int64, None: types.void}
        return results[signature.return_annotation](*kinds)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        def plain(value: Any, kind: Any, constant: bool = False) -> Any:
            if constant:
                return kind.literal_value
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.BaseTuple):
                return list(map(plain, cgutils.unpack_tuple(builder, value), kind.types))
            whole = isinstance(kind, (types.Integer, types.Boolean))
            return context.cast(builder, value, kind, types.int64) if whole else value

        result = function(builder, *map(plain, values, call.args, constants))
        return context.get_dummy_value() if result is None else result

    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, *[types.Any] * len(parameters))(lower)


def _define_operator(functions: tuple[Callable, ...], instruction: str) -> None:
    def typer(context: Any) -> Callable:
        return lambda a, b: next((one for one in (a, b) if isinstance(one, _Vector)), None)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        element = call.return_type.dtype
        numbers = [
            value if isinstance(kind, _Vector) else context.cast(builder, value, kind, element)
            for value, kind in zip(values, call.args, strict=True)
        ]
        return getattr(builder, instruction)(*simd.widened(builder, *numbers), flags=simd.FLAGS)

    for function in functions:
        extending.type_callable(function)(typer)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            extending.lower_builtin(function, *kinds)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")
