"""Every task, declared once. Its command, its Python function and what `show` prints of it follow from its row.

This file is read by `import ftcdft` and `ftcdft --help`, so it imports no NumPy.
"""

from typing import TYPE_CHECKING

from click import Choice, FloatRange, IntRange, Option

from ftcdft.tasks.common.options import WINDOW, finite
from ftcdft.tasks.task import AnalysisFunction, JobFunction, analysis, job

if TYPE_CHECKING:
    from ftcdft.tasks.adsorption import AdsorptionResult
    from ftcdft.tasks.bands import BandsResult
    from ftcdft.tasks.cohesive import CohesiveResult
    from ftcdft.tasks.common.ranking import RankResult
    from ftcdft.tasks.cube import CubeResult
    from ftcdft.tasks.dos import DosResult
    from ftcdft.tasks.elastic import ElasticResult
    from ftcdft.tasks.eos import EosResult
    from ftcdft.tasks.neb import NebResult
    from ftcdft.tasks.phonons import PhononResult
    from ftcdft.tasks.relax import RelaxResult
    from ftcdft.tasks.run import RunResult

run: "JobFunction[RunResult]" = job(
    "run",
    """Converge one SCF.

    INPUT is a YAML file, or a structure file whose settings come from --set. Results and a checkpoint go to
    <stem>.h5 in the current folder; an earlier file of that name is kept as <stem>.1.h5.

    \b
    Examples:
      ftcdft run benzene.yaml
      ftcdft run POSCAR --set basis=def2-SVP --set 'kpoints=[4,4,4]'
      ftcdft run benzene.yaml --json | jq .energy.total
      mpiexec -n 4 ftcdft run benzene.yaml --restart --max-time 3h30m
    """,
)

cohesive: "JobFunction[CohesiveResult]" = job(
    "cohesive",
    """Find the cohesive (lattice) energy, counterpoise corrected.

    The reference is the free molecules of a molecular crystal, and the free atoms of any other solid. Lists for
    basis and kpoints give a convergence series, which is also written to <stem>.series.csv and <stem>.series.png.

    \b
    Examples:
      ftcdft cohesive benzene.cif --set basis=cc-pVDZ --set 'dispersion=D3(BJ)'
      ftcdft cohesive urea.yaml --set cohesive.molecule=urea_gas.xyz
      ftcdft cohesive benzene.yaml --set 'basis=[cc-pVDZ, cc-pVTZ]' --set 'kpoints=[1x1x1, 2x2x2]'
    """,
    takes="series",
)

adsorption: "JobFunction[AdsorptionResult]" = job(
    "adsorption",
    """Find the adsorption energy, counterpoise corrected.

    The slab and the adsorbate keep the geometry that they have together, unless adsorption.relax_parts is set. Lists
    for basis and kpoints give a convergence series, which is also written to <stem>.series.csv and
    <stem>.series.png.

    \b
    Examples:
      ftcdft adsorption co_mgo.yaml
      ftcdft adsorption POSCAR --set basis=def2-SVP --set 'adsorption.adsorbate=[65, 66]'
      ftcdft adsorption co_mgo.yaml --set 'basis=[def2-SVP, def2-TZVP]' --restart
    """,
    takes="series",
)

relax: "JobFunction[RelaxResult]" = job(
    "relax",
    """Relax the atoms, the atoms and the cell, or the hydrogens.

    The space group is kept, and selective dynamics are honoured. The steps go to <stem>.trajectory.xyz, and the
    final structure to <stem>.relaxed.cif for a CIF, or else <stem>.relaxed.vasp.

    \b
    Examples:
      ftcdft relax benzene.yaml --set relax.move=hydrogens
      ftcdft relax benzene.yaml --set relax.move=cell --restart
      ftcdft relax POSCAR --set basis=def2-SVP --set 'relax.fixed_atoms=[1-32]'
    """,
)

eos: "JobFunction[EosResult]" = job(
    "eos",
    """Scan the volume and fit an equation of state.

    Atoms that symmetry leaves free are relaxed at each volume. The points go to <stem>.eos.csv, and with the
    Birch-Murnaghan fit to <stem>.eos.png.

    \b
    Examples:
      ftcdft eos si.yaml
      ftcdft eos zno.yaml --set eos.relax=shape --set eos.range=0.1 --set eos.points=9
    """,
)

neb: "JobFunction[NebResult]" = job(
    "neb",
    """Find the barrier to `neb.final`, by a climbing-image nudged elastic band.

    Relax both ends first. The path goes to <stem>.neb.xyz, and its energies to <stem>.neb.png.

    \b
    Example:
      ftcdft neb first.vasp --set neb.final=last.vasp --set neb.images=7
    """,
    takes="two_ends",
)

