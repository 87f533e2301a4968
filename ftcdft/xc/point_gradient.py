"""How the compact density at a grid point, and its gradient, change when the point and the charge move apart.

`slopes` (1 or 4, points) are the energy's derivatives by the field and its gradient.
"""

import numpy as np

from ftcdft.basis.harmonics import FIRST
from ftcdft.integrals.hermite import MAX_TERMS, Gaussians
from ftcdft.integrals.sensitivity import Sensitivity, add_gradient_and_virial, add_sensitivity
from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import scratch
from ftcdft.xc.compact import GaussiansByAtom, NearbyPoints, Visits, evaluate_gaussian, fetch_image, span_of


@kernel
def compact_slopes(
    gaussians: Gaussians,
    coefficients: np.ndarray,
    by_atom: GaussiansByAtom,
    chosen: np.ndarray,
    nearby: NearbyPoints,
    visits: Visits,
    slopes: np.ndarray,
    local: np.ndarray,
    sensitivity: Sensitivity,
    gradient: np.ndarray,
) -> None:
    """Adds to the `chosen` entries' sensitivity, and the opposite pull to the atoms whose points they are."""
    raised = scratch(MAX_TERMS)
    pull = scratch(3)
    vector = scratch(3)
    for image in visits.images:
        host = nearby.host[image]
        last = nearby.start[image + 1] - nearby.start[image]
        distances = fetch_image(nearby, image, (slopes,), len(slopes), local)
        for entry in range(by_atom.start[host] + visits.part, by_atom.start[host + 1], visits.parts):
            if not chosen[entry]:
                continue
            while last and distances[last - 1] > by_atom.outer[entry]:
                last -= 1
            if not last:
                break
            n = by_atom.gaussian[entry]
            span = span_of(by_atom, entry, distances, last, local)
            order = np.int64(gaussians.order[n]) + 1
            for j in range(FIRST[order + 1]):
                raised[j] = 0.0
            evaluate_gaussian(order, (raised,), 0, 1 / gaussians.width[n], by_atom.vector[entry], span, False)
            add_sensitivity(sensitivity, gaussians, n, coefficients, raised, pull)
            for d in range(3):
                vector[d] = nearby.vector[image, d] + by_atom.vector[entry, d]
            add_gradient_and_virial(gradient, nearby.atom[image], vector, pull)
