"""The derivatives of Tr D K / 2 by the positions and the strain, at a fixed density matrix.

The energy depends on them through V and through the fitted products c. Both are smooth, cheap functions of one
vector, and are differentiated by finite differences; the derivatives of the energy by V and c are exact.
"""

import math
from collections.abc import Iterator

import numpy as np

from ftcdft.exchange.bond_frames import BondTable, add_along
from ftcdft.exchange.contraction import (
    NARROW,
    OWN,
    SLOPE,
    WIDE,
    Atoms,
    Buffers,
    D,
    Needs,
    W,
    add_exchange,
    add_operator,
    buffer,
    buffers_for,
    coefficients,
    load_density,
    load_pair,
    load_piece,
    part,
    piece_length,
    spin_blocks,
)
from ftcdft.exchange.engine import Engine, Row
from ftcdft.exchange.interaction import PADDING, Interaction, add_image, image_counts, wave_transforms
from ftcdft.exchange.partners import Partners, distinct_partners
from ftcdft.integrals.sensitivity import add_gradient_and_virial, new_gradient
from ftcdft.machine.gemm import NN, NT, TN, TT, Matrix, gemm
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import pointer, scratch
from ftcdft.machine.workers import add_up

_STEP = 1e-4  # of the strain
_DIFFERENCE = 1e-6  # bohr: the step of forward differences, whose error is half of it times the curvature
_BATCH = 2**20  # coefficients that are made at a time


def exchange_gradient(engine: Engine, densities: np.ndarray, threshold: float, stress: bool) -> np.ndarray:
    """(atoms + 3, 3), this rank's share before symmetrising. `densities` are as for `Engine.build`."""
    spread = np.array(list(map(engine.whole.spread, densities)))
    tables = engine.tables
    partners = {atom: distinct_partners(engine.symmetry, engine.mesh, atom, ordered=True) for atom in engine.leaders}

    def work(rows: Iterator[Row]) -> tuple[np.ndarray, np.ndarray]:
        gradient = new_gradient(len(engine.environments))
        by_waves = np.zeros_like(tables.transforms)
        for row in rows:
            operator = np.zeros_like(row.density)
            by_own = np.zeros(engine.atoms.shape[row.atom])
            outputs = operator, by_own, by_waves, gradient
            pairs = row.atom, row.partners, row.needs, engine.atoms, tables
            buffers = buffers_for(*pairs, len(spread), np.float64)
            _differentiate(*pairs, row.density, outputs, buffers, np.empty_like(buffers.whole_v))
            del buffers
            _add_products(engine, row.atom, 2 * by_own, 2 * _by_turn(engine, row, operator, spread), gradient)
        return gradient, by_waves

    shares = engine.over_rows(partners, spread, threshold, work)
    gradient, by_waves = map(add_up, map(list, zip(*shares, strict=True)))
    if stress:
        gradient[-3:] += _wave_strain(engine, by_waves)
    return gradient


