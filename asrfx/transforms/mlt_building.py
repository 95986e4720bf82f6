"""Two ways to build an MLT pool of k directions: Goel and Gopinath (2001), §2.2 and §2.3."""

import numpy as np

from asrfx.arrays import F64, I64, Mask
from asrfx.errors import InputError
from asrfx.transforms.mllt import checked_gaussians, estimate_mllt
from asrfx.transforms.mlt import DirectionPool, PoolSearch, blocks

MAX_BOTTOM_UP = 20_000  # directions to start from; the cost grows with their square
_GROWTH = 0.1  # share of the pool that is split, or merged away, between refinements
_TOP_DOWN_PASSES = 4  # refinements at the final size
_BOTTOM_UP_PASSES = 30  # merges disturb more than splits, and Gaussians are few

Curve = list[tuple[int, float]]  # (directions, log-likelihood per frame)


def build_top_down(
    counts: F64, covariances: F64, k: int, seed: int = 0
) -> tuple[DirectionPool, Curve]:
    """Start from MLLT and split the directions that serve their Gaussians worst."""
    priors, covariances = _checked(counts, covariances, k)
    count, n, _ = covariances.shape
    selection = np.tile(np.arange(n, dtype=np.int32), (count, 1))
    matrix, likelihoods = estimate_mllt(priors, covariances)
    search = PoolSearch(DirectionPool(matrix, selection), priors, covariances)
    generator, size, curve = np.random.default_rng(seed), n, [(n, likelihoods[-1])]
    while size < k:
        size = min(k, size + max(1, int(_GROWTH * size)))
        _keep(search, np.bincount(search.selection.ravel(), minlength=len(search.directions)) > 0)
        while len(search.directions) < size:
            _split(search, size - len(search.directions), generator)
        curve.append((size, _improve(search, _TOP_DOWN_PASSES if size == k else 1)))
    return search.pool, curve


def build_bottom_up(counts: F64, covariances: F64, k: int) -> tuple[DirectionPool, Curve]:
    """Start from n directions for each Gaussian, and merge away those that are missed least."""
    priors, covariances = _checked(counts, covariances, k)
    count, n, _ = covariances.shape
    if count * n > MAX_BOTTOM_UP:
        raise InputError(
            f"bottom-up MLT would start from {count} × {n} = {count * n} directions, and can merge "
            f"at most {MAX_BOTTOM_UP}. Build it top-down, or use at most {MAX_BOTTOM_UP // n} "
            "Gaussians."
        )
    # Any basis that decorrelates a Gaussian gives its full-covariance likelihood. The paper's
    # eigenvectors differ so much between Gaussians that merging them can end below MLLT; we take
    # the decorrelating basis nearest to MLLT's.
    shared = estimate_mllt(priors, covariances)[0]
    scaled = shared / np.sqrt(np.sum(shared @ covariances * shared, axis=2, keepdims=True))
    values, vectors = np.linalg.eigh(scaled @ covariances @ scaled.mT)
    directions = (vectors / np.sqrt(values)[:, None] @ vectors.mT @ scaled).reshape(-1, n)
    selection = np.arange(count * n, dtype=np.int32).reshape(count, n)
    search = PoolSearch(DirectionPool(directions, selection), priors, covariances)
    curve = [(count * n, search.log_likelihood())]
    while (size := len(search.directions)) > k:
        _merge(search, min(size - k, max(1, int(_GROWTH * size))))
        size = len(search.directions)
        curve.append((size, _improve(search, _BOTTOM_UP_PASSES if size == k else 1)))
    return search.pool, curve


def _checked(counts: F64, covariances: F64, k: int) -> tuple[F64, F64]:
    priors, covariances = checked_gaussians(counts, covariances)
    count, n, _ = covariances.shape
    if not n <= k <= count * n:
        raise InputError(
            f"MLT was asked for {k} directions, but {count} Gaussians of {n} dimensions need "
            f"between {n} (which is MLLT) and {count * n} (which is full covariance)."
        )
    return priors, covariances


