"""Matrices with tied and fixed parts: one transform in place of the DCT (Li et al. 2004, §2.2)."""

from typing import Literal, NamedTuple

import numpy as np

from asrfx.arrays import F64, I64

Version = Literal["joint", "shared", "separate"]  # Li's versions 1, 2 and 3


class Block(NamedTuple):
    """One free (r, c) matrix, which stands at one or more places in a larger one."""

    rows: I64  # (n_places, r)
    columns: I64  # (n_places, c)

    @property
    def places(self) -> tuple[I64, I64]:
        """The index that takes (n_places, r, c) from the larger matrix."""
        return self.rows[:, :, None], self.columns[:, None, :]

    def gather(self, gradient: F64) -> F64:
        """Turn a gradient by the larger matrix into one by this block: Li (11) to (13)."""
        return gradient[self.places].sum(axis=0)


def whole(shape: tuple[int, ...]) -> list[Block]:
    """Return the blocks of a matrix that is free everywhere."""
    return [Block(np.arange(shape[0])[None], np.arange(shape[1])[None])]


def filterbank_blocks(
    version: Version, shape: tuple[int, ...], orders: int, energy: bool
) -> list[Block]:
    """Return the free parts of a matrix over `orders` runs of [filterbank, any log energy]."""
    if version == "joint":
        return whole(shape)
    rows, columns = (np.arange(n).reshape(orders, -1)[:, : n // orders - energy] for n in shape)
    if version == "shared":
        return [Block(rows, columns)]
    return [Block(r[None], c[None]) for r, c in zip(rows, columns, strict=True)]


def filterbank_matrix(parts: list[F64], energy: bool) -> F64:
    """Return the matrix that applies one (r, c) part to each order, and passes log energy by."""
    r, c = parts[0].shape
    matrix = np.zeros((len(parts), r + energy, len(parts), c + energy))
    for order, part in enumerate(parts):
        matrix[order, :r, order, :c] = part
        matrix[order, r:, order, c:] = 1.0
    return matrix.reshape(len(parts) * (r + energy), -1)


def holds(matrix: F64, blocks: list[Block]) -> bool:
    """Say whether each block is the same at all its places, and no other input reaches its rows."""
    rest = matrix.copy()
    for block in blocks:
        rest[block.places] -= matrix[block.places][0]
    return not any(rest[block.rows].any() for block in blocks)
