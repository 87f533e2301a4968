"""Every term's operator, forces and stress against finite differences of its energy.

The density matrix is random and fixed, so all functions weigh alike. A new term needs only a row in CASES.
"""

from dataclasses import replace
from importlib import import_module
from inspect import getmembers, isclass
from pkgutil import iter_modules

import numpy as np
import pytest
from ase import Atoms
from cells import model_of
from terms.support import AMMONIA, directions, slope, water

import ftcdft.terms
from ftcdft.basis.bloch import hermitian
from ftcdft.basis.layout import is_real
from ftcdft.crystal.cell import Crystal
from ftcdft.io.settings import parse_settings
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.terms.fields import Fields
from ftcdft.terms.matrices import DensityMatrix
from ftcdft.terms.term import Term

STEP = 2e-4
THRESHOLD = 1e-11  # of the pairs, so low that their coming and going does not show in a difference
GHOSTED = replace(water(), ghost=np.array([False, True, False]))
WIDE = replace(GHOSTED, lattice=1.2 * GHOSTED.lattice)
HEAVY = replace(water(), numbers=np.array([53, 1, 53]), ghost=np.array([False, False, True]))
HEAVY, ARSINE = (
    replace(one, lattice=1.5 * one.lattice, positions=1.5 * one.positions)
    for one in (HEAVY, replace(AMMONIA, numbers=np.array([33, 1, 1, 1])))
)
INDIUM = replace(HEAVY, numbers=np.array([49, 9, 49]))
SHIFTED = {"mesh": [2, 1, 1], "shift": [0.3, 0, 0]}  # its phases never repeat
U = {"O": {"shell": "2p", "u": 5}, "N": {"shell": "2p", "u": 6}, "H": {"shell": "1s", "u": 3}}
HF = {"basis": "STO-3G", "xc": "HF"}
SCREENED = {**HF, "xc": "HSE06", "exchange": {"fraction": 1}, "kpoints": {"mesh": [1, 1, 2], "shift": [0, 0, 0.5]}}
FIELDS = ("electrostatic", "xc")

# The terms, the crystal, the settings, and the tolerance: one, or one for the move and one for the strain
CASES = {
    "kinetic": (["kinetic"], water(), {"basis": "cc-pVQZ"}, 1e-6),
    "x2c": (["kinetic"], HEAVY, {"basis": "x2c-SVPall", "kpoints": [3, 1, 2]}, (1e-6, 2e-6)),
    "x2c with symmetry": (["kinetic"], ARSINE, {"basis": "light", "kpoints": [2, 2, 3]}, (1e-6, 2e-6)),
    "core potential": (["core_potential"], HEAVY, {"basis": "def2-SVP", "kpoints": SHIFTED, "spin": 2}, 1e-5),
    "core potential with symmetry": (["core_potential"], ARSINE, {"basis": "LANL2DZ", "kpoints": [1, 1, 1]}, 1e-5),
    "long core potential": (["core_potential"], INDIUM, {"basis": "CRENBL", "kpoints": [2, 1, 1]}, 1e-6),
    "repulsion": (["nuclear_repulsion"], GHOSTED, {"spin": 1}, 1e-6),
    # Under strain, the pairs that cross D3's sharp cutoff add 1e-7 to the difference.
    "D3(BJ)": (["dispersion"], GHOSTED, {"spin": 1, "dispersion": "D3(BJ)"}, (1e-7, 1e-6)),
    "D3(0)": (["dispersion"], GHOSTED, {"spin": 1, "dispersion": "D3(0)"}, (1e-7, 1e-6)),
    "three bodies": (["dispersion"], WIDE, {"spin": 1, "dispersion": "D3(BJ)", "three_body": True}, (1e-7, 1e-6)),
    "D4": (["dispersion"], WIDE, {"spin": 1, "dispersion": "D4"}, (2e-8, 1e-6)),
    "hubbard": (["hubbard"], water(), {"kpoints": [3, 1, 2], "spin": 2, "hubbard": U}, 1e-7),
    "hubbard with symmetry": (["hubbard"], AMMONIA, {"kpoints": [2, 2, 3], "hubbard": U}, 1e-7),
    "default": (FIELDS, water(), {"kpoints": [3, 1, 1]}, 1e-5),
    "lda with spin": (FIELDS, water(), {"xc": "LDA", "spin": 2}, 1e-5),
    "named fit": (FIELDS, water(), {"aux_basis": "def2-universal-jfit", "coulomb": {"omega": 0.6}}, 1e-5),
    "no split": (FIELDS, water(), {"coulomb": {"split_diffuse": False}, "xc": "BLYP"}, 1e-5),
    "becke": (FIELDS, water(), {"grid": {"radial": 30, "angular": 50, "partition": "becke"}}, 1e-5),
}


