"""The derivatives of the exchange-correlation energy, as the quadrature sums it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ftcdft.integrals.sensitivity import Sensitivity, new_gradient
from ftcdft.waves.probe import WaveProbe
from ftcdft.xc import compact, partition_gradient
from ftcdft.xc.point_gradient import compact_slopes
from ftcdft.xc.points import Patch, PointSet, Run
from ftcdft.xc.quadrature import Quadrature, Sample, SpinField, samples_of

Place = tuple[int, int]  # the density or tau, and the spin


class XcDerivatives(NamedTuple):
    """For each `Place`, the diffuse pairs' potential and the compact ones' sensitivity; and what `sample` gives."""

    by_pairs: dict[Place, tuple[np.ndarray, Sensitivity]]
    energy: float
    samples: list[Sample]


def xc_derivatives(xc: Quadrature, density: list[list[SpinField]], probe: WaveProbe) -> XcDerivatives:
    """All that is not by the pairs goes to `probe.gradient`."""
    sensitivities = {(kind, spin): Sensitivity.of(xc.pairs[kind]) for kind, spin in np.ndindex(len(xc.pairs), xc.spins)}
    xc.load(density)
    energy = 0.0
    samples = []
    for own in xc.sets:
        slopes = xc.smooth_fields(own)
        sampled = np.empty((xc.spins, len(own.weights)))
        on_runs = xc.workers.map(partial(_on_points, xc, own, density, slopes, sampled), own.runs)
        energy += sum(one for one, _ in on_runs)
        samples += samples_of(own, sampled)
        gradients = [one for _, one in on_runs]
        pulls = np.zeros_like(own.points)
        for (kind, spin), sensitivity in sensitivities.items():
            values = slopes[spin, xc.rows[kind]]
            work = partial(_on_pairs, xc, own, kind, density[kind][spin].compact, values, sensitivity)
            gradients += xc.workers.map(work, own.by_host[kind])
            xc.splines[kind][spin].add_pulls(own.points, values, pulls, own.tiles)
            xc.splines[kind][spin].spread(own.points, values, own.tiles)
        gradients += xc.workers.map(partial(_of_pulls, xc, own, pulls), own.runs)
        probe.gradient[:] += sum(gradients)
    found = {}
    for (kind, spin), sensitivity in sensitivities.items():
        potential = xc.splines[kind][spin].potential()
        pairs = xc.pairs[kind]
        if xc.wide[kind]:
            chosen = np.ones(len(pairs.host), bool)
            chosen[xc.by_atom[kind].gaussian] = False
            probe(sensitivity, pairs, density[kind][spin].compact, potential, chosen=chosen)
        found[kind, spin] = potential, sensitivity
    return XcDerivatives(found, xc.workers.sum(energy), samples)


def _on_points(
    xc: Quadrature, own: PointSet, density: list[list[SpinField]], fields: np.ndarray, sampled: np.ndarray, run: Run
) -> tuple[float, np.ndarray]:
    """A run's energy, and the gradient from its weights. Its rows of the smooth `fields` become the energy's slopes."""
    smooth = fields[:, :, run.rows].copy()
    xc.add_compact(own, run, density, fields)
    sampled[:, run.rows] = fields[:, 0, run.rows]
    slopes = np.zeros_like(smooth)
    energies = np.empty(smooth.shape[2])
    values = np.ascontiguousarray(fields[:, :, run.rows])
    energy = xc.functional.evaluate(values, own.weights[run.rows], slopes, energies)
    fields[:, :, run.rows] = slopes

    gradient = new_gradient(len(xc.positions))
    # The smooth field is n(G) / volume, and its gradient is taken along strained axes.
    gradient[-3:] -= np.vdot(smooth, slopes) * np.eye(3) + (smooth[:, 1:4] @ slopes[:, 1:4].mT).sum(axis=0)
    for patch in run.patches:
        points = own.points[:, patch.rows] - xc.positions[patch.atom, :, None]
        _add_weights(patch, points, energies[patch.rows.start - run.rows.start :][: len(patch.radii)], gradient)
    return energy, gradient


def _of_pulls(xc: Quadrature, own: PointSet, pulls: np.ndarray, run: Run) -> np.ndarray:
    """The gradient from the smooth field's pull on a run's points. It is strained with the cell, and they are not."""
    gradient = new_gradient(len(xc.positions))
    for atom, rows, *_ in run.patches:
        gradient[atom] += pulls[:, rows].sum(axis=1)
        gradient[-3:] -= pulls[:, rows] @ (own.points[:, rows] - xc.positions[atom, :, None]).T
    return gradient


def _on_pairs(
    xc: Quadrature,
    own: PointSet,
    kind: int,
    coefficients: np.ndarray,
    slopes: np.ndarray,
    sensitivity: Sensitivity,
    visits: compact.Visits,
) -> np.ndarray:
    """Adds to the sensitivity of some compact pairs, and returns the gradient from their pull on the points."""
    gradient = new_gradient(len(xc.positions))
    nearby = own.nearby[kind]
    for chosen, real in xc.precisions(kind, rough=True):
        entries = xc.pairs[kind], coefficients, xc.by_atom[kind], chosen
        buffer = compact.buffer_for(nearby, visits, 1, real)
        compact_slopes(*entries, nearby, visits, slopes, buffer, sensitivity, gradient)
    return gradient


def _add_weights(patch: Patch, points: np.ndarray, energies: np.ndarray, gradient: np.ndarray) -> None:
    if patch.claims is None:
        slopes = np.zeros((len(patch.hosts), 3))
        partition_gradient.becke_slopes(points, patch.radii, energies, patch.around, slopes, np.empty((2, len(slopes))))
    else:
        slopes = partition_gradient.stockholder_slopes(points, patch.radii, energies, patch.claims, patch.around)
    np.add.at(gradient, patch.hosts, slopes)
    gradient[patch.atom] -= slopes.sum(axis=0)
    gradient[-3:] += slopes.T @ patch.around.vector
