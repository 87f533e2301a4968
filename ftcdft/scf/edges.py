"""The band edges, where they lie between the points of the mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.crystal.kmesh import periodic_basis
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.filling import Filled
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.units import HARTREE_EV

NARROW_GAP = 0.2 / HARTREE_EV  # which may be none, between the points that are known or after more iterations
_TOUCHING = 0.002 / HARTREE_EV


def frontier(levels: np.ndarray, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(k,) each: the highest filled and the lowest empty of `levels` (spins, k, bands). `filled` is (spins,)."""
    full = np.arange(levels.shape[2]) < filled[:, None, None]
    return np.max(levels, (0, 2), where=full, initial=-np.inf), np.min(levels, (0, 2), where=~full, initial=np.inf)


def filled_bands(levels: np.ndarray, occupation: Occupation) -> np.ndarray:
    """(spins,), where there is a gap."""
    return np.count_nonzero(levels[:, 0] < occupation.top + occupation.gap / 2, axis=1)


def with_edges(model: Model, hamiltonian: Hamiltonian, filled: Filled, occupation: Occupation) -> Occupation:
    """With the gap over the mesh and the model's `edge_points`, and the Fermi level in its middle."""
    if not (len(model.edge_points) and occupation.gap):
        return occupation
    bands = filled_bands(filled.eigenvalues, occupation)

    def sides(kpoints: np.ndarray) -> np.ndarray:
        bloch = Bloch(model.blocks, kpoints, hamiltonian.workers)
        solver = Eigensolver(bloch, hamiltonian.products.overlap, model.overlap_threshold)
        levels = np.array([solver.levels(operator, filled.eigenvalues.shape[2]) for operator in filled.operators])
        return np.array(frontier(levels, bands))

    found = sides(model.edge_points)
    direct = found[1] - found[0]
    if _TOUCHING < direct.min() < NARROW_GAP:
        found = np.hstack([found, _at_narrowest(model, model.edge_points[direct.argmin()], sides)])
    valence, conduction = found
    top = max(float(valence.max()), occupation.top)
    bottom = min(float(conduction.min()), occupation.top + occupation.gap)
    return replace(occupation, top=top, gap=bottom - top if bottom - top > _TOUCHING else 0.0, fermi=(top + bottom) / 2)


def _at_narrowest(model: Model, start: np.ndarray, sides: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The `sides` where the direct gap is least. No smooth band fits the tip of a cone, but the gap's square does."""
    from scipy.optimize import minimize  # slow to import

    lattice = model.crystal.lattice
    directions = np.linalg.qr((periodic_basis(model.crystal) @ lattice).T)[0].T @ lattice.T / (2 * np.pi)

    def at(step: np.ndarray) -> np.ndarray:
        return sides((start + step @ directions)[None])

    def square(step: np.ndarray) -> float:
        valence, conduction = at(step)[:, 0]
        return float(conduction - valence) ** 2 / _TOUCHING**2

    options = {"initial_tr_radius": 0.005, "final_tr_radius": 1e-4, "f_target": 0.5}  # radii in 1/bohr
    return at(minimize(square, np.zeros(len(directions)), method="COBYQA", options=options).x)
