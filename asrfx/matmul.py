"""The float32 matrix product of networks.

BLAS rounds a row by where it stands in the matrix, and falls back to narrow vectors on processors
newer than itself. Here each value is one sum, taken in order, in the widest vectors there are.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from asrfx.arrays import F32
from asrfx.jit import leaf_kernel
from asrfx.simd import LANES, MANY_REGISTERS, aligned, fma, of_width, store

_ROWS = 6
_COLUMNS = (
    4 * LANES if MANY_REGISTERS else LANES
)  # a tile then fills three quarters of the registers
_load, _splat, _ = of_width(_COLUMNS)


def matmul(a: F32, b: F32, out: F32 | None = None, *, symmetric: bool = False) -> F32:
    """Return `a @ b`. Either may be transposed, or have rows that overlap.

    Of a product that is known to be `symmetric`, the upper triangle is computed and mirrored.
    """
    (m, k), n = a.shape, b.shape[1]
    out = np.empty((m, n), np.float32) if out is None else out
    if b.shape != (k, n) or out.shape != (m, n) or not k or (symmetric and m != n):
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    if m and n:
        _multiply(*_flat(a), *_flat(b), aligned(k + _ROWS, _COLUMNS).ravel(), out, symmetric)
    return out


def _flat(matrix: F32) -> tuple[F32, np.uint64, np.uint64]:
    """The memory that it spans, and its two strides: one compiled kernel serves every layout."""
    if matrix.dtype != np.float32 or min(matrix.strides) < 0:
        matrix = matrix.astype(np.float32, order="C")
    (m, n), down, across = matrix.shape, matrix.strides[0] // 4, matrix.strides[1] // 4
    span = as_strided(matrix, [(m - 1) * down + (n - 1) * across + 1], [4], writeable=False)
    return span, np.uint64(down), np.uint64(across)


@leaf_kernel
def _multiply(
    a: F32, a_down: np.uint64, a_across: np.uint64, b: F32, b_down: np.uint64, b_across: np.uint64,
    room: F32, out: F32, symmetric: bool,
) -> None:  # fmt: skip
    tile, panel = room[: _ROWS * _COLUMNS], room[_ROWS * _COLUMNS :]
    (m, n), depth, u = out.shape, len(panel) // _COLUMNS, np.uint64
    for left in range(0, n, _COLUMNS):
        width = min(_COLUMNS, n - left)
        for k in range(depth):  # these columns of b, packed so that they stay in the cache
            start = u(k) * b_down + u(left) * b_across
            if b_across == 1 and width == _COLUMNS:
                store(panel, k * _COLUMNS, _load(b, start))
            else:
                for j in range(width):
                    panel[u(k * _COLUMNS + j)] = b[start + u(j) * b_across]
        for top in range(0, left + width if symmetric else m, _ROWS):
            last = m - 1  # which stands in for any rows past it
            r0, r1 = u(top) * a_down, u(min(top + 1, last)) * a_down
            r2, r3 = u(min(top + 2, last)) * a_down, u(min(top + 3, last)) * a_down
            r4, r5 = u(min(top + 4, last)) * a_down, u(min(top + 5, last)) * a_down
            s0 = s1 = s2 = s3 = s4 = s5 = _splat(np.float32(0))
            for k in range(depth):
                row, at = _load(panel, k * _COLUMNS), u(k) * a_across
                s0, s1 = fma(_splat(a[r0 + at]), row, s0), fma(_splat(a[r1 + at]), row, s1)
                s2, s3 = fma(_splat(a[r2 + at]), row, s2), fma(_splat(a[r3 + at]), row, s3)
                s4, s5 = fma(_splat(a[r4 + at]), row, s4), fma(_splat(a[r5 + at]), row, s5)
            for i, sums in enumerate((s0, s1, s2, s3, s4, s5)):
                store(tile, i * _COLUMNS, sums)
            for i in range(min(_ROWS, m - top)):
                if width == _COLUMNS:
                    store(out[top + i], left, _load(tile, i * _COLUMNS))
                else:
                    for j in range(width):
                        out[top + i, left + j] = tile[i * _COLUMNS + j]
    for i in range(m if symmetric else 0):
        for j in range(i):
            out[u(i), u(j)] = out[u(j), u(i)]