class Bench:
    """Some terms of one crystal, with a density matrix that is the same in any geometry."""

    def __init__(self, names, crystal, settings, workers):
        self.model = model = model_of(crystal, settings)
        terms = [term for term in model.terms() if term.name in names]
        self.hamiltonian = Hamiltonian(
            model, model.blocks, THRESHOLD, workers, Stopwatch(), terms, smallest_overlap=1e-7
        )
        self.bloch = model.bloch(model.blocks, workers)
        self.matrices, self.changes = self._random(3), self._random(4)

    def _random(self, seed):
        model = self.model
        random = np.random.default_rng(seed)
        real, imaginary = 0.2 * random.normal(size=(2, model.spins.count, len(model.kpoints), 3, model.basis.size))
        rows = real + 1j * imaginary * np.array([not is_real(k) for k in model.kpoints])[:, None, None]
        return rows.conj().mT @ rows * model.weights[:, None, None]

    def density(self, step=0.0):
        matrices = self.matrices + step * self.changes
        at = [lambda k, own=own: own[k].real.copy() if self.bloch.real[k] else own[k] for own in matrices]
        return DensityMatrix(np.array([self.bloch.symmetric_density(one) for one in at]), at)

    def energy(self, step=0.0, potential=None):
        return sum(self.hamiltonian.energies(self.hamiltonian.fields(self.density(step)), potential).values())


def check(names, crystal, keywords, tolerances, workers, step=STEP, change=1e-5):
    settings = parse_settings({"basis": "6-31G*", "kpoints": [2, 1, 1], **keywords})
    bench = Bench(names, crystal, settings, workers)
    hamiltonian = bench.hamiltonian
    density = bench.density()
    potential = Fields(bench.hamiltonian.shape)

    bench.energy(potential=potential)
    focks = [operator.matrices(bench.bloch) for operator in hamiltonian.operators(potential)]
    trace = sum(np.vdot(hermitian(focks[s](k)), bench.changes[s, k]) for s, k in np.ndindex(bench.changes.shape[:2]))
    difference = (bench.energy(change) - bench.energy(-change)) / (2 * change)
    assert trace.real == pytest.approx(difference, rel=1e-6, abs=1e-9)

    gradient = hamiltonian.gradient(density, hamiltonian.fields(density), 0.0, stress=True)
    for direction, tolerance in zip(directions(bench.model.symmetry), np.broadcast_to(tolerances, 2), strict=True):
        expected = slope(lambda moved: Bench(names, moved, settings, workers).energy(), crystal, direction, step)
        assert abs(expected) > 100 * tolerance
        assert np.vdot(gradient, direction) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_operator_forces_and_stress(workers, name):
    check(*CASES[name], workers)


@pytest.mark.long
@pytest.mark.parametrize(
    ("crystal", "keywords"),
    [
        (water(), {**HF, "kpoints": [3, 1, 1], "spin": 2}),
        (AMMONIA, SCREENED),
        (water(), {**HF, "exchange": {"kernel": "truncated"}}),
    ],
    ids=["spin", "screened, with symmetry", "truncated"],
)
def test_exact_exchange(workers, crystal, keywords):
    """The steps are long, since this screening cannot be made fine enough to hide from short ones."""
    check(["exact_exchange"], crystal, keywords, (1e-5, 3e-5), workers, step=4e-3, change=4e-3)


def test_every_term_has_a_case():
    """The dipole needs a neutral density, and is in tasks/test_surfaces.py. A draft's remainder has no gradient."""
    modules = [import_module(one.name) for one in iter_modules(ftcdft.terms.__path__, "ftcdft.terms.")]
    classes = [kind for module in modules for _, kind in getmembers(module, isclass) if issubclass(kind, Term)]
    declared = {kind.name for kind in classes if "name" in vars(kind)} - {"remainder"}
    tested = {name for names, *_ in CASES.values() for name in names}
    assert declared == tested | {"exact_exchange", "dipole"}


def test_the_highest_orders_which_are_h_functions_with_tau_and_spin(workers, tmp_path):
    shells = "".join(f"H {l}\n {exponent} 1.0\n" for l, exponent in (("S", 0.6), ("H", 3.0), ("H", 1.0)))
    (tmp_path / "g.nw").write_text(f"BASIS SPHERICAL\n{shells}END\n")
    atoms = Atoms("H2", [[1.0, 1.1, 1.2], [1.5, 1.7, 1.5]], cell=water().to_atoms().cell)
    options = {"basis": str(tmp_path / "g.nw"), "xc": "r2SCAN", "symmetry": False, "grid": "sg1", "spin": 2}
    check(FIELDS, Crystal.from_atoms(atoms), options, 1e-5, workers, step=1e-5)  # r2SCAN bends sharply here
