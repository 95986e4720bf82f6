"""Time the projections from 143 to 39 dimensions on two threads.

    python benchmarks/projections.py [STATISTICS.npz ...]

A file holds `ClassStatistics.to_arrays()` with a covariance per class. Without one, the statistics
are synthetic: seeded classes with about the spread of spliced cepstra.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measure import Cost, Timing
from threadpoolctl import threadpool_limits

from asrfx.transforms.bhattacharyya import bhattacharyya
from asrfx.transforms.fitting import Map, Problem
from asrfx.transforms.projections import Fitter, fit_projection
from asrfx.transforms.selection import choose_m
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING

FEATURES, OUTPUTS, FRAMES, THREADS = 143, 39, 1e6, 2


def synthetic(n_classes: int, dim: int = FEATURES) -> ClassStatistics:
    """Return classes of uneven size whose covariances mix eight shared shapes at varied scales."""
    generator = np.random.default_rng(n_classes)
    counts = generator.lognormal(0.0, 1.0, n_classes)
    counts *= FRAMES / counts.sum()
    means = generator.normal(size=(n_classes, dim)) * 1.5 / np.arange(1, dim + 1) ** 0.8
    factors = np.eye(dim) + 0.3 * generator.normal(size=(8, dim, dim)) / np.sqrt(dim)
    factors *= generator.lognormal(0.0, 0.3, (8, 1, dim))
    shapes, squares = factors @ factors.mT, np.empty((n_classes, dim, dim))
    for c in range(n_classes):
        mix = generator.dirichlet(np.full(8, 0.3)) * generator.lognormal(0.0, 0.4)
        own = 0.1 * generator.normal(size=(dim, 10))
        covariance = np.tensordot(mix, shapes, 1) + own @ own.T
        squares[c] = counts[c] * (covariance + np.outer(means[c], means[c]))
    return ClassStatistics(counts, counts[:, None] * means, squares)


@contextmanager
def timed(label: str) -> Iterator[Callable[[str], None]]:
    """Print the time that the block took, the process's peak memory so far, and any notes."""
    notes: list[str] = []
    wall, processor = time.perf_counter(), time.process_time()
    yield notes.append
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    Timing(label, Cost(wall, processor, peak), note=" ".join(notes)).print()


def power_lda(statistics: ClassStatistics, map: Map) -> None:
    with timed(f"Diagonal power LDA, {len(statistics.occupied):,} classes") as note:
        record = fit_projection(statistics, "power_lda", OUTPUTS, m=-0.5, map=map).record
        note(f"{record['iterations']} iterations, {record['stop']}")


def choice_of_m(statistics: ClassStatistics, map: Map) -> None:
    with timed(f"Choosing among 11 values of m, {len(statistics.occupied):,} classes") as note:
        chosen, tried = choose_m(statistics, OUTPUTS, map=map)
        converged = sum(entry["stop"] == "converged" for entry in tried)
        note(f"m = {chosen.record['m']}, {converged} converged")


def bhattacharyya_gradient(statistics: ClassStatistics, map: Map) -> None:
    fitter = Fitter(statistics, SMOOTHING)
    space, count = fitter.space, len(fitter.space.priors)
    problem = Problem(space.priors, space.means, fitter.covariances, False, True, map)
    with timed(f"Value and gradient of the Bhattacharyya bound, {count:,} classes") as note:
        start = np.eye(OUTPUTS, len(space.basis))
        value, _ = problem.evaluate(lambda classes: bhattacharyya(classes, map=map), start)
        note(f"all {count * (count - 1) // 2:,} pairs, bound {np.exp(-value):.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("statistics", nargs="*", type=Path)
    paths = parser.parse_args().statistics
    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        small = synthetic(5, 6)  # compile the kernels before anything is timed
        fit_projection(small, "bhattacharyya", 2)
        choose_m(small, 2)
        for path in paths:
            statistics = ClassStatistics.from_arrays(np.load(path))
            for task in (bhattacharyya_gradient, power_lda, choice_of_m):
                task(statistics, pool.map)
        if not paths:
            for count, tasks in (
                (43, [power_lda, choice_of_m]),
                (1000, [bhattacharyya_gradient]),
                (1200, [power_lda]),
            ):
                for task in tasks:
                    task(synthetic(count), pool.map)


if __name__ == "__main__":
    main()
