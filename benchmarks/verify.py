"""Equations of state against the all-electron ones of Bosoni et al., Nat. Rev. Phys. 6, 45 (2024).

Each finished crystal is kept in build/verify, so a second call does only what is new. docs/basis.md has the protocol.
"""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.data import atomic_numbers

from benchmarks import plots
from benchmarks.measure import RESULTS, Row, report
from ftcdft import FTCDFT, FtcdftError
from ftcdft.machine.ranks import share
from ftcdft.properties.birch import BirchMurnaghan
from ftcdft.units import EV_A3_GPA, HARTREE_EV

FOLDER = RESULTS.with_name("verify")
ELEMENTS = "H Li Be C O Na Al Si S Ar K Ca Ti Fe Cu Ga Br Sr Zr Mo Ag Sn I Ba Gd Hf W Pt Au Pb"
OXIDES = "Be Mg Si Ca Ti Zn Mo Cd Ce Pt"
SAMPLE = [f"{one} {kind}" for one in ELEMENTS.split() for kind in ("fcc", "diamond")]
SAMPLE += [f"{one} oxide" for one in OXIDES.split()]
SMEARING = {"method": "fermi-dirac", "width": 0.0045 * HARTREE_EV / 2}


def crystal(name: str, volume: float) -> Atoms:
    """The primitive cell, with its volume in cubic angstrom."""
    symbol, kind = name.split()
    edge = (4 * volume) ** (1 / 3)
    return bulk(f"{symbol}O", "rocksalt", edge) if kind == "oxide" else bulk(symbol, kind, edge)


def equation_of_state(name: str, volume: float, basis: str, spacing: float, points: int) -> Row:
    """V0, B0 and B1 from volumes around the reference's. The mesh is that of the smallest."""
    began = time.perf_counter()
    volumes = volume * np.linspace(0.94, 1.06, points)
    mesh = np.ceil(2 * np.pi * crystal(name, volumes[0]).cell.reciprocal().lengths() / spacing).astype(int).tolist()
    protocol = {"kpoints": mesh, "smearing": SMEARING, "magnetic_moments": "none"}
    calculator = FTCDFT(basis=basis, grid="folded", scf={"tolerance": 3e-7}, threads=1, **protocol)
    energies = []
    with warnings.catch_warnings(action="ignore"):
        for one in volumes:
            energies.append(calculator.get_property("free_energy", crystal(name, one)))
    curve = BirchMurnaghan(volumes, np.array(energies))
    v0, _, b0, b1 = curve.minimum() or [np.nan] * 4
    facts = {"rms_ev": curve.rms, "dropped": calculator.last.n_dropped, "seconds": time.perf_counter() - began}
    return {"fit": [v0, b0 * EV_A3_GPA, b1], "energies_ev": energies, **facts}


def measure(ours: list[float], reference: list[float]) -> Row:
    """Differences over the means, in per cent, and their nu."""
    volume, modulus, slope = 200 * (np.array(ours) - reference) / (np.array(ours) + reference)
    nu = float(np.sqrt(volume**2 + (modulus / 20) ** 2 + (slope / 400) ** 2))
    return {"V0/%": float(volume), "B0/%": float(modulus), "nu": nu if np.isfinite(nu) else np.inf}


def _kept(name: str, volume: float, basis: str, spacing: float, points: int) -> Row:
    path = FOLDER / f"{Path(basis).name}-{spacing:g}-{points}" / f"{name}.json"
    if not path.exists():
        try:
            found = equation_of_state(name, volume, basis, spacing, points)
        except FtcdftError as error:
            print(f"{name} failed: {error}", flush=True)
            return {"fit": [np.nan] * 3}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(found))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("names", nargs=-1)
@click.option("--basis", default="standard", show_default=True)
@click.option("--spacing", default=0.06, show_default=True, help="Of the k-points, per angstrom with the 2 pi.")
@click.option("--points", default=7, show_default=True, type=click.IntRange(4), help="Volumes.")
def main(reference: Path, names: tuple[str, ...], basis: str, spacing: float, points: int) -> None:
    known = json.loads(reference.read_text())["crystals"]
    groups = [[one for one in known if word in ("all", one, *one.split())] for word in names]
    if [] in groups:
        raise click.UsageError(f"{names[groups.index([])]} is no crystal: write Si, oxide, 'Si fcc' or all.")
    chosen = list(dict.fromkeys(one for group in groups for one in group)) or SAMPLE
    rows = []
    with ProcessPoolExecutor(share(None)[0]) as pool:
        jobs = [pool.submit(_kept, name, known[name][0], basis, spacing, points) for name in chosen]
        for name, job in zip(chosen, jobs, strict=True):
            found = job.result()
            rows.append({"crystal": name} | measure(found["fit"], known[name]))
            rows[-1] |= {key: found.get(key) for key in ("dropped", "rms_ev", "seconds")}
            print(*(f"{value:.3g}" if isinstance(value, float) else value for value in rows[-1].values()), flush=True)
    report(f"verify-{Path(basis).name}", rows)
    nus = np.array([row["nu"] for row in rows])
    print(f"The median nu is {np.median(nus):.2f}, and {np.sum(nus < 0.33)} of {len(nus)} are under 0.33.")
    errors = {(atomic_numbers[row["crystal"].split()[0]], row["crystal"].split()[1]): row["nu"] for row in rows}
    plots.periodic_table(errors, RESULTS / f"verify-{Path(basis).name}.png", basis)


if __name__ == "__main__":
    main()