def _improve(search: PoolSearch, passes: int) -> float:
    for _ in range(passes):
        search.update_directions()
        search.reassign()
    return search.log_likelihood()


def _keep(search: PoolSearch, kept: Mask) -> None:
    """Drop directions that no Gaussian selects."""
    search.directions = search.directions[kept]
    search.selection = (np.cumsum(kept) - 1).astype(np.int32)[search.selection]


def _split(search: PoolSearch, most: int, generator: np.random.Generator) -> None:
    """Copy up to `most` directions, and move to each copy the users that pull one way.

    The likelihood is unchanged until the next update draws the two apart.
    """
    own, users = search.directions[search.selection], search.users()
    leanings = own @ search.covariances
    spreads = np.einsum("gli,gli->gl", leanings, own)
    splits: list[tuple[float, int, I64, I64]] = []
    for block in blocks(len(users), search.covariances[0].size):
        for d, scatter in enumerate(search.scatters(spreads, block), block.start):
            gaussians, slots = users[d]
            if len(gaussians) < 2:
                continue
            # Each user's gradient for this direction, where the curvature is about I.
            weights = search.weights[gaussians]
            pulls = search.duals[gaussians, slots]
            pulls -= leanings[gaussians, slots] / spreads[gaussians, slots, None]
            pulls = pulls @ np.linalg.inv(np.linalg.cholesky(scatter / weights.sum())).T
            gain, side = _two_means(pulls, weights, generator)
            splits.append((-gain, d, gaussians[side], slots[side]))
    chosen = sorted(splits, key=lambda split: split[:2])[:most]
    for copy, (_, _, gaussians, slots) in enumerate(chosen, len(users)):
        search.selection[gaussians, slots] = copy
    copies = search.directions[[d for _, d, _, _ in chosen]]
    search.directions = np.vstack([search.directions, copies])


def _two_means(points: F64, weights: F64, generator: np.random.Generator) -> tuple[float, Mask]:
    """Divide the points in two, from a random start; return the scatter between the parts."""
    side = generator.permutation(len(points)) % 2 == 0
    for _ in range(10):
        members = np.array([side, ~side]) * weights
        masses = members.sum(axis=1)
        one, other = members @ points / masses[:, None]
        nearer = (points - (one + other) / 2) @ (one - other) > 0
        if nearer.all() or not nearer.any() or (nearer == side).all():
            break
        side = nearer
    return float(masses.prod() / masses.sum() * np.sum((one - other) ** 2)), side


def _merge(search: PoolSearch, most: int) -> None:
    """Remove up to `most` directions, cheapest first; each user takes its best other direction."""
    precisions, users = 1 / search.all_variances(), search.users()
    losses = np.empty(search.selection.shape)
    for block in blocks(len(losses), search.directions.size):
        fits = (search.duals[block] @ search.directions.T) ** 2 * precisions[block, None]
        own = search.selection[block, :, None]
        present = np.take_along_axis(fits, own, axis=2)[..., 0]
        np.put_along_axis(fits, own, 0.0, axis=2)
        losses[block] = np.log(present / np.maximum(fits.max(axis=2), 1e-300))
    weighted = (search.weights[:, None] * losses).ravel()
    costs = np.bincount(search.selection.ravel(), weighted, len(users))

    kept, received = np.ones(len(users), bool), np.zeros(len(users), bool)
    for d in np.argsort(costs, kind="stable")[:most]:
        if received[d]:  # its cost is out of date
            continue
        kept[d] = False
        gaussians, slots = users[d]
        fits = (search.duals[gaussians, slots] @ search.directions.T) ** 2 * precisions[gaussians]
        fits *= kept
        if (fits.max(axis=1) < 1e-12 * precisions[gaussians, d]).any():
            kept[d] = True  # the others no longer span the space
            continue
        for gaussian, slot, taken in zip(gaussians, slots, fits.argmax(axis=1), strict=True):
            search.select(gaussian, slot, taken)
            received[taken] = True
    _keep(search, kept)
