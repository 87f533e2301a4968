"""A density in the forms that the terms read, or the potential that is conjugate to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ftcdft.machine.workers import Workers
from ftcdft.waves.sphere import integrate
from ftcdft.xc.quadrature import SpinField


@dataclass(frozen=True)
class Shape:
    """The sizes of the parts of `Fields`."""

    spins: int
    waves: int
    compact: tuple[int, ...]  # Hermite coefficients of the density, and then of tau for a meta-GGA
    own: Mapping[str, int]  # numbers that each term keeps for itself


class Fields:
    """Views of one array, `data`, which is linear in the density matrix and so can be mixed."""

    def __init__(self, shape: Shape, data: np.ndarray | None = None) -> None:
        spins = shape.spins
        kinds = len(shape.compact)
        sizes = [2 * (kinds + 1) * spins * shape.waves, *(spins * n for n in shape.compact), *shape.own.values()]
        self.shape = shape
        self.data = np.zeros(sum(sizes)) if data is None else data
        on_waves, *rest = np.split(self.data, np.cumsum(sizes)[:-1])
        self.on_waves = on_waves.view(complex).reshape(kinds + 1, spins, shape.waves)
        self.smooth = self.on_waves[:-1]  # (kinds, spins, waves)
        self.blurred = self.on_waves[-1]  # (spins, waves)
        self.compact = [part.reshape(spins, n) for part, n in zip(rest[:kinds], shape.compact, strict=True)]
        self.own = dict(zip(shape.own, rest[kinds:], strict=True))
        self.reusable: dict[str, Any] = {}  # what a term leaves to spare work on this density or a nearby one

    @property
    def channels(self) -> list[list[SpinField]]:
        """Views [density or tau][spin] of the smooth and the compact parts, as the quadrature takes them."""
        return [list(map(SpinField, *kind)) for kind in zip(self.smooth, self.compact, strict=True)]

    def charge(self, waves: int) -> np.ndarray:
        """(spins, waves): all electrons on the longest waves, the compact ones blurred."""
        return self.smooth[0, :, :waves] + self.blurred[:, :waves]

    def scale_spin(self, factor: float) -> None:
        """Multiplies the difference of two spins' shared fields, and keeps their sum."""
        for up, down in (*self.on_waves, *self.compact):
            more = (factor - 1) / 2 * (up - down)
            up += more
            down -= more

    def less(self, other: "Fields", workers: Workers) -> "Fields":
        """The difference, as a new array."""
        return Fields(self.shape, workers.apply(np.subtract, self.data, other.data, np.empty_like(self.data)))

    def integral(self, potential: "Fields", workers: Workers) -> float:
        """The energy of this density in a potential, of whose moments over compact pairs each rank holds a share."""
        on_pairs = sum(np.vdot(mine, other) for mine, other in zip(self.compact, potential.compact, strict=True))
        own = sum(self.own[name] @ values for name, values in potential.own.items())
        return integrate(self.on_waves, potential.on_waves) + workers.sum(on_pairs) + float(own)
