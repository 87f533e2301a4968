"""The k-mesh that is just enough, and whether it needs smearing.

The energy is stationary in the density. So to first order a mesh's error is that of the sum of the filled levels in a
fixed potential, which a loose SCF on a coarse mesh provides. The mesh then grows along whichever axes change that sum.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ftcdft.basis.bloch import Bloch
from ftcdft.crystal.cell import Crystal
from ftcdft.crystal.doubling import commensurate, doubled_mesh
from ftcdft.crystal.extrema import GAIN, Stars, lowest_point
from ftcdft.crystal.kmesh import KMesh, is_wire, mesh_within, periodic_basis, reach_of, resolve_mesh, tied_axes
from ftcdft.crystal.symmetry import irreducible_kpoints
from ftcdft.jobs.stand_in import stand_in
from ftcdft.machine.workers import Workers
from ftcdft.scf.edges import NARROW_GAP, frontier
from ftcdft.scf.eigensolver import Eigensolver
from ftcdft.scf.gap_watch import cuts_a_radical
from ftcdft.scf.memory import admitted
from ftcdft.scf.model import Model
from ftcdft.scf.occupations import Occupation
from ftcdft.scf.plan import Edges, Plan, functional_of, metals_smearing
from ftcdft.scf.records import Progress
from ftcdft.scf.solver import Outcome, solve
from ftcdft.settings import AUTO, MAX_MESH, Settings, SmearingSettings, Triple
from ftcdft.units import BOHR_A, HARTREE_EV

# Between an atom's images, by the number of periodic directions: on the first mesh, and at most under sharp smearing
_FIRST_REACH = {1: 18.0 / BOHR_A, 2: 7.0 / BOHR_A, 3: 7.0 / BOHR_A}
_LAST_REACH = {1: 300.0 / BOHR_A, 2: 120.0 / BOHR_A, 3: 80.0 / BOHR_A}
_SHARP = 0.1  # eV: only a user asks for less, and the points that this needs grow as its inverse cube
_GROWTH = 1.25  # of an axis: a semiconductor's error then falls to under half, so a change is most of the error
_ALLOWED = {"normal": 15e-6, "tight": 1e-6}  # hartree per atom: the changes' sum, as a third of what is promised
_METALS_ALLOWED = 2.0  # times that, since the larger of two changes is all of the error
_WIRES_ALLOWED = 0.1  # with a gap: its forces converge far more slowly than its energy, and its points are few
_SETTLED = 1e-4  # the loose SCF's residual per electron
_ITERATIONS = 8  # its steps at most
_CHEAP = 300  # functions, up to which the corners of the zone are tried as band edges in any case
_BEST = 6  # points of other meshes, which the search for an edge begins with besides those of its own
# Where a wire's bands only touch, the least distortion opens a gap (Peierls), which the usual smearing would fill.
_TOUCHING = SmearingSettings("gaussian", 0.03)
_TOUCHING_REACH = 400.0 / BOHR_A
_BATCH_BYTES = 2**26  # of one matrix at every k-point of a batch


def is_surveyed(crystal: Crystal, settings: Settings) -> bool:
    """Whether `survey` chooses the mesh. Exact exchange converges by another law, and keeps that of `resolve_mesh`."""
    return has_open_mesh(crystal, settings) and not functional_of(settings).exact_exchange


def has_open_mesh(crystal: Crystal, settings: Settings) -> bool:
    """Whether the user has left the k-points to us, and they matter."""
    kpoints = settings.kpoints
    if kpoints.mesh or kpoints.spacing or settings.scf.level_shift or crystal.isolated or not tied_axes(crystal):
        return False
    return settings.smearing not in (None, AUTO) or len(resolve_mesh(crystal, kpoints)) > 1


def has_odd_electron(crystal: Crystal, settings: Settings) -> bool:
    """Whether the count alone leaves a band half filled."""
    return bool((crystal.charges.sum() - settings.charge - settings.spin) % 2) and crystal.moments is None


def survey(
    crystal: Crystal, guessed: Plan, workers: Workers, progress: Progress, edges: bool, held: Plan | None = None
) -> Plan:
    """With the mesh, the smearing and, if asked for, the `edges` that are measured.

    The mesh of a plan that has `held` nearby stays if it serves. Every rank calls this, and gets the same answer.
    """
    settings = guessed.settings
    progress("k-mesh", 0, 2)
    levels = _rough_levels(crystal, guessed, workers)
    progress("k-mesh", 1, 2)
    allowed = _ALLOWED[settings.accuracy] * np.count_nonzero(~crystal.ghost)
    smearing = settings.smearing
    size, enough = _search(crystal, levels, smearing, allowed)
    notes = []
    if smearing is None and levels.metallic:
        smearing = metals_smearing(crystal)
        size, enough = _search(crystal, levels, smearing, allowed)
        if guessed.may_smear and levels.of_radical():
            return guessed.on_mesh(size)  # whose SCF then finds no gap, and splits that level
        if is_wire(crystal) and levels.only_touch(size):
            smearing, size = _TOUCHING, _for_touching_bands(crystal, levels.mesh.size)
        odd = has_odd_electron(crystal, settings)
        notes.append(
            f"The cell has {'an odd number of electrons' if odd else 'little or no gap'}, so it is taken for a metal, "
            f"with {smearing.method} smearing of {smearing.width:g} eV."
        )
    if held and _still_serves(held, size, smearing):
        size, smearing = held.mesh.size, held.settings.smearing
    progress("k-mesh", 2, 2)
    if not enough:
        notes.append(
            f"`kpoints: auto` stops at {'x'.join(map(str, size))}, which is too coarse for so narrow a smearing: "
            "widen that, or give a finer mesh."
        )
    one_solution = not levels.model.spins.polarised and not settings.hubbard
    chosen = guessed.on_mesh(size).changed(smearing=smearing)
    first_density = levels.checkpoint if one_solution else None
    return replace(
        chosen, edges=levels.edges(size, crystal) if edges else None, notes=tuple(notes), first_density=first_density
    )


def hybrids_edges(crystal: Crystal, plan: Plan, workers: Workers) -> Edges:
    """Where those of its `stand_in` lie. The hybrid's own levels there then err in second order."""
    cheap = replace(plan, settings=stand_in(plan.settings, crystal, plan.settings.kpoints))
    return _rough_levels(crystal, cheap, workers).edges(plan.mesh.size, crystal, may_open=True)


