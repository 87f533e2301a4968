"""The fit of the products of two atoms' functions by those atoms' fitting functions, as a table over the distance.

It is a fit in the Coulomb metric, as in Ihrig et al., New J. Phys. 17, 093020 (2015). Along the bond each m is a
problem of its own, and other directions follow by rotation, as in Slater and Koster's tables.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftcdft.basis.shells import ElementBasis
from ftcdft.exchange import knots
from ftcdft.exchange.angular import couples, gaunt
from ftcdft.exchange.auxiliary import COULOMB, Auxiliary, radial_interaction
from ftcdft.exchange.bond_frames import BondTable
from ftcdft.exchange.three_centre import product_integrals
from ftcdft.machine.workers import Workers

_DAMPING = 1e-6  # on a unit diagonal. It keeps the two atoms' shares from being large and cancelling.
_CHARGE = 10.0  # hartree: the weight of the squared error in a product's charge, which 1/r carries far
_LEAST_SHARE = 0.01  # of a knot in the mean square of a bond's products
_BATCH = 6  # knots at a time


@dataclass(frozen=True, eq=False)
class Element:
    """The functions on an atom, and those that fit their products."""

    orbitals: ElementBasis
    auxiliary: Auxiliary

    @cached_property
    def l(self) -> np.ndarray:
        """Of each orbital."""
        return np.repeat([shell.l for shell in self.orbitals], [shell.size for shell in self.orbitals])

    @cached_property
    def m(self) -> np.ndarray:
        """Of each orbital."""
        return np.concatenate([np.arange(shell.size) % (2 * shell.l + 1) - shell.l for shell in self.orbitals])

    def on_site(self) -> list[np.ndarray]:
        """For each l, [j, i, m, p]: half the fit of the atom's own products, each of which is met from both sides."""
        integrals, overlap = product_integrals(self.orbitals, self.orbitals, self.auxiliary, np.zeros(1))
        charges = self.auxiliary.charges
        metric = np.eye(len(charges)) + _CHARGE * np.outer(charges, charges)
        return self.by_l((integrals[0] + _CHARGE * overlap[0, :, :, None] * charges) @ np.linalg.inv(metric) / 2)

    def by_l(self, values: np.ndarray) -> list[np.ndarray]:
        """Splits a last axis over the fitting functions into m and p, for each l."""
        spans = enumerate(self.auxiliary.spans)
        return [values[..., span].reshape(*values.shape[:-1], 2 * l + 1, -1) for l, span in spans]


