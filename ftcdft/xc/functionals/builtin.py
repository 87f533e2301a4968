"""The functionals that need no library: each is compiled from its formula on first use."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir

from ftcdft.machine.jit import kernel, operation
from ftcdft.machine.simd import LANES, Constant, Pointer, Value, Vec, load, pointer, splat, store, total
from ftcdft.xc.functionals import gga, hybrids, lda, r2scan
from ftcdft.xc.functionals.base import ROWS
from ftcdft.xc.functionals.density import Correlation, Exchange, energy_density
from ftcdft.xc.functionals.lowering import Emitter
from ftcdft.xc.functionals.tracing import Traced, gradient

FORMULAS: dict[str, tuple[str, Exchange, Correlation]] = {
    "LDA": ("lda", lda.slater_exchange, lda.pw92_correlation),
    "PBE": ("gga", gga.pbe_exchange, gga.pbe_correlation),
    "PBEsol": ("gga", gga.pbesol_exchange, gga.pbesol_correlation),
    "BLYP": ("gga", gga.b88_exchange, gga.lyp_correlation),
    "r2SCAN": ("mgga", r2scan.r2scan_exchange, r2scan.r2scan_correlation),
}
# Exchange that takes a fraction and a screening, correlation, and the published values of those two.
HYBRIDS: dict[str, tuple[str, Callable, Correlation, float, float]] = {
    "HSE06": ("gga", hybrids.hse_exchange, gga.pbe_correlation, 0.25, 0.11),
    "PBE0": ("gga", hybrids.pbe0_exchange, gga.pbe_correlation, 0.25, 0.0),
    "B3LYP": ("gga", hybrids.b3lyp_exchange, hybrids.b3lyp_correlation, 0.2, 0.0),
    "HF": ("lda", hybrids.nothing, hybrids.nothing, 1.0, 0.0),
}


class BuiltinFunctional:
    """One of our own formulas, compiled into a kernel."""

    def __init__(self, name: str, fraction: float | None = None, screening: float = 0.0) -> None:
        """With no fraction, it is as published."""
        self.name = name
        self.family = (HYBRIDS if name in HYBRIDS else FORMULAS)[name][0]
        if fraction is None:
            fraction, screening = HYBRIDS[name][3:] if name in HYBRIDS else (0.0, 0.0)
        self.exact_exchange: tuple[tuple[float, float], ...] = ((fraction, screening),) if fraction else ()
        self._tuning = np.repeat(np.array([fraction, screening], float), LANES)  # data, so that a scan compiles once
        self._kernels = {spins: _make_kernel(name, spins) for spins in (1, 2)}

    def evaluate(
        self, fields: np.ndarray, weights: np.ndarray, out: np.ndarray, energies: np.ndarray | None = None
    ) -> float:
        """As for `Functional`."""
        if not fields.shape == out.shape == (len(fields), ROWS, len(weights)) or len(weights) % LANES:
            raise ValueError(f"fields and out must be (spins, {ROWS}, points), with a multiple of {LANES} points")
        if not all(array.flags.c_contiguous and array.dtype == np.float64 for array in (fields, weights, out)):
            raise ValueError("fields, weights and out must be contiguous arrays of doubles")
        energies = np.empty(len(weights)) if energies is None else energies
        return self._kernels[len(fields)](fields, weights, self._tuning, out, energies)


def _terms(name: str, fraction: Traced, screening: Traced) -> tuple[Exchange, Correlation]:
    if name in HYBRIDS:
        return partial(HYBRIDS[name][1], fraction=fraction, screening=screening), HYBRIDS[name][2]
    return FORMULAS[name][1:]


@operation
def _evaluate_lanes(
    builder: ir.IRBuilder,
    name: Constant,
    spins: Constant,
    fields: Pointer,
    weights: Pointer,
    tuning: Pointer,
    out: Pointer,
    n: Value,
) -> Vec:
    """The weighted energies of LANES points, whose rows lie n apart. Their derivatives go to `out`."""

    def place(row: int) -> Value:
        return builder.mul(n, n.type(row))

    weight = Traced()
    channels = [[Traced() for _ in range(ROWS)] for _ in range(spins)]
    rows = [row for channel in channels for row in channel]
    knobs = Traced(), Traced()
    energy = weight * energy_density(*_terms(name, *knobs), channels)
    inputs = {row: load(builder, fields, place(i)) for i, row in enumerate(rows)}
    inputs[weight] = load(builder, weights, n.type(0))
    inputs |= {knob: load(builder, tuning, n.type(i * LANES)) for i, knob in enumerate(knobs)}
    energies, *derivatives = Emitter(builder).replay([energy, *gradient(energy, rows)], inputs)
    for i, derivative in enumerate(derivatives):
        store(builder, out, place(i), derivative)
    return energies


@cache
def _make_kernel(name: str, spins: int) -> Any:
    def evaluate(
        fields: np.ndarray, weights: np.ndarray, tuning: np.ndarray, out: np.ndarray, energies: np.ndarray
    ) -> float:
        energy = splat(0.0)
        n = len(weights)
        for i in range(0, n, LANES):
            lanes = _evaluate_lanes(
                name, spins, pointer(fields, i), pointer(weights, i), pointer(tuning, 0), pointer(out, i), n
            )
            store(energies, i, lanes)
            energy += lanes
        return total(energy)

    return kernel(evaluate)
