"""What it costs to be right with no settings. `bench.py` runs these."""

from ase.build import bulk, make_supercell

from benchmarks.large import beside_release, released_environment
from benchmarks.measure import INPUTS, ftcdft, report

_ALTERNATING = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]  # planes of the rock-salt lattice, along [111]


def magnets() -> None:
    """A job that searches, beside one that is given the right moments in the right cell. CPU seconds on one thread."""
    iron = bulk("Fe", "bcc", 2.83)
    chromium = bulk("Cr", "bcc", 2.87, cubic=True)
    jobs = {"Fe": (iron, iron, [2.5]), "Cr": (chromium, chromium, [2, -2])}
    for formula, edge, moment in (("NiO", 4.17, 2), ("MnO", 4.45, 5)):
        ordered = make_supercell(bulk(formula, "rocksalt", edge), _ALTERNATING)
        jobs[formula] = bulk(formula, "rocksalt", edge, cubic=True), ordered, [moment, 0, -moment, 0]
    rows = []
    for label, (atoms, ordered, moments) in jobs.items():
        found = ftcdft(atoms, threads=1)
        given = ftcdft(ordered, threads=1, magnetic_moments=moments)
        energies = [one["energy"]["free"] / one["n_atoms"] for one in (found, given)]
        row = {"crystal": label, "order": found["magnetic_states"][0]["order"], "gap/eV": found["gap_ev"]}
        row |= {"with search/s": found["cpu"], "given/s": given["cpu"], "ratio": found["cpu"] / given["cpu"]}
        rows.append(row | {"microhartree per atom": 1e6 * (energies[0] - energies[1])})
        print(rows[-1], flush=True)
    report("magnets", rows)


def nonmagnets() -> None:
    """Crystals that need no search, from their structures alone, beside the last release. The faster of three runs."""
    released = released_environment()
    crystals = {"benzene": INPUTS / "benzene.cif", "Si": bulk("Si"), "MgO": bulk("MgO", "rocksalt", 4.21)}
    report("nonmagnets", [beside_release(label, released, 3, name=name, threads=1) for label, name in crystals.items()])
