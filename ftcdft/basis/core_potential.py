"""An effective core potential (ECP): for each l, a sum of c r^(n - 2) exp(-z r^2), beside a smaller nuclear charge."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ftcdft.basis import radial
from ftcdft.basis.files.formats import Entry

_NEGLIGIBLE = 1e-9  # of a coefficient

Channel = dict[tuple[int, float], float]  # c for each n and z


@dataclass(frozen=True, eq=False)
class CorePotential:
    """It stands for so many `electrons`. The last of its `channels` holds for all higher l too."""

    electrons: int
    channels: tuple[Channel, ...]

    @classmethod
    def of(cls, entry: Entry) -> "CorePotential":
        """From the Basis Set Exchange's form, in which the highest l is a local potential that the others add to."""
        parts = [part for part in entry["ecp_potentials"] if part.get("ecp_type") != "spinorbit_ecp"]
        top = max(part["angular_momentum"][0] for part in parts)
        channels: list[Channel] = [defaultdict(float) for _ in range(top + 1)]
        for part in parts:
            (l,), (coefficients,) = part["angular_momentum"], part["coefficients"]
            for n, z, c in zip(part["r_exponents"], part["gaussian_exponents"], coefficients, strict=True):
                if not np.isfinite([float(z), float(c)]).all() or (float(c) and (float(z) <= 0 or int(n) < 0)):
                    raise ValueError("exponents must be positive, and all numbers finite")
                for channel in channels if l == top else [channels[l]]:
                    channel[int(n), float(z)] += float(c)
        kept = ({key: c for key, c in channel.items() if abs(c) > _NEGLIGIBLE} for channel in channels)
        return cls(int(entry["ecp_electrons"]), tuple(kept))

    def channel(self, l: int) -> Channel:
        """All that acts on this l."""
        return self.channels[min(l, len(self.channels) - 1)]

    def matrix(self, l: int, exponents: np.ndarray) -> np.ndarray:
        """Between the primitives of a shell on its own atom."""
        terms = (c * radial.moment(l, exponents, n - 2, z) for (n, z), c in self.channel(l).items())
        return sum(terms, np.zeros((len(exponents),) * 2))
