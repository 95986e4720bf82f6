"""Mean and variance normalisation, per utterance or speaker, from sums that add across shards."""

import numpy as np

from asrfx.arrays import F32, F64, I32, I64
from asrfx.features.front_end import FrontEnd
from asrfx.features.ragged import checked_utterances
from asrfx.jit import leaf_kernel

_CONSTANT = 1e-8  # a column with less variance than this holds only rounding error


def moments(frames: F32, offsets: I64) -> F64:
    """Return each utterance's count, sum and sum of squares, (n_utterances, 3, dim)."""
    frames, offsets = checked_utterances(frames, offsets)
    sums = np.zeros((len(offsets) - 1, 3, frames.shape[1]))
    sums[:, 0] = np.diff(offsets)[:, None]
    _add_moments(frames, offsets, sums)
    return sums


def normalisers(moments: F64, speakers: I32, front_end: FrontEnd) -> tuple[F32, F32]:
    """Return `shift` and `scale`, each (n_utterances, dim): normalised = (x - shift) * scale."""
    if len(speakers) != len(moments):
        raise ValueError(f"{len(speakers)} speakers given for {len(moments)} utterances")
    if front_end.normalise_per == "speaker":
        distinct, groups = np.unique(speakers, return_inverse=True)
        pooled = np.zeros((len(distinct), *moments.shape[1:]))
        np.add.at(pooled, groups, moments)
        moments = pooled[groups]
    count = np.maximum(moments[:, 0], 1)
    mean = moments[:, 1] / count
    variance = moments[:, 2] / count - mean**2
    columns = np.array(front_end.normalised_columns)
    if columns.all() or not columns.any():  # also fits features that were made elsewhere
        columns = columns[:1]
    scaled = columns & (variance > _CONSTANT) & (front_end.normalise == "mean_variance")
    scale = np.where(scaled, variance, 1.0) ** -0.5
    return np.where(columns, mean, 0.0).astype(np.float32), scale.astype(np.float32)


def apply_normalisers(frames: F32, offsets: I64, shift: F32, scale: F32) -> F32:
    frames, offsets = checked_utterances(frames, offsets)
    expected = (len(offsets) - 1, frames.shape[1])
    if shift.shape != expected or scale.shape != expected:
        raise ValueError(f"shift is {shift.shape} and scale {scale.shape}; expected {expected}")
    normalised = np.empty(frames.shape, np.float32)
    shift, scale = (np.require(rows, np.float32, ["C", "W"]) for rows in (shift, scale))
    _shift_and_scale(frames, offsets, shift, scale, normalised)
    return normalised


@leaf_kernel
def _add_moments(frames: F32, offsets: I64, sums: F64) -> None:
    for u in range(len(sums)):
        for t in range(offsets[u], offsets[u + 1]):
            for d in range(frames.shape[1]):
                value = np.float64(frames[t, d])
                sums[u, 1, d] += value
                sums[u, 2, d] += value * value


@leaf_kernel
def _shift_and_scale(frames: F32, offsets: I64, shift: F32, scale: F32, out: F32) -> None:
    for u in range(len(shift)):
        for t in range(offsets[u], offsets[u + 1]):
            for d in range(frames.shape[1]):
                out[t, d] = (frames[t, d] - shift[u, d]) * scale[u, d]
