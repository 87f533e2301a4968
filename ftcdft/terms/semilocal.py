"""The semilocal exchange-correlation energy: the sum of w e(n, grad n, tau) over atom-centred points."""

from copy import copy

from ftcdft.machine.workers import Workers
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.precision import DEPENDENT
from ftcdft.terms.products import Gradient, Products
from ftcdft.terms.system import System
from ftcdft.terms.term import Energies, Findings, Reads, Term
from ftcdft.xc.atom_grids import Grids
from ftcdft.xc.functionals import Functional, find_functional
from ftcdft.xc.gradient import xc_derivatives
from ftcdft.xc.quadrature import Quadrature

_ROUNDING = 2e-13  # hartree per atom: a residual that lies well above the noise of a rough potential


class Semilocal(Term):
    """On the full grid, and as a draft on the coarse one."""

    name = "xc"
    reads = Reads.FIELDS
    clock = "xc_build"
    setup_clock = "xc_setup"

    def __init__(self, system: System, functional: Functional, grids: Grids, resolved: float, tolerance: float) -> None:
        self._system = system
        self.functional = functional
        self.grids = grids
        self._resolved = resolved
        self._rough = tolerance > _ROUNDING * len(system.crystal)

    def memory(self, workers: Workers) -> float:
        per_point = 114 + 10 * self._system.spins.count + 55 * (self.functional.family == "mgga")  # bytes, as measured
        return self.grids.count(self._system.symmetry.multiplicity) / workers.ranks * per_point

    def prepare(self, products: Products) -> None:
        system = self._system
        gaussians = [family.gaussians for family in products.families]
        spins = system.spins.count
        self.quadrature = Quadrature(
            system.symmetry,
            self.grids,
            self.functional,
            gaussians,
            spins,
            products.multigrid,
            self._resolved,
            self._rough and products.smallest_overlap >= DEPENDENT,
        )

    def draft(self, products: Products) -> "Semilocal":
        twin = copy(self)
        twin.grids = self.grids.coarse or self.grids
        twin.prepare(products)
        return twin

    def semilocal(self) -> "Semilocal":
        twin = copy(self)
        twin.quadrature = self.quadrature.of(find_functional("LDA" if self.functional.family == "lda" else "PBE"))
        return twin

    def evaluate(self, fields: Fields, potential: Fields | None) -> Energies:
        return {self.name: self.quadrature.evaluate(fields.channels, potential.channels if potential else None)}

    def review(self, fields: Fields) -> Findings:
        energy, samples = fields.reusable.get(self.name) or self.quadrature.sample(fields.channels)
        return Findings({self.name: energy}, samples=samples)

    def add_gradient(self, density: DensityMatrix, fields: Fields, gradient: Gradient) -> None:
        found = xc_derivatives(self.quadrature, fields.channels, gradient.probe)
        fields.reusable[self.name] = found.energy, found.samples
        for (kind, spin), derivatives in found.by_pairs.items():
            gradient.add_sensitivity(kind, spin, *derivatives)
