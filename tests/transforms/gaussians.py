"""Seeded Gaussian classes, as frames or as exact statistics."""

import numpy as np

from asrfx.transforms.statistics import ClassStatistics, gather


def random_classes(count=5, dim=6, seed=0, separation=1.0):
    """Return counts, means and covariances."""
    generator = np.random.default_rng(seed)
    factors = np.eye(dim) + 0.8 * generator.normal(size=(count, dim, dim)) / dim**0.5
    covariances = factors @ factors.mT + 0.1 * np.eye(dim)
    means = separation * generator.normal(size=(count, dim))
    return generator.uniform(100, 400, count), means, covariances


def exact_statistics(counts, means, covariances):
    counts, means = np.asarray(counts, float), np.asarray(means, float)
    squares = covariances + means[:, :, None] * means[:, None, :]
    return ClassStatistics(counts, counts[:, None] * means, counts[:, None, None] * squares)


def labelled_frames(**options):
    counts, means, covariances = random_classes(**options)
    generator = np.random.default_rng(1)
    classes = generator.permutation(np.repeat(np.arange(len(counts)), counts.astype(int)))
    noise = generator.normal(size=(len(classes), means.shape[1], 1))
    return means[classes] + (np.linalg.cholesky(covariances)[classes] @ noise)[..., 0], classes


def statistics_of(frames, classes, n_classes=None, per_class=True):
    n_classes = n_classes or classes.max() + 1
    statistics = ClassStatistics.zeros(n_classes, frames.shape[1], per_class)
    statistics += gather(frames, np.arange(len(frames)), classes, None, n_classes, per_class)
    return statistics
