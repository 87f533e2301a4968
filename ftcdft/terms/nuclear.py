"""The terms that depend on the nuclei alone: their repulsion, and dispersion."""

from ftcdft.coulomb.ewald import nuclear_repulsion, nuclear_repulsion_gradient
from ftcdft.crystal.cell import Crystal
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.products import Gradient
from ftcdft.terms.term import Energies, Reads, Term
from ftcdft.xc.dispersion import dispersion_energy, dispersion_gradient


class NuclearRepulsion(Term):
    """The Ewald energy of the nuclei in a neutralising background."""

    name, reads = "nuclear_repulsion", Reads.NOTHING

    def __init__(self, crystal: Crystal) -> None:
        self._crystal = crystal

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        return {self.name: nuclear_repulsion(self._crystal)}

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        gradient.values += nuclear_repulsion_gradient(self._crystal)


class Dispersion(Term):
    """The D3 or D4 energy for the functional `xc`. With no `kind` it is zero."""

    name, reads = "dispersion", Reads.NOTHING

    def __init__(self, crystal: Crystal, xc: str, kind: str | None, three_body: bool) -> None:
        self._arguments = crystal, xc, kind, three_body

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        return {self.name: dispersion_energy(*self._arguments)}

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        gradient.values += dispersion_gradient(*self._arguments)
