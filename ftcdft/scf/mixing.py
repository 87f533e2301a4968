"""The next input density, by Pulay's DIIS over the earlier ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftcdft.machine.workers import Workers
from ftcdft.scf.regions import largest_share
from ftcdft.terms.fields import Fields
from ftcdft.terms.term import Term
from ftcdft.waves.sphere import Waves

Error = list[tuple[np.ndarray, np.ndarray]]  # pairs of vectors, whose dot products make up a residual

_CUTOFF = 7.0  # 1/bohr: shorter waves hardly count in the residual's Coulomb energy
_WORTH_THREADS = 2**17  # numbers in an error
_PATIENCE = 10  # iterations without halving the residual, after which the mixer starts afresh with shorter steps
_DOUBT = 10.0  # times a jump's residual: the square that the unknown offset of earlier errors is taken to have
_SHORTEST_STEP = 0.05  # below which an SCF would only crawl
_DAMPING = 1e-10  # on the unit diagonal of the errors' products, for errors that are nearly dependent
# A flat band empties or fills at once, and a metal's moment saturates. A large error then says little about small ones,
# and would lead past a weak moment to the paired saddle point. So it is damped by its residual:
_NONLINEAR = 60.0  # for each hartree per such shell or moment
_MOST_DAMPING = 0.1
_FAR = 0.01  # a damping from which the density is far from a solution
_ALONG = 0.5  # the cosine between a change and the spin density, from which it changes the size of the moments
_PUSH, _LARGEST_PUSH = 1.6, 4.0  # factors on moments that have stalled
_SCREENING = 0.8  # 1/bohr: waves longer than this are screened
_SPIN_RANGE = 2.0  # 1/bohr: waves of spin longer than this all weigh the same


class Stride(NamedTuple):
    """How far the mixer goes along density out - density in."""

    step: float
    dielectric: float  # the constant that divides the step in long waves
    first: float  # the share of the step at first, since a first density errs most where it responds most


METAL = Stride(0.5, 20.0, 1.0)
CLOSED_SHELLS = Stride(0.65, 1.5, 0.7)
OPEN_SHELLS = Stride(0.8, 2.0, 0.55)  # whose soft modes need longer steps


class Mixer:
    """The step is divided by a model dielectric function (Kerker's), so that long waves of charge do not slosh."""

    def __init__(
        self,
        waves: Waves,
        terms: Sequence[Term],
        stride: Stride,
        history: int,
        workers: Workers,
        flat_shells: int = 0,
        soft_moments: int = 0,
    ) -> None:
        self._nonlinear = _NONLINEAR / (flat_shells or soft_moments or math.inf)
        self._soft_moments = bool(soft_moments)
        self._moments = soft_moments
        self._least = math.inf  # residual since the last fresh start,
        self._slope = 0  # and the `_spin_slope` there
        self._push = 1.0
        self._workers = workers
        self._waves = waves.within(min(_CUTOFF, waves.cutoff))
        self._count = self._waves.size
        self._history = history
        self._terms = terms
        squares = waves.squares[: self._count]
        self._charge_weight = np.sqrt(4 * np.pi / waves.volume / np.append(np.inf, squares[1:]))
        self._spin_weight = np.sqrt(4 * np.pi / waves.volume / (squares + _SPIN_RANGE**2))
        self._step = stride.step
        self._first_step = 1.0 if flat_shells else stride.first
        self._screened = (1 - 1 / stride.dielectric) / (1 + squares / _SCREENING**2)
        self._screened[0] = 0.0
        self._errors: dict[int, Error] = {}  # by their place in the ring
        self._trials: np.ndarray = np.empty(0)  # a ring of rows, of which a rank holds its part
        self._products = np.zeros((history, history))  # of the errors
        self._turn = 0
        self._best = math.inf
        self._waited = 0
        self._jump = 0.0
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # the density and its change, as measured
        self._doubts = np.zeros((history, history))  # products of the unknown offsets of errors from before a jump

    def residual(self, change: Fields) -> float:
        """In hartree, the Coulomb energy of density out - density in, with the like for spin and the terms."""
        return float(sum(abs(left @ right) for left, right in self._parts(change)))

    def regional_residual(self, change: Fields) -> float:
        """That of the worst region. What the terms add counts in full."""
        (shared, _), *own = self._parts(change)
        share = largest_share(self._waves, shared.view(complex).reshape(-1, self._count))
        return self._workers.agreed(share * (shared @ shared) + sum(abs(left @ right) for left, right in own))

    def next(self, density: Fields, change: Fields) -> Fields:
        """The next density in, from this one and its `change`, density out - density in, whose place it takes."""
        error = self._parts(change)
        own = self._workers.own(density.data.size)
        if not self._trials.size:
            self._trials = np.empty((self._history, own.stop - own.start))
        residual = abs(sum(self._workers.dot(*pair) for pair in error))
        if self._jump:
            self._doubts += _DOUBT * min(self._jump, residual)
            self._best = math.inf
            self._jump = 0.0
        if self._moments and residual < self._least:
            self._least = residual
            self._slope = self._spin_slope(density, change)
        factor = self._watch(residual)
        if self._soft_moments and self._slides(density, change, residual):
            self.forget()
        place = self._turn % self._history
        self._turn = self._turn + 1
        self._keep_error(place, error)
        self._doubts[place] = self._doubts[:, place] = 0.0
        change.smooth[0, :, : self._count] -= self._screened * change.charge(self._count).mean(axis=0)
        known = slice(self._turn), slice(self._turn)
        weights = _weights(self._products[known], self._doubts[known], self._nonlinear)
        first = self._turn == 1  # the history keeps the whole step, as DIIS needs

        def mix(piece: slice) -> None:
            trials = self._trials[:, piece]
            step = change.data[own][piece]
            step *= self._step
            np.add(density.data[own][piece], step, out=trials[place])
            if first:
                step[:] = density.data[own][piece] + self._first_step * step
            else:
                np.matmul(weights, trials[: len(weights)], out=step)

        self._workers.in_pieces(mix, own.stop - own.start)
        self._workers.join(change.data)
        if factor != 1:
            change.scale_spin(factor)
            self._turn = 0
        return change

    def forget(self) -> None:
        """The history belongs to equations that have changed."""
        self._turn = 0
        self._best = math.inf
        self._waited = 0

    def expect_jump(self, most: float = math.inf) -> None:
        """The equations change by a constant, whose residual is at `most` this. Earlier errors' differences hold."""
        self._jump = most

    def _keep_error(self, place: int, error: Error) -> None:
        """With its products with all that are kept."""
        self._errors[place] = error

        def product(other: int) -> float:
            pairs = zip(error, self._errors[other], strict=True)
            return sum(float(a @ c if a is b else (a @ d + b @ c) / 2) for (a, b), (c, d) in pairs)

        known = range(min(self._turn, self._history))
        is_long = sum(len(left) for left, _ in error) > _WORTH_THREADS
        products = self._workers.map(product, known, None if is_long else 1)
        self._products[place, known] = self._products[known, place] = products

    def _slides(self, density: Fields, change: Fields, residual: float) -> bool:
        """Whether the energy curves down along the last step. DIIS would climb back, and a plain step goes on."""
        before = self._last
        place, error = self._last = self.measure(density), self.measure(change)
        if before is None or self._nonlinear * residual < _FAR:
            return False
        return self._workers.agreed((place - before[0]) @ (error - before[1])) > 0

    def _spin_slope(self, density: Fields, change: Fields) -> int:
        """1 if the moments ask to grow, -1 to shrink, and 0 if the change is mostly something else."""
        place, error = self.measure(density)[2 * self._count :], self.measure(change)
        along = place @ error[2 * self._count :] / (np.linalg.norm(place) * np.linalg.norm(error) + 1e-100)
        return round(self._workers.agreed(np.sign(along) * (abs(along) > _ALONG)))

    def _watch(self, residual: float) -> float:
        """Starts afresh after too long without progress. Returns a factor for the moments.

        Just past the end of a magnetic solution the residual has a minimum that is no root, and DIIS would stay there.
        """
        self._waited += 1
        if residual < self._best / 2:
            self._best = residual
            self._waited = 0
        if self._waited < _PATIENCE:
            return 1.0
        self._turn = self._waited = 0
        self._best = residual
        self._least = math.inf
        if self._slope:
            self._best = math.inf
            self._push = min(self._push * _PUSH, _LARGEST_PUSH)
            return self._push**self._slope
        if self._soft_moments:
            self._soft_moments = False
            self._nonlinear = 0.0  # its caution can hold a moment on a gentle slope
        else:
            self._step = max(self._step / 2, _SHORTEST_STEP)
        return 1.0

    def measure(self, change: Fields) -> np.ndarray:
        """The vector whose square is the residual of the charge and the spin."""
        charge = change.charge(self._count)
        parts = [self._charge_weight * charge.sum(axis=0), *(self._spin_weight * np.diff(charge, axis=0))]
        return np.concatenate(parts).view(float)

    def _parts(self, change: Fields) -> Error:
        shared = self.measure(change)
        return [(shared, shared), *(term.error(change) for term in self._terms)]


def _weights(products: np.ndarray, doubts: np.ndarray, nonlinear: float) -> np.ndarray:
    """They sum to 1, and make the combined error least. `products` are those of the errors."""
    residuals = np.abs(products.diagonal())
    products = products + doubts
    scale = (residuals + doubts.diagonal() + 1e-100) ** -0.5
    damping = np.clip(nonlinear * residuals, _DAMPING, _MOST_DAMPING)
    weights = scale * np.linalg.solve(products * np.outer(scale, scale) + np.diag(damping), scale)
    return weights / weights.sum()
