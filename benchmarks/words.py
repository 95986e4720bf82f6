"""The word task beside Kaldi's `mini_librispeech` steps: decoding, and audio to `sat`'s error."""

import os
import sys
from functools import reduce
from operator import add
from pathlib import Path

from measure import ASRFX, Cost, measure, peer_costs, results_of, show

RECIPE = "librispeech_words"
TO_SAT = ("lang", "features", "mono", "tri", "lda_mllt", "sat", "graph_sat", "decode_sat_test")


def compare(work: Path) -> None:
    if missing := {"ASRFX_LIBRISPEECH", "ASRFX_SHARED"} - os.environ.keys():
        print(f"  not run, as it needs {' and '.join(sorted(missing))}")
        return
    scripts, task = Path(os.environ["ASRFX_SHARED"]).resolve() / "peers", work / "task"
    measure(sys.executable, scripts / "prepare.py", "words", os.environ["ASRFX_LIBRISPEECH"], task)

    def run(*options: str) -> Cost:
        return measure(*ASRFX, "run", RECIPE, "--corpus", task, "--exp", work / "exp", *options)

    # A decoding process also starts up, reads the corpus, builds its graph, scores and reports.
    trained, decoded = {}, {}
    for system in ("sat", "tri"):
        trained[system] = run("--only", system, "--stop-stage", "tune")
        decoded[system] = run("--only", system)
        results = results_of(work / "exp", RECIPE)
        [row] = (row for row in results["systems"] if row["name"] == system)
        [tuning] = (s for s in results["stages"] if (s["system"], s["name"]) == (system, "tune"))
        note = f"{row['wer']:.2f}% error; tuning took {tuning['cpu_seconds']:.0f} s of CPU"
        show(f"decoding {system}", decoded[system], note)
    whole = trained["sat"] + decoded["sat"]
    show("audio to sat's error", whole)
    if "KALDI_ROOT" in os.environ:
        kaldi = peer_costs(measure("bash", scripts / "kaldi_words.sh", task, work / "kaldi"))
        pairs = {f"decoding {s}": (kaldi[f"decode_{s}_test"], decoded[s]) for s in decoded}
        pairs["audio to sat's error"] = reduce(add, map(kaldi.get, TO_SAT)), whole
        for name, (theirs, own) in pairs.items():
            wall, cpu = theirs.wall / own.wall, theirs.cpu / own.cpu
            show(f"Kaldi, {name}", theirs, f"{wall:.2f} times ours, and {cpu:.2f} in CPU")
