"""D3 and D4 dispersion, through the dftd3 and dftd4 packages.

Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104 (2010); with Becke-Johnson damping, Grimme, Ehrlich
and Goerigk, J. Comput. Chem. 32, 1456 (2011). D4: Caldeweyher et al., J. Chem. Phys. 150, 154122 (2019).
"""

import re
from math import sqrt
from typing import Any

import numpy as np
from ase.data import chemical_symbols
from dftd3.interface import DispersionModel, RationalDampingParam, ZeroDampingParam

from ftcdft.crystal.cell import Crystal, reduction
from ftcdft.errors import InputError
from ftcdft.xc.functionals import find_functional

# In bohr, as in Dinh, Rettig, Feng and Lee, arXiv:2509.16460
PAIR_CUTOFF = sqrt(9000)
COORDINATION_CUTOFF = 40.0

_LAST_ELEMENT = 103  # past it dftd3 reads beyond its tables, and gives zero or crashes
_D3_DAMPINGS = {"D3(BJ)": RationalDampingParam, "D3(0)": ZeroDampingParam}
# Where dftd3's name is not ours. Its "wb97x" holds the parameters of two refits, and none of wB97X itself.
_METHODS = {"B3LYP5": "b3lyp", "BHandHLYP": "bhlyp", "wB97X": "none"}
_ONE_DAMPING = {("HYB_GGA_XC_WB97X_D3", "D3(0)"): "wb97x"}


def check_dispersion(crystal: Crystal, xc_name: str, kind: str | None) -> None:
    """Raise InputError unless this correction was fitted for this functional and these elements."""
    if kind is not None:
        _damping(xc_name, kind)
        if (heaviest := crystal.numbers[~crystal.ghost].max(initial=0)) > _LAST_ELEMENT:
            raise InputError(
                f"{kind} has no data for {chemical_symbols[heaviest]}, or for any element past "
                f"{chemical_symbols[_LAST_ELEMENT]} (Z = {_LAST_ELEMENT}): set dispersion: none."
            )


def dispersion_energy(crystal: Crystal, xc_name: str, kind: str | None, three_body: bool = False) -> float:
    """In hartree per cell, or 0 with no `kind`. D4 always has its three-body term."""
    if kind is None or crystal.ghost.all():
        return 0.0
    return float(
        _model(crystal, kind, three_body).get_dispersion(_damping(xc_name, kind, three_body), grad=False)["energy"]
    )


def dispersion_gradient(crystal: Crystal, xc_name: str, kind: str | None, three_body: bool = False) -> np.ndarray:
    """(atoms + 3, 3): dE / d position in hartree/bohr, then dE / d strain in hartree."""
    gradient = np.zeros((len(crystal) + 3, 3))
    if kind is not None and not crystal.ghost.all():
        found = _model(crystal, kind, three_body).get_dispersion(_damping(xc_name, kind, three_body), grad=True)
        gradient[:-3][~crystal.ghost], gradient[-3:] = found["gradient"], found["virial"]
    return gradient


def _damping(xc_name: str, kind: str, three_body: bool = False) -> Any:
    if kind not in (*_D3_DAMPINGS, "D4"):
        raise InputError(f"Unknown dispersion '{kind}'; use none, {', '.join(_D3_DAMPINGS)} or D4.")
    name = find_functional(xc_name).name
    try:
        if kind == "D4":
            from dftd4.interface import DampingParam  # only a job that needs it waits for it

            return DampingParam(method=_method(name, kind), atm=True)
        return _D3_DAMPINGS[kind](method=_method(name, kind), atm=three_body)
    except RuntimeError:
        raise InputError(
            f"{kind} has no parameters for {name}; set dispersion: none, or use another xc, such as PBE."
        ) from None


def _method(name: str, kind: str) -> str:
    """Of libxc's hybrids only whole ones count, since a sum of parts is another functional."""
    if "HYB_" in name:
        whole = re.fullmatch(r"HYB_M?GGA_XC_(\w+)", name)
        return _ONE_DAMPING.get((name, kind), whole[1].lower().replace("_", "") if whole else "none")
    return _METHODS.get(name, name.lower().replace("-", ""))


def _model(crystal: Crystal, kind: str, three_body: bool) -> Any:
    numbers, positions, cell = crystal.numbers[~crystal.ghost], crystal.positions[~crystal.ghost], {}
    if not crystal.isolated:
        # Both packages take their images from a box around the cell: the cell must be compact, and hold the atoms.
        lattice = reduction(crystal.lattice) @ crystal.lattice
        positions = positions - np.floor(positions @ np.linalg.inv(lattice)) @ lattice
        cell = {"lattice": lattice, "periodic": np.ones(3, bool)}
    if kind == "D4":
        from dftd4 import interface

        return interface.DispersionModel(numbers, positions, **cell)
    model = DispersionModel(numbers, positions, **cell)
    if not three_body:  # the paper has none; with it, the cutoffs are the package's, as D4's are
        model.set_realspace_cutoff(PAIR_CUTOFF, COORDINATION_CUTOFF, COORDINATION_CUTOFF)
    return model
