"""Fields on which to try functionals."""

import numpy as np
import pytest

from ftcdft.xc.functionals import libxc

needs_libxc = pytest.mark.skipif(libxc.library() is None, reason="no system libxc")


def sample(spins, points=256, decades=(-5, 4)):
    """Physical fields, from tails to cores, and weights that make every point count alike."""
    rng = np.random.default_rng(7)
    rho = 10 ** rng.uniform(*decades, points) * rng.uniform(0.02, 1, (spins, points))
    slope = rng.normal(size=(spins, 3, points)) * (rho ** (4 / 3) * 10 ** rng.uniform(-1, 1.5, rho.shape))[:, None]
    tau = (slope**2).sum(axis=1) / (8 * rho) + 3 * rho ** (5 / 3) * 10 ** rng.uniform(-2, 1.3, rho.shape)
    return np.concatenate([rho[:, None], slope, tau[:, None]], axis=1), rho.sum(axis=0) ** (-4 / 3) / points


def evaluate(functional, fields, weights):
    out = np.full_like(fields, np.nan)
    return functional.evaluate(fields, weights, out), out


def at_reference_point(functional, spins):
    point = np.array([[0.3, 0.1, -0.2, 0.25, 0.5], [0.1, 0.05, 0.1, -0.08, 0.09]])
    fields = np.repeat((point if spins == 2 else point.sum(axis=0, keepdims=True))[..., None], 8, axis=2)
    return evaluate(functional, fields, np.full(8, 1 / 8))[0]
