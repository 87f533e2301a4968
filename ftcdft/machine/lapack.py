"""The steps of a Hermitian eigenproblem, from SciPy's LAPACK but without the GIL.

Arrays are C-ordered, real or complex, single or double, and are overwritten. LAPACK so sees the transpose, and
every vector here is a row: an eigenvector's row is the complex conjugate of the usual column.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

_BLOCK = 64  # columns of work space for each row of the matrix
_REFLECTORS = 192  # that are applied at once to more vectors than this. LAPACK's 32 reach only 40% of a product's rate.
LARGEST_INTEGER = 2**31 - 1  # of LAPACK, ScaLAPACK and MPI
_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}


def _capsules(name: str) -> dict[str, Any]:
    """The routines of one module of `scipy.linalg`, without the tenth of a second that its package takes."""
    if name in sys.modules:
        return sys.modules[name].__pyx_capi__
    package = find_spec("scipy.linalg")
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    assert spec and spec.loader
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # so that a later import of the package gives it this member
    return module.__pyx_capi__


_BLAS, _LAPACK = (_capsules(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack"))


@cache
def _routine(name: str) -> Callable:
    capsule = (_BLAS | _LAPACK)[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    read = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(read(capsule, label))


def address(name: str) -> int:
    """Of a routine, for kernels."""
    return ctypes.cast(_routine(name), ctypes.c_void_p).value or 0  # type: ignore[arg-type]


def _call(names: str, like: np.ndarray, *arguments: bytes | int | np.ndarray) -> int:
    """Calls the real or the complex one of two routines, in the precision of `like`, and returns its `info`."""
    if any(isinstance(a, int) and a > LARGEST_INTEGER for a in arguments):
        raise OverflowError(f"a size in {names} does not fit LAPACK's integers")
    info = ctypes.c_int(0)
    pointers = [
        a
        if isinstance(a, bytes)
        else ctypes.byref(ctypes.c_int(a))
        if isinstance(a, int)
        else ctypes.c_void_p(a.ctypes.data)
        for a in arguments
    ]
    name = _PREFIXES[like.dtype.char] + names.split()[-(like.dtype.kind == "c")]
    _routine(name)(*pointers, *(() if name in _BLAS else (ctypes.byref(info),)))
    return info.value


def single(array: np.ndarray) -> np.ndarray:
    """In single precision."""
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def double(array: np.ndarray) -> np.ndarray:
    """In double precision."""
    return array.astype(np.result_type(array, float), copy=False)


def block_diagonal(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The real matrix with these along its diagonal."""
    blocks = list(blocks)
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    matrix = np.zeros(corners[-1])
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        matrix[top:bottom, left:right] = block
    return matrix


def cholesky(matrix: np.ndarray) -> bool:
    """Factors the lower triangle. False if the matrix is not positive definite."""
    return _call("potrf", matrix, b"U", len(matrix), matrix, len(matrix)) == 0


