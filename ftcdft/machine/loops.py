"""A `range` for kernels, whose loops LLVM can count.

numba's own advances only if it has not ended. In a deep nest that test stays in each turn, and chains it to the last.
"""

from types import FunctionType
from typing import Any

import numba.extending
from numba.core import cgutils, imputils

_numba: Any = numba  # its stubs lack much of what follows
extending = _numba.extending
types = _numba.types


def with_plain_loops(function: FunctionType) -> FunctionType:
    """A copy, in which `range` is ours. That one can only be looped over."""
    names = tuple("plain range" if name == "range" else name for name in function.__code__.co_names)
    code = function.__code__.replace(co_names=names)  # numba refuses another meaning under the same name
    known = function.__globals__ | {"plain range": _range}
    return FunctionType(code, known, None, function.__defaults__, function.__closure__)


def _range(*bounds: int) -> range:
    return range(*bounds)


class _Counter(numba.types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Counter", types.int64)


@extending.register_model(_Counter)
class _CounterModel(numba.extending.models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("next", types.EphemeralPointer(types.int64)), ("stop", types.int64), ("step", types.int64)]
        super().__init__(manager, kind, members)


@extending.type_callable(_range)
def _typer(context: Any) -> Any:
    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        whole = all(isinstance(kind, (types.Integer, types.Boolean)) for kind in (first, second, third) if kind)
        return _Counter() if whole else None

    return typer


@extending.lower_builtin(_range, types.VarArg(types.Any))
def _begin(context: Any, builder: Any, call: Any, values: Any) -> Any:
    bounds = [context.cast(builder, value, kind, types.int64) for value, kind in zip(values, call.args, strict=True)]
    zero, one = (context.get_constant(types.int64, value) for value in (0, 1))
    counter = context.make_helper(builder, call.return_type)
    start, counter.stop, counter.step = [zero, *bounds, one] if len(bounds) == 1 else [*bounds, one][:3]
    counter.next = cgutils.alloca_once_value(builder, start)
    return counter._getvalue()


@extending.lower_builtin("iternext", _Counter)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _advance(context: Any, builder: Any, call: Any, values: Any, result: Any) -> None:
    counter = context.make_helper(builder, call.args[0], values[0])
    index = builder.load(counter.next)
    below, above = (builder.icmp_signed(test, index, counter.stop) for test in "<>")
    result.set_valid(builder.select(cgutils.is_neg_int(builder, counter.step), above, below))
    result.yield_(index)
    builder.store(builder.add(index, counter.step, flags=["nsw"]), counter.next)
