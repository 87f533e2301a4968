"""What every exchange-correlation functional offers."""

from typing import Protocol

import numpy as np

ROWS = 5  # rho, its three derivatives, and tau = 1/2 sum |grad psi|^2
DENSITY_FLOOR = 1e-10  # 1/bohr^3; a spin channel with less counts as empty, whatever its other rows hold


class Functional(Protocol):
    """What the quadrature needs of an exchange-correlation functional."""

    name: str
    family: str  # lda | gga | mgga
    # Pairs (a, omega): exact exchange has the kernel sum a erfc(omega r) / r. `evaluate` gives all the rest.
    exact_exchange: tuple[tuple[float, float], ...]

    def evaluate(
        self, fields: np.ndarray, weights: np.ndarray, out: np.ndarray, energies: np.ndarray | None = None
    ) -> float:
        """E = sum(weights * e), with dE/dfields written to `out`. Threads may call this at once.

        `fields` and `out` are contiguous (spins, ROWS, points), with a multiple of 8 points. One spin stands for
        the total density, and two for up and down. `energies`, if given, gets the terms of the sum.
        """
        ...


def exchange_share(functional: Functional) -> float:
    """Of exact exchange between two electrons that are close together. It is 0 for a semilocal functional."""
    return sum(fraction for fraction, _ in functional.exact_exchange)