def _by_turn(engine: Engine, row: Row, operator: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """(n, a): K D between the atom's combinations a and the functions n around it."""
    own = engine.environments[row.atom]
    whole = engine.whole
    size = engine.basis.sizes[row.atom]
    product = sum(d[:, row.columns].conj() @ engine.at_kpoints(k).conj() for d, k in zip(spread, operator, strict=True))
    cells, cell = np.unique(own.cell, axis=0, return_inverse=True)
    sums = np.tensordot(whole.phases(-cells).T * whole.weights, product, 1).real
    found = sums[cell.ravel(), np.searchsorted(row.columns, own.function), size:]
    return np.pad(found, ((0, 0), (0, len(own.singular) - found.shape[1])))


def _add_products(engine: Engine, atom: int, by_own: np.ndarray, by_turn: np.ndarray, gradient: np.ndarray) -> None:
    """A change of c changes the coefficients by dc U^T, and turns U out of its span by pinv(coefficients) dc."""
    own = engine.environments[atom]
    kind = engine.basis.kind[atom]
    size = engine.basis.sizes[atom]
    u = own.turn[:, size:]
    balanced = engine.kinds[kind]
    products = engine.products
    left = np.hstack([u, (by_turn - u @ (u.T @ by_turn)) / own.singular**2])
    right = np.concatenate([by_own, own.coefficients * balanced.weights[:, None] ** 2], axis=2)
    right = right[:, np.argsort(balanced.functions)].reshape(-1, left.shape[1])
    left = np.pad(left, ((0, 1), (0, 0)))
    places = own.place
    signs = own.sign
    for bonds in products.bonds[atom]:
        width = engine.basis.sizes[bonds.atom[0]]
        table = products.tables[kind, bonds.kind]
        rows, places = np.split(places, [width * len(bonds.atom)])
        rows = rows.reshape(-1, width)
        sign, signs = np.split(signs, [len(bonds.atom)])
        kept = np.flatnonzero(rows.max(axis=1) >= 0)
        batch = max(_BATCH // (width * len(right)), 1)
        for used in (kept[n : n + batch] for n in range(0, len(kept), batch)):
            vectors = bonds.vector[used]
            by_c = (left[rows[used]] * sign[used, None, None]).reshape(-1, left.shape[1]) @ right.T
            slopes = _slopes(table, vectors, by_c.reshape(len(used) * width, size, -1))
            np.add.at(gradient, bonds.atom[used], slopes)
            gradient[atom] -= slopes.sum(axis=0)
            gradient[-3:] += slopes.T @ vectors


def _slopes(table: BondTable, vectors: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(bonds, 3): the derivatives by each vector of the sum of c times the `factors` [bond and j, i, P]."""
    count = len(vectors)
    rows = np.arange(count) * (len(factors) // count)
    sums = []
    for step in _DIFFERENCE * np.eye(4, 3):
        add_along(table, vectors + step, rows, np.ones(count), c := np.zeros_like(factors))
        sums.append(np.vecdot(c.reshape(count, -1), factors.reshape(count, -1)))
    return np.transpose(np.subtract(sums[:3], sums[3])) / _DIFFERENCE


def _wave_strain(engine: Engine, by_waves: np.ndarray) -> np.ndarray:
    """G.r does not change. `by_waves` is for the second atom of each pair, and the first gives as much."""

    def energy(strain: np.ndarray) -> float:
        waves, weights = engine.kernel.waves(strain)
        tables = engine.tables
        changed = weights * tables.transforms + 2 * tables.weights * wave_transforms(engine.kinds, waves)
        return float(np.vdot(by_waves, changed))

    out = np.zeros((3, 3))
    for d, e in zip(*np.triu_indices(3), strict=True):
        strain = np.zeros((3, 3))
        strain[d, e] = strain[e, d] = _STEP / (1 + (d != e))
        out[d, e] = out[e, d] = (energy(strain) - energy(-strain)) / (2 * _STEP)
    return out


@inline
def _add_by_own(
    out: np.ndarray, first: int, d: Matrix, sizes: tuple, weight: float, blas: int, buffers: Buffers
) -> None:
    """The derivative by c[i, P, a]. It follows `add_exchange`, which leaves D[i, b] W in the buffer NARROW."""
    ni, nj, p, _, na, nb = sizes
    wide = buffer(buffers, WIDE, na)
    slope = buffer(buffers, SLOPE, na)
    gemm(blas, NT, (nj * p, na, nb), buffer(buffers, W, nb), part(d, ni, nj), wide, 0.0)
    gemm(blas, NN, (ni, p * na, nj), d, (wide[0], p * na), (slope[0], p * na), 0.0)
    gemm(blas, TT, (ni * p, na, nj), buffer(buffers, NARROW, ni * p), part(d, ni, 0), slope, 1.0)
    for i in range(ni):
        for row in range(p):
            source = part(slope, i * p + row, 0)[0]
            target = out[i, first + row]
            for a in range(na):
                target[a] += weight * source[a]


@inline
def _add_by_v(out: Matrix, d: Matrix, sizes: tuple, other: int, keep: float, atoms: Atoms, buffers: Buffers) -> None:
    ni, nj, p, q, na, nb = sizes
    own = buffer(buffers, OWN, na)
    wide = buffer(buffers, WIDE, nb)
    slope = buffer(buffers, SLOPE, nb)
    blas = atoms.blas
    gemm(blas, NN, (ni * p, nb, na), own, part(d, ni, nj), wide, 0.0)
    gemm(blas, TN, (nj, p * nb, ni), d, (wide[0], p * nb), (slope[0], p * nb), 0.0)
    for i in range(ni):
        gemm(
            blas, TT, (nj, p, na), part(d, ni, 0), part(own, i * p, 0), part(buffer(buffers, NARROW, p), i * nj, 0), 0.0
        )
    gemm(blas, TN, (nj * p, nb, ni), buffer(buffers, NARROW, nj * p), part(d, 0, nj), slope, 1.0)
    for j in range(nj):
        theirs = part(coefficients(atoms, other), j * atoms.shape[other, 1], 0)
        gemm(blas, NT, (p, q, nb), part(slope, j * p, 0), theirs, out, 1.0 if j else keep)


@kernel
def _differentiate(
    atom: int,
    partners: Partners,
    needs: Needs,
    atoms: Atoms,
    tables: Interaction,
    density: np.ndarray,
    outputs: tuple,
    buffers: Buffers,
    spare: np.ndarray,
) -> None:
    """Adds to the atom's K, to the derivatives by its coefficients and by the wave transforms, and to the gradient."""
    operator, by_own, by_waves, gradient = outputs
    n = len(tables.waves)
    slope = scratch(3)
    vector = scratch(3)
    phases = pointer(buffers.waves, 0)
    for pair in range(len(partners.atom)):
        sizes = load_pair(atom, pair, partners, needs, atoms, tables, buffers)
        other = partners.atom[pair]
        count = needs.counts[pair, 4]
        weight = partners.weight[pair]
        p = sizes[2]
        q = sizes[3]
        by_v = pointer(spare, 0), q
        for spin in range(len(density)):
            load_density(density, spin, other, count, sizes, atoms, buffers)
        length = piece_length(sizes, buffers)
        for first in range(0, p, length):
            piece = load_piece(atom, other, sizes, first, length, atoms, buffers)
            for spin in range(len(density)):
                d = spin_blocks(buffers, D, spin, sizes)
                add_exchange(spin, piece, 1.0 if first else 0.0, buffers)
                _add_by_own(by_own, first, d, piece, weight, atoms.blas, buffers)
                _add_by_v(part(by_v, first, 0), d, piece, other, 1.0 * spin, atoms, buffers)
        for spin in range(len(density)):
            add_operator(operator, spin, other, count, sizes, weight, atoms, buffers)

        kinds = (atoms.kind[atom], atoms.kind[other])
        felt = (pointer(phases, 2 * n), 2 * n)
        gemm(atoms.blas, TN, (q, 2 * n, p), by_v, (pointer(tables.transforms[kinds[0]], 0), 2 * n), felt, 0.0)
        for row in range(q):
            y = part(felt, row, 0)[0]
            own = tables.transforms[kinds[1], row]
            out = by_waves[kinds[1], row]
            for g in range(n):
                real = weight * (y[g] * phases[g] - y[n + g] * phases[n + g])
                imaginary = weight * (y[g] * phases[n + g] + y[n + g] * phases[g])
                out[0, g], out[1, g] = out[0, g] + real, out[1, g] + imaginary
                y[g] = (real * own[1, g] - imaginary * own[0, g]) * tables.weights[g] + (felt[0][g] if row else 0.0)
                felt[0][g] = y[g]
        for g in range(n):
            for axis in range(3):
                gradient[other, axis] += felt[0][g] * tables.waves[g, axis]
                gradient[atom, axis] -= felt[0][g] * tables.waves[g, axis]

        for image in tables.images:
            for axis in range(3):
                vector[axis] = partners.vector[pair, axis] + image[axis]
                slope[axis] = 0.0
            distance = math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
            most = needs.counts[pair]
            counts = image_counts(tables, kinds, (most[0], most[1]), distance, needs.threshold[pair])
            rows = tables.first[kinds[0], counts[0]]
            columns = tables.first[kinds[1], counts[1]]
            v = pointer(buffers.whole_v, 0), columns + PADDING
            unmoved = 0.0
            for axis in range(-1, 3 if rows and distance else -1):
                for place in range(rows * v[1]):
                    v[0][place] = 0.0
                dx, dy, dz = _DIFFERENCE * (axis == 0), _DIFFERENCE * (axis == 1), _DIFFERENCE * (axis == 2)
                moved = vector[0] + dx, vector[1] + dy, vector[2] + dz
                add_image(v, tables, kinds, counts, moved, pointer(buffers.angles, 0))
                energy = 0.0
                for row in range(rows):
                    for column in range(columns):
                        energy += v[0][row * v[1] + column] * by_v[0][row * q + column]
                if axis < 0:
                    unmoved = energy
                else:
                    slope[axis] = weight * (energy - unmoved) / _DIFFERENCE
                    gradient[other, axis] += slope[axis]
            add_gradient_and_virial(gradient, atom, vector, slope)
