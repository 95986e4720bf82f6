"""Training at the extremes: Sakai's 50,000 Gaussians, and 1,500 units."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from measure import ASRFX, RELEASE, Cost, Timing, measure, needed, prepared, release, results_of

RECIPE, TONES = "censrec3_plda", 41
SETTINGS = (
    "repeats=1",
    "small_below_hours=1",  # so that the models have the paper's size
    "corpus.name=null",
    "corpus.unknown_words=guess",
    "corpus.conditions={close_talking: {}, hands_free: {snr_db: 10, reverb_seconds: 0.1}}",
)


def run(task: Path, exp: Path, *options: str, **environment: str) -> Cost:
    where, settings = ("--corpus", task, "--exp", exp), (f"--set={one}" for one in SETTINGS)
    return measure(*ASRFX, "run", RECIPE, *where, *settings, *options, **environment)


def papers(work: Path) -> Iterator[Timing]:
    task, costs, errors = prepared("commands", needed("ASRFX_LIBRISPEECH"), work), [], []
    for name, environment in ((RELEASE, release(work)), ("today", {})):
        costs.append(run(task, work / name, "--only=mfcc", "--only=lda_mllt", **environment))
        errors.append(mean(row["wer"] for row in results_of(work / name, RECIPE)["systems"]))
    note = f"{errors[1]:.1f}% errors, against {errors[0]:.1f}"
    yield Timing("Two rows of Sakai's table, from audio", costs[1], {RELEASE: costs[0]}, note)


def units(work: Path) -> Iterator[Timing]:
    """Triphones of about 1,500 units: each phone takes a made-up tone from its word."""
    task = prepared("commands", needed("ASRFX_LIBRISPEECH"), work)
    rows = [line.split() for line in (task / "lexicon.txt").read_text().splitlines()]
    toned = [
        [word, *(f"{phone}{chr(0x430 + zlib.crc32(word.encode()) % TONES)}" for phone in phones)]
        for word, *phones in rows
    ]
    (task / "lexicon.txt").write_text("".join(" ".join(row) + "\n" for row in toned), "utf-8")
    size = "systems.tri={from: mono, tree: {states: 6000}, train: {mixtures: 2, passes: 8}}"
    start = "systems.mono.train={mixtures: 1, passes: 10}"
    keys = (f"--set={one}" for one in (size, start, "corpus.unknown_words=map"))
    cost = run(task, work / "exp", "--only=tri", "--stop-stage=bootstrap", *keys)
    yield Timing(f"Triphones of {len({unit for row in toned for unit in row[1:]}):,} units", cost)
