"""The derivatives of the exchange-correlation energy, as the quadrature sums it."""

from functools import partial

import numpy as np

from ftcdft.integrals.sensitivity import Sensitivity, new_gradient
from ftcdft.machine.simd import LANES
from ftcdft.waves.probe import WaveProbe
from ftcdft.xc import compact, partition_gradient
from ftcdft.xc.point_gradient import compact_slopes, spline_slopes
from ftcdft.xc.points import Patch, PointSet, Run
from ftcdft.xc.quadrature import Quadrature, SpinField

Place = tuple[int, int]  # the density or tau, and the spin


def xc_sensitivity(
    xc: Quadrature, density: list[list[SpinField]], probe: WaveProbe
) -> dict[Place, tuple[np.ndarray, Sensitivity]]:
    """The diffuse pairs' potentials and the compact ones' sensitivities. All else goes to `probe.gradient`."""
    sensitivities = {(kind, spin): Sensitivity.of(xc.pairs[kind]) for kind, spin in np.ndindex(len(xc.pairs), xc.spins)}
    xc.load(density)
    for own in xc.sets():
        slopes = xc.new_fields(own)
        gradients = xc.workers.map(partial(_on_points, xc, own, density, slopes), own.runs)
        for (kind, spin), sensitivity in sensitivities.items():
            values = slopes[spin, xc.rows[kind]]
            work = partial(_on_pairs, xc, own, kind, density[kind][spin].compact, values, sensitivity)
            gradients += xc.workers.map(work, own.by_host[kind])
            xc.splines[kind][spin].spread(own.points, values, own.tiles)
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
    return found


def _on_points(
    xc: Quadrature, own: PointSet, density: list[list[SpinField]], fields: np.ndarray, run: Run
) -> np.ndarray:
    """The gradient from a run's points and weights. It leaves the energy's slopes in its rows of the `fields`."""
    xc.add_smooth(own, run, fields)
    smooth = fields[:, :, run.rows].copy()
    xc.add_compact(own, run, density, fields)
    slopes = np.zeros_like(smooth)
    energies = np.empty(smooth.shape[2])
    xc.functional.evaluate(np.ascontiguousarray(fields[:, :, run.rows]), own.weights[run.rows], slopes, energies)
    fields[:, :, run.rows] = slopes

    gradient = new_gradient(len(xc.positions))
    # The smooth field is n(G) / volume, and its gradient is taken along strained axes.
    gradient[-3:] -= np.vdot(smooth, slopes) * np.eye(3) + (smooth[:, 1:4] @ slopes[:, 1:4].mT).sum(axis=0)
    for patch in run.patches:
        places = np.ascontiguousarray(own.points[:, patch.rows])
        points = places - xc.positions[patch.atom, :, None]
        pulls = np.empty_like(points)
        for splines, rows in zip(xc.splines, xc.rows, strict=True):
            for spline, values in zip(splines, fields[:, rows, patch.rows], strict=True):
                spline_slopes(spline.field, spline.inverse, places, np.ascontiguousarray(values), pulls)
                gradient[patch.atom] += pulls.sum(axis=1)
                gradient[-3:] -= pulls @ points.T  # the field is strained with the cell, and the spheres are not
        _add_weights(
            patch, points, energies[patch.rows.start - run.rows.start :][: len(patch.radii)], xc.becke, gradient
        )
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
    buffer = compact.buffer_for(nearby, visits, 1)
    compact_slopes(
        xc.pairs[kind], coefficients, xc.by_atom[kind], nearby, visits, slopes, buffer, sensitivity, gradient
    )
    return gradient


def _add_weights(patch: Patch, points: np.ndarray, energies: np.ndarray, becke: bool, gradient: np.ndarray) -> None:
    count = len(patch.hosts)
    radii = patch.radii
    lanes = np.zeros((count, 3, 1 if becke else LANES))
    if becke:
        partition_gradient.becke_slopes(points, radii, energies, patch.around, lanes, np.empty((2, count)))
    else:
        partition_gradient.stockholder_slopes(points, radii, energies, patch.around, lanes, np.empty((count, LANES)))
    slopes = lanes.sum(axis=2)
    np.add.at(gradient, patch.hosts, slopes)
    gradient[patch.atom] -= slopes.sum(axis=0)
    gradient[-3:] += slopes.T @ patch.around.vector
