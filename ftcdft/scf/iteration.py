"""The SCF's one loop, as a generator. When to stop, and what comes before and after, is for its caller to say."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ftcdft.scf.filling import Filled, States
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.level_shift import LevelShift
from ftcdft.scf.mixing import Mixer
from ftcdft.terms.fields import Fields


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration: a density in, the states of its potential, and their density out."""

    hamiltonian: Hamiltonian
    input: Fields
    filled: Filled
    output: Fields
    energy: float  # the Harris-Foulkes free energy
    residual: float  # see `Mixer.residual`
    _change: Fields
    _mixer: Mixer

    @cached_property
    def following(self) -> Fields:
        """The next density in. It is mixed when first asked for, which a last step can spare."""
        return self._mixer.next(self.input, self._change)

    def is_within(self, whole: float, regional: float) -> bool:
        """Whether the residual is below these, in the whole cell and in each region. Ask before `following`."""
        if self.residual >= whole:
            return False
        return self.residual < regional or self._mixer.regional_residual(self._change) < regional

    def output_of(self, hamiltonian: Hamiltonian) -> Fields:
        """The density out, as another Hamiltonian's fields."""
        if hamiltonian is self.hamiltonian:
            return self.output
        return hamiltonian.fields(replace(self.filled.density, nearby=self.output.reusable))


def iterate(
    next_hamiltonian: Callable[[], Hamiltonian],
    states: States,
    mixer: Mixer,
    density: Fields,
    shift: LevelShift | None = None,
) -> Iterator[Step]:
    """Steps without end, from a first density. A caller that lets go of each before the next halves their memory."""
    nearby = density.reusable
    while True:
        hamiltonian = next_hamiltonian()
        workers = hamiltonian.workers
        potential = Fields(hamiltonian.shape)
        energy = sum(hamiltonian.energies(density, potential).values())
        filled = states.fill(hamiltonian.operators(potential), shift)
        output = hamiltonian.fields(replace(filled.density, nearby=nearby))
        change = output.less(density, workers)
        energy += change.integral(potential, workers) + filled.occupation.entropy_term
        residual = workers.agreed(mixer.residual(change))
        step = Step(hamiltonian, density, filled, output, energy, residual, change, mixer)
        nearby = output.reusable
        del density, potential, filled, output, change
        yield step
        density = step.following
        del step
