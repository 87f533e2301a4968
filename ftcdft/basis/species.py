"""An element as one calculation treats it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase.data import covalent_radii

from ftcdft.basis import radial, x2c
from ftcdft.basis.configuration import Electrons, core_and_valence, hund_moment
from ftcdft.basis.core_potential import Channel, CorePotential
from ftcdft.basis.shells import ElementBasis, Shell
from ftcdft.units import BOHR_A

_LIKE_KRYPTON = 36


@dataclass(frozen=True)
class Species:
    """Its functions, and either a `core` potential or all electrons, which may be `relativistic`."""

    number: int
    shells: ElementBasis
    core: CorePotential | None = None
    relativistic: bool = False
    mean_field: x2c.MeanField | None = None  # in which X2C is decoupled, if not for the bare nucleus

    @property
    def charge(self) -> int:
        """Of its nucleus, less the electrons that a core potential stands for."""
        return self.number - (self.core.electrons if self.core else 0)

    @property
    def hardness(self) -> int:
        """The element whose grids and thresholds it needs. Beneath a core potential the density is smooth."""
        return min(self.number, _LIKE_KRYPTON) if self.core else self.number

    @cached_property
    def valence(self) -> Electrons:
        """For each l, the free atom's electrons outside any core potential."""
        return core_and_valence(self.number, self.core, self.shells)[1]

    @property
    def unpaired(self) -> int:
        """How many of those are unpaired, by Hund's rule."""
        return hund_moment(self.valence)

    @cached_property
    def core_parts(self) -> tuple[Channel, list[Channel]]:
        """`CorePotential.split` for its bond to hydrogen. Both are empty with no core potential."""
        return self.core.split((covalent_radii[self.number] + covalent_radii[1]) / BOHR_A) if self.core else ({}, [])

    def hamiltonian(self, shell: Shell) -> np.ndarray:
        """Of one electron on the lone atom, between the primitives of a shell."""
        l = shell.l
        exponents = shell.exponents
        matrix = radial.kinetic(l, exponents) - self.charge * radial.moment(l, exponents, -1)
        if self.core:
            return matrix + self.core.matrix(l, exponents)
        return matrix + self.relativity(l, exponents) if self.relativistic else matrix

    def relativity(self, l: int, exponents: np.ndarray) -> np.ndarray:
        """X2C's correction between these primitives."""
        return x2c.correction(self.number, l, exponents, self.mean_field)