class PairFit:
    """The share of the `own` atom's fitting functions in its products with an `other` atom."""

    def __init__(self, own: Element, other: Element) -> None:
        self.own = own
        self.other = other
        orders = (np.arange(-l, l + 1) for l in range(len(own.auxiliary.spans)))
        self._allowed = [np.flatnonzero(couples(*np.ix_(other.m, own.m, m))) for m in orders]
        self._knots: dict[int, list[np.ndarray]] = {}  # for each l, (allowed [j, i, m], p)

    def mean_squares(self, distances: np.ndarray) -> list[np.ndarray]:
        """For each l, (p, p'): about the sum over these bonds, as a mean over m.

        Every knot of a bond's stencil counts, so that the result spans the bond's products and their slopes.
        """
        stencils, weights = knots.stencils(distances)
        numbers, places = np.unique(stencils, return_inverse=True)
        shares = np.abs(weights) + _LEAST_SHARE
        counts = np.bincount(places.ravel(), (shares / shares.sum(axis=1, keepdims=True)).ravel())
        tables = [
            np.vstack([self._knots[n][l] * count**0.5 for n, count in zip(numbers, counts, strict=True)])
            for l in range(len(self._allowed))
        ]
        return [table.T @ table / (2 * l + 1) for l, table in enumerate(tables)]

    def table(self, matrices: list[np.ndarray]) -> BondTable:
        """For other radial functions, whose coefficients are these matrices times the old. j is the other atom's."""
        own = self.own
        other = self.other
        counts = np.array([len(matrix) for matrix in matrices])
        l = np.repeat(np.arange(len(counts)), list(map(len, self._allowed)))
        pair, m = np.divmod(np.concatenate(self._allowed), 2 * l + 1)
        j, i = np.divmod(pair, len(own.m))
        entries = np.column_stack([(other.m + other.l)[j], (own.m + own.l)[i], l, m, np.cumsum(counts[l]) - counts[l]])
        keys = (j - entries[:, 0]) * len(own.m) + i - entries[:, 1]
        order = np.argsort(keys, kind="stable")
        firsts, starts = np.unique(keys[order], return_index=True)
        j, i = np.divmod(firsts, len(own.m))
        shells = np.column_stack([j, other.l[j], i, own.l[i], starts, np.append(starts[1:], len(keys))])
        sizes = counts * (2 * np.arange(len(counts)) + 1)
        numbers = sorted(self._knots)
        values = [
            np.concatenate([(part @ matrix.T).ravel() for part, matrix in zip(self._knots[n], matrices, strict=True)])
            for n in numbers
        ]
        spans = np.column_stack([np.cumsum(sizes) - sizes, counts])
        return BondTable(np.array(values), np.array(numbers), shells, entries[order], spans)

    def tabulate(self, reverse: "PairFit", numbers: np.ndarray) -> None:
        """Adds these knots, here and to the fit with the two elements exchanged, which may be this one."""
        own = self.own
        other = self.other
        distances = np.exp(knots.STEP * numbers)
        ours, overlap = product_integrals(own.orbitals, other.orbitals, own.auxiliary, distances)
        theirs = (
            ours if reverse is self else product_integrals(other.orbitals, own.orbitals, other.auxiliary, distances)[0]
        )
        # Inversion through the bond's centre exchanges the atoms.
        odd = (
            np.add.outer(np.add.outer(own.l, other.l), np.sort(np.repeat(other.auxiliary.l, 2 * other.auxiliary.l + 1)))
            % 2
        )
        values = np.concatenate([ours, theirs.swapaxes(1, 2) * (1 - 2 * odd)], axis=3)
        charges = np.append(own.auxiliary.charges, other.auxiliary.charges)
        m = np.append(own.auxiliary.m, other.auxiliary.m)
        radial = radial_interaction(own.auxiliary, other.auxiliary, COULOMB, distances)
        alone = (1 + _DAMPING) * np.eye(len(m)) + _CHARGE * np.outer(charges, charges)
        for order in np.unique(m):
            columns = np.flatnonzero(m == order)
            i, j = np.nonzero(couples(own.m[:, None], other.m, order))
            metric = _metric(radial, abs(order), len(columns)) + alone[np.ix_(columns, columns)]
            known = values[:, i[:, None], j[:, None], columns] + _CHARGE * overlap[:, i, j, None] * charges[columns]
            values[:, i[:, None], j[:, None], columns] = np.linalg.solve(metric, known.mT).mT
        ours, theirs = np.split(values, [len(own.auxiliary.m)], axis=3)
        reverse._keep(numbers, theirs * (1 - 2 * odd))
        self._keep(numbers, ours.swapaxes(1, 2))

    def _keep(self, numbers: np.ndarray, values: np.ndarray) -> None:
        for number, own in zip(numbers.tolist(), values, strict=True):
            parts = zip(self.own.by_l(own), self._allowed, strict=True)
            self._knots[number] = [part.reshape(-1, part.shape[3])[allowed] for part, allowed in parts]


def pair_fits(
    elements: list[Element], distances: dict[tuple[int, int], np.ndarray], workers: Workers
) -> dict[tuple[int, int], PairFit]:
    """For each ordered pair of kinds, with the knots that its distances need, and those of their near neighbours."""
    fits = {(a, b): PairFit(elements[a], elements[b]) for a, b in distances}
    tasks = []
    for (a, b), own in distances.items():
        if a >= b and len(own):
            numbers = np.unique(knots.stencils(np.outer(own, [0.999, 1.001]).ravel())[0])
            tasks += [(a, b, batch) for batch in np.array_split(numbers, -(-len(numbers) // _BATCH))]
    workers.map(lambda task: fits[task[0], task[1]].tabulate(fits[task[1], task[0]], task[2]), tasks)
    return fits


def _metric(radial: dict[tuple[int, int], np.ndarray], m: int, size: int) -> np.ndarray:
    """(distances, size, size): of both atoms' functions with this m."""
    tops = max(radial)
    metric = np.zeros((len(radial[0, 0]), size, size))
    if m <= min(tops):

        def block(l: int, k: int) -> np.ndarray:
            along_z = np.sqrt((2 * (l + k - 2 * np.arange(min(l, k) + 1)) + 1) / (4 * np.pi))
            return np.tensordot(gaunt(l, k)[l + m, k + m, :, l + k] * along_z, radial[l, k], (0, 1))

        between = np.block([[block(l, k) for k in range(m, tops[1] + 1)] for l in range(m, tops[0] + 1)])
        split = between.shape[1]
        metric[:, :split, split:] = between
        metric[:, split:, :split] = between.mT
    return metric