def _rough_levels(crystal: Crystal, plan: Plan, workers: Workers) -> "_Levels":
    first = mesh_within(crystal, _FIRST_REACH[len(periodic_basis(crystal))])
    coarse = KMesh(_symmetric(crystal, tied_axes(crystal), first), plan.mesh.shift)
    return _Levels(_loose_scf(crystal, plan.on_mesh(coarse.size), workers), coarse, crystal.wave, workers)


def _still_serves(held: Plan, size: Triple, smearing: SmearingSettings | None) -> bool:
    """In place of this mesh and smearing. A metal's mesh comes out finer or coarser by chance."""
    if smearing:
        return held.settings.smearing == smearing
    return held.settings.smearing in (None, _TOUCHING) and bool(np.less_equal(size, held.mesh.size).all())


def _for_touching_bands(crystal: Crystal, coarse: Triple) -> Triple:
    """An even mesh, which holds the zone's edge."""
    factor = _TOUCHING_REACH / (reach_of(crystal, coarse) or _TOUCHING_REACH)
    x, y, z = (min(2 * math.ceil(factor * points / 2), MAX_MESH) if points > 1 else 1 for points in coarse)
    return x, y, z


def _symmetric(crystal: Crystal, groups: list[np.ndarray], size: Triple) -> Triple:
    """The next mesh that suits any doubled cell and is equal on each group of axes, and so keeps the whole symmetry."""
    tied = np.array(commensurate(crystal.wave, size))
    for axes in groups:
        tied[axes] = tied[axes].max()
    x, y, z = tied.tolist()
    return size if size == (x, y, z) else _symmetric(crystal, groups, (x, y, z))


