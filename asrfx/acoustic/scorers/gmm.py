"""Log-likelihoods of Gaussian mixtures.

A frame x is expanded once to [x, quadratic terms, 1]. Any Gaussian's weighted log-density is
then one float32 dot product with it. Searches score a density when they first need it, for
`LANES` frames at once: a live state stays live for many frames, and with frames in the lanes
neither the dot products nor the log-sum-exp need a sum across lanes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.covariances import Covariances, DiagonalCovariances
from asrfx.acoustic.scorers.dense import new_panel, score_frames
from asrfx.arrays import F32, F64, I32, I64, Mask, offsets_of, ranges, table_in
from asrfx.jit import inline_kernel, inner_kernel, leaf_kernel
from asrfx.simd import (
    LANES,
    MANY_REGISTERS,
    add,
    aligned,
    exp,
    fma,
    load,
    log,
    maximum,
    multiply,
    prefetch,
    splat,
    store,
    subtract,
    transpose,
)

_LOG_ZERO = -1e30  # finite, so that differences of log-likelihoods are never NaN
# Past WIDE dimensions, as of an encoder, Gaussians count the same evidence many times over and
# outrun every beam. So each density is raised to a power, like a stream's weight in HTK.
WIDE, _COUNTS_AS = 512, 64
_EXPANDED = 256  # frames at once, whose quadratic terms stay in the cache
_FETCHED = 4096  # coefficients, ahead of their use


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

    def select(self, which: Mask | I64 | slice) -> "Posteriors":
        return Posteriors(self.frames[which], self.targets[which], self.weights[which])


class BlockCache(NamedTuple):
    """One thread's scores for the current block of frames, as kernels see them.

    With no Gaussians, the expanded frames are scores already, and `block` is `scores`.
    """

    gaussians: F32  # (n_gaussians, width)
    offsets: I64  # (n_pdfs + 1,)
    block: F32  # (width, LANES), the expanded frames transposed
    components: F32  # (more than any density has Gaussians, LANES), scratch
    scores: F32  # (n_pdfs, LANES)
    ready: I32  # (n_pdfs,), whether `scores` holds this block


class Groups(NamedTuple):
    """Entries of `Posteriors`, by density. Density p has `order[starts[p]:starts[p + 1]]`."""

    starts: I64
    order: I32
    rows: F32  # (LANES, width), the expanded frames last scored
    scores: F32  # of each entry, once scored


@dataclass(frozen=True, eq=False)
class GmmScorer:
    offsets: I64  # (n_pdfs + 1,)
    gaussians: F32  # (n_gaussians, width), with width a multiple of LANES
    centre: F32  # (dim,), taken from frames first so that float32 cancels little
    covariances: Covariances
    n_terms: int

    @classmethod
    def build(cls, offsets: I64, weights: F64, means: F64, covariances: Covariances) -> "GmmScorer":
        centre = (weights @ means / weights.sum()).astype(np.float32)
        means, dim = means - centre, means.shape[1]
        linear, quadratic = covariances.solve(means), covariances.coefficients()
        normaliser = dim * math.log(2 * math.pi) + covariances.log_determinants()
        power = _COUNTS_AS / dim if dim > WIDE else 1.0
        with np.errstate(divide="ignore"):
            constant = np.log(weights) - 0.5 * power * (normaliser + (linear * means).sum(axis=1))
        end = dim + quadratic.shape[1]
        gaussians = aligned(len(means), (end // LANES + 1) * LANES)
        np.multiply(linear, power, out=gaussians[:, :dim])
        np.multiply(quadratic, -0.5 * power, out=gaussians[:, dim:end])
        gaussians[:, end] = np.maximum(constant, _LOG_ZERO)
        if not np.isfinite(gaussians).all():
            raise FloatingPointError("a Gaussian has a parameter that is not finite")
        return cls(offsets.astype(np.int64), gaussians, centre, covariances, quadratic.shape[1])

    def expand(self, frames: F32, offsets: I64 | None = None) -> F32:
        """Return (n_frames, width) rows of [x, quadratic terms, 1, padding]."""
        dim = len(self.centre)
        if frames.ndim != 2 or frames.shape[1] != dim:
            raise ValueError(f"expected frames of shape (n, {dim}), found {frames.shape}")
        rows = np.empty((len(frames), self.gaussians.shape[1]), np.float32)
        diagonal = isinstance(self.covariances, DiagonalCovariances)
        frames = np.require(frames, np.float32, ["C", "W"])
        _expand(frames, self.centre, diagonal, dim + self.n_terms, rows)
        if not isinstance(self.covariances, DiagonalCovariances):
            for some in np.array_split(rows, len(rows) // _EXPANDED + 1):
                some[:, dim : dim + self.n_terms] = self.covariances.terms(some[:, :dim])
        return rows

    @property
    def _squares_later(self) -> bool:
        return isinstance(self.covariances, DiagonalCovariances) and len(self.centre) >= LANES

    def centred(self, parts: Sequence[F32]) -> F32:
        """Return the frames end to end, which `score_entries` takes in place of expanded ones.

        They lack the squares of a diagonal model, which are quicker to compute than to fetch.
        """
        dim, ends = len(self.centre), offsets_of(map(len, parts))
        if not self._squares_later:
            return self.expand(np.concatenate(parts))
        rows = np.empty((ends[-1], dim), np.float32)
        for part, start, end in zip(parts, ends, ends[1:], strict=False):
            if part.shape[1:] != (dim,):
                raise ValueError(f"expected frames of shape (n, {dim}), found {part.shape}")
            frames = np.require(part, np.float32, ["C", "W"])
            _expand(frames, self.centre, False, dim, rows[start:end])
        return rows

    def check(self, expanded: F32) -> None:
        width = self.gaussians.shape[1]
        if expanded.shape[1:] != (width,) or expanded.dtype != np.float32:
            raise ValueError(f"expected float32 rows of width {width}, found {expanded.shape}")

    def new_cache(self) -> BlockCache:
        n_pdfs = len(self.offsets) - 1
        return BlockCache(
            self.gaussians,
            self.offsets,
            aligned(self.gaussians.shape[1]),
            aligned(int(np.diff(self.offsets).max()) + 4),
            aligned(n_pdfs),
            np.zeros(n_pdfs, np.int32),
        )

    def select(self, pdfs: I32 | I64) -> "GmmScorer":
        """Return a scorer of these densities alone, for the same expanded frames."""
        sizes = np.diff(self.offsets)[pdfs]
        gaussians = self.gaussians[ranges(self.offsets[pdfs], sizes)]
        return replace(self, offsets=offsets_of(sizes), gaussians=gaussians)

    def log_likelihoods(self, expanded: F32, room: F32 | None = None) -> F32:
        self.check(expanded)
        scores = table_in(room, len(expanded), len(self.offsets) - 1)
        score_frames(new_panel(self.gaussians, self.offsets), expanded, scores)
        return scores

    def along(self, expanded: F32, pdfs: I32) -> F32:
        taken = Posteriors.whole(len(pdfs))._replace(targets=pdfs)
        return self.component_posteriors(expanded, taken, threshold=1.0)[1]

    def component_posteriors(
        self, expanded: F32, states: Posteriors, *, threshold: float = 1e-4
    ) -> tuple[Posteriors, F32]:
        """Share each density's occupancy among its Gaussians, and score it on that frame.

        Shares under `threshold` are left out; at a threshold of 1 the best Gaussian takes all.
        Occupancies may be negative. Shares come density by density, which suits the cache.
        """
        groups = self.by_density(expanded, states)
        shared = Posteriors.empty(int(np.diff(groups.starts) @ np.diff(self.offsets)))
        n = _share(self.new_cache(), expanded, states, groups, threshold, shared)
        return shared.select(slice(n)), groups.scores

    def by_density(self, expanded: F32, states: Posteriors) -> Groups:
        """Check the arguments, and sort the entries for `score_entries`."""
        centred = expanded.shape[1:] == self.centre.shape and expanded.dtype == np.float32
        if not (centred and self._squares_later):
            self.check(expanded)
        check_posteriors(states, len(expanded), len(self.offsets) - 1)
        starts = offsets_of(np.bincount(states.targets, minlength=len(self.offsets) - 1))
        order = np.empty(len(states.targets), np.int32)
        _sort_by(states.targets, starts.copy(), order)
        rows = aligned(LANES, self.gaussians.shape[1])
        return Groups(starts, order, rows, np.empty(len(order), np.float32))


def check_posteriors(posteriors: Posteriors, n_frames: int, n_targets: int) -> None:
    """Raise unless kernels may index with `posteriors`."""
    if not len(posteriors.frames) == len(posteriors.targets) == len(posteriors.weights):
        raise ValueError("the fields of the posteriors differ in length")
    for indices, limit in ((posteriors.frames, n_frames), (posteriors.targets, n_targets)):
        if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
            raise IndexError(f"posteriors reach {indices.min()} to {indices.max()}, of {limit}")


@leaf_kernel
def _expand(frames: F32, centre: F32, diagonal: bool, n_used: int, rows: F32) -> None:
    for t in range(len(frames)):
        x, row, squares, ones = frames[t], rows[t], rows[t, len(centre) :], rows[t, n_used:]
        for j in range(len(centre)):
            row[j] = x[j] - centre[j]
        for j in range(len(centre) if diagonal else 0):
            squares[j] = row[j] * row[j]
        for j in range(len(ones)):
            ones[j] = 1.0  # the padding meets zeros


@inline_kernel
def with_block(cache: BlockCache, block: F32) -> BlockCache:
    gaussians, offsets, _, components, scores, ready = cache
    return BlockCache(gaussians, offsets, block, components, scores, ready)


@inner_kernel
def load_block(cache: BlockCache, expanded: F32, first: int) -> None:
    """Make frames `first` to `first + LANES` the current block."""
    width = expanded.shape[1]
    if first + LANES <= len(expanded):
        for column in range(0, width, LANES):
            transpose(expanded, first * width + column, width, cache.block, column * LANES)
    else:
        for lane in range(len(expanded) - first):
            for column in range(width):
                cache.block[column, lane] = expanded[first + lane, column]
    for pdf in range(len(cache.ready) if len(cache.gaussians) else 0):
        cache.ready[pdf] = 0


@inner_kernel
def score_block(cache: BlockCache, pdf: int | np.int64) -> None:
    """Fill `cache.scores[pdf]` for the current block."""
    _dot_products(cache, cache.offsets[pdf], cache.offsets[pdf + 1])
    _log_sum(cache, pdf)
    cache.ready[pdf] = 1


@inner_kernel
def _dot_products(cache: BlockCache, first: np.int64, end: np.int64) -> None:
    """Fill `cache.components` with these Gaussians' scores, and a few rows more with waste."""
    gaussians, block, components = cache.gaussians, cache.block, cache.components
    width, g, last = len(block), first, end - 1
    for at in range(first * width, min(end * width, first * width + _FETCHED), LANES):
        prefetch(gaussians, at)  # a large model is seldom in the cache, and is read across its rows
    while g < end:  # independent sums hide the latency of multiply-add
        a = b = c = d = e = f = splat(0.0)
        slot, left = (g - first) * LANES, end - g
        g0, g1, g2 = gaussians[g], gaussians[min(g + 1, last)], gaussians[min(g + 2, last)]
        if MANY_REGISTERS and (left > 12 or 6 < left < 9):
            g3, g4, g5 = gaussians[g + 3], gaussians[g + 4], gaussians[g + 5]
            g6, g7, h, i = gaussians[g + 6], gaussians[min(g + 7, last)], a, a
            for column in range(width):
                x = load(block, column * LANES)
                a, b = fma(splat(g0[column]), x, a), fma(splat(g1[column]), x, b)
                c, d = fma(splat(g2[column]), x, c), fma(splat(g3[column]), x, d)
                e, f = fma(splat(g4[column]), x, e), fma(splat(g5[column]), x, f)
                h, i = fma(splat(g6[column]), x, h), fma(splat(g7[column]), x, i)
            for k, sums in enumerate((e, f, h, i)):
                store(components, slot + (4 + k) * LANES, sums)
            g += 8
        elif left > 8 or 4 < left < 7:
            g3, g4, g5 = gaussians[g + 3], gaussians[g + 4], gaussians[min(g + 5, last)]
            for column in range(width):
                x = load(block, column * LANES)
                a, b = fma(splat(g0[column]), x, a), fma(splat(g1[column]), x, b)
                c, d = fma(splat(g2[column]), x, c), fma(splat(g3[column]), x, d)
                e, f = fma(splat(g4[column]), x, e), fma(splat(g5[column]), x, f)
            store(components, slot + 4 * LANES, e)
            store(components, slot + 5 * LANES, f)
            g += 6
        elif left > 2:
            g3 = gaussians[min(g + 3, last)]
            for column in range(width):
                x = load(block, column * LANES)
                a, b = fma(splat(g0[column]), x, a), fma(splat(g1[column]), x, b)
                c, d = fma(splat(g2[column]), x, c), fma(splat(g3[column]), x, d)
            g += 4
        else:
            for pair in range(width // 2):
                column = 2 * pair
                x, y = load(block, column * LANES), load(block, (column + 1) * LANES)
                a, b = fma(splat(g0[column]), x, a), fma(splat(g1[column]), x, b)
                c, d = fma(splat(g0[column + 1]), y, c), fma(splat(g1[column + 1]), y, d)
            a, b = add(a, c), add(b, d)
            g += 2
        store(components, slot, a)
        store(components, slot + LANES, b)
        store(components, slot + 2 * LANES, c)
        store(components, slot + 3 * LANES, d)


@inline_kernel
def _log_sum(cache: BlockCache, pdf: int | np.int64) -> None:
    """Score a density from its Gaussians. Two or more become ratios to the best."""
    components, count = cache.components, cache.offsets[pdf + 1] - cache.offsets[pdf]
    best = load(components, 0)
    if count > 1:
        for k in range(1, count):
            best = maximum(best, load(components, k * LANES))
        mass = splat(0.0)
        for k in range(count):
            ratio = exp(subtract(load(components, k * LANES), best))
            store(components, k * LANES, ratio)
            mass = add(mass, ratio)
        best = add(best, log(mass))
    store(cache.scores, pdf * LANES, best)


@leaf_kernel
def _sort_by(targets: I32, places: I64, order: I32) -> None:
    """A counting sort. `places` comes with where each target's entries start."""
    for i in range(len(targets)):
        order[places[targets[i]]] = i
        places[targets[i]] += 1


@inner_kernel
def score_entries(
    cache: BlockCache, expanded: F32, frames: I32, groups: Groups, pdf: int, start: int
) -> int:
    """Score a density on up to `LANES` of its frames, from `order[start]`, and return how many.

    `cache.components` then has each Gaussian's likelihood as a ratio to the best.
    """
    entries = groups.order[start : min(start + LANES, groups.starts[pdf + 1])]
    rows, block, width, given = groups.rows, cache.block, len(cache.block), expanded.shape[1]
    later = groups.order[start + len(entries) :]
    for lane in range(len(entries)):
        source = frames[entries[lane]] * given
        coming = frames[later[lane]] if lane < len(later) else 0
        for column in range(0, given, LANES):
            at = min(column, given - LANES)
            store(rows, lane * width + at, load(expanded, source + at))
            prefetch(expanded, coming * given + at)
        prefetch(expanded, (coming + 1) * given - 1)
    for column in range(0, given, LANES):
        transpose(rows, column, width, block, column * LANES)
    for column in range(given, width):  # of frames that are only `centred`
        x = load(block, (column - given) * LANES) if column < 2 * given else splat(1.0)
        store(block, column * LANES, multiply(x, x))
    score_block(cache, np.int64(pdf))
    for lane in range(len(entries)):
        groups.scores[entries[lane]] = cache.scores[pdf, lane]
    if cache.offsets[pdf + 1] - cache.offsets[pdf] == 1:
        store(cache.components, 0, splat(1.0))
    return len(entries)


@leaf_kernel
def _share(
    cache: BlockCache,
    expanded: F32,
    states: Posteriors,
    groups: Groups,
    threshold: float,
    shared: Posteriors,
) -> int:
    ratios, n = cache.components, 0
    for pdf in range(len(groups.starts) - 1):
        first, count = cache.offsets[pdf], cache.offsets[pdf + 1] - cache.offsets[pdf]
        for start in range(groups.starts[pdf], groups.starts[pdf + 1], LANES):
            for lane in range(score_entries(cache, expanded, states.frames, groups, pdf, start)):
                i, begun, kept = groups.order[start + lane], n, np.float32(0.0)
                frame = states.frames[i]
                for k in range(count if threshold < 1 else 0):
                    at, ratio = np.uint64(n), ratios[k, lane]
                    shared.frames[at], shared.targets[at] = frame, first + k
                    shared.weights[at] = ratio
                    kept += ratio * np.float32(ratio > threshold)
                    n += ratio > threshold
                if n == begun:  # the best takes all
                    winner, kept = 0, np.float32(1.0)
                    for k in range(1, count):
                        winner = k if ratios[k, lane] > ratios[winner, lane] else winner
                    shared.frames[n], shared.targets[n] = frame, first + winner
                    shared.weights[n] = kept
                    n += 1
                scale = states.weights[i] / kept
                for k in range(begun, n):
                    shared.weights[np.uint64(k)] *= scale
    return n
