"""The settings that stand in a section, such as `scf.tolerance`."""

from dataclasses import dataclass, replace

from ftcdft.errors import InputError
from ftcdft.settings.declaration import Decides, setting
from ftcdft.settings.limits import MAX_ITERATIONS
from ftcdft.settings.parsers import AtomNumbers, Choice, File, Flag, Integer, Mesh, Number
from ftcdft.settings.special import KpointMesh, LebedevSize, MoleculeFile, Shift

Triple = tuple[int, int, int]


@dataclass(frozen=True)
class KpointSettings:
    mesh: Triple | None = setting(
        None,
        KpointMesh(),
        replaces=("spacing",),
        help="A Gamma-centred mesh. `kpoints: [2, 2, 2]` is short for it, and `gamma` for `[1, 1, 1]`. "
        "`auto` [measures what is enough](advice.md#choosing-a-mesh), with one point across a vacuum.",
    )
    shift: tuple[float, float, float] = setting((0.0, 0.0, 0.0), Shift(), help="In steps of the mesh.")
    spacing: float | None = setting(
        None,
        Number(0.01, 10),
        unit="per Å",
        replaces=("mesh",),
        help="In place of a mesh: the largest step between k-points, 2π included.",
    )

    def checked(self) -> "KpointSettings":
        if self.mesh and self.spacing:
            raise InputError("kpoints has both a mesh and a spacing; give only one of them.")
        return self


@dataclass(frozen=True)
class GridSettings:
    name: str = setting(
        "auto",
        Choice("folded", "sg1", "product"),
        help="See [method.md](method.md#exchange-and-correlation) for `folded`. "
        "`product` is a radial times an angular grid. `grid: sg1` is short for it.",
    )
    radial: int | None = setting(
        None,
        Integer(10, 1000),
        replaces=("name",),
        help="Radial points. Goes with `grid.angular`, and implies `product`.",
    )
    angular: int | None = setting(
        None,
        LebedevSize(),
        replaces=("name",),
        help="The size of a Lebedev grid: 194, 302, 434, 590, 974, 1202, 2702 and others.",
    )
    partition: str | None = setting(None, Choice("adf", "becke"), help="How space is shared among the atoms' grids.")

    @property
    def automatic(self) -> bool:
        return self.name in ("auto", "folded")

    def checked(self) -> "GridSettings":
        if self.radial and self.angular and self.name in ("auto", "product"):
            return replace(self, name="product")
        if self.radial or self.angular or self.name == "product":
            raise InputError("grid takes either a name or both sizes, as in {radial: 99, angular: 590}.")
        return self


@dataclass(frozen=True)
class SmearingSettings:
    method: str = setting(
        "fermi-dirac",
        Choice(
            "fermi-dirac",
            "gaussian",
            "cold",
            fermi="fermi-dirac",
            fd="fermi-dirac",
            gauss="gaussian",
            marzarivanderbilt="cold",
            mv="cold",
        ),
        help="`smearing: cold` is short for it.",
    )
    width: float = setting(0.1, Number(1e-4, 10), unit="eV", help="A width alone turns on `fermi-dirac`.")


@dataclass(frozen=True)
class ExchangeSettings:
    fraction: float | None = setting(None, Number(0, 1), help="A hybrid's share of exact exchange.")
    screening: float | None = setting(
        None, Number(0, 5), unit="per bohr", help="The ω of its erfc(ωr)/r. HSE06 has 0.11."
    )
    kernel: str = setting(
        "madelung",
        Choice("madelung", "truncated", ewald="madelung"),
        help="[How exchange treats the images](hybrids.md#the-mesh-and-the-kernel).",
    )


@dataclass(frozen=True)
class CoulombSettings:
    omega: float | None = setting(
        None, Number(0.1, 4), unit="per bohr", help="Where the Coulomb operator is split into short and long range."
    )
    split_diffuse: bool = setting(
        True,
        Flag(),
        help="Whether plane waves take the whole Coulomb interaction of the diffuse density. "
        "See [method.md](method.md#coulomb).",
    )
    depth: float | None = setting(
        None,
        Number(13, 25),
        help="The plane waves reach to where a Gaussian is exp(-depth), for elements up to carbon. "
        "`auto` follows [`accuracy`](accuracy.md#what-accuracy-sets), and is at least 16.5 in `phonons`.",
    )