phonons: "JobFunction[PhononResult]" = job(
    "phonons",
    """Find the harmonic vibrations, through phonopy.

    Writes the dispersion, the density of states and the free energy as tables and plots, and <stem>.phonopy.yaml.

    \b
    Examples:
      ftcdft phonons si.relaxed.cif
      ftcdft phonons mgo.yaml --set phonons.supercell=3x3x3 --set phonons.born=BORN --restart
    """,
)

elastic: "JobFunction[ElasticResult]" = job(
    "elastic",
    """Find the stiffness tensor, with relaxed atoms, and the moduli.

    \b
    Example:
      ftcdft elastic si.relaxed.cif
    """,
)

rank: "JobFunction[RankResult]" = job(
    "rank",
    """Order the polymorphs of one compound by energy per molecule.

    INPUT is the YAML, or the first structure; a folder stands for the structures in it. The table and the plot go to
    <stem>.ranking.csv and .png, and each structure's own results to the folder <stem>.rank. A second call does only
    what is new.

    \b
    Examples:
      ftcdft rank alpha.cif beta.cif
      ftcdft rank settings.yaml forms/ --set rank.relax=true --set relax.move=cell
      ftcdft rank settings.yaml *.cif --set rank.free_energy_at=300 --set rank.final.xc=PBE0
    """,
    takes="many_structures",
)

bands: "AnalysisFunction[BandsResult]" = analysis(
    "bands",
    """Plot the band structure of a finished run, and find its gap.

    Writes <stem>.bands.png and <stem>.bands.csv in the current folder.

    \b
    Examples:
      ftcdft bands si.h5
      ftcdft bands si.h5 --path LGX --window -13 6 -o si.pdf
      ftcdft bands si.h5 --path GA --point A 0.5 0.25 0 --json
    """,
    Option(["--path"], metavar="POINTS", help="Such as GXWK,UX; a comma is a jump. [default: the standard]"),
    Option(
        ["--point", "points"],
        type=(str, float, float, float),
        multiple=True,
        metavar="NAME K1 K2 K3",
        help="Define a point for --path, in the cell's reciprocal vectors. Repeatable.",
    ),
    Option(["--samples"], type=IntRange(1, 100_000), default=200, metavar="N", help="k-points. [default: 200]"),
    WINDOW,
)

dos: "AnalysisFunction[DosResult]" = analysis(
    "dos",
    """Plot the total and projected density of states of a finished run.

    Writes <stem>.dos.png and <stem>.dos.csv in the current folder.

    \b
    Examples:
      ftcdft dos si.h5
      ftcdft dos si.h5 --mesh 24 24 24 --width 0.1 -o si.svg
    """,
    Option(
        ["--mesh"],
        type=IntRange(1, 200),
        nargs=3,
        metavar="N1 N2 N3",
        help="A Gamma-centred k-mesh, for a smoother curve. [default: the run's]",
    ),
    Option(
        ["--width"],
        type=FloatRange(0.001, 10),
        callback=finite,
        default=0.15,
        metavar="EV",
        help="The standard deviation of the Gaussian broadening, in eV. [default: 0.15]",
    ),
    WINDOW,
)

cube: "AnalysisFunction[CubeResult]" = analysis(
    "cube",
    """Write the density, the spin density, the potential or an orbital of a run as a cube file.

    Writes <stem>.density.cube in the current folder, and one plane of it as .png and .csv.

    \b
    Examples:
      ftcdft cube si.h5
      ftcdft cube nio.h5 --spin-density --plane c 0 -o moments.pdf
      ftcdft cube si.h5 --orbital lumo --kpoint 0.5 0 0.5
    """,
    Option(["--spin-density"], is_flag=True, help="Up less down, in place of the density."),
    Option(["--potential"], is_flag=True, help="An electron's electrostatic energy in its place."),
    Option(["--orbital"], metavar="BAND", help="An orbital in its place: a number from 1, homo, lumo, homo-1, ..."),
    Option(
        ["--kpoint"],
        type=(float, float, float),
        callback=finite,
        metavar="K1 K2 K3",
        help="Of the orbital, in the cell's reciprocal vectors. [default: 0 0 0]",
    ),
    Option(["--spin"], type=Choice(["up", "down"]), help="Of the orbital. [default: up]"),
    Option(
        ["--spacing"],
        type=FloatRange(0.001),
        callback=finite,
        default=0.1,
        metavar="A",
        help="The longest step of the grid, in angstrom. [default: 0.1]",
    ),
    Option(
        ["--plane"],
        type=(Choice(["a", "b", "c"]), float),
        callback=finite,
        metavar="AXIS FRACTION",
        help="The lattice plane to plot, such as c 0.5. [default: the fullest one through an atom]",
    ),
)
