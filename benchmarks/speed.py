"""The sections of docs/performance.md. Each starts from an empty store."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import sizes
import steps
import words
from measure import (
    ASRFX,
    RECIPES,
    RELEASE,
    ROOT,
    Cost,
    Timing,
    corpus_of,
    measure,
    results_of,
    run_recipe,
    timings_of,
    unpacked,
)

TRIPHONES = ("--only", "tri", "--stop-stage", "bootstrap")
BLOCKS = ("", "systems.mono.")  # where the phone recipe sets its passes and their sampling


def warm_up(work: Path) -> None:
    """Small runs, so that only the sections on a first run pay for compiling."""
    run_recipe("an4", work, "--set=corpus.dev_share=0.02", "--only=lda_mllt_mmi", "--only=sat")
    run_recipe("fsdd", work)  # the search of a word list
    short = (f"--set={at}train.passes=4" for at in BLOCKS)  # and one that looks ahead
    run_recipe("phones", work, "--only=tri", "--set=decode.consensus=true", *short)


def first_run(work: Path) -> Iterator[Timing]:
    before, now = (
        measure("make", "-C", unpacked(commit, work / commit), "run")
        for commit in (RELEASE, "HEAD")
    )
    yield Timing("`make run` on a fresh clone, installing included", now, {RELEASE: before})


def start_up(work: Path) -> Iterator[Timing]:
    helps = (measure(*ASRFX, "--help") for _ in range(5))
    yield Timing("`asrfx --help`", Cost(*min((cost.wall, cost.cpu) for cost in helps)))
    options = ("--only", "lda_mllt_mmi", "--only", "sat", "--jobs", "1")
    cold, warm = (
        run_recipe("an4", work / name, *options, NUMBA_CACHE_DIR=str(work / "kernels"))
        for name in ("cold", "warm")
    )
    extra = Cost(cold.wall - warm.wall, cold.cpu - warm.cpu)
    yield Timing("Compiling, in a first run of `lda_mllt_mmi` and `sat`", extra)


def fsdd(work: Path) -> Iterator[Timing]:
    own = run_recipe("fsdd", work, "--set=systems.words.train={mixtures: 2, passes: 10}")
    [row] = results_of(work, RECIPES["fsdd"])["systems"]
    script = ROOT / "benchmarks/hmmlearn_fsdd.py"
    peer = measure(sys.executable, script, corpus_of("fsdd"), OMP_NUM_THREADS="1")
    note = f"{row['errors']} wrong; hmmlearn has {peer.output.strip()}"
    yield Timing("FSDD: audio to the error", own, {"hmmlearn": peer}, note)


def scaling(work: Path) -> Iterator[Timing]:
    """From audio to tied triphones: on one core, on two, and on ten perturbed copies."""
    turns = [
        [run_recipe("phones", work / f"{n}-{turn}", *TRIPHONES, "--jobs", n) for n in (1, 2)]
        for turn in range(3)
    ]
    one, two = (sorted(runs, key=lambda cost: cost.wall)[1] for runs in zip(*turns, strict=True))
    yield Timing("Phones: audio to tied triphones, medians of three", two, {"One core": one})
    speeds = f"--set=systems.mono.speeds={[round(0.91 + 0.02 * n, 2) for n in range(10)]}"
    tenfold = run_recipe("phones", work / "10", *TRIPHONES, "--jobs", 2, speeds)
    note = f"{tenfold.wall / two.wall:.1f} times the time"
    yield Timing("The same on ten speed-perturbed copies", tenfold, note=note)
    whole = (*TRIPHONES, "--jobs", 2, *(f"--set={at}train.sample_frames=0" for at in BLOCKS))
    once = run_recipe("phones", work / "whole-1", *whole)
    tenfold = run_recipe("phones", work / "whole-10", *whole, speeds)
    note = f"{tenfold.wall / once.wall:.1f} times the time"
    yield Timing("Ten copies with sampling off", tenfold, note=note)


def search(work: Path) -> Iterator[Timing]:
    """The inner loops, and MLT against diagonal Gaussians."""
    mlt = "systems.mlt={from: lda_mllt, train: {covariance: mlt, directions: 156, passes: 2}}"
    options = ("--set", mlt, "--set", "decode.tune=false", "--only", "lda_mllt", "--only", "mlt")
    run_recipe("phones", work, *options)
    diagonal, mlt = (work / RECIPES["phones"] / one / "model.asrfx" for one in ("lda_mllt", "mlt"))
    yield from timings_of("decoding.py", "kernels", diagonal)
    yield from timings_of("decoding.py", "diagonal Gaussians", diagonal)
    yield from timings_of("decoding.py", "MLT of 156 directions", mlt)


SECTIONS = {
    "phones": partial(steps.compare, "phones"),
    "an4": partial(steps.compare, "an4"),
    "words": words.compare,
    "fsdd": fsdd,
    "papers": sizes.papers,
    "units": sizes.units,
    "networks": lambda _: timings_of("networks.py"),
    "scaling": scaling,
    "first_run": first_run,
    "start_up": start_up,
    "search": search,
    "projections": lambda _: timings_of("projections.py"),
}
