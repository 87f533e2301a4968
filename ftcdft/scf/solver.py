"""The self-consistent field, from a crystal and its settings to a solution."""

import numpy as np

from ftcdft.coulomb.ewald import nuclear_repulsion
from ftcdft.crystal.cell import Crystal
from ftcdft.errors import InputError
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.team import Team
from ftcdft.properties.hirshfeld import hirshfeld
from ftcdft.properties.mulliken import mulliken
from ftcdft.scf.anchor import Anchor
from ftcdft.scf.drafts import Drafts
from ftcdft.scf.empty_spin import settled_levels
from ftcdft.scf.fields import Fields
from ftcdft.scf.guess import Guess
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.memory import Budget, budget
from ftcdft.scf.mixing import Mixer
from ftcdft.scf.model import Model
from ftcdft.scf.state import Checkpoint, Energy, Iteration, Observer, Plan, Solution, Timings
from ftcdft.scf.states import States
from ftcdft.settings import Settings
from ftcdft.xc.dispersion import dispersion_energy

_GAPLESS_ITERATIONS = 8  # in a row, after which a cell without smearing is taken for a metal


def plan(crystal: Crystal, settings: Settings, team: Team) -> Plan:
    model = Model(crystal, settings)
    return _plan(model, budget(model, team), None)


def solve(
    crystal: Crystal,
    settings: Settings,
    team: Team,
    observer: Observer,
    start: Checkpoint | None = None,
    history: tuple[Iteration, ...] = (),
) -> Solution:
    """Every rank calls this, and gets the same solution."""
    clock, model = Stopwatch(), Model(crystal, settings)
    room = budget(model, team)
    outline = _plan(model, room, start)
    if team.sum(room.peak > team.memory):
        raise InputError(
            f"This job needs about {outline.memory_gb:.1f} GB of memory and has {team.memory / 1e9:.1f} GB: "
            "raise --memory, use more MPI ranks on more nodes, or choose a smaller basis, mesh or cell."
        )
    observer.planned(outline)
    observer.progress("set-up", 0, 3)
    states = States(model, team, clock, room)
    observer.progress("set-up", 1, 3)
    hamiltonian = Hamiltonian(
        model, states.blocks, model.precision.threshold(states.solver.smallest_overlap), team, clock
    )
    observer.progress("set-up", 2, 3)
    dispersion = team.start(lambda: dispersion_energy(model.crystal, settings.xc, settings.dispersion))
    fixed = nuclear_repulsion(model.crystal), dispersion()
    guess, mixer = Guess(model, hamiltonian), Mixer(hamiltonian.waves, settings.smearing is not None, room.history)
    density, matrices, origin = guess.first(start)
    anchor = Anchor(model, states.solver, matrices) if settings.scf.level_shift else None
    observer.progress("set-up", 3, 3)

    gapless, drafts = 0, Drafts(model, hamiltonian, mixer, origin)
    for steps in range(1, settings.scf.max_iterations + 1):  # noqa: B007
        began, potential = clock.elapsed, Fields(hamiltonian.shape)
        interaction = drafts.interaction(density, potential)
        eigenvalues, occupation, matrices = states.fill(hamiltonian.operators(potential), anchor)
        output = hamiltonian.fields(matrices)
        change = Fields(hamiltonian.shape, output.data - density.data)
        kinetic, residual = float(np.sum(matrices @ states.kinetic)), team.agreed(mixer.residual(change))
        harris = kinetic + interaction.total + hamiltonian.integrate(change, potential) + sum(fixed)
        converged = drafts.trusted(residual) and residual < model.tolerance and (anchor is None or anchor.fresh)
        density = output if converged else mixer.next(density, change)
        if anchor and anchor.moves(residual):
            mixer.forget()
        number, free = len(history) + 1, harris + occupation.entropy_term
        history += (Iteration(number, free, residual, occupation.magnetization, clock.elapsed - began),)
        checkpoint = guess.checkpoint(matrices, density)
        observer.iteration(history, checkpoint)
        gapless = gapless + 1 if occupation.gapless and settings.smearing is None else 0
        if gapless >= (1 if converged else _GAPLESS_ITERATIONS):
            raise InputError(
                "This cell has no gap on this k-mesh, so its states cannot be filled sharply: set "
                "`smearing: {method: fermi-dirac, width: 0.1}` for a metal, or `spin` for unpaired electrons."
            )
        if converged:
            break

    means = {step: clock.seconds[step] / steps for step in ("coulomb_build", "xc_build", "diagonalize")}
    final = hamiltonian.interaction(output)
    forces = stress = None
    if converged and (settings.forces or settings.stress):
        from ftcdft.gradients.total import forces_and_stress

        del mixer, potential, change
        with clock("gradients"):
            forces, stress = forces_and_stress(model, states, hamiltonian, matrices, output)
    eigenvalues, occupation = settled_levels(states, hamiltonian, output, eigenvalues, occupation)
    return Solution(
        converged=converged,
        plan=outline,
        energy=Energy(kinetic, final.nuclear_attraction, final.hartree, final.xc, *fixed, occupation.entropy_term),
        history=history,
        kpoints=model.kpoints,
        weights=model.weights,
        eigenvalues=np.where(np.isinf(eigenvalues), np.nan, eigenvalues),
        occupations=occupation.numbers,
        fermi=occupation.fermi,
        gap=occupation.gap,
        magnetization=occupation.magnetization,
        populations={
            "mulliken": mulliken(model, states.blocks, matrices, team),
            "hirshfeld": hirshfeld(model, hamiltonian.samples(), team),
        },
        n_dropped=states.solver.dropped,
        timings=Timings(clock.elapsed, clock.seconds["coulomb_setup"], **means, gradients=clock.seconds["gradients"]),
        checkpoint=checkpoint,
        notes=(),
        forces=forces,
        stress=stress,
    )


def _plan(model: Model, room: Budget, start: Checkpoint | None) -> Plan:
    notes = [model.symmetry.note] if model.symmetry.note else []
    notes += model.basis_notes
    if start is not None and start.fingerprint != model.fingerprint:
        notes.append("The first density comes from an SCF with another structure, basis, k-mesh or spin.")
    return Plan(
        n_basis=model.basis.size,
        n_aux=model.fitting.size,
        n_electrons=model.electrons,
        n_spins=model.spins,
        mesh=model.mesh.size,
        n_kpoints=len(model.mesh),
        n_irreducible=len(model.kpoints),
        n_operations=len(model.symmetry.rotations),
        n_grid_points=model.n_points,
        omega=model.splitting.omega,
        tolerance=model.tolerance,
        memory_gb=room.peak / 1e9,
        notes=tuple(notes),
    )