@dataclass(frozen=True)
class ScfSettings:
    tolerance: float | None = setting(
        None,
        Number(1e-14, 0.1),
        unit="hartree per cell",
        decides=Decides.OUTPUT,
        help="`auto` is 1e-8, or 1e-9 when `tight`, for each 24 atoms.",
    )
    max_iterations: int = setting(
        100, Integer(1, MAX_ITERATIONS), decides=Decides.TASK, help="After this many, the SCF gives up."
    )
    overlap_threshold: float = setting(
        1e-6, Number(1e-14, 0.1), help="Eigenvectors of S(k) with smaller eigenvalues are dropped."
    )
    moving_threshold: float = setting(
        1e-9,
        Number(1e-14, 0.1),
        decides=Decides.TASK,
        earlier=1e-6,
        help="Unless you set `scf.overlap_threshold`, this takes its place "
        "[where atoms move](relaxation.md#dropped-functions).",
    )
    level_shift: float | None = setting(
        None,
        Number(0.01, 100),
        unit="eV",
        off=None,
        decides=Decides.STATE,
        help="In place of `smearing`. It finds the ground state of a free atom or radical, with or without a gap: "
        "set 0.6, with `spin` and a box of three unequal edges. See [method.md](method.md#the-scf).",
    )


@dataclass(frozen=True)
class CohesiveSettings:
    ghost_radius: float | None = setting(
        None, Number(0, 30), unit="Å", help="How far the ghost atoms around the molecule reach."
    )
    molecule: str | None = setting(
        None, MoleculeFile(), off=None, help="The relaxed gas-phase molecule. It needs no cell."
    )
    neutron_hydrogens: bool | None = setting(
        None,
        Flag(),
        earlier=False,
        help="Whether bonds to hydrogen that have [the lengths of X-rays](binding.md#hydrogens-from-x-rays) are set "
        "to standard neutron lengths. `auto` does so.",
    )
    relax_molecule: bool = setting(False, Flag(), help="Whether the gas-phase molecule is relaxed.")


@dataclass(frozen=True)
class AdsorptionSettings:
    adsorbate: tuple[int, ...] | None = setting(
        None, AtomNumbers(empty=None), help="The adsorbate's atoms, written as for `ghost_atoms`."
    )
    relax_parts: bool = setting(
        False, Flag(), help="Whether the reference is the relaxed slab and the relaxed adsorbate."
    )
    reference: str = setting(
        "gas",
        Choice("gas", "layer"),
        earlier="layer",
        help="One adsorbate in the gas, or the periodic layer of adsorbates with no slab.",
    )


@dataclass(frozen=True)
class RelaxSettings:
    move: str = setting(
        "atoms",
        Choice("atoms", "cell", "hydrogens", all="cell", atomsandcell="cell", hydrogen="hydrogens"),
        help="What is relaxed; `cell` moves the atoms too. `relax: cell` is short for it.",
    )
    fixed_atoms: tuple[int, ...] = setting(
        (),
        AtomNumbers(),
        off=(),
        help="Atoms that stay, written as for `ghost_atoms`. They add to the structure file's selective dynamics.",
    )
    max_force: float = setting(
        0.01, Number(1e-4, 10), unit="eV/Å", help="The largest force that may be left on an atom."
    )
    max_stress: float = setting(
        0.02, Number(1e-3, 100), unit="GPa", help="The largest component of the stress that may be left."
    )
    max_steps: int = setting(200, Integer(1, 10_000), help="After this many, the relaxation gives up.")
    leave_saddles: bool = setting(
        True,
        Flag(),
        earlier=False,
        help="Whether `relax` goes on from a [saddle point that only symmetry holds](relaxation.md#saddle-points).",
    )


@dataclass(frozen=True)
class EosSettings:
    points: int = setting(7, Integer(5, 100), help="Volumes in the scan.")
    range: float = setting(
        0.06, Number(0.005, 0.5), help="How far the scan reaches to either side, as a share of the volume."
    )
    relax: str = setting(
        "shape",
        Choice("atoms", "shape"),
        off="none",
        earlier="atoms",
        help="What is relaxed at each volume; `shape` moves the atoms too.",
    )
    find_minimum: bool = setting(True, Flag(), earlier=False, help="Whether the scan moves until it holds the minimum.")


@dataclass(frozen=True)
class NebSettings:
    final: str | None = setting(
        None, File(), off=None, help="The structure at the other end of the [path](relaxation.md#ftcdft-neb)."
    )
    images: int = setting(5, Integer(1, 99), help="How many lie between the two ends.")
    order: str | None = setting(
        None, Choice("given", "nearest"), help="[Which atom](relaxation.md#ftcdft-neb) of `neb.final` is whose."
    )


@dataclass(frozen=True)
class PhononSettings:
    supercell: Triple | None = setting(
        None,
        Mesh(),
        help="In which one atom is displaced. `auto` [measures what is enough](phonons.md#the-supercell). "
        "It must hold at least two atoms.",
    )
    displacement: float = setting(0.01, Number(1e-3, 0.2), unit="Å", help="How far the atom is moved.")
    born: str | None = setting(
        None, File(), off=None, help="[Born charges](phonons.md#born-charges) in phonopy's BORN format."
    )
