"""Traced formulas as LLVM instructions on vectors of doubles."""

import math
import struct
from collections.abc import Mapping, Sequence

from llvmlite import ir

from ftcdft.machine.simd import DOUBLES, FLAGS, LANES, Value, exp, intrinsic
from ftcdft.xc.functionals.tracing import Number, Traced, history

_LONGS = ir.VectorType(ir.IntType(64), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)


def _vector(x: Value) -> Value:
    return DOUBLES([float(x)] * LANES) if isinstance(x, int | float) else x


class Emitter:
    """One method for each operation of `tracing`."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def replay(self, results: Sequence[Number], inputs: Mapping[Traced, Value]) -> list[Value]:
        """Emits the operations that lead from the `inputs` to the `results`."""
        values: dict[Number, Value] = dict(inputs)
        for node in history(results):
            if node not in values:
                values[node] = getattr(self, node.operation)(*(_vector(values.get(x, x)) for x in node.arguments))
        return [_vector(values.get(x, x)) for x in results]

    def add(self, a: Value, b: Value) -> Value:
        """a + b."""
        return self.builder.fadd(_vector(a), _vector(b), flags=FLAGS)

    def subtract(self, a: Value, b: Value) -> Value:
        """a - b."""
        return self.builder.fsub(_vector(a), _vector(b), flags=FLAGS)

    def multiply(self, a: Value, b: Value) -> Value:
        """a b."""
        return self.builder.fmul(_vector(a), _vector(b), flags=FLAGS)

    def negate(self, x: Value) -> Value:
        """-x."""
        return self.subtract(0.0, x)

    def reciprocal(self, x: Value) -> Value:
        """1 / x."""
        return self.builder.fdiv(_vector(1.0), x)

    def where_less(self, a: Value, b: Value, then: Value, otherwise: Value) -> Value:
        """`then` in the lanes where a < b, and `otherwise` in the rest."""
        return self.builder.select(self.builder.fcmp_ordered("<", a, b), then, otherwise)

    def sqrt(self, x: Value) -> Value:
        """The square root."""
        return intrinsic(self.builder, "sqrt", x)

    def exp(self, x: Value) -> Value:
        """e^x."""
        return exp(self.builder, x)

    def log(self, x: Value) -> Value:
        """For x = 2^n m with m within sqrt(2) of 1: n ln 2 + 2 artanh((m - 1) / (m + 1)), to 1e-15."""
        builder = self.builder
        mantissa_bits = _LONGS([52] * LANES)
        bits = builder.bitcast(x, _LONGS)
        lowest = struct.unpack("q", struct.pack("d", 0.5**0.5))[0]
        n = builder.ashr(builder.sub(bits, _LONGS([lowest] * LANES)), mantissa_bits)
        m = builder.bitcast(builder.sub(bits, builder.shl(n, mantissa_bits)), DOUBLES)
        s = builder.fdiv(self.subtract(m, 1.0), self.add(m, 1.0))
        series = self._polynomial([2 / k for k in range(1, 19, 2)], self.multiply(s, s))
        octaves = self.multiply(builder.sitofp(builder.trunc(n, _WORDS), DOUBLES), math.log(2))
        return self.add(self.multiply(s, series), octaves)

    def inverse_cbrt(self, x: Value) -> Value:
        """A double's high word is nearly linear in its logarithm, which gives r = x^(-1/3) to 4 %.

        Two steps r <- r (1 - h)^(-1/3), with h = 1 - x r^3 and the series cut after h^3, reach rounding error.
        """
        builder = self.builder
        word_bits = _LONGS([32] * LANES)
        high = builder.trunc(builder.lshr(builder.bitcast(x, _LONGS), word_bits), _WORDS)
        offset = round(4 / 3 * (1023 - 0.05) * 2**20)  # the exponent's bias, less the mean error of the linear law
        high = builder.sub(_WORDS([offset] * LANES), builder.udiv(high, _WORDS([3] * LANES)))
        r = builder.bitcast(builder.shl(builder.zext(high, _LONGS), word_bits), DOUBLES)
        for _ in range(2):
            h = self.subtract(1.0, self.multiply(self.multiply(x, r), self.multiply(r, r)))
            r = self.multiply(r, self._polynomial([1, 1 / 3, 2 / 9, 14 / 81], h))
        return r

    def _polynomial(self, coefficients: Sequence[Value], x: Value) -> Value:
        """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
        if len(coefficients) == 1:
            return coefficients[0]
        pairs = [self._linear(coefficients[i : i + 2], x) for i in range(0, len(coefficients), 2)]
        return self._polynomial(pairs, self.multiply(x, x))

    def _linear(self, pair: Sequence[Value], x: Value) -> Value:
        return self.add(pair[0], self.multiply(pair[1], x)) if len(pair) == 2 else pair[0]
