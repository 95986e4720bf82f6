"""Measure the manual's figures: `make bench`, or `make bench BENCH="an4 sakai"`.

Each run is stored in benchmarks/results, and the manual's tables are written again from those.
Timings need a quiet machine.
"""

import argparse
import tempfile
from pathlib import Path

import experiments
import pages
import speed
import stored
from measure import Missing

NAMES = [*speed.SECTIONS, *experiments.EXPERIMENTS]


def record_of(name: str, work: Path) -> dict:
    if name in experiments.EXPERIMENTS:
        return experiments.run(name, work)
    speed.warm_up(work / "warm-up")
    rows = []
    for timing in speed.SECTIONS[name](work / name):
        timing.print()
        rows.append(timing.record())
    return {"timings": rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(NAMES)}")
    parser.add_argument(
        "--work", type=Path, help="keep the runs here, and reuse any that are there"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"nothing is named {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or NAMES:
            print(name, flush=True)
            origin, work = stored.provenance(), (arguments.work or Path(scratch)).resolve()
            try:
                stored.save(name, origin | record_of(name, work))
            except Missing as variable:
                print(f"  not run, as it needs {variable}")
    pages.write()


if __name__ == "__main__":
    main()
