"""Threads that add to the blocks of one array, with a copy of only those blocks that several of them reach."""

import numpy as np

from ftcdft.machine.jit import kernel
from ftcdft.machine.workers import Workers


class Spill:
    """Each of some additions has a block's offset, its size (0 if it is not made) and a thread.

    One thread has a block itself. In `places`, the others have -1 - its offset in a second array of this `size`.
    """

    def __init__(self, offsets: np.ndarray, sizes: np.ndarray, threads: np.ndarray) -> None:
        made = sizes > 0
        keys = (offsets * (threads.max(initial=0) + 1) + threads)[made]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        targets = offsets[made][first]
        spilled = np.diff(targets, prepend=-1) == 0
        lengths = sizes[made][first] * spilled
        starts = np.cumsum(lengths) - lengths
        self.size = int(lengths.sum())
        self.places = offsets.copy()
        self.places[made] = np.where(spilled, -1 - starts, targets)[which]
        self._moves = np.column_stack([targets, starts, lengths])[spilled]

    def add(self, spill: np.ndarray, array: np.ndarray, workers: Workers) -> None:
        """Adds the second array to the first, in a fixed order."""
        if self.size:
            targets = self._moves[:, 0]
            cuts = np.searchsorted(targets, targets[len(targets) * np.arange(1, workers.threads) // workers.threads])
            workers.map(lambda moves: _add(spill, array, moves), np.split(self._moves, np.unique(cuts)))


@kernel
def _add(spill: np.ndarray, array: np.ndarray, moves: np.ndarray) -> None:
    for move in moves:
        target = array[move[0] :]
        source = spill[move[1] :]
        for n in range(move[2]):
            target[n] += source[n]
