"""python -m benchmarks.kernels: the main kernels on one core, against a large matrix product on that core.

Only the arithmetic that the result needs is counted: none on padding lanes, box corners or tables.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.measure import INPUTS, report
from ftcdft.basis.harmonics import FIRST
from ftcdft.io.settings import load_input
from ftcdft.io.structures import build_crystal, read_structure
from ftcdft.machine import lapack
from ftcdft.machine.stopwatch import Stopwatch
from ftcdft.machine.workers import Workers
from ftcdft.scf.hamiltonian import Hamiltonian
from ftcdft.scf.model import Model
from ftcdft.scf.plan import decide
from ftcdft.xc.compact import buffer_for, evaluate_at_points
from ftcdft.xc.quadrature import Quadrature


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(9):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def collocation(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Each point in a Gaussian's sphere takes a polynomial in one variable, and three more operations."""
    transform = hamiltonian.products.families[0].transform
    gaussians = transform.gaussians
    ones = np.ones(transform.gaussians.offset[-1])
    flops = 0.0
    spent = 0.0
    for share in transform.shares:
        tasks = share.tasks
        grid = transform.multigrid.grid(share.level)
        points = 4 / 3 * np.pi * (gaussians.depth * gaussians.width)[tasks] ** 1.5 / abs(np.linalg.det(grid.steps))
        flops += points @ (2.0 * gaussians.order[tasks] + 3)
        grid.values.fill(0)
        spent += seconds(partial(transform.collocate, share, (ones,), (grid.values,), True))
    return flops, spent


def quadrature(hamiltonian: Hamiltonian) -> Quadrature:
    return next(term for term in hamiltonian.terms if term.name == "xc").quadrature


def compact_pairs(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """On one run of points. Each in a sphere takes 40 operations for the Gaussian, and 4 for each term."""
    xc = quadrature(hamiltonian)
    gaussians = xc.pairs[0]
    by_atom = xc.by_atom[0]
    points = xc.sets[-1]
    visits = points.runs[-1].visits[0]
    flops = 0.0
    nearby = points.nearby[0]
    ones = np.ones(gaussians.offset[-1])
    for image, host in zip(visits.images, nearby.host[visits.images], strict=True):
        places = nearby.place[:3, nearby.start[image] : nearby.start[image + 1]].T
        for entry in range(by_atom.start[host], by_atom.start[host + 1]):
            inside = np.count_nonzero(
                np.sum((places - by_atom.vector[entry]) ** 2, axis=1) < by_atom.radius[entry] ** 2
            )
            flops += inside * (40 + 4 * FIRST[gaussians.order[by_atom.gaussian[entry]] + 1])
    fields = (np.zeros((4, len(points.weights))),)
    chosen = np.ones_like(by_atom.centred)
    buffer = buffer_for(nearby, visits, 1)
    return flops, seconds(
        lambda: evaluate_at_points(gaussians, (ones,), by_atom, chosen, nearby, visits, fields, buffer, True)
    )


def splines(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Two multiply-adds on each of 512 grid points."""
    spline = quadrature(hamiltonian).splines[0][0]
    points = quadrature(hamiltonian).sets[-1].points
    spline.load(np.zeros(hamiltonian.waves.size, complex))
    out = np.empty((4, points.shape[1]))
    tiles = spline.tiles(points)
    return 2048.0 * points.shape[1], seconds(lambda: spline.interpolate(points, out, tiles))


if __name__ == "__main__":
    settings = load_input(INPUTS / "benzene.yaml", ["symmetry=false"])
    crystal = build_crystal(read_structure(settings.structure), settings)
    model = Model(crystal, decide(crystal, settings))
    matrix, other, product = np.random.default_rng(0).normal(size=(3, 1500, 1500))
    with Workers(1, 8 * 10**9) as workers:
        terms = Hamiltonian(model, model.blocks, model.precision.pair_threshold, workers, Stopwatch())
        found = {"matrix product": (2 * 1500**3, seconds(lambda: np.matmul(matrix, other, out=product)))}
        found |= {f.__name__.replace("_", " "): f(terms) for f in (collocation, compact_pairs, splines)}
        found["tridiagonalisation"] = (4 / 3 * 1500**3, seconds(lambda: lapack.eigenvalues(matrix.copy())))
    rates = {name: flops / spent / 1e9 for name, (flops, spent) in found.items()}
    peak = rates["matrix product"]
    report(
        "kernels",
        [{"kernel": name, "Gflop/s": rate, "% of the product": 100 * rate / peak} for name, rate in rates.items()],
    )
