"""The top-level settings."""

from dataclasses import dataclass
from typing import Any

from ftcdft.errors import InputError
from ftcdft.settings import sections
from ftcdft.settings.declaration import Decides, Section, Topic, files_named, setting
from ftcdft.settings.parsers import AtomNumbers, Choice, File, Flag, Integer, Mesh, Number, Text
from ftcdft.settings.special import BasisSets, DispersionName, HubbardSettings, HubbardShells, Moments, Replacements
from ftcdft.settings.values import AUTO, SEARCH

BasisChoice = str | dict[str, str]  # a name or an absolute path, or one for each element symbol


def task_section(kind: type, shorthand: str | None = None) -> Any:
    """The settings of one task, which no single SCF reads."""
    return setting(kind(), Section(kind, shorthand), topic=Topic.WORKFLOWS, decides=Decides.TASK, in_final=False)


@dataclass(frozen=True)
class RankSettings:
    relax: bool = setting(
        False, Flag(), help="Whether each [polymorph](polymorphs.md) is relaxed first, as `relax.move` says."
    )
    free_energy_at: float | None = setting(
        None, Number(0, 1000), unit="K", off=None, help="The temperature at which the harmonic free energy is added."
    )
    final: dict[str, Any] | None = setting(  # as `settings_to_mapping` gives them
        None,
        Replacements(lambda: Settings),
        off=None,
        help="Settings that replace the others for the last energy, such as `{xc: PBE0, basis: large}`.",
    )


