"""Deltas and splicing over concatenated utterances. Each utterance's edge frames repeat."""

import numpy as np

from asrfx.arrays import F32, I64
from asrfx.features.ragged import checked_utterances
from asrfx.jit import leaf_kernel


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
    if width < 1 or width % 2 == 0:
        raise ValueError(f"the splice width must be odd and positive, not {width}")
    out = np.empty((len(frames), width * frames.shape[1]), np.float32)
    _splice(frames.ravel(), offsets, frames.shape[1], width, out)
    return out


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
