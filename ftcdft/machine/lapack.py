"""The steps of a Hermitian eigenproblem, from SciPy's LAPACK but without the GIL.

Arrays are C-ordered, real or complex, and are overwritten. LAPACK so sees the transpose, and every
vector here is a row: an eigenvector's row is the complex conjugate of the usual column.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

_BLOCK = 64  # columns of work space for each row of the matrix


@cache
def _routine(name: str) -> Callable:
    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]  # type: ignore[attr-defined]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    read = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(read(capsule, label))


def address(name: str) -> int:
    """Of a routine, for kernels."""
    return ctypes.cast(_routine(name), ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def _call(names: str, like: np.ndarray, *arguments: bytes | int | np.ndarray) -> int:
    """Calls the real or the complex one of two routines, and returns its `info`."""
    info = ctypes.c_int(0)
    pointers = [
        a
        if isinstance(a, bytes)
        else ctypes.byref(ctypes.c_int(a))
        if isinstance(a, int)
        else ctypes.c_void_p(a.ctypes.data)
        for a in arguments
    ]
    name = names.split()[like.dtype == complex]
    _routine(name)(*pointers, *(() if name in cython_blas.__pyx_capi__ else (ctypes.byref(info),)))
    return info.value


def cholesky(matrix: np.ndarray) -> bool:
    """Factors the lower triangle. False if the matrix is not positive definite."""
    return _call("dpotrf zpotrf", matrix, b"U", len(matrix), matrix, len(matrix)) == 0


def solve(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows @ inverse(matrix), in place, from the matrix's Cholesky factor."""
    _call("dpotrs zpotrs", factor, b"U", len(factor), len(rows), factor, len(factor), rows, len(factor))
    return rows


def times_hermitian(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, from the matrix's lower triangle. Neither is overwritten."""
    out, n, (one, zero) = np.empty_like(rows), len(matrix), np.array([[1], [0]], matrix.dtype)
    _call("dsymm zhemm", matrix, b"L", b"U", n, len(rows), one, matrix, n, rows, n, zero, out, n)
    return out


def _tridiagonalise(matrix: np.ndarray, factor: np.ndarray | None) -> tuple[np.ndarray, ...]:
    n = len(matrix)
    if factor is not None:
        _call("dsygst zhegst", matrix, 1, b"U", n, matrix, n, factor, n)
    diagonal, beside, reflectors, work = (
        np.empty(n),
        np.empty(n),
        np.empty(n, matrix.dtype),
        np.empty(_BLOCK * (n + 70), matrix.dtype),
    )
    _call("dsytrd zhetrd", matrix, b"U", n, matrix, n, diagonal, beside, reflectors, work, len(work))
    return diagonal, beside, reflectors, work


def eigenvalues(matrix: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
    """All eigenvalues (n,), rising, from the lower triangle, in the metric whose Cholesky `factor` is given."""
    values, beside, _, _ = _tridiagonalise(matrix, factor)
    _call("dsterf", values, len(values), values, beside)
    return values


def eigenpairs(matrix: np.ndarray, count: int, factor: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` eigenvalues and their vectors (count, n), in the metric whose Cholesky `factor` is given."""
    n = len(matrix)
    count = min(count, n)
    values, beside, reflectors, work = _tridiagonalise(matrix, factor)
    vectors, buffer, indices = np.empty((n, n)), np.empty(n * n + 4 * n + 1), np.empty(5 * n + 3, np.int32)
    if _call("dstedc", values, b"I", n, values, beside, vectors, n, buffer, len(buffer), indices, len(indices)):
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    vectors = vectors[:count].astype(matrix.dtype, copy=count < n)
    _call("dormtr zunmtr", matrix, b"L", b"U", b"N", n, count, matrix, n, reflectors, vectors, n, work, len(work))
    if factor is not None:
        _call("dtrsm ztrsm", matrix, b"L", b"U", b"N", b"N", n, count, np.ones(1, matrix.dtype), factor, n, vectors, n)
    return values[:count], vectors
