"""Deltas and splicing over concatenated utterances. Each utterance's edge frames repeat."""

import numpy as np

from asrfx.arrays import F32, F64, I64
from asrfx.features.ragged import checked_utterances
from asrfx.jit import leaf_kernel
from asrfx.simd import LANES, fma, load, splat, store

_AT_ONCE = 6  # frames, whose sums stay in registers


def add_deltas(frames: F32, offsets: I64, order: int, window: int = 2) -> F32:
    """Append `order` levels of HTK's regression coefficients: (n_frames, dim * (order + 1)).

    d[t] = sum_k k (c[t + k] - c[t - k]) / (2 sum_k k²), for k from 1 to `window`. Each level is
    the regression of the one before.
    """
    frames, offsets = checked_utterances(frames, offsets)
    if order < 0 or window < 1:
        raise ValueError(f"cannot take deltas of order {order} over a window of {window}")
    dim, longest = frames.shape[1], np.diff(offsets).max(initial=0)
    lags = np.arange(1, window + 1)
    weights = (lags / (2 * np.sum(lags**2))).astype(np.float32)
    out = np.empty((len(frames), dim * (order + 1)), np.float32)
    scratch = np.empty((2, (longest + 2 * window) * dim), np.float32)
    _regress(frames.ravel(), offsets, dim, order, weights, scratch, out)
    return out


def splice(frames: F32, offsets: I64, width: int = 11) -> F32:
    """Join each frame with its neighbours, oldest first: (n_frames, width * dim)."""
    frames, offsets = checked_utterances(frames, offsets)
    _check_width(width)
    out = np.empty((len(frames), width * frames.shape[1]), np.float32)
    _splice(frames.ravel(), offsets, frames.shape[1], width, out)
    return out


def splice_and_project(frames: F32, offsets: I64, width: int, matrix: F64) -> F32:
    """Return `splice(frames, offsets, width) @ matrix.T`, without writing the spliced frames."""
    frames, offsets = checked_utterances(frames, offsets)
    _check_width(width)
    dim, longest = frames.shape[1], np.diff(offsets).max(initial=0)
    columns = np.zeros((width * dim, -(-len(matrix) // LANES) * LANES), np.float32)
    columns[:, : len(matrix)] = matrix.T
    out = np.empty((len(frames), len(matrix)), np.float32)
    padded = np.zeros((longest + width + _AT_ONCE) * dim, np.float32)
    tile = np.empty((_AT_ONCE, columns.shape[1]), np.float32)
    _project_windows(frames, offsets, columns, padded, tile, out)
    return out


def _check_width(width: int) -> None:
    if width < 1 or width % 2 == 0:
        raise ValueError(f"the splice width must be odd and positive, not {width}")


@leaf_kernel
def _project_windows(
    frames: F32, offsets: I64, columns: F32, padded: F32, tile: F32, out: F32
) -> None:
    # In a padded utterance, frame t's window is the run of memory that starts at t * dim.
    dim, (span, size) = frames.shape[1], columns.shape
    reach = span // dim // 2
    for u in range(len(offsets) - 1):
        first, n_frames = offsets[u], offsets[u + 1] - offsets[u]
        for t in range(n_frames + 2 * reach if n_frames else 0):
            source, row = frames[first + min(max(t - reach, 0), n_frames - 1)], padded[t * dim :]
            for i in range(dim):
                row[i] = source[i]
        for t in range(0, n_frames, _AT_ONCE):
            x0, x1, x2 = padded[t * dim :], padded[(t + 1) * dim :], padded[(t + 2) * dim :]
            x3, x4, x5 = padded[(t + 3) * dim :], padded[(t + 4) * dim :], padded[(t + 5) * dim :]
            for j in range(0, size, LANES):
                a = b = c = d = e = f = splat(0.0)
                for i in range(span):
                    m = load(columns, i * size + j)
                    a, b = fma(splat(x0[i]), m, a), fma(splat(x1[i]), m, b)
                    c, d = fma(splat(x2[i]), m, c), fma(splat(x3[i]), m, d)
                    e, f = fma(splat(x4[i]), m, e), fma(splat(x5[i]), m, f)
                for k, sums in enumerate((a, b, c, d, e, f)):
                    store(tile, k * size + j, sums)
            for k in range(min(_AT_ONCE, n_frames - t)):
                source, row = tile[k], out[first + t + k]
                for i in range(len(row)):
                    row[i] = source[i]


@leaf_kernel
def _regress(
    flat: F32, offsets: I64, dim: int, order: int, weights: F32, scratch: F32, out: F32
) -> None:
    # A padded utterance is one flat vector, so each lag is one long loop, which vectorises.
    margin = len(weights) * dim
    for u in range(len(offsets) - 1):
        first, n_frames = offsets[u], offsets[u + 1] - offsets[u]
        size = n_frames * dim
        source, level_values = flat[first * dim :], scratch[0, margin:]
        for i in range(size):
            level_values[i] = source[i]
        for level in range(order + 1 if n_frames else 0):
            padded = scratch[level % 2]
            for t in range(n_frames):
                row, values = out[first + t, level * dim :], padded[margin + t * dim :]
                for d in range(dim):
                    row[d] = values[d]
            if level == order:
                break
            for i in range(margin):
                padded[i] = padded[margin + i % dim]
                padded[margin + size + i] = padded[margin + size - dim + i % dim]
            slopes = scratch[1 - level % 2, margin:]
            for i in range(size):
                slopes[i] = 0
            for k in range(len(weights)):
                later, earlier = padded[margin + (k + 1) * dim :], padded[margin - (k + 1) * dim :]
                weight = weights[k]
                for i in range(size):
                    slopes[i] += weight * (later[i] - earlier[i])


@leaf_kernel
def _splice(flat: F32, offsets: I64, dim: int, width: int, out: F32) -> None:
    reach = width // 2
    for u in range(len(offsets) - 1):
        first, last = offsets[u], offsets[u + 1] - 1
        for t in range(first, last + 1):
            row = out[t]
            if first <= t - reach and t + reach <= last:  # the window is one run of memory
                source = flat[(t - reach) * dim :]
                for i in range(width * dim):
                    row[i] = source[i]
            else:
                for k in range(width):
                    source = flat[min(max(t + k - reach, first), last) * dim :]
                    for d in range(dim):
                        row[k * dim + d] = source[d]
