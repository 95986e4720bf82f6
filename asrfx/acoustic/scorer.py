"""Log-likelihoods of Gaussian mixtures.

A frame x is expanded once to [x, quadratic terms, 1]. Any Gaussian's weighted log-density is
then one float32 dot product with it. Searches score a density when they first need it, for
`LANES` frames at once: a live state stays live for many frames, and with frames in the lanes
neither the dot products nor the log-sum-exp need a sum across lanes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.covariances import Covariances
from asrfx.arrays import F32, F64, I32, I64, Mask
from asrfx.jit import kernel, leaf_kernel
from asrfx.simd import LANES, add, exp, fma, load, log, maximum, splat, store, subtract, total

_LOG_ZERO = -1e30  # finite, so that differences of log-likelihoods are never NaN
# Past WIDE dimensions, as of an encoder, Gaussians count the same evidence many times over and
# outrun every beam. So each density is raised to a power, like a stream's weight in HTK.
WIDE, _COUNTS_AS = 512, 64


class Posteriors(NamedTuple):
    """Sparse occupancies: frame `frames[i]` belongs to `targets[i]` with `weights[i]`."""

    frames: I32
    targets: I32  # densities, Gaussians or classes
    weights: F32

    @classmethod
    def empty(cls, n: int) -> "Posteriors":
        return cls(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.float32))

    @classmethod
    def whole(cls, n_frames: int) -> "Posteriors":
        """Every frame belongs to target 0."""
        frames = np.arange(n_frames, dtype=np.int32)
        return cls(frames, np.zeros_like(frames), np.ones(n_frames, np.float32))

    @classmethod
    def join(cls, parts: Sequence["Posteriors"]) -> "Posteriors":
        return cls._make(map(np.concatenate, zip(cls.empty(0), *parts, strict=True)))

    def select(self, which: Mask | slice) -> "Posteriors":
        return Posteriors(self.frames[which], self.targets[which], self.weights[which])


class BlockCache(NamedTuple):
    """One thread's scores for the current block of frames, as kernels see them."""

    gaussians: F32  # (n_gaussians, width)
    offsets: I64  # (n_pdfs + 1,)
    block: F32  # (width, LANES), the expanded frames transposed
    components: F32  # (largest mixture + 4, LANES), scratch
    scores: F32  # (n_pdfs, LANES)
    ready: I32  # (n_pdfs,), whether `scores` holds this block


