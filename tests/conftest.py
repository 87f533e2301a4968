import gc
import os

import pytest

# Before NumPy is imported, which is when BLAS reads them. A test that is about threads asks for its own.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"  # a waiting rank of MPICH sleeps, and leaves its core to the others


def pytest_collection_finish():
    """What the imports made lives to the end. Scanning it again and again slows numba's compiler."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _usual_kernels():
    """Parallel workers share out the compiling. Otherwise each would wait for the kernel that another has begun."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        from ftcdft.machine import ahead

        for name, kind in ahead.usual():
            ahead.resolve_name(name).prepare(kind, wait=False)


@pytest.fixture(scope="module")
def workers():
    from cells import MEMORY

    from ftcdft.machine.workers import Workers

    with Workers(2, MEMORY) as workers:
        yield workers
