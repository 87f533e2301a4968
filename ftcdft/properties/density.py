"""The all-electron density at the points of a uniform grid, split into diffuse and compact pairs as in the SCF."""

import math

import numpy as np

from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.hermite import Gaussians
from ftcdft.integrals.pairs import Pairs
from ftcdft.machine.workers import Workers
from ftcdft.properties.finished import Finished
from ftcdft.properties.unboxing import Unboxing
from ftcdft.properties.voxels import Voxels
from ftcdft.waves.sphere import Waves
from ftcdft.waves.transform import Multigrid, Transform
from ftcdft.xc import compact

_THRESHOLD = 1e-10  # the charge of a product that is dropped
COMPACT = 2.0  # 1/bohr^2: tighter pairs are summed point by point
_DEPTH = 22.0  # to which the plane waves resolve the others


def density_on(voxels: Voxels, run: Finished, workers: Workers, spin: bool) -> np.ndarray:
    """Electrons per bohr^3: all of them, or with `spin` up less down."""
    matrix = run.density[0] - run.density[-1] if spin else run.density.sum(axis=0)
    positions = run.model.crystal.positions
    pairs = Pairs(run.blocks, workers, _THRESHOLD, (COMPACT, math.inf), complete=True)
    waves = waves_for(run.model.symmetry)
    smooth = pair_charge(Multigrid(waves, workers), run, positions, matrix, (0.0, COMPACT))
    if box := run.model.boundary.box:
        values = Unboxing(box, voxels).summed(waves, smooth).reshape(voxels.shape)
    else:
        values = on_voxels(voxels, waves, smooth)
    coefficients = pairs.expand(matrix, np.empty(pairs.size))
    _add_compact(values, voxels, positions, run.centres, pairs.gaussians(positions), coefficients, workers)
    return values


def waves_for(symmetry: Symmetry) -> Waves:
    """Those that resolve every pair which is not compact."""
    return Waves(symmetry, 2 * math.sqrt(COMPACT * _DEPTH))


def on_voxels(voxels: Voxels, waves: Waves, transform: np.ndarray) -> np.ndarray:
    """A real function from its transform."""
    return voxels.synthesised(waves.users_miller(waves.size), transform / waves.volume)


def pair_charge(
    multigrid: Multigrid,
    run: Finished,
    positions: np.ndarray,
    matrix: np.ndarray,
    exponents: tuple[float, float],
    blur: float = 0.0,
) -> np.ndarray:
    """On the plane waves, that of the pairs whose exponent lies in this range."""
    pairs = Pairs(run.blocks, multigrid.workers, _THRESHOLD, exponents)
    transform = Transform(multigrid, pairs.gaussians(positions), blur, shared=False)
    return transform.charge(pairs.expand(matrix, np.empty(pairs.size)))


def _add_compact(
    values: np.ndarray,
    voxels: Voxels,
    positions: np.ndarray,
    centres: np.ndarray,
    gaussians: Gaussians,
    coefficients: np.ndarray,
    workers: Workers,
) -> None:
    """`positions` are the atoms' in the SCF, and `centres` those among the voxels."""
    by_atom = compact.group_by_atom(gaussians, positions, math.inf)
    reach = compact.host_reach(by_atom)
    every = np.ones_like(by_atom.centred)
    for atom, centre in enumerate(centres):
        low, high = voxels.box(centre, reach[atom])
        indices = np.indices(high - low).reshape(3, -1) + low[:, None]
        points = voxels.steps.T @ indices - centre[:, None]
        radii = np.linalg.norm(points, axis=0)
        near = np.flatnonzero(radii < reach[atom])
        near = near[np.argsort(radii[near])]
        patch = compact.within_reach(
            points.take(near, axis=1), radii[near], atom, np.array([atom]), np.zeros((1, 3)), reach
        )
        nearby = compact.nearby_points([patch], workers)
        own = np.zeros((1, len(near)))
        visits = compact.Visits(np.arange(len(nearby.host)), 0, 1)
        buffer = compact.buffer_for(nearby, visits, 1)
        compact.evaluate_at_points(gaussians, (coefficients,), by_atom, every, nearby, visits, (own,), buffer, True)
        np.add.at(values.reshape(-1), np.ravel_multi_index(tuple(indices[:, near]), voxels.shape, mode="wrap"), own[0])
