"""The auxiliary charges: the fitting functions and the nuclei, as Hermite Gaussians on the atoms.

A vector over them holds all fitting functions and then one point charge for each atom.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.basis.harmonics import DEGREE, FIRST, harmonics
from ftcdft.basis.shells import ElementBasis
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.integrals.hermite import Gaussians
from ftcdft.machine import lapack
from ftcdft.machine.simd import LANES

_DEPTH = 30.0  # the metric's inverse magnifies errors in these few Gaussians


class Packs(NamedTuple):
    """The compact Gaussians of each element, eight to a vector."""

    start: np.ndarray  # (kinds + 1,)
    width: np.ndarray  # (packs, LANES), rising
    order: np.ndarray  # (packs,)
    offset: np.ndarray  # (packs,) of its coefficients [term, lane], within the atom's
    kind: np.ndarray  # (atoms,)
    atom_offset: np.ndarray  # (atoms + 1,)


class AuxiliaryCharges:
    """The fitting functions and a unit point charge on each atom: `size` charges, with `terms` Hermite coefficients.

    Those narrower than `widest_compact` (bohr^2) also stand in `packs`, for the sums in real space.
    """

    def __init__(self, basis: Basis, symmetry: Symmetry, widest_compact: float) -> None:
        self.basis = basis
        self.symmetry = symmetry
        kind = basis.kind
        atoms = len(basis.kind)
        widths, orders, self._matrices = zip(*map(_hermite_form, basis.elements), strict=True)
        host = np.repeat(np.arange(atoms), [len(widths[k]) for k in kind])
        width = np.concatenate([widths[k] for k in kind])
        order = np.concatenate([orders[k] for k in kind])
        offset = np.concatenate([[0], np.cumsum(FIRST[order + 1])])
        self.gaussians = Gaussians(
            symmetry.crystal.positions[host],
            host.astype(np.int32),
            width,
            order.astype(np.int8),
            np.full(len(host), _DEPTH),
            symmetry.multiplicity[host].astype(float),
            offset,
        )
        self.size = basis.size + atoms
        self.terms = int(offset[-1])
        first_term = offset[np.searchsorted(host, np.arange(atoms))]
        self._functions = []  # for each kind, (atoms, places in the vectors)
        self._terms = []  # the same
        for k, matrix in enumerate(self._matrices):
            members = np.flatnonzero(kind == k)[:, None]
            functions = basis.offsets[members] + np.arange(len(matrix) - 1)
            self._functions.append(np.hstack([functions, basis.size + members]))
            self._terms.append(first_term[members] + np.arange(matrix.shape[1]))
        self._pack(widths, orders, widest_compact, first_term)
        self._orbits = self._find_orbits()

    def expand(self, vector: np.ndarray) -> np.ndarray:
        """The Hermite coefficients (terms,) of a vector (size,) over the charges."""
        coefficients = np.empty(self.terms)
        for matrix, functions, terms in zip(self._matrices, self._functions, self._terms, strict=True):
            coefficients[terms] = vector[functions] @ matrix
        return coefficients

    def contract(self, moments: np.ndarray) -> np.ndarray:
        """(size,): a potential's integrals with all charges, from its moments, averaged over the space group."""
        vector = np.empty(self.size)
        for matrix, functions, terms in zip(self._matrices, self._functions, self._terms, strict=True):
            vector[functions] = moments[terms] @ matrix.T
        for site, members in self._orbits:
            mean = site @ np.mean([vector[places] @ turn for places, turn in members], axis=0)
            for places, turn in members:
                vector[places] = turn @ mean
        return vector

    def packed(self, coefficients: np.ndarray) -> np.ndarray:
        """Hermite coefficients (terms,) in the layout of `packs`."""
        return coefficients[self._places] * self._factors

    def unpacked(self, moments: np.ndarray) -> np.ndarray:
        """The adjoint of `packed`: moments (terms,) from those in the layout of `packs`."""
        return np.bincount(self._places, moments * self._factors, self.terms)

    def _pack(self, widths: tuple, orders: tuple, widest: float, first_term: np.ndarray) -> None:
        start = [0]
        rows = []
        places = []
        signs = []
        for width, order in zip(widths, orders, strict=True):
            firsts = np.cumsum(FIRST[order + 1]) - FIRST[order + 1]
            count = np.count_nonzero(width < widest)
            place = []
            sign = []
            offset = 0
            for end in range(count, 0, -LANES):  # a partly empty pack takes the tightest, which cost least
                lanes = np.maximum(np.arange(end - LANES, end), 0)
                terms = np.arange(FIRST[order[lanes].max() + 1])[:, None]
                real = (terms < FIRST[order[lanes] + 1]) & (np.arange(end - LANES, end) >= 0)
                rows.append((width[lanes], order[lanes].max(), offset))
                offset += real.size
                place.append(((firsts[lanes] + terms) * real).ravel())
                sign.append(((-1.0) ** DEGREE[terms] * real).ravel())  # derivatives are taken at the other centre
            start.append(len(rows))
            places.append(np.concatenate(place))
            signs.append(np.concatenate(sign))
        kind = self.basis.kind
        sizes = [len(places[k]) for k in self.basis.kind]
        width, order, offsets = map(np.array, zip(*rows, strict=True))
        self.packs = Packs(np.array(start), width, order, offsets, kind, np.concatenate([[0], np.cumsum(sizes)]))
        self._places = np.concatenate([first + places[k] for first, k in zip(first_term, kind, strict=True)])
        self._factors = np.concatenate([signs[k] for k in kind])

    def _find_orbits(self) -> list[tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]]:
        """For each orbit, the projector on what its first atom's site leaves alone; and each atom's places and turn."""
        symmetry = self.symmetry
        basis = self.basis
        orbits = []
        _, distinct, which = np.unique(symmetry.rotations, axis=0, return_index=True, return_inverse=True)
        labels = basis.labels()
        shells = basis.rotations(symmetry.cartesian[distinct])

        @cache
        def turn(kind: int, rotation: int) -> np.ndarray:
            l, m = labels[kind, : basis.primitives.size[kind]].T
            blocks = [shells[rotation][own, : 2 * own + 1, : 2 * own + 1] for own in l[m == 0].tolist()]
            return lapack.block_diagonal([*blocks, np.eye(1)])

        for leader in np.flatnonzero(symmetry.multiplicity) if len(symmetry) > 1 else ():
            images = symmetry.atom_map[:, leader]
            kind = basis.kind[leader]
            rotations = which.ravel()
            members = [
                (np.r_[basis.offsets[atom] : basis.offsets[atom + 1], basis.size + atom], turn(kind, rotations[g]))
                for atom, g in zip(*np.unique(images, return_index=True), strict=True)
            ]
            site = rotations[images == leader]
            orbits.append((reduce(np.add, (turn(kind, one) for one in site)) / len(site), members))
        return orbits


def _hermite_form(element: ElementBasis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Widths, orders and the matrix from functions to coefficients. The point charge is the first Gaussian.

    r^l Y_lm exp(-q r^2) is (2 q)^-l times the same harmonic polynomial of derivatives (Hobson's theorem).
    """
    widths = np.unique(np.concatenate([[0.0], *(1 / shell.exponents for shell in element)]))
    orders = np.zeros(len(widths), np.int64)
    for shell in element:
        orders[np.searchsorted(widths, 1 / shell.exponents)] = shell.l
    firsts = np.concatenate([[0], np.cumsum(FIRST[orders + 1])])
    matrix = np.zeros((sum(shell.size for shell in element) + 1, firsts[-1]))
    row = 0
    for shell in element:
        l = shell.l
        for exponent, coefficients in zip(shell.exponents, shell.coefficients, strict=True):
            first = firsts[np.searchsorted(widths, 1 / exponent)]
            block = coefficients[:, None, None] * harmonics(l) * ((np.pi / exponent) ** 1.5 / (2 * exponent) ** l)
            matrix[row : row + shell.size, first + FIRST[l] : first + FIRST[l + 1]] = block.reshape(shell.size, -1)
        row += shell.size
    matrix[-1, 0] = 1
    return widths, orders, matrix
