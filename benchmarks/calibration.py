"""How often are copies of one system that differ only in seed called different? On AN4.

    python benchmarks/calibration.py [--seeds 24] [--corpus DIR] [--exp DIR] [--jobs N]
    python benchmarks/calibration.py --results EXP/RECIPE/results.json

It trains `mono` and `tri` of an4_baseline with many seeds, or reads any run with six repeats or
more. Then it compares triples of repeats that share no seed. Every difference found is false.
Six repeats divide in only ten ways, so a share near 5% needs about 20.
"""

import argparse
import json
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from statistics import fmean

import numpy as np

import asrfx
from asrfx.arrays import F64
from asrfx.report.findings import Counts, Findings
from asrfx.scoring.intervals import LEVEL, mean_test

REPEATS, DRAWS = 3, 2_000


def called_different(pairs: Iterable[tuple[F64, F64]], tokens: F64) -> str:
    # As if the seeds were shared, which only adds ways to find a difference.
    found = [mean_test(a, b, tokens, same_seeds=True).p_value < LEVEL for a, b in pairs]
    return f"{sum(found)} of {len(found)} ({fmean(found):.1%})"


def measure(counts: Counts, base: Counts | None) -> None:
    errors, tokens, n = counts.errors, counts.totals, len(counts.seeds)
    generator = np.random.default_rng(0)
    triples = [errors[i : i + REPEATS] for i in range(0, n - REPEATS + 1, REPEATS)]
    draws = [np.split(generator.permutation(n)[: 2 * REPEATS], 2) for _ in range(DRAWS)]
    kinds: dict[str, Iterable[tuple[F64, F64]]] = {
        "false: triples of consecutive seeds": combinations(triples, 2),
        "false: triples drawn at random": ((errors[a], errors[b]) for a, b in draws),
        "false: single repeats, by speakers alone": combinations(errors[:, None], 2),
    }
    if base and base.seeds == counts.seeds:
        title = f"a gap of {counts.mean - base.mean:+.2f} from the baseline, by triples"
        kinds[title] = ((errors[a], base.errors[a]) for a, _ in draws)
    for title, pairs in kinds.items():
        print(f"  {title}: {called_different(pairs, tokens)}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Count false differences between retrainings.")
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--corpus", type=Path, help="AN4; by default it is downloaded")
    parser.add_argument("--exp", type=Path, default=Path("exp/calibration"))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--results", type=Path, help="use this run, and train nothing")
    given = parser.parse_args()
    if given.results:
        results = json.loads(given.results.read_bytes())
    else:
        results = asrfx.run(
            "an4_baseline",
            corpus=given.corpus,
            exp=given.exp,
            only=["mono", "tri"],
            overrides=[f"repeats={given.seeds}"],
            jobs=given.jobs,
        )
    run = Findings(results)
    for name, test in run.rows:
        counts = run.counts((name, test))
        print(f"{name} on {run.corpus}, {test}: {counts.mean:.2f}% in {len(counts.seeds)} repeats")
        if len(counts.seeds) < 2 * REPEATS:
            print(f"  two triples need {2 * REPEATS} repeats")
            continue
        print(f"  standard deviation between repeats: {counts.spread:.2f}")
        measure(counts, run.counts((run.baseline, test)) if name in run.changes(test) else None)


if __name__ == "__main__":
    main()
