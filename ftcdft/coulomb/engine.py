"""The Fourier-transformed Coulomb method: energies and potential of the electrons and the nuclei.

Compact charges meet through erfc in real space, where the electrons are fitted. All else is done with
plane waves: `smooth` is the diffuse charge, and `blurred` the compact one under half of the erf's blur.
"""

from dataclasses import dataclass

import numpy as np

from ftcdft.basis.functions import Basis
from ftcdft.coulomb.auxiliary import AuxiliaryCharges
from ftcdft.coulomb.fit import Metric, SparseMetric
from ftcdft.coulomb.isolation import Isolation, KernelChange
from ftcdft.coulomb.open_sides import OpenSides
from ftcdft.coulomb.short_range import ShortRange
from ftcdft.coulomb.splitting import Splitting
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.symmetry import Symmetry
from ftcdft.machine.workers import Workers
from ftcdft.waves.sphere import Waves, integrate
from ftcdft.waves.transform import Transform

Split = tuple[np.ndarray, np.ndarray]  # on the plane waves: smooth, blurred
# The blur is undone only on waves that it damps by less than this share of the depth. Further out, zero is taken.
_SHARPEN_TO = 0.501


@dataclass(frozen=True)
class Coupling:
    """A kernel K between split charges. Between compact ones it lacks the erfc that real space adds."""

    workers: Workers
    smooth: np.ndarray
    mixed: np.ndarray
    blurred: np.ndarray

    def __call__(self, charge: Split) -> Split:
        out = np.empty((2, len(self.smooth)), complex)

        def work(piece: slice) -> None:
            smooth = charge[0][piece]
            blurred = charge[1][piece]
            out[0, piece] = self.smooth[piece] * smooth + self.mixed[piece] * blurred
            out[1, piece] = self.mixed[piece] * smooth + self.blurred[piece] * blurred

        self.workers.in_pieces(work, len(self.smooth))
        return out[0], out[1]


@dataclass(frozen=True)
class Electrostatics:
    """Energies in hartree per cell, and the part of their potential that lies on the plane waves."""

    hartree: float
    nuclear_attraction: float
    on_waves: Split
    misfit: float  # electrons in the fit, less those that it stands for


