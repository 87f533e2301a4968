"""The exchange between the fitted products of two atoms, as small matrix products.

With T[i a, j b] = sum_PQ c[i, P, a] V[P, Q] c'[j, Q, b], the four blocks of K are T with the opposite block of D:
K[i, j] = T D[a, b], K[a, b] = T D[i, j], K[i, b] = T D[a, j] and K[a, j] = T D[i, b]. T itself is never made.
The sum over P is taken in pieces, so that a thread's buffers stay small.

One atom's matrices with all functions of the Born-von Karman cell are [spin, cell and function, i and then a].
"""

import math
from typing import NamedTuple

import numpy as np

from ftcdft.exchange.interaction import PADDING, Interaction, fill_interaction, radial_count, table_row
from ftcdft.exchange.partners import Partners
from ftcdft.machine import lapack
from ftcdft.machine.gemm import NN, NT, TN, TT, Matrix, doubles_at, gemm
from ftcdft.machine.jit import inline, kernel
from ftcdft.machine.simd import Pointer, pointer

V, W, OWN, WIDE, NARROW, ROWS, TURN, D, K, SLOPE = range(10)  # the rows of `Buffers.values`
_BUFFER = 2**19  # bytes in one, unless a pair's blocks or a piece need more
_PIECE = 192  # bytes in a row of its functions P, at least
# Small pairs are many and cheap, and their errors add up in a diffuse empty state. So a pair under _SMALL times the
# threshold may lose only its share of it, down to _FINEST.
_SMALL = 200.0
_FINEST = 0.07


class Atoms(NamedTuple):
    """All `Environment`s, for kernels."""

    kind: np.ndarray
    shape: np.ndarray  # (atoms, 3), of the coefficients
    coefficients: np.ndarray  # addresses
    turn: np.ndarray  # addresses
    singular: np.ndarray  # (atoms, rank)
    tails: np.ndarray  # (atoms, 2) addresses, of those by rank and by function
    start: np.ndarray  # (atoms + 1,) in the next three
    weight: np.ndarray
    function: np.ndarray
    cell: np.ndarray  # a row of `cells`
    cells: np.ndarray  # (n, 3)
    mesh: np.ndarray  # (3,)
    flips: np.ndarray  # (3,)
    functions: int
    blas: int


class Needs(NamedTuple):
    """Of each pair."""

    counts: np.ndarray  # (n, 5): the radial functions P and Q, the ranks a and b, the second atom's functions n
    threshold: np.ndarray  # for V
    size: np.ndarray  # an estimate of K's norm


class Folding(NamedTuple):
    """Where the `Atoms.cells` around one cell begin in the Born-von Karman cell, and the sign of D there."""

    places: np.ndarray
    signs: np.ndarray


class Buffers(NamedTuple):
    """Of one thread. The type of `values` is that of the matrix products."""

    values: np.ndarray
    blas: int
    folding: Folding
    angles: np.ndarray
    waves: np.ndarray
    whole_v: np.ndarray  # in double precision