def solve(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows @ inverse(matrix), in place, from the matrix's Cholesky factor."""
    if len(rows) == 1:  # for which LAPACK would first copy the factor
        for form in (b"C", b"N"):
            _call("trsv", factor, b"U", form, b"N", len(factor), factor, len(factor), rows, 1)
        return rows
    _call("potrs", factor, b"U", len(factor), len(rows), factor, len(factor), rows, len(factor))
    return rows


def times_hermitian(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, from the matrix's lower triangle. Neither is overwritten."""
    out = np.empty_like(rows)
    n = len(matrix)
    one, zero = np.array([[1], [0]], matrix.dtype)
    _call("symm hemm", matrix, b"L", b"U", n, len(rows), one, matrix, n, rows, n, zero, out, n)
    return out


def divide(rows: np.ndarray, factor: np.ndarray, adjoint: bool = False) -> np.ndarray:
    """rows @ inverse(L), or with the adjoint of L, in place. L is a Cholesky `factor`."""
    n = len(factor)
    one = np.ones(1, factor.dtype)
    _call("trsm", factor, b"L", b"U", b"C" if adjoint else b"N", b"N", n, len(rows), one, factor, n, rows, n)
    return rows


def orthonormalise(rows: np.ndarray, columns: int | None = None) -> np.ndarray:
    """Gram and Schmidt's rows, in place, from independent ones. Columns past the first `columns` only follow along."""
    factor = rows[:, :columns] @ rows[:, :columns].conj().T
    count, n = rows.shape
    one = np.ones(1, rows.dtype)
    if not cholesky(factor):
        raise np.linalg.LinAlgError("the rows are dependent")
    _call("trsm", rows, b"R", b"U", b"N", b"N", n, count, one, factor, count, rows, n)
    return rows


def reduce(matrix: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The lower triangle of inverse(L) @ matrix @ inverse(L)^H, in place. L is a Cholesky `factor`."""
    _call("sygst hegst", matrix, 1, b"U", len(matrix), matrix, len(matrix), factor, len(matrix))
    return matrix


def add_products(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Adds left^H @ right and its adjoint to the lower triangle."""
    n = len(matrix)
    one = np.ones(1, matrix.dtype)
    _call("syr2k her2k", matrix, b"U", b"N", n, len(left), one, left, n, right, n, one, matrix, n)


def weighted_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The lower triangle of rows^H @ diag(weights) @ rows, for real weights of either sign."""
    n = rows.shape[1]
    out = np.zeros((n, n), rows.dtype)
    for sign in (1, -1):
        chosen = sign * weights > 0
        scaled = rows[chosen] * np.sqrt(sign * weights[chosen, None]).astype(out.real.dtype)
        factor, one = np.array([[sign], [1]], out.real.dtype)
        _call("syrk herk", out, b"U", b"N", n, len(scaled), factor, scaled, n, one, out, n)
    return out


def _tridiagonalise(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    n = len(matrix)
    diagonal, beside = np.empty((2, n), matrix.real.dtype)
    reflectors = np.empty(n, matrix.dtype)
    work = np.empty(_BLOCK * (n + 70), matrix.dtype)
    _call("sytrd hetrd", matrix, b"U", n, matrix, n, diagonal, beside, reflectors, work, len(work))
    return diagonal, beside, reflectors, work


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """All eigenvalues (n,), rising, from the lower triangle."""
    values, beside, _, _ = _tridiagonalise(matrix)
    _call("sterf", values, len(values), values, beside)
    return values


def eigenpairs(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` eigenvalues and their vectors (count, n), from the lower triangle."""
    n = len(matrix)
    count = min(count, n)
    values, beside, reflectors, work = _tridiagonalise(matrix)
    solver = _divide_and_conquer if _dividing_workspace(n) <= LARGEST_INTEGER else _robust_representations
    values, vectors = solver(values, beside, count)
    vectors = vectors[:count].astype(matrix.dtype, copy=count < len(vectors))
    return values[:count], _reflected(vectors, matrix, reflectors, work)


def eigenpairs_below(matrix: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues, and the vectors (count, n) of those below `limit`. It is quick where they are few."""
    n = len(matrix)
    diagonal, beside, reflectors, work = _tridiagonalise(matrix)
    values = diagonal.copy()
    _call("sterf", values, n, values, beside.copy())
    if not (count := int(np.searchsorted(values, limit))):
        return values, matrix[:0].copy()
    vectors = np.empty((count, n), diagonal.dtype)
    blocks = np.ones(count, np.int32), np.array([n], np.int32)
    spare = np.empty(5 * n, diagonal.dtype), np.empty(n, np.int32), np.empty(count, np.int32)
    if _call("stein", diagonal, n, diagonal, beside, count, values, *blocks, vectors, n, *spare):
        raise np.linalg.LinAlgError("the eigenvectors did not converge")
    return values, _reflected(vectors.astype(matrix.dtype), matrix, reflectors, work)


def _reflected(vectors: np.ndarray, matrix: np.ndarray, factors: np.ndarray, work: np.ndarray) -> np.ndarray:
    """The tridiagonal form's vectors as those of the matrix, in place.

    Row r of the `matrix` holds v of the reflector 1 - factors[r - 1] v v^H. A block of them is 1 - V T V^H, where
    the inverse of T is V^H V below its diagonal, and 1 / factors on it.
    """
    count, n = vectors.shape
    if count <= _REFLECTORS:
        _call("ormtr unmtr", matrix, b"L", b"U", b"N", n, count, matrix, n, factors, vectors, n, work, len(work))
        return vectors
    one, less = np.array([[1], [-1]], matrix.dtype)
    for first in range(1, n, _REFLECTORS):
        length = min(first + _REFLECTORS, n) - 1
        own = factors[first - 1 : length]
        size = len(own)
        block = np.tril(matrix[first : length + 1, :length], first - 2)
        block[:, first - 1 :] += np.eye(size)
        block[own == 0] = 0
        inverse = block @ block.conj().T
        inverse.flat[:: size + 1] = 1 / np.where(own == 0, 1, own)
        shares = vectors[:, :length] @ block.conj().T
        _call("trtri", matrix, b"L", b"N", size, inverse, size)
        block = np.triu(inverse) @ block
        _call("gemm", matrix, b"N", b"N", length, count, size, less, block, length, shares, size, one, vectors, n)
    return vectors


def _dividing_workspace(n: int) -> int:
    return n * n + 4 * n + 1


def _divide_and_conquer(diagonal: np.ndarray, beside: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """All eigenpairs of a tridiagonal matrix."""
    n = len(diagonal)
    vectors = np.empty((n, n), diagonal.dtype)
    work = np.empty(_dividing_workspace(n), diagonal.dtype)
    indices = np.empty(5 * n + 3, np.int32)
    if _call("stedc", diagonal, b"I", n, diagonal, beside, vectors, n, work, len(work), indices, len(indices)):
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return diagonal, vectors


def _robust_representations(diagonal: np.ndarray, beside: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` of them, in a workspace that is linear in the size."""
    n = len(diagonal)
    values = np.empty_like(diagonal)
    vectors = np.empty((count, n), diagonal.dtype)
    work = np.empty(18 * n, diagonal.dtype)
    indices = np.empty(10 * n, np.int32)
    unused_bound = np.zeros(1, diagonal.dtype)
    found, relative_accuracy = np.zeros((2, 1), np.int32)
    wanted = b"V", b"I", n, diagonal, beside, unused_bound, unused_bound, 1, count
    results = found, values, vectors, n, count, np.empty(2 * n, np.int32), relative_accuracy
    if _call("stemr", diagonal, *wanted, *results, work, len(work), indices, len(indices)):
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