class Coulomb:
    """J of eq. 8 of the paper and the nuclei's attraction. `compact` takes the compact pairs, blurred, to waves."""

    def __init__(
        self, symmetry: Symmetry, compact: Transform, fitting: Basis, split: Splitting, metric: Metric | SparseMetric
    ) -> None:
        multigrid = compact.multigrid
        crystal = symmetry.crystal
        waves = multigrid.waves
        self.workers = multigrid.workers
        self.aux = aux = AuxiliaryCharges(fitting, symmetry, split.widest_compact)
        self.metric = metric
        self.split = split
        self.short_range = ShortRange(compact.gaussians, aux, split.ewald, self.workers)

        squares = waves.squares
        kernel = 4 * np.pi / waves.volume / np.append(np.inf, squares[1:])
        exponent = squares * (split.blur / 4)
        sharpen = np.where(exponent < _SHARPEN_TO * split.depth, np.exp(np.minimum(exponent, split.depth)), 0.0)

        def erfc_kernel(width: float) -> np.ndarray:
            return np.append(np.pi * width / waves.volume, -(kernel * np.expm1(-squares * (width / 4)))[1:])

        blurred = np.append(-2 * np.pi * split.blur / waves.volume, kernel[1:])
        self.full = Coupling(self.workers, kernel, kernel * sharpen, blurred)
        self.nuclei = np.append(np.zeros(fitting.size), -crystal.charges)
        width = aux.gaussians.width
        nuclei = Transform(multigrid, aux.gaussians, split.blur, chosen=width == 0).charge(aux.expand(self.nuclei))
        self.blurred_nuclei = nuclei
        self.of_nuclei = self.full((np.zeros_like(nuclei), nuclei))

        self.fitted = None
        if split.fit_diffuse:
            fitted = erfc_kernel(split.omega**-2)
            rest = erfc_kernel(split.omega**-2 - split.ewald**-2)
            self.fitted = Coupling(self.workers, fitted, fitted * sharpen, rest)
            diffuse = width >= split.widest_compact
            self.fit_transforms = (
                Transform(multigrid, aux.gaussians, chosen=diffuse),
                Transform(multigrid, aux.gaussians, split.blur, chosen=~diffuse & (width > 0)),
            )
        self._isolation = isolation_of(crystal, waves, self.workers.threads)
        if self._isolation:
            self._isolation_blurs = self._isolation.blur(0.0), self._isolation.blur(split.blur)

    def project(self, compact: np.ndarray) -> np.ndarray:
        """(aux.size,): the erfc integrals of the compact electrons with every auxiliary charge.

        These are eq. 11 of the paper, contracted with the density matrix. The plane waves subtract G = 0.
        """
        return self.aux.contract(self.short_range.aux_moments(compact))

    def evaluate(self, electrons: Split, projections: np.ndarray, moments: np.ndarray | None) -> Electrostatics:
        """The energies, and the potential behind eq. 8 of the paper, from the electrons' waves and their `project`.

        Adds the real-space part of the potential to the compact pairs' `moments`, unless that is None.
        """
        potential = self.full(electrons)
        n_fit = self.aux.basis.size
        attraction = _energy(electrons, self.of_nuclei) + self.nuclei @ projections
        hartree = _energy(electrons, potential) / 2
        if self.fitted:
            exact = self.fitted(electrons)
            hartree -= _energy(electrons, exact) / 2
            projections = projections + self.project_waves(exact)
        fit = self.metric.solve(projections[:n_fit])
        hartree += fit @ projections[:n_fit] / 2
        coefficients = self.aux.expand(np.append(fit, self.nuclei[n_fit:]))
        if moments is not None:
            self.short_range.add_pair_moments(coefficients, moments)
            for part, nuclear in zip(potential, self.of_nuclei, strict=True):
                self.workers.add_up([part, nuclear])
            if self.fitted:
                smooth, blurred = (transform.charge(coefficients) for transform in self.fit_transforms)
                for part, more, less in zip(potential, self.fitted((smooth, blurred)), exact, strict=True):
                    part += more - less
        charge = coefficients[self.aux.gaussians.offset[:-1]][self.aux.gaussians.width > 0].sum()
        misfit = charge - (electrons[1][0] + (electrons[0][0] if self.fitted else 0.0)).real
        return Electrostatics(hartree + self.isolate(electrons, potential), attraction, potential, float(misfit))

    def project_waves(self, potential: Split) -> np.ndarray:
        """(aux.size,): the fitting functions' integrals with a potential on the plane waves, and 0 for the nuclei."""
        moments = np.zeros(self.aux.terms)
        for transform, part in zip(self.fit_transforms, potential, strict=True):
            transform.add_moments(part, moments)
        return self.aux.contract(self.workers.total(moments))

    def isolate(self, electrons: Split, potential: Split) -> float:
        """The energy (hartree) that frees it of images across a vacuum, or 0. Adds its derivative to `potential`."""
        if self._isolation is None:
            return 0.0
        n = self._isolation.count
        smooth, blurred = self._isolation_blurs
        charge = smooth * electrons[0][:n] + blurred * (electrons[1][:n] + self.blurred_nuclei[:n])
        energy, correction = self._isolation.correction(charge)
        potential[0][:n] += smooth * correction
        potential[1][:n] += blurred * correction
        return energy

    def isolation_strain(self, electrons: Split) -> np.ndarray | float:
        """That energy's derivative (3, 3) by a strain along a wire or a slab, at fixed charges on the waves."""
        if not isinstance(self._isolation, OpenSides):
            return 0.0
        n = self._isolation.count
        blurred = electrons[1][:n] + self.blurred_nuclei[:n]
        return self._isolation.strain_gradient(electrons[0][:n], blurred, self.split.blur)


def isolation_of(crystal: Crystal, waves: Waves, threads: int) -> KernelChange | None:
    """What frees a molecule, a wire or a slab of its images. None if they are to stay."""
    if crystal.isolated:
        return Isolation(waves, threads)
    return None if crystal.open_edges is None else OpenSides(waves, crystal.open_edges, threads)


def _energy(charge: Split, potential: Split) -> float:
    return integrate(charge[0], potential[0]) + integrate(charge[1], potential[1])
