"""An estimate of a calculation's peak memory on one rank, and the size of the caches that fit beside it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftcdft.basis.layout import is_real
from ftcdft.basis.real_form import inversion_of
from ftcdft.errors import InputError
from ftcdft.machine import scalapack
from ftcdft.machine.ranks import gather
from ftcdft.machine.workers import Workers
from ftcdft.scf import subspace
from ftcdft.scf.model import Model
from ftcdft.terms.precision import Thresholds
from ftcdft.terms.products import pair_lists

_PROGRAM = 1.3e8  # bytes: Python, the libraries and the kernels
_HISTORY = 4, 9, 16  # densities that the mixer keeps: at least, in a typical run, at most
_DENSITIES = 7  # that are held at once besides those, all of the draft
_FULL_DENSITIES = 2  # in a calibration
_DRAFT_PAIRS = 0.7  # the share of the products that a draft keeps, if the basis is nearly dependent
# X2C's overlaps, in matrices: those that are always held, and those of threads that work on every atom at once
_PROJECTIONS = {False: (1, 6), True: (7, 11)}  # without and with the gradient
_TEAM_FROM = 500  # functions
_TEAM_MATRICES = 6  # that a team holds at once
_FILL = 0.85  # of the memory that caches may take the estimate to


@dataclass(frozen=True)
class Budget:
    """The estimate, and what may be kept from one iteration to the next."""

    peak: float  # bytes
    history: int = _HISTORY[0]
    kept_kpoints: int = 0  # whose orthogonaliser is stored, and not made again in each iteration
    subspaces: bool = False  # whether whole sets of states are stored, to refine the next ones from
    teams: bool = False  # whether several ranks share each k-point's diagonalisation, by ScaLAPACK


def admitted(model: Model, workers: Workers) -> Budget:
    """The `estimate`, or an error if it does not fit on some rank."""
    budget = estimate(model, workers)
    if workers.sum(budget.peak > workers.memory):
        raise InputError(
            f"This job needs about {budget.peak / 1e9:.1f} GB of memory and has {workers.memory / 1e9:.1f} GB: "
            "raise --memory, spread it over more nodes, or choose a smaller basis, mesh or cell."
        )
    return budget


def wants_teams(model: Model, workers: Workers) -> bool:
    """Whether so many ranks would stand idle in a diagonalisation that ScaLAPACK should have it, and it can."""
    size = model.basis.size
    ranks = model.layout(workers).team_size
    if size < _TEAM_FROM or ranks < 2:
        return False
    return scalapack.fits(size, math.floor(ranks)) and scalapack.fits(size, math.ceil(ranks))


def estimate(model: Model, workers: Workers) -> Budget:
    """The least that the job needs, and then as much of each cache as fits. Refining is faster than ScaLAPACK."""
    budget = _agreed(_estimate(model, workers, teams=False), workers)
    if budget.subspaces or not wants_teams(model, workers) or workers.sum(scalapack.library() is None):
        return budget
    return _agreed(_estimate(model, workers, teams=True), workers)


def _agreed(own: Budget, workers: Workers) -> Budget:
    """The ranks' lists differ a little in size, but they mix and refine together."""
    budgets = gather(workers.comm, own)
    return replace(own, history=min(one.history for one in budgets), subspaces=all(one.subspaces for one in budgets))


def _estimate(model: Model, workers: Workers, teams: bool) -> Budget:
    size = model.basis.size
    spins = model.spins.count
    allowed = _FILL * workers.memory
    layout = model.layout(workers)
    numbers = np.array([8.0 if is_real(k) else 16.0 for k in layout.fullest])  # bytes in one
    matrix = numbers.max() * size**2
    factors = (numbers if inversion_of(model.symmetry) is None else np.full_like(numbers, 8.0)) * size**2
    at_once = min(workers.threads, len(numbers))
    peak = _PROGRAM + spins * model.bands * size * numbers.sum()
    if teams:
        peak += matrix * (1 + _TEAM_MATRICES / math.floor(layout.team_size))
        factors = factors[:0]
    else:
        peak += at_once * ((1 + layout.batch_size(len(numbers))) * matrix + 8 * size**2)
    terms = model.terms()
    peak += sum(term.memory(workers) for term in terms)
    if peak > workers.memory:
        return Budget(peak)  # far too large a cell: spare it the lists

    fixed, density = _product_bytes(model, workers)
    density += 8 * sum(term.size for term in terms)
    peak += fixed + _DENSITIES * density
    density /= workers.ranks  # of the mixer's history
    peak += _HISTORY[0] * density
    kept = int(np.searchsorted(np.cumsum(factors), allowed - peak))
    peak += factors[:kept].sum()
    history = int(np.clip(_HISTORY[0] + (allowed - peak) // density, _HISTORY[0], _HISTORY[2]))
    peak += (min(history, _HISTORY[1]) - _HISTORY[0]) * density
    wanted = subspace.pays(size, model.bands)
    stored = spins * factors.sum() * (0.5 + model.bands / size)
    subspaces = bool(wanted and peak + stored + (history - _HISTORY[1]) * density < allowed)
    return Budget(float(peak + subspaces * stored), history, kept, subspaces and not teams, teams)


def _product_bytes(model: Model, workers: Workers) -> tuple[float, float]:
    """Of the lists, grids and matrices; and of one density of the draft."""
    split = model.splitting
    spins = model.spins.count
    threshold = model.precision.pair_threshold
    kinds = (False, True)[: 1 + model.needs_tau]
    listed = [
        pair_lists(model, model.blocks, workers, Thresholds(threshold, threshold), split.compact, kind)
        for kind in kinds
    ]
    compact, diffuse = zip(*listed, strict=True)
    waves = model.crystal.volume * split.cutoff**3 / (12 * math.pi**2)
    grid = 8 * 1.25 * model.crystal.volume * (split.cutoff / math.pi) ** 3

    lists = sum(170 * pairs.count + 8 * pairs.size * (1 + spins) for pairs in compact)
    lists += sum(100 * pairs.count + 8 * spins * pairs.size for pairs in diffuse)
    grids = 190 * waves + grid * spins * (4 + math.sqrt(workers.threads - 1) + 3 * len(kinds))
    on_waves = spins * 16 * waves * (len(kinds) + 1)
    on_pairs = spins * sum(8 * pairs.size for pairs in compact)
    fewer_waves = (model.precision.draft_depth(model.overlap_threshold) / split.depth) ** 1.5
    matrices = 4.0 + 4 * spins
    if model.relativistic:
        always, each_atom = _PROJECTIONS[model.needs_gradient]
        matrices += always + each_atom * min(workers.threads / len(model.crystal), 1)
    fixed = 8.0 * model.blocks.size * matrices
    fixed += (1 + _DRAFT_PAIRS) * lists + (1 + fewer_waves) * grids + _FULL_DENSITIES * (on_waves + on_pairs)
    return fixed, fewer_waves * on_waves + _DRAFT_PAIRS * on_pairs
