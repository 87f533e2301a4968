"""Matrices that a team of ranks holds in parts, and ScaLAPACK's routines for them. The library is found at run time.

As in lapack.py, arrays are C-ordered and vectors are rows, so ScaLAPACK sees the transpose of every matrix.
"""

import ctypes
import ctypes.util
import math
import os
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ftcdft.machine.lapack import LARGEST_INTEGER

_BLOCK = 64  # rows and columns that are dealt out together
_NAMES = "scalapack", "scalapack-openmpi", "scalapack-mpich"


@cache
def library() -> ctypes.CDLL | None:
    """$FTCDFT_SCALAPACK, or else the environment's or the system's. It must use the MPI library that is running."""
    own = sorted(Path(sys.prefix, "lib").glob("libscalapack.*"))
    named = os.environ.get("FTCDFT_SCALAPACK")
    for path in [named] if named else filter(None, [*own, *map(ctypes.util.find_library, _NAMES)]):
        try:
            loaded = ctypes.CDLL(str(path))
            running = ctypes.c_int(0)
            loaded.MPI_Initialized(ctypes.byref(running))  # of the MPI library that it was linked to
        except (OSError, AttributeError):
            continue
        if running.value and hasattr(loaded, "pzheevd_"):
            return loaded
    return None


def fits(size: int, ranks: int) -> bool:
    """Whether 32 bits can count the workspace of an eigenproblem of this size, in a team of so many ranks."""
    rows, columns = (_BLOCK * math.ceil(size / (_BLOCK * count)) for count in _grid(ranks))
    return 1 + 9 * size + 3 * rows * columns + _spare(size) <= LARGEST_INTEGER  # pzheevd's LRWORK, the largest


def _grid(ranks: int) -> tuple[int, int]:
    across = max(n for n in range(1, math.isqrt(ranks) + 1) if ranks % n == 0)
    return ranks // across, across


def _spare(size: int) -> int:
    """Workspace that ScaLAPACK's answers leave out: the back-transformation's, on ranks that hold little."""
    return 4 * _BLOCK * (size + _BLOCK)


def _call(name: str, *arguments: Any) -> None:
    """Fortran takes everything by reference, and then the length of each string."""
    arrays = [np.array(value, np.int32) if isinstance(value, int) else value for value in arguments]
    pointers = [value if isinstance(value, bytes) else ctypes.c_void_p(value.ctypes.data) for value in arrays]
    getattr(library(), f"{name}_")(*pointers, *(ctypes.c_size_t(1) for value in arrays if isinstance(value, bytes)))


@dataclass(frozen=True, eq=False)
class LocalBlock:
    """One rank's share of a matrix of this `shape`: its `values` in the `rows` that it has."""

    values: np.ndarray
    rows: np.ndarray
    shape: tuple[int, int]
    descriptor: np.ndarray

    def from_row(self, first: int = 0) -> tuple:
        """ScaLAPACK's four arguments for the matrix without its rows before `first`."""
        return self.values, 1, first + 1, self.descriptor


class Team:
    """The ranks of `comm`, on a grid that is as square as can be. Whole matrices are on its first rank alone."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._context = np.array(comm.py2f(), np.int32)
        self._grid = _grid(comm.size)
        _call("blacs_gridinit", self._context, b"C", *self._grid[::-1])

    def close(self) -> None:
        """Frees the grid's communicators, of which MPI has few."""
        _call("blacs_gridexit", self._context)

    def empty(self, shape: tuple[int, int], kind: np.dtype) -> LocalBlock:
        """This rank's part of a matrix of zeros."""
        rows, columns = self._held(self._comm.rank, shape)
        descriptor = np.array([1, self._context, *shape[::-1], _BLOCK, _BLOCK, 0, 0, max(len(columns), 1)], np.int32)
        return LocalBlock(np.zeros((len(rows), len(columns)), kind), rows, shape, descriptor)

    def scatter(self, matrix: np.ndarray | None) -> LocalBlock:
        """Deals out the first rank's matrix."""
        part = self.empty(*self._comm.bcast(None if matrix is None else (matrix.shape, matrix.dtype)))
        if matrix is None:
            self._comm.Recv(part.values, 0)
            return part
        for rank in range(1, self._comm.size):
            self._comm.Send(np.ascontiguousarray(matrix[np.ix_(*self._held(rank, part.shape))]), rank)
        part.values[:] = matrix[np.ix_(*self._held(0, part.shape))]
        return part

    def gather(self, part: LocalBlock) -> np.ndarray | None:
        """Undoes `scatter`."""
        if self._comm.rank:
            self._comm.Send(part.values, 0)
            return None
        matrix = np.empty(part.shape, part.values.dtype)
        values = part.values
        for rank in range(self._comm.size):
            rows, columns = self._held(rank, part.shape)
            if rank:
                self._comm.Recv(values := np.empty((len(rows), len(columns)), matrix.dtype), rank)
            matrix[np.ix_(rows, columns)] = values
        return matrix

    def eigenpairs(self, matrix: LocalBlock) -> tuple[np.ndarray, LocalBlock]:
        """All eigenvalues and vectors, from the lower triangle, which is overwritten."""
        n = matrix.shape[0]
        kind = matrix.values.dtype
        values = np.empty(n)
        vectors = self.empty(matrix.shape, kind)
        info = np.zeros((), np.int32)
        kinds = (kind, float, np.int32) if kind.kind == "c" else (kind, np.int32)

        def call(spaces: list[np.ndarray], ask: bool) -> None:
            work = [argument for space in spaces for argument in (space, -1 if ask else len(space))]
            name = "pzheevd" if kind.kind == "c" else "pdsyevd"
            _call(name, b"V", b"U", n, *matrix.from_row(), values, *vectors.from_row(), *work, info)

        call(sizes := [np.zeros(1, one) for one in kinds], True)
        call([np.empty(int(size[0].real) + _spare(n), size.dtype) for size in sizes], False)
        if info:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        return values, vectors

    def projected(self, matrix: LocalBlock, basis: LocalBlock, first: int) -> LocalBlock:
        """B M B^H, with B the rows of `basis` from `first` on, and M given by its lower triangle."""
        n = matrix.shape[0]
        kind = matrix.values.dtype
        one, zero = np.array([[1], [0]], kind)
        m = n - first
        rows = basis.from_row(first)
        half = self.empty((m, n), kind)
        out = self.empty((m, m), kind)
        name = "pzhemm" if kind.kind == "c" else "pdsymm"
        _call(name, b"L", b"U", n, m, one, *matrix.from_row(), *rows, zero, *half.from_row())
        _call(_gemm(kind), b"C", b"N", m, m, n, one, *rows, *half.from_row(), zero, *out.from_row())
        return out

    def combined(self, weights: LocalBlock, count: int, basis: LocalBlock, first: int) -> LocalBlock:
        """W B, with W the first `count` rows of `weights`, and B as in `projected`."""
        n = basis.shape[1]
        kind = basis.values.dtype
        one, zero = np.array([[1], [0]], kind)
        out = self.empty((count, n), kind)
        factors = (*basis.from_row(first), *weights.from_row())
        _call(_gemm(kind), b"N", b"N", n, count, n - first, one, *factors, zero, *out.from_row())
        return out

    def _held(self, rank: int, shape: tuple[int, int]) -> list[np.ndarray]:
        places = zip(shape, self._grid, divmod(rank, self._grid[1]), strict=True)
        return [np.flatnonzero(np.arange(size) // _BLOCK % count == place) for size, count, place in places]


def _gemm(kind: np.dtype) -> str:
    return "pzgemm" if kind.kind == "c" else "pdgemm"
