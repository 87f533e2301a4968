"""Hirshfeld's stockholder atoms (Theor. Chim. Acta 44, 129), on the points of the XC quadrature.

Atom a owns the share w_a = n_a / sum_b n_b of each point, where n_a is the density of the free atom.
Its charge is -integral w_a (n - sum_b n_b): the cores cancel, and most of the grid's error with them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftcdft.atoms.spherical import atomic_density
from ftcdft.basis.species import Species
from ftcdft.crystal.neighbours import neighbours
from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import LANES, accumulate, gather, load, maximum, minimum, rint, splat, sqrt, store, total
from ftcdft.machine.workers import Workers, add_up
from ftcdft.scf.model import Model
from ftcdft.xc.quadrature import Sample

_NEGLIGIBLE = 3e-7  # electrons / bohr^3, where a free atom ends
_KNOTS = 4096  # of the tables
_STEP = 1.25e-3  # in sqrt(r / bohr), which crowds the knots into the core


class _Around(NamedTuple):
    """The real atoms around a grid's centre, nearest first."""

    atom: np.ndarray
    kind: np.ndarray
    vector: np.ndarray  # (atoms, 3)
    distance: np.ndarray
    reach: np.ndarray


def hirshfeld(model: Model, samples: Sequence[Sample], workers: Workers) -> np.ndarray:
    """(2, atoms): charges and moments, from this rank's samples. Ghosts get nothing."""
    crystal = model.crystal
    basis = model.basis
    r = (_STEP * np.arange(_KNOTS)) ** 2
    tables = np.array([_free_atom(species, r) for species in model.species])
    tables[(tables < _NEGLIGIBLE) | (r >= r[-2])] = 0
    # Neutral again, as cut off and interpolated: each knot stands for the integral of its hat function.
    u = np.sqrt(r)
    charges = [species.charge for species in model.species]
    tables *= (charges / (tables @ (8 * np.pi * _STEP * (u**5 + 5 / 3 * _STEP**2 * u**3))))[:, None]
    reach = np.array([r[np.flatnonzero(table)[-1] + 1] for table in tables])
    furthest = max((sample.radii.max(initial=0.0) for sample in samples), default=0.0)
    near = neighbours(crystal.lattice, crystal.positions, furthest + reach.max())

    def work(thread: int) -> np.ndarray:
        sums = np.zeros((len(crystal), 2, LANES))
        for centre, points, radii, weights, density in samples[thread :: workers.threads]:
            rows = np.arange(near.start[centre], near.start[centre + 1])
            rows = rows[~crystal.ghost[near.atom[rows]]]
            kind = basis.kind[near.atom[rows]]
            around = _Around(near.atom[rows], kind, near.vector[rows], near.distance[rows], reach[kind])
            fields = np.array([weights, density.sum(axis=0), model.spins.moment(density)])
            buffers = np.empty((len(rows), LANES)), np.empty(len(rows), np.int64)
            _share_out(points - crystal.positions[centre, :, None], radii, fields, around, tables, *buffers, sums)
        return sums.sum(axis=2)

    # The points are those of one atom of each orbit, weighted for all of them.
    return workers.total(add_up(workers.each(work)))[model.symmetry.atom_map].mean(axis=0).T


def _free_atom(species: Species, r: np.ndarray) -> np.ndarray:
    """The spherical density, from the rows and columns of m = -l."""
    matrix = atomic_density(species)
    density = np.zeros(len(r))
    first = 0
    for shell in species.shells:
        rows = slice(first, first + shell.size, 2 * shell.l + 1)
        radial = r[:, None] ** shell.l * np.exp(-np.outer(r * r, shell.exponents).clip(max=100)) @ shell.coefficients
        density += (2 * shell.l + 1) / (4 * np.pi) * np.sum(radial @ matrix[rows, rows] * radial, axis=1)
        first += shell.size
    return density


@kernel
def _share_out(
    points: np.ndarray,
    radii: np.ndarray,
    fields: np.ndarray,
    around: _Around,
    tables: np.ndarray,
    claims: np.ndarray,
    claimants: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`fields` are the weights, the density and the spin density. Adds to `sums` (atoms, 2, LANES)."""
    n = len(radii)
    longest = 0.0
    for reach in around.reach:
        longest = max(longest, reach)
    for at in range(0, n, LANES):
        x, y, z = load(points, at), load(points, n + at), load(points, 2 * n + at)  # type: ignore
        free = splat(0.0)
        count = 0
        for row in range(len(around.atom)):
            if around.distance[row] > radii[at + LANES - 1] + longest:
                break
            dx, dy, dz = x - around.vector[row, 0], y - around.vector[row, 1], z - around.vector[row, 2]
            square = dx * dx + dy * dy + dz * dz
            if total(maximum(around.reach[row] ** 2 - square, 0.0)) > 0:
                place = minimum(sqrt(sqrt(square)) * (1 / _STEP), _KNOTS - 1.75)
                knot = rint(place - 0.5)
                table = around.kind[row] * _KNOTS
                below = gather(tables, table, knot)
                claim = below + (gather(tables, table + 1, knot) - below) * (place - knot)
                store(claims, count * LANES, claim)
                claimants[count] = around.atom[row]
                free = free + claim
                count = count + 1
        weight = load(fields, at) / maximum(free, 1e-100)
        charge = weight * (free - load(fields, n + at))
        moment = weight * load(fields, 2 * n + at)
        for i in range(count):
            accumulate(sums, 2 * claimants[i] * LANES, load(claims, i * LANES) * charge)
            accumulate(sums, (2 * claimants[i] + 1) * LANES, load(claims, i * LANES) * moment)