@dataclass(frozen=True, eq=False)
class Scorer:
    offsets: I64  # (n_pdfs + 1,)
    gaussians: F32  # (n_gaussians, width), with width a multiple of LANES
    centre: F32  # (dim,), taken from frames first so that float32 cancels little
    covariances: Covariances
    n_terms: int

    @classmethod
    def build(cls, offsets: I64, weights: F64, means: F64, covariances: Covariances) -> "Scorer":
        centre = (weights @ means / weights.sum()).astype(np.float32)
        means, dim = means - centre, means.shape[1]
        linear, quadratic = covariances.solve(means), covariances.coefficients()
        normaliser = dim * math.log(2 * math.pi) + covariances.log_determinants()
        power = _COUNTS_AS / dim if dim > WIDE else 1.0
        with np.errstate(divide="ignore"):
            constant = np.log(weights) - 0.5 * power * (normaliser + (linear * means).sum(axis=1))
        terms = (power * linear, -0.5 * power * quadratic, np.maximum(constant, _LOG_ZERO))
        used = np.column_stack(terms)
        if not np.isfinite(used).all():
            raise FloatingPointError("a Gaussian has a parameter that is not finite")
        gaussians = np.zeros((len(means), -(-used.shape[1] // LANES) * LANES), np.float32)
        gaussians[:, : used.shape[1]] = used
        return cls(offsets.astype(np.int64), gaussians, centre, covariances, quadratic.shape[1])

    def expand(self, frames: F32) -> F32:
        """Return (n_frames, width) rows of [x, quadratic terms, 1, padding]."""
        dim = len(self.centre)
        if frames.ndim != 2 or frames.shape[1] != dim:
            raise ValueError(f"expected frames of shape (n, {dim}), found {frames.shape}")
        centred = np.subtract(frames, self.centre, dtype=np.float32)
        rows = np.empty((len(frames), self.gaussians.shape[1]), np.float32)
        rows[:, :dim] = centred
        self.covariances.terms(centred, rows[:, dim : dim + self.n_terms])
        rows[:, dim + self.n_terms :] = 1.0  # the padding meets zeros
        return rows

    def check(self, expanded: F32) -> None:
        """Raise unless kernels may read `expanded` as this scorer's expanded frames."""
        width = self.gaussians.shape[1]
        if expanded.shape[1:] != (width,) or expanded.dtype != np.float32:
            raise ValueError(f"expected float32 rows of width {width}, found {expanded.shape}")

    def new_cache(self) -> BlockCache:
        n_pdfs = len(self.offsets) - 1
        return BlockCache(
            self.gaussians,
            self.offsets,
            _aligned_lanes(self.gaussians.shape[1]),
            _aligned_lanes(int(np.diff(self.offsets).max()) + 4),
            _aligned_lanes(n_pdfs),
            np.zeros(n_pdfs, np.int32),
        )

    def log_likelihoods(self, expanded: F32) -> F32:
        """Return the (n_frames, n_pdfs) scores of every density."""
        self.check(expanded)
        scores = np.empty((len(expanded), len(self.offsets) - 1), np.float32)
        _score_all(self.new_cache(), expanded, scores)
        return scores

    def component_posteriors(
        self, expanded: F32, states: Posteriors, *, threshold: float = 1e-4
    ) -> tuple[Posteriors, F32]:
        """Share each density's occupancy among its Gaussians, and score it on that frame.

        Shares under `threshold` are left out; at a threshold of 1 the best Gaussian takes all.
        Occupancies may be negative.
        """
        self.check(expanded)
        check_posteriors(states, len(expanded), len(self.offsets) - 1)
        capacity = int(np.diff(self.offsets)[states.targets].sum())
        shared = Posteriors.empty(capacity)
        scores = np.empty(len(states.frames), np.float32)
        scratch = np.empty(int(np.diff(self.offsets).max()) + LANES, np.float32)
        n = _share(
            self.gaussians, self.offsets, expanded, states, threshold, scratch, shared, scores
        )
        return shared.select(slice(n)), scores


def check_posteriors(posteriors: Posteriors, n_frames: int, n_targets: int) -> None:
    """Raise unless kernels may index with `posteriors`."""
    if not len(posteriors.frames) == len(posteriors.targets) == len(posteriors.weights):
        raise ValueError("the fields of the posteriors differ in length")
    for indices, limit in ((posteriors.frames, n_frames), (posteriors.targets, n_targets)):
        if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
            raise IndexError(f"posteriors reach {indices.min()} to {indices.max()}, of {limit}")


def _aligned_lanes(n_rows: int) -> F32:
    """Return zeros of shape (n_rows, LANES) whose rows do not straddle cache lines."""
    spare = np.zeros((n_rows + 1) * LANES, np.float32)
    start = -spare.ctypes.data % (4 * LANES) // 4
    return spare[start : start + n_rows * LANES].reshape(n_rows, LANES)


@leaf_kernel
def load_block(cache: BlockCache, expanded: F32, first: int) -> None:
    """Make frames `first` to `first + LANES` the current block."""
    for lane in range(min(LANES, len(expanded) - first)):
        for column in range(expanded.shape[1]):
            cache.block[column, lane] = expanded[first + lane, column]
    for pdf in range(len(cache.ready)):
        cache.ready[pdf] = 0


@leaf_kernel
def score_block(cache: BlockCache, pdf: int | np.int64) -> None:
    """Fill `cache.scores[pdf]` for the current block."""
    gaussians, block, components = cache.gaussians, cache.block, cache.components
    first, end = cache.offsets[pdf], cache.offsets[pdf + 1]
    width, g = len(block), first
    while g < end:  # four independent sums hide the latency of multiply-add
        a = b = c = d = splat(0.0)
        slot = (g - first) * LANES
        if end - g > 2:
            last = min(g + 3, end - 1)
            for column in range(width):
                x = load(block, column * LANES)
                a = fma(splat(gaussians[g, column]), x, a)
                b = fma(splat(gaussians[g + 1, column]), x, b)
                c = fma(splat(gaussians[g + 2, column]), x, c)
                d = fma(splat(gaussians[last, column]), x, d)
            store(components, slot + 2 * LANES, c)
            store(components, slot + 3 * LANES, d)
        else:
            for pair in range(width // 2):
                column = 2 * pair
                x, y = load(block, column * LANES), load(block, (column + 1) * LANES)
                a = fma(splat(gaussians[g, column]), x, a)
                b = fma(splat(gaussians[end - 1, column]), x, b)
                c = fma(splat(gaussians[g, column + 1]), y, c)
                d = fma(splat(gaussians[end - 1, column + 1]), y, d)
            a, b = add(a, c), add(b, d)
        store(components, slot, a)
        store(components, slot + LANES, b)
        g += 4
    best = load(components, 0)
    if end - first > 1:
        for k in range(1, end - first):
            best = maximum(best, load(components, k * LANES))
        mass = splat(0.0)
        for k in range(end - first):
            mass = add(mass, exp(subtract(load(components, k * LANES), best)))
        best = add(best, log(mass))
    store(cache.scores, pdf * LANES, best)
    cache.ready[pdf] = 1


@kernel
def _score_all(cache: BlockCache, expanded: F32, scores: F32) -> None:
    for first in range(0, len(expanded), LANES):
        load_block(cache, expanded, first)
        for pdf in range(scores.shape[1]):
            score_block(cache, pdf)
            for lane in range(min(LANES, len(expanded) - first)):
                scores[first + lane, pdf] = cache.scores[pdf, lane]


@leaf_kernel
def _share(
    gaussians: F32,
    offsets: I64,
    expanded: F32,
    states: Posteriors,
    threshold: float,
    scratch: F32,
    shared: Posteriors,
    scores: F32,
) -> int:
    width, n = gaussians.shape[1], 0
    for i in range(len(states.frames)):
        frame, first = states.frames[i], offsets[states.targets[i]]
        count = offsets[states.targets[i] + 1] - first
        best, winner = np.float32(_LOG_ZERO), 0
        for k in range(count):
            products = splat(0.0)
            for column in range(0, width, LANES):
                x = load(expanded, frame * width + column)
                products = fma(load(gaussians, (first + k) * width + column), x, products)
            score = total(products)
            scratch[k] = score
            if score > best:
                best, winner = score, k
        store(scratch, count, splat(_LOG_ZERO))
        masses = splat(0.0)
        for k in range(0, count, LANES):
            relative = exp(subtract(load(scratch, k), splat(best)))
            store(scratch, k, relative)
            masses = add(masses, relative)
        mass = total(masses)
        scores[i] = best + math.log(mass)
        scratch[winner] = 2.0  # past any threshold, and alone there when others tie with it
        start, kept = n, 0.0
        for k in range(count):
            shared.frames[n], shared.targets[n] = frame, first + k
            shared.weights[n] = min(scratch[k], 1.0)
            keep = scratch[k] > threshold
            kept += shared.weights[n] * keep
            n += keep
        for k in range(start, n):
            shared.weights[k] *= states.weights[i] / kept
    return n
