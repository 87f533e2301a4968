from itertools import product

import numpy as np

from ftcdft.machine.jit import inline, kernel


@inline
def _countdown(first, out):
    for n in range(first, -1, -1):
        out[n] += 1


@kernel
def _visit(start, stop, step, out) -> int:
    count = 0
    for value in range(start, stop, step):
        out[0, count] = value
        count += 1
    for value in range(start, stop):
        out[1, value] += 1
    for value in range(stop):
        _countdown(value, out[2])
    return count


def test_a_kernels_range_is_pythons():
    for start, stop, step in product(range(-4, 5), range(-4, 5), (-3, -1, 1, 2, 9)):
        found, expected = np.zeros((2, 3, 9), np.int64)
        assert _visit(start, np.int8(stop), step, found) == _visit.__wrapped__(start, stop, step, expected)
        np.testing.assert_array_equal(found, expected)