class _Unfolded(Model):
    """Its operators serve any k-point."""

    @property
    def folding(self) -> None:
        return None


def _loose_scf(crystal: Crystal, plan: Plan, workers: Workers) -> Outcome:
    scf = replace(plan.settings.scf, tolerance=_SETTLED * crystal.charges.sum(), max_iterations=_ITERATIONS)
    smearing = plan.settings.smearing or metals_smearing(crystal)
    loose = plan.changed(scf=scf, smearing=smearing, accuracy="normal", dispersion=None)
    model = _Unfolded(crystal, loose)
    return solve(model, replace(admitted(model, workers), subspaces=False), workers)


class _Levels:
    """Those of a fixed potential, on any mesh. `metallic` tells whether one mesh so far had no clear gap."""

    def __init__(self, outcome: Outcome, mesh: KMesh, wave: np.ndarray | None, workers: Workers) -> None:
        self.mesh = mesh  # of the SCF, in the user's cell
        self._wave = wave
        self.model = outcome.model
        self.checkpoint = outcome.checkpoint
        self.metallic = False
        self._fermi = outcome.filled.occupation.fermi
        self._operators = outcome.filled.operators
        self._overlap = outcome.hamiltonian.products.overlap
        self._workers = workers
        self._bands = outcome.filled.eigenvalues.shape[-1]
        self._known = dict(zip(_names(self.model.kpoints), outcome.filled.eigenvalues.swapaxes(0, 1), strict=True))

    def energies(self, size: Triple, smearing: SmearingSettings | None) -> np.ndarray:
        """The sum of the filled levels, and the same with -TS."""
        kpoints, weights = self._irreducible(size)
        values = self._at(kpoints)
        filling = self.model.occupy(values, smearing, weights)
        self.metallic |= filling.gapless or 0 < filling.gap < NARROW_GAP
        total = weights @ (filling.numbers * np.nan_to_num(values, posinf=0.0)).sum(axis=(0, 2))
        return np.array([total, total + filling.entropy_term]) / self.model.copies

    def of_radical(self) -> bool:
        """Whether the SCF `cuts_a_radical`, by all levels so far."""
        return cuts_a_radical(self.model, np.stack(list(self._known.values()), axis=1), self._fermi)

    def only_touch(self, size: Triple) -> bool:
        """Whether whole bands are filled, and no empty one dips below them on this mesh."""
        mesh, _, filled = self._filled_sharply(size)
        if filled is None:
            return False
        valence, conduction = frontier(self._at(mesh), filled)
        return bool(valence.max() - conduction.min() < _TOUCHING.width / HARTREE_EV)

    def edges(self, size: Triple, crystal: Crystal, may_open: bool = False) -> Edges:
        """The k-points, fractional in this crystal, at which the filled or the empty bands reach beyond this mesh.

        If the gap `may_open` under another functional, bands that overlap here have edges too.
        """
        model = self.model
        mesh, filling, filled = self._filled_sharply(size)
        if filled is None or not (filling.gap or (may_open and filling.gapless)):
            return ()
        if model.basis.size <= _CHEAP:
            corners = KMesh(tuple(np.where(periodic_basis(model.crystal).any(axis=0), 2, 1).tolist()))
            self._at(irreducible_kpoints(corners, model.symmetry)[0])
        known = np.array([np.frombuffer(name) for name in self._known])
        stars = Stars(model.symmetry, len(mesh) + _BEST)

        def band(side: int, kpoints: np.ndarray) -> np.ndarray:
            valence, conduction = frontier(self._at(kpoints), filled)
            return conduction if side else -valence

        found = []
        for side in (0, 1):
            points = np.vstack([mesh, known[np.argsort(band(side, known))[:_BEST]]])
            kpoint, value = lowest_point(stars, points, band(side, points), partial(band, side))
            if value < band(side, mesh).min() - GAIN or 0 < filling.gap < NARROW_GAP:
                found.append(tuple((kpoint @ np.linalg.solve(model.crystal.lattice.T, crystal.lattice.T)).tolist()))
        return tuple(dict.fromkeys(found))

    def _filled_sharply(self, size: Triple) -> tuple[np.ndarray, Occupation, np.ndarray | None]:
        """A mesh's k-points and filling, and the filled bands (spins,), or None if whole ones cannot hold it."""
        model = self.model
        mesh, weights = self._irreducible(size)
        filling = model.occupy(self._at(mesh), None, weights)
        filled = np.rint(filling.numbers.sum(axis=2) @ weights / model.spins.capacity).astype(int)
        return mesh, filling, filled if filled.sum() * model.spins.capacity == model.electrons else None

    def _irreducible(self, size: Triple) -> tuple[np.ndarray, np.ndarray]:
        mesh = doubled_mesh(self._wave, KMesh(size, self.mesh.shift), self.mesh.size)
        return irreducible_kpoints(mesh, self.model.symmetry)[:2]

    def _at(self, kpoints: np.ndarray) -> np.ndarray:
        """(spins, k, bands)"""
        names = _names(kpoints)
        self._find(kpoints[[name not in self._known for name in names]])
        return np.stack([self._known[name] for name in names], axis=1)

    def _find(self, kpoints: np.ndarray) -> None:
        model = self.model
        workers = self._workers
        step = workers.count * max(_BATCH_BYTES // (16 * model.basis.size**2 * workers.threads), 1)
        for batch in (kpoints[first : first + step] for first in range(0, len(kpoints), step)):
            solver = Eigensolver(Bloch(model.blocks, batch, workers), self._overlap, model.overlap_threshold)
            values = np.stack([solver.levels(operator, self._bands) for operator in self._operators], axis=1)
            self._known.update(zip(_names(batch), values, strict=True))


def _names(kpoints: np.ndarray) -> list[bytes]:
    return [k.tobytes() for k in kpoints.round(9)]


def _search(
    crystal: Crystal, levels: _Levels, smearing: SmearingSettings | None, allowed: float
) -> tuple[Triple, bool]:
    """The first mesh whose refinements change the energies by less than is allowed; or the last one, and False.

    A metal's sums oscillate, so two refinements in a row must agree with it.
    """
    if smearing is None and is_wire(crystal):
        allowed *= _WIRES_ALLOWED
    groups = tied_axes(crystal)
    size = levels.mesh.size
    lengths = np.linalg.norm(crystal.lattice, axis=1)
    last = _LAST_REACH[len(periodic_basis(crystal))] if smearing and smearing.width < _SHARP else math.inf
    energies = cache(lambda size: levels.energies(size, smearing))

    def refined(size: Triple, axes: np.ndarray) -> Triple:
        x, y, z = np.where(axes, np.ceil(_GROWTH * np.array(size)[axes].max()), size).astype(int).tolist()
        return _symmetric(crystal, groups, (x, y, z))

    def change(axes: np.ndarray) -> float:
        finer = refined(size, axes)
        found = np.abs(energies(finer) - energies(size)).max()
        if not (smearing and levels.metallic):
            return found
        if found < _METALS_ALLOWED * allowed:
            found = max(found, np.abs(energies(refined(finer, axes)) - energies(size)).max())
        return found / _METALS_ALLOWED

    while True:
        changes = [0.0]
        worst = None
        for axes in sorted(groups, key=lambda axes: (lengths * size)[axes].min()):
            changes.append(change(axes))
            may_grow = (lengths * size)[axes].min() < last and max(refined(size, axes)) <= MAX_MESH
            if may_grow and (worst is None or changes[-1] == max(changes)):
                worst = axes
                if changes[-1] > allowed:
                    break
        if sum(changes) <= allowed or worst is None or (smearing is None and levels.metallic):
            return size, sum(changes) <= allowed
        size = refined(size, worst)