@dataclass(frozen=True)
class Settings:
    structure: str | None = setting(
        None,
        File(),
        topic=Topic.SYSTEM,
        decides=Decides.INDIRECTLY,
        in_final=False,
        help="A [structure file](structures.md).",
        starter="relative to this file",
    )
    basis: BasisChoice = setting(
        "standard",
        BasisSets(),
        topic=Topic.MODEL,
        decides=Decides.DENSITY,
        help="`light`, `standard` or `large`; a Basis Set Exchange name, a file, or one of these for each element: "
        "`{C: cc-pVTZ, H: cc-pVDZ}`. See [basis.md](basis.md) for the formats, and for the sets that are refused.",
        starter="light | standard | large, a Basis Set Exchange name, or a file",
    )
    xc: str = setting(
        "PBE",
        Text(),
        topic=Topic.MODEL,
        decides=Decides.DENSITY,
        help="`LDA` (Slater exchange with PW92 correlation), `PBE`, `PBEsol`, `BLYP`, `r2SCAN`, or the "
        "[hybrids](hybrids.md) `HSE06`, `PBE0`, `B3LYP` and `HF`. With a system libxc, also its LDA, GGA, meta-GGA "
        "and hybrid functionals: `GGA_X_RPBE+GGA_C_PBE`.",
        starter="LDA | PBE | PBEsol | BLYP | r2SCAN | HSE06 | PBE0 | B3LYP",
    )
    dispersion: str | None = setting(
        AUTO,
        DispersionName(),
        off=None,
        earlier=None,
        topic=Topic.MODEL,
        decides=Decides.OUTPUT,
        help="`auto` is none, except where [`rank`](polymorphs.md) compares molecular crystals. Also written `D3BJ`, "
        "`DFT-D3(BJ)`, `GD3BJ`, `D3zero`. Plain `D3` is refused as ambiguous. "
        "[Some functionals need one](#dispersion).",
        starter="auto | none | D3(BJ) | D3(0) | D4; molecular crystals and adsorbates need one",
    )
    kpoints: sections.KpointSettings = setting(
        sections.KpointSettings(),
        Section(sections.KpointSettings, shorthand="mesh", terse=True),
        topic=Topic.MODEL,
        decides=Decides.DENSITY,
        starter="auto | [4, 4, 4] | {spacing: 0.3} in 1/A",
    )
    supercell: sections.Triple = setting(
        (1, 1, 1),
        Mesh(),
        topic=Topic.SYSTEM,
        decides=Decides.INDIRECTLY,
        in_final=False,
        help="Repeats along the three cell vectors. The original atoms come first, cell by cell.",
    )
    ghost_atoms: tuple[int, ...] = setting(
        (),
        AtomNumbers(),
        off=(),
        topic=Topic.SYSTEM,
        decides=Decides.INDIRECTLY,
        in_final=False,
        help="Atoms that keep their basis functions but have no nucleus or electrons: `[1, 5-64]`.",
    )
    accuracy: str = setting(
        "normal",
        Choice("normal", "tight"),
        topic=Topic.ACCURACY,
        decides=Decides.DENSITY,
        help="Sets the fitting basis, the grid and each threshold left at `auto`: see [accuracy.md](accuracy.md).",
        starter="normal: 50 microhartree per atom | tight: 3",
    )
    aux_basis: BasisChoice | None = setting(
        None,
        BasisSets(),
        topic=Topic.ACCURACY,
        decides=Decides.DENSITY,
        help="The fitting basis, written as for `basis`. It must [fit the core](basis.md#what-a-set-is-for), "
        "unless there is a core potential.",
    )
    grid: sections.GridSettings = setting(
        sections.GridSettings(),
        Section(sections.GridSettings, shorthand="name", terse=True),
        topic=Topic.ACCURACY,
        decides=Decides.DENSITY,
    )
    symmetry: bool = setting(
        True, Flag(), topic=Topic.ACCURACY, decides=Decides.STATE, help="Whether the space group is used to save work."
    )
    spin: int = setting(
        0,
        Integer(0, 10_000),
        topic=Topic.SYSTEM,
        decides=Decides.STATE,
        in_final=False,
        help="Unpaired electrons per cell, held fixed.",
    )
    magnetic_moments: tuple[float, ...] | dict[str, float] | str | None = setting(
        SEARCH,
        Moments(),
        off=None,
        earlier=None,
        topic=Topic.SYSTEM,
        decides=Decides.STATE,
        in_final=False,
        help="`search` finds [the lowest magnetic state](magnetism.md), unless `spin` is given or the structure holds "
        "moments. `none` pairs the spins. Or a starting moment for each atom, or for elements as in `{Fe: 4}`; the "
        "magnetization is then free.",
        starter="search | none | a starting moment for each atom | {Fe: 4, O: 0}",
    )
    smearing: Any = setting(  # AUTO, which no plan holds; None; or SmearingSettings
        AUTO,
        Section(sections.SmearingSettings, shorthand="method"),
        off=None,
        earlier=None,
        topic=Topic.MODEL,
        decides=Decides.DENSITY,
        help="`auto` [smears](magnetism.md#when-there-is-no-gap) what has no gap, or shifts its levels. `none` does so "
        "only where `kpoints: auto` finds a metal, and otherwise refuses a cell with no gap.",
        starter="auto | {method: fermi-dirac, width: 0.1} in eV",
    )
    forces: bool = setting(
        False,
        Flag(),
        topic=Topic.WORKFLOWS,
        decides=Decides.OUTPUT,
        help="Whether `run` computes them. See [relaxation](relaxation.md).",
    )
    stress: bool = setting(
        False,
        Flag(),
        topic=Topic.WORKFLOWS,
        decides=Decides.OUTPUT,
        help="Whether `run` computes it, and the forces with it.",
    )
    coulomb: sections.CoulombSettings = setting(
        sections.CoulombSettings(), Section(sections.CoulombSettings), topic=Topic.ACCURACY, decides=Decides.DENSITY
    )
    scf: sections.ScfSettings = setting(
        sections.ScfSettings(), Section(sections.ScfSettings), topic=Topic.ACCURACY, decides=Decides.DENSITY
    )
    cohesive: sections.CohesiveSettings = task_section(sections.CohesiveSettings)
    adsorption: sections.AdsorptionSettings = task_section(sections.AdsorptionSettings)
    relax: sections.RelaxSettings = task_section(sections.RelaxSettings, shorthand="move")
    eos: sections.EosSettings = task_section(sections.EosSettings)
    hubbard: dict[str, HubbardSettings] | None = setting(
        None,
        HubbardShells(),
        off=None,
        topic=Topic.MODEL,
        decides=Decides.STATE,
        help="[DFT+U](hubbard.md): a subshell and a U in eV for each element, as in `{Ni: {shell: 3d, u: 6.0}}`.",
    )
    orbital_order: str | None = setting(
        SEARCH,
        Choice(SEARCH),
        off=None,
        topic=Topic.MODEL,
        decides=Decides.INDIRECTLY,
        help="Whether a magnet with `hubbard` or a hybrid is searched for "
        "[its lowest filling](hubbard.md#orbital-order).",
    )
    exchange: sections.ExchangeSettings = setting(
        sections.ExchangeSettings(), Section(sections.ExchangeSettings), topic=Topic.MODEL, decides=Decides.DENSITY
    )
    relativity: str | None = setting(
        None,
        Choice("x2c", sfx2c="x2c", sfx2c1e="x2c", scalar="x2c"),
        off="none",
        topic=Topic.MODEL,
        decides=Decides.INDIRECTLY,
        help="`auto` is `x2c` if any element's basis was made for relativity, as our own three are: "
        "see [heavy.md](heavy.md).",
    )
    x2c: str | None = setting(
        None,
        Choice("mean-field", "one-electron"),
        topic=Topic.MODEL,
        decides=Decides.DENSITY,
        earlier="one-electron",
        help="[Which X2C](heavy.md#x2c). `auto` is `mean-field` for the elements past Kr in our own basis sets.",
    )
    three_body: bool = setting(
        False,
        Flag(),
        topic=Topic.MODEL,
        decides=Decides.OUTPUT,
        help="Whether D3 has the Axilrod-Teller-Muto term. D4 always has it, as published.",
    )
    charge: int = setting(
        0,
        Integer(-1000, 1000),
        topic=Topic.SYSTEM,
        decides=Decides.STATE,
        in_final=False,
        help="Whole electrons taken from the cell, after any `supercell`: "
        "see [surfaces.md](surfaces.md#charged-cells).",
    )
    dielectric: float | None = setting(
        None,
        Number(1, 1e6),
        off=None,
        earlier=1.0,
        topic=Topic.SYSTEM,
        decides=Decides.OUTPUT,
        help="The constant that screens a charge's finite-size correction, which is not given without it.",
    )
    dipole_correction: bool | None = setting(
        None,
        Flag(),
        earlier=False,
        topic=Topic.SYSTEM,
        decides=Decides.DENSITY,
        help="`auto` frees a slab, a wire or a molecule of [its images](surfaces.md#the-vacuum). `true` also refuses a "
        "cell with no vacuum. `false` is the plain periodic sum.",
    )
    field: float = setting(
        0.0,
        Number(-10, 10),
        unit="V/Å",
        off=0.0,
        topic=Topic.SYSTEM,
        decides=Decides.STATE,
        help="An electric field across a slab.",
    )
    phonons: sections.PhononSettings = task_section(sections.PhononSettings)
    neb: sections.NebSettings = task_section(sections.NebSettings)
    rank: RankSettings = task_section(RankSettings)

    @property
    def files(self) -> list[str]:
        """The structures and data that are read."""
        return list(files_named(self))

    @property
    def moves_symmetrically(self) -> bool:
        """Whether atoms that move keep the space group, which knows nothing of a field."""
        return self.symmetry and not self.field

    def checked(self) -> "Settings":
        if self.spin and self.magnetic_moments not in (None, SEARCH):
            raise InputError("spin fixes the magnetization and magnetic_moments leaves it free; give only one of them.")
        if self.smearing not in (None, AUTO) and self.scf.level_shift:
            raise InputError(
                "scf.level_shift fills the states at zero width, and smearing does not; give only one of them."
            )
        return self
