"""Radial functions on a grid."""

import numpy as np

R = np.geomspace(1e-6, 60, 1500)
WEIGHTS = R**3 * np.log(R[1] / R[0])


def values(shell):
    return (R[:, None] ** shell.l * np.exp(-np.outer(R**2, shell.exponents)) @ shell.coefficients).T


def assert_same(first, second):
    """The same functions, in any order."""
    assert first.keys() == second.keys()
    for z in first:
        for a, b in zip(first[z], second[z], strict=True):
            assert (a.l, a.size) == (b.l, b.size)
            assert np.allclose((values(a) * WEIGHTS @ values(b).T).max(axis=1), 1, atol=1e-10, rtol=0)
