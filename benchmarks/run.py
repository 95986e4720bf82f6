"""Run the benchmarks on a quiet machine: `make bench`, or `make bench BENCH="an4 fsdd"`.

docs/performance.md has the method and the figures. Every section starts from an empty store.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import steps
import words
from measure import ASRFX, RECIPES, corpus_of, measure, results_of, run_recipe, show

HERE = Path(__file__).resolve().parent
TRIPHONES = ("--only", "tri", "--stop-stage", "bootstrap")


def start_up(work: Path) -> None:
    """First-run compilation, as the extra time of a run with an empty kernel cache."""
    show("asrfx --help", min((measure(*ASRFX, "--help") for _ in range(5)), key=lambda c: c.wall))
    options = ("--only", "lda_mllt_mmi", "--only", "sat", "--jobs", "1")
    cold, warm = (
        run_recipe("an4", work / name, *options, NUMBA_CACHE_DIR=str(work / "kernels"))
        for name in ("cold", "warm")
    )
    print(f"  compiling: {cold.wall - warm.wall:.1f} s")


def fsdd(work: Path) -> None:
    same_size = "systems.words.train={mixtures: 2, passes: 10}"
    own = run_recipe("fsdd", work, "--set", same_size)
    [row] = results_of(work, RECIPES["fsdd"])["systems"]
    show("asrfx", own, f"{row['errors']} of {row['tokens']} wrong")
    peer = measure(
        sys.executable, HERE / "hmmlearn_fsdd.py", corpus_of("fsdd"), OMP_NUM_THREADS="1"
    )
    show("hmmlearn, two processes", peer, peer.output.strip())
    print(f"  {peer.wall / own.wall:.1f} times faster, or {peer.cpu / own.wall:.1f} if it has one")


def scaling(work: Path) -> None:
    """From audio to tied triphones: on one core, on two, and on ten perturbed copies."""
    turns = [
        [run_recipe("phones", work / f"{n}-{turn}", *TRIPHONES, "--jobs", n) for n in (1, 2)]
        for turn in range(3)
    ]
    print("  in turn:", ", ".join(f"{one.wall:.1f} and {two.wall:.1f} s" for one, two in turns))
    one, two = (sorted(runs, key=lambda cost: cost.wall)[1] for runs in zip(*turns, strict=True))
    show("one core", one)
    show("two cores", two, f"{one.wall / two.wall:.2f} times faster")
    speeds = f"systems.mono.speeds={[round(0.91 + 0.02 * n, 2) for n in range(10)]}"
    tenfold = run_recipe("phones", work / "10", *TRIPHONES, "--jobs", 2, "--set", speeds)
    show("ten times the speech", tenfold, f"{tenfold.wall / two.wall:.1f} times the time")


def sakai(work: Path) -> None:
    papers = [f"--only={name}" for name in ("mfcc", "pca", "lda", "hda", "plda")]  # no controls
    cost = run_recipe("phones", work, *papers, "--set=repeats=1", recipe="censrec3_plda")
    show("15 systems", cost)
    stages = results_of(work, "censrec3_plda")["stages"]

    def seconds(*names: str) -> float:
        swept = (s for s in stages if (s["system"] or "").startswith("plda"))
        return sum(s["cpu_seconds"] for s in swept if s["name"] in names)

    choosing = seconds("transform", "bounds") + sum(
        s["cpu_seconds"] for s in stages if s["name"] == "statistics"
    )
    testing = seconds("retrain", "tune", "decode")
    print(f"  11 values of m: {choosing:.0f} s CPU by the bound, {testing:.0f} s by recognition")


def search(work: Path) -> None:
    """The inner loops, MLT against diagonal Gaussians, and a large vocabulary."""
    mlt = "systems.mlt={from: lda_mllt, train: {covariance: mlt, directions: 156, passes: 2}}"
    options = ("--set", mlt, "--set", "decode.tune=false", "--only", "lda_mllt", "--only", "mlt")
    run_recipe("phones", work, *options)
    models = {name: work / RECIPES["phones"] / name / "model.asrfx" for name in ("lda_mllt", "mlt")}
    script = (sys.executable, HERE / "decoding.py")
    print(measure(*script, "kernels", models["lda_mllt"]).output, end="")
    models["5,000-word trigram"] = work / "large.asrfx"
    print(measure(*script, "build", models["lda_mllt"], work / "large.asrfx").output, end="")
    for name, model in models.items():
        cost = measure(*script, "decode", model)
        show(name, cost, cost.output.strip())


def projections(work: Path) -> None:
    print(measure(sys.executable, HERE / "projections.py").output, end="")


SECTIONS = {
    "start_up": start_up,
    "an4": lambda work: steps.compare("an4", work),
    "phones": lambda work: steps.compare("phones", work),
    "words": words.compare,
    "fsdd": fsdd,
    "scaling": scaling,
    "sakai": sakai,
    "search": search,
    "projections": projections,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument(
        "--work", type=Path, help="keep the runs here, and reuse any that are there"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section is named {json.dumps(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        # A small run first, so that no section but start_up pays for compiling.
        quick = ("--set", "corpus.dev_share=0.02", "--only", "lda_mllt_mmi")
        run_recipe("an4", Path(scratch) / "warm-up", *quick)
        for name in arguments.sections or SECTIONS:
            print(f"{name}", flush=True)
            SECTIONS[name]((arguments.work or Path(scratch)).resolve() / name)


if __name__ == "__main__":
    main()
