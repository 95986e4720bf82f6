"""Growing mixtures by splitting their heaviest Gaussians."""

import numpy as np

from asrfx.acoustic.covariances import DiagonalCovariances
from asrfx.acoustic.mixtures import Mixtures
from asrfx.arrays import F64, I64, offsets_of, owners

_SEPARATION = 0.2  # standard deviations either way, as in HTK
_OCCUPANCY_POWER = 0.25


def sizes_for_total(occupancies: F64, n_gaussians: int, min_frames: float) -> I64:
    """Share out Gaussians by a low power of occupancy, leaving each `min_frames` or more."""
    limits = np.clip(occupancies // min_frames, 1, n_gaussians).astype(np.int64)
    # Highest averages: a density's claim to its k-th Gaussian is occupancy ** power / k.
    claimants = owners(offsets := offsets_of(limits - 1))
    ordinals = np.arange(len(claimants)) - offsets[claimants] + 2
    claims = occupancies[claimants] ** _OCCUPANCY_POWER / ordinals
    granted = np.argsort(-claims, kind="stable")[: max(n_gaussians - len(limits), 0)]
    return 1 + np.bincount(claimants[granted], minlength=len(limits))


def sizes_for_each(occupancies: F64, n_mixtures: int, min_frames: float) -> I64:
    """Give every density `n_mixtures` Gaussians, or as many as have `min_frames` each."""
    return np.clip(occupancies // min_frames, 1, n_mixtures).astype(np.int64)


def split(mixtures: Mixtures, sizes: I64, rng: np.random.Generator) -> Mixtures:
    """Return mixtures of at least these sizes."""
    while (wanted := sizes - np.diff(mixtures.offsets)).max() > 0:
        heaviest_first = np.lexsort((-mixtures.weights, mixtures.pdfs))
        ranks = np.argsort(heaviest_first) - mixtures.offsets[mixtures.pdfs]
        copies = 1 + (ranks < wanted[mixtures.pdfs])
        parents = np.repeat(np.arange(mixtures.n_gaussians), copies)
        # Random signs, so that successive splits do not all lie along one line.
        signs = rng.choice([-1.0, 1.0], mixtures.means.shape)
        steps = _SEPARATION * signs * np.sqrt(mixtures.variances) * (copies - 1)[:, None]
        sides = np.where(np.diff(parents, prepend=-1), 1.0, -1.0)[:, None]
        mixtures = Mixtures(
            offsets_of(copies)[mixtures.offsets],
            (mixtures.weights / copies)[parents],
            mixtures.means[parents] + sides * steps[parents],
            DiagonalCovariances(mixtures.variances[parents]),
        )
    return mixtures
