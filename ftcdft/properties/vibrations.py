"""Harmonic phonons from forces, by phonopy: Togo, J. Phys. Soc. Jpn. 92, 012001 (2023)."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from phonopy import Phonopy
from phonopy.file_IO import parse_BORN
from phonopy.physical_units import get_physical_units
from phonopy.structure.atoms import PhonopyAtoms

from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.settings import Triple
from ftcdft.units import BOHR_A

THZ_CM = 33.35640952
_MESH_LENGTH, _MOST_MODES = 60.0, 3e5  # A, of the supercell that the q-mesh stands for; and its modes at most
_TEMPERATURES = np.arange(0.0, 1001.0, 10.0)
_ZERO = 0.01  # THz: slower modes are translations


class Vibrations:
    """The displaced supercells of a crystal, and then what their forces give. Frequencies are in 1/cm."""

    def __init__(self, crystal: Crystal, supercell: Triple, displacement: float, symmetry: bool) -> None:
        self._crystal, lattice = crystal, crystal.lattice * BOHR_A
        unit = PhonopyAtoms(
            crystal.symbols, cell=lattice, scaled_positions=crystal.fractional, magnetic_moments=crystal.moments
        )
        self._phonopy: Any = Phonopy(unit, np.diag(supercell), "P", is_symmetry=symmetry)
        self._phonopy.generate_displacements(displacement)
        self.supercell = self._as_crystal(self._phonopy.supercell)
        self.displaced = list(map(self._as_crystal, self._phonopy.supercells_with_displacements or ()))

    def read_born(self, path: str) -> None:
        """Born charges and the dielectric tensor, from a file in phonopy's BORN format."""
        try:
            found: Any = parse_BORN(self._phonopy.primitive, filename=path)
        except (OSError, ValueError, RuntimeError, IndexError) as error:
            raise InputError(
                f"phonons.born cannot be read from {path} ({error}): it needs a first line, the dielectric tensor, "
                "and nine numbers for each atom that symmetry tells apart."
            ) from None
        units = get_physical_units()
        self._phonopy.nac_params = found | {"factor": found.get("factor") or units.Hartree * units.Bohr}

    def solve(self, forces: np.ndarray) -> np.ndarray:
        """Takes the forces (displaced, atoms, 3) in eV/A. Returns Gamma's frequencies from before the sum rule."""
        self._phonopy.forces = forces
        self._phonopy.produce_force_constants(show_drift=False)
        gamma = self.frequencies(np.zeros((1, 3)))[0]
        self._phonopy.symmetrize_force_constants(show_drift=False)
        return gamma

    def frequencies(self, points: np.ndarray) -> np.ndarray:
        """(points, modes) at fractional wave vectors, with imaginary ones negative."""
        return THZ_CM * self._phonopy.run_qpoints(points).frequencies

    def along(self, points: np.ndarray) -> np.ndarray:
        """As `frequencies` on a path. Gamma is met from the next point's side, which decides the LO modes."""
        sides = np.vstack([np.diff(points, axis=0), points[-2] - points[-1]])
        return self.frequencies(points + 0.1 * sides * ~points.any(axis=1, keepdims=True))

    def sums(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Over the zone and per cell: the density of states, and the thermal properties without imaginary modes."""
        edge = (_MOST_MODES / (3 * len(self._crystal)) * self._crystal.volume) ** (1 / 3) * BOHR_A
        with warnings.catch_warnings(action="ignore"):  # of what the notes say
            self._phonopy.run_mesh(min(_MESH_LENGTH, edge))
            dos = self._phonopy.run_total_dos()
            heat = self._phonopy.run_thermal_properties(temperatures=_TEMPERATURES, cutoff_frequency=_ZERO)
        names = "temperature_k", "free_energy_kj_mol", "entropy_j_mol_k", "heat_capacity_j_mol_k"
        states = {"frequency_cm": THZ_CM * dos.frequency_points, "states_per_cm": dos.dos / THZ_CM}
        return states, dict(zip(names, heat.thermal_properties, strict=True))

    def save(self, path: Path) -> None:
        """For `phonopy.load`."""
        self._phonopy.save(path)

    def _as_crystal(self, cell: Any) -> Crystal:
        numbers, moments = np.array(cell.numbers, np.int64), cell.magnetic_moments
        shape = {"lattice": cell.cell / BOHR_A, "positions": cell.positions / BOHR_A}
        return replace(self._crystal, **shape, numbers=numbers, ghost=np.zeros(len(numbers), bool), moments=moments)
