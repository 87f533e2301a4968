import numpy as np
import pytest

from ftcdft.machine.jit import kernel
from ftcdft.machine.simd import LANES, exp, exp2, lanes, load, load_first, store, store_first


@kernel
def powers_of_two(values):
    for at in range(0, len(values), lanes(values)):
        store(values, at, exp2(load(values, at) * 0.5 - 1.25))  # sums that the optimiser may reorder


@kernel
def powers_of_e(values):
    for at in range(0, len(values), LANES):
        store(values, at, exp(load(values, at)))


@kernel
def move_first(source, read, target, written):
    store_first(target, 0, written, load_first(source, 0, read))


@pytest.mark.parametrize(("kind", "error"), [(np.float64, 3e-14), (np.float32, 4e-7)])
def test_exp2_is_right_in_either_precision(kind, error):
    x = np.random.default_rng(0).integers(-200_000, 200_000, 4096) / 1024
    values = x.astype(kind)
    powers_of_two(values)
    assert values == pytest.approx(2 ** (x / 2 - 1.25), rel=error, abs=0)


def test_exp_is_right_and_clipped():
    x = np.random.default_rng(0).uniform(-800, 800, 4096)
    values = x.copy()
    powers_of_e(values)
    assert values == pytest.approx(np.exp(x.clip(-700, 700)), rel=3e-14, abs=0)


@pytest.mark.parametrize(("read", "written"), [(0, 3), (3, 5), (8, 2), (11, 11), (4, -1)])
def test_masked_moves_touch_only_the_first_lanes(read, written):
    source, target = np.arange(1.0, 13), np.full(12, -1.0)
    move_first(source, read, target, written)
    assert list(target) == [-1 if i >= min(written, LANES) else source[i] * (i < read) for i in range(12)]
