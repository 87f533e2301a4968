"""Merged Gaussians against the sum of their parts."""

import numpy as np
import pytest
from cells import plain_values

from ftcdft.basis.harmonics import DEGREE, FIRST
from ftcdft.integrals.hermite import Gaussians
from ftcdft.integrals.merging import Merging
from ftcdft.integrals.sensitivity import Sensitivity

HOSTS = np.array([[0.0, 0.0, 0.0], [0.9, -0.7, 1.2]])


def cloud(seed, count=300, depth=12.0):
    """Gaussians of three kinds of width, from close to their hosts to far off; with terms of a size near 1."""
    rng = np.random.default_rng(seed)
    host = rng.integers(2, size=count, dtype=np.int32)
    order = rng.integers(4, size=count, dtype=np.int8)
    width = rng.choice([0.01, 0.05, 0.2], count) * rng.uniform(1, 1.02, count)
    centre = HOSTS[host] + rng.normal(size=(count, 3)) * (np.sqrt(width) * 10 ** rng.uniform(-3, 0, count))[:, None]
    offset = np.append(0, np.cumsum(FIRST[order + 1]))
    sizes = [w ** (1.5 + DEGREE[: FIRST[n + 1]] / 2) for w, n in zip(width, order, strict=True)]
    parts = Gaussians(centre, host, width, order, np.full(count, depth), np.ones(count), offset)
    return parts, rng.normal(size=offset[-1]) * np.concatenate(sizes), rng


def merged(parts, coefficients, workers):
    merging = Merging(parts, HOSTS, np.ones(2), workers)
    merging.merge(coefficients, out := np.empty(merging.size))
    return merging, out


@pytest.mark.parametrize("seed, depth", [(0, 9.0), (1, 12.0), (2, 16.0)])
def test_fewer_gaussians_give_the_same_density(workers, seed, depth):
    parts, coefficients, rng = cloud(seed, depth=depth)
    merging, out = merged(parts, coefficients, workers)
    points = HOSTS[rng.integers(2, size=40)] + 0.2 * rng.normal(size=(40, 3))
    wanted = plain_values(parts, coefficients, points)
    assert 10 < len(merging.gaussians.host) < 0.7 * len(parts.host) and np.abs(wanted).max() > 1
    assert plain_values(merging.gaussians, out, points) == pytest.approx(wanted, abs=30 * np.exp(-depth))


def test_moments_are_the_adjoint(workers):
    parts, coefficients, rng = cloud(3)
    merging, out = merged(parts, coefficients, workers)
    moments = rng.normal(size=merging.size)
    assert merging.moments(moments) @ coefficients == pytest.approx(moments @ out, rel=1e-12)


def test_the_pull_on_the_parts_is_the_slope_of_the_merged_coefficients(workers):
    parts, coefficients, rng = cloud(4)
    merging, _ = merged(parts, coefficients, workers)
    potential = Sensitivity.of(merging.gaussians)
    potential.moments[:] = rng.normal(size=merging.size)
    found, rest = merging.sensitivity(coefficients, potential)
    move = 1e-7 * rng.normal(size=parts.centre.shape)
    ahead, back = (merged(parts._replace(centre=parts.centre + one), coefficients, workers)[1] for one in (move, -move))
    assert np.vdot(found.pull, move) == pytest.approx(potential.moments @ (ahead - back) / 2, rel=1e-6)
    assert rest[:2].sum(axis=0) == pytest.approx(-found.pull.sum(axis=0))