def buffers_for(
    atom: int, partners: Partners, needs: Needs, atoms: Atoms, tables: Interaction, spins: int, real: type
) -> Buffers:
    """Just enough for these pairs, in this precision."""
    ni = atoms.shape[atom, 0]
    nj = atoms.shape[partners.atom, 0]
    own, theirs, na, nb, around = needs.counts.T
    p = tables.first[atoms.kind[atom], own]
    q = tables.first[atoms.kind[partners.atom], theirs]
    side = np.maximum(ni, nj)
    for_each_p = np.max([side * side, side * na, side * nb, q], axis=0)
    piece = np.minimum(p, np.maximum(_PIECE, _BUFFER // for_each_p) // np.dtype(real).itemsize)
    blocks = [(ni + na) * around, (nj + nb) * around, spins * (ni + na) * (nj + nb), q * nb]
    values = np.empty((SLOPE + 1, np.max([piece * for_each_p, *blocks])), real)
    angles = len(tables.couplings.rows) ** 4 * PADDING
    lengths = angles, 2 * len(tables.waves) * (q.max() + 1), np.max((p + 1) * (q + PADDING))
    blas = lapack.address("sgemm") if real is np.float32 else atoms.blas
    return Buffers(values, blas, new_folding(atoms), *map(np.zeros, lengths))


def new_folding(atoms: Atoms) -> Folding:
    """For `fold` to fill."""
    return Folding(np.empty(len(atoms.cells), np.int64), np.empty(len(atoms.cells)))


@inline
def fold(atoms: Atoms, cell: np.ndarray, folding: Folding) -> None:
    """Fills it for this cell."""
    for n in range(len(atoms.cells)):
        place = odd = 0
        for d in range(3):
            turns, inside = divmod(np.int32(cell[d] + atoms.cells[n, d]), np.int32(atoms.mesh[d]))
            place = place * atoms.mesh[d] + inside
            odd = odd + turns * atoms.flips[d]
        folding.places[n] = place * atoms.functions
        folding.signs[n] = 1 - 2 * (odd & 1)


@kernel
def choose(
    atom: int,
    rank: int,
    partners: Partners,
    atoms: Atoms,
    tables: Interaction,
    sizes: np.ndarray,
    threshold: float,
    needs: Needs,
    folding: Folding,
) -> None:
    """What each pair needs to get K within the threshold. `sizes` are the norms of D with each function."""
    for pair in range(len(partners.atom)):
        other = partners.atom[pair]
        vector = partners.vector[pair]
        square = 1e-100
        fold(atoms, partners.cell[pair], folding)
        for n in range(atoms.start[other], atoms.start[other + 1]):
            square += (atoms.weight[n] * sizes[folding.places[atoms.cell[n]] + atoms.function[n]]) ** 2
        a = atoms.kind[atom]
        b = atoms.kind[other]
        counts = needs.counts[pair]
        limit = threshold / math.sqrt(square)
        row = table_row(tables, math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2))
        needs.size[pair] = math.sqrt(square) * tables.tails[0, a, b, row, 0]
        limit *= min(max(needs.size[pair] / (_SMALL * threshold), _FINEST), 1.0)
        counts[0] = radial_count(tables, 0, a, b, row, limit)
        counts[1] = radial_count(tables, 0, b, a, row, limit)
        needs.threshold[pair] = limit
        own = tables.tails[0, a, b, row]
        theirs = tables.tails[0, b, a, row]
        atom_tails = atoms.tails
        counts[2] = _enough(doubles_at(atom_tails[atom, 0]), min(atoms.shape[atom, 2], rank), own, limit)
        counts[3] = _enough(doubles_at(atom_tails[other, 0]), atoms.shape[other, 2], theirs, limit)
        counts[4] = atoms.shape[other, 0] + _enough(
            pointer(doubles_at(atom_tails[other, 1]), atoms.shape[other, 0] * (len(theirs) - 1)),
            atoms.start[other + 1] - atoms.start[other] - atoms.shape[other, 0],
            theirs,
            limit,
        )


@inline
def _enough(tails: Pointer, count: int, kernel: np.ndarray, limit: float) -> int:
    """The first row of `Environment.tails` whose norm, weighted by the kernel's, is within the limit."""
    low = 0
    high = count
    width = len(kernel) - 1
    while low < high:
        middle = (low + high) // 2
        square = 0.0
        for p in range(width):
            square += tails[middle * width + p] * (kernel[p] ** 2 - kernel[p + 1] ** 2)
        low, high = (middle + 1, high) if square > limit * limit else (low, middle)
    return low


@inline
def buffer(buffers: Buffers, name: int, width: int) -> Matrix:
    """A row of the `values`, as a matrix of this width."""
    return pointer(buffers.values[name], 0), width


@inline
def spin_blocks(buffers: Buffers, name: int, spin: int, sizes: tuple) -> Matrix:
    """One spin's matrix [i and a, j and b] in the buffer D or K."""
    ni, nj, _, _, na, nb = sizes
    return part(buffer(buffers, name, nj + nb), spin * (ni + na), 0)


@inline
def part(matrix: Matrix, row: int, column: int) -> Matrix:
    """The matrix from this element on."""
    return pointer(matrix[0], row * matrix[1] + column), matrix[1]


@inline
def _copy(source: Matrix, target: Matrix, rows: int) -> None:
    """As many columns as the target has."""
    for row in range(rows):
        one = part(source, row, 0)[0]
        other = part(target, row, 0)[0]
        for column in range(target[1]):
            other[column] = one[column]


@inline
def load_pair(
    atom: int, pair: int, partners: Partners, needs: Needs, atoms: Atoms, tables: Interaction, buffers: Buffers
) -> tuple:
    """Fills `whole_v` and the other atom's TURN. Returns the sizes i, j, P, Q, a and b."""
    other = partners.atom[pair]
    counts = needs.counts[pair]
    apart = partners.vector[pair]
    kinds = atoms.kind[atom], atoms.kind[other]
    ni = atoms.shape[atom, 0]
    nj = atoms.shape[other, 0]
    na = counts[2]
    nb = counts[3]
    p = tables.first[kinds[0], counts[0]]
    q = tables.first[kinds[1], counts[1]]
    exact = (pointer(buffers.whole_v, 0), q + PADDING)
    vector = (apart[0], apart[1], apart[2])
    spare = pointer(buffers.angles, 0), pointer(buffers.waves, 0)
    fill_interaction(exact, tables, kinds, (counts[0], counts[1]), vector, needs.threshold[pair], spare, atoms.blas)
    _copy((doubles_at(atoms.turn[other]), nj + atoms.shape[other, 2]), buffer(buffers, TURN, nj + nb), counts[4])
    fold(atoms, partners.cell[pair], buffers.folding)
    return ni, nj, p, q, na, nb


@inline
def piece_length(sizes: tuple, buffers: Buffers) -> int:
    """How many P to take at once, in even pieces."""
    ni, nj, p, q, na, nb = sizes
    most = buffers.values.shape[1] // max(max(ni, nj) * max(ni, nj, na, nb), q)
    return (p - 1) // ((p - 1) // most + 1) + 1


@inline
def load_piece(atom: int, other: int, whole: tuple, first: int, length: int, atoms: Atoms, buffers: Buffers) -> tuple:
    """Fills W[j, P, b] = V c' and OWN[i, P, a] = c, for the P from the `first` on. Returns the sizes of this piece."""
    ni, nj, p, q, na, nb = whole
    p = min(length, p - first)
    v = buffer(buffers, V, q)
    _copy(part((pointer(buffers.whole_v, 0), q + PADDING), first, 0), v, p)
    for j in range(nj):
        theirs = buffer(buffers, WIDE, nb)
        w = part(buffer(buffers, W, nb), j * p, 0)
        _copy(part(coefficients(atoms, other), j * atoms.shape[other, 1], 0), theirs, q)
        gemm(buffers.blas, NN, (p, nb, q), v, theirs, w, 0.0)
    for i in range(ni):
        ours = part(coefficients(atoms, atom), i * atoms.shape[atom, 1] + first, 0)
        _copy(ours, part(buffer(buffers, OWN, na), i * p, 0), p)
    return ni, nj, p, q, na, nb


@inline
def coefficients(atoms: Atoms, atom: int) -> Matrix:
    """c[i and P, a] of the atom."""
    return doubles_at(atoms.coefficients[atom]), atoms.shape[atom, 2]


@inline
def load_density(
    density: np.ndarray, spin: int, other: int, count: int, sizes: tuple, atoms: Atoms, buffers: Buffers
) -> None:
    """The pair's four blocks of D, from the first `count` functions around the other atom."""
    shape = sizes[0] + sizes[4], sizes[1] + sizes[5]
    rows = buffer(buffers, ROWS, shape[0])
    out = spin_blocks(buffers, D, spin, sizes)
    for n in range(count):
        cell = atoms.cell[atoms.start[other] + n]
        target = part(rows, n, 0)[0]
        source = density[spin, buffers.folding.places[cell] + atoms.function[atoms.start[other] + n]]
        sign = buffers.folding.signs[cell]
        for a in range(shape[0]):
            target[a] = sign * source[a]
    gemm(buffers.blas, TN, (shape[0], shape[1], count), rows, buffer(buffers, TURN, shape[1]), out, 0.0)


@inline
def add_operator(
    operator: np.ndarray, spin: int, other: int, count: int, sizes: tuple, weight: float, atoms: Atoms, buffers: Buffers
) -> None:
    """The adjoint, from the buffer K."""
    shape = sizes[0] + sizes[4], sizes[1] + sizes[5]
    rows = buffer(buffers, ROWS, shape[0])
    k = spin_blocks(buffers, K, spin, sizes)
    gemm(buffers.blas, NT, (count, shape[0], shape[1]), buffer(buffers, TURN, shape[1]), k, rows, 0.0)
    for n in range(count):
        cell = atoms.cell[atoms.start[other] + n]
        source = part(rows, n, 0)[0]
        target = operator[spin, buffers.folding.places[cell] + atoms.function[atoms.start[other] + n]]
        factor = weight * buffers.folding.signs[cell]
        for a in range(shape[0]):
            target[a] += factor * source[a]


@inline
def add_exchange(spin: int, sizes: tuple, keep: float, buffers: Buffers) -> None:
    """Adds the piece's share to `keep` times the buffer K, from D."""
    ni, nj, p, _, na, nb = sizes
    blas = buffers.blas
    own = buffer(buffers, OWN, na)
    w = buffer(buffers, W, nb)
    d = spin_blocks(buffers, D, spin, sizes)
    k = spin_blocks(buffers, K, spin, sizes)
    wide = buffer(buffers, WIDE, 0)[0]
    narrow = buffer(buffers, NARROW, p)

    gemm(blas, NN, (ni * p, nb, na), own, part(d, ni, nj), (wide, nb), 0.0)  # [i, P, b]
    gemm(blas, NT, (ni, nj, p * nb), (wide, p * nb), (w[0], p * nb), k, keep)
    gemm(blas, TN, (nj, p * na, ni), d, (own[0], p * na), (wide, p * na), 0.0)  # [j, P, a]
    gemm(blas, TN, (na, nb, nj * p), (wide, na), w, part(k, ni, nj), keep)
    for i in range(ni):
        gemm(blas, TT, (nj, p, na), part(d, ni, 0), part(own, i * p, 0), part(narrow, i * nj, 0), 0.0)  # [i, j, P]
    gemm(blas, NN, (ni, nb, nj * p), (narrow[0], nj * p), w, part(k, 0, nj), keep)
    for j in range(nj):
        gemm(blas, NT, (ni, p, nb), part(d, 0, nj), part(w, j * p, 0), part(narrow, j * ni, 0), 0.0)  # [j, i, P]
    gemm(blas, TT, (na, nj, ni * p), own, (narrow[0], ni * p), part(k, ni, 0), keep)


@kernel
def exchange(
    atom: int,
    partners: Partners,
    needs: Needs,
    atoms: Atoms,
    tables: Interaction,
    density: np.ndarray,
    operator: np.ndarray,
    kept: np.ndarray,
    buffers: Buffers,
) -> None:
    """Adds the weighted K of all pairs to `operator`. If that is empty, `kept` gets each pair's blocks in turn."""
    at = 0
    for pair in range(len(partners.atom)):
        sizes = load_pair(atom, pair, partners, needs, atoms, tables, buffers)
        other = partners.atom[pair]
        count = needs.counts[pair, 4]
        for spin in range(len(density)):
            load_density(density, spin, other, count, sizes, atoms, buffers)
        length = piece_length(sizes, buffers)
        for first in range(0, sizes[2], length):
            piece = load_piece(atom, other, sizes, first, length, atoms, buffers)
            for spin in range(len(density)):
                add_exchange(spin, piece, 1.0 if first else 0.0, buffers)
        for spin in range(len(operator)):
            add_operator(operator, spin, other, count, sizes, partners.weight[pair], atoms, buffers)
        for n in range(0 if len(operator) else len(density) * (sizes[0] + sizes[4]) * (sizes[1] + sizes[5])):
            kept[at] = partners.weight[pair] * buffers.values[K, n]
            at += 1
