"""The word task beside Kaldi's `mini_librispeech` steps: decoding, and audio to `sat`'s error."""

import os
from collections.abc import Iterator
from functools import reduce
from operator import add
from pathlib import Path

from measure import ASRFX, Cost, Timing, measure, needed, peer_costs, prepared, results_of

RECIPE = "librispeech_words"
TO_SAT = ("lang", "features", "mono", "tri", "lda_mllt", "sat", "graph_sat", "decode_sat_test")


def compare(work: Path) -> Iterator[Timing]:
    task = prepared("words", needed("ASRFX_LIBRISPEECH"), work)

    def run(*options: str) -> Cost:
        return measure(*ASRFX, "run", RECIPE, "--corpus", task, "--exp", work / "exp", *options)

    def error_of(system: str) -> str:
        [row] = (r for r in results_of(work / "exp", RECIPE)["systems"] if r["name"] == system)
        return f"{row['wer']:.1f}% errors"

    decoding, whole = {}, {}
    if "KALDI_ROOT" in os.environ:
        script = needed("ASRFX_SHARED") / "peers/kaldi_words.sh"
        kaldi = peer_costs(work / "kaldi.log", script, task, work / "kaldi")
        decoding["Kaldi"] = kaldi["decode_sat_test"]
        whole["Kaldi"] = reduce(add, map(kaldi.get, TO_SAT))
    # A decoding process also starts up, reads the corpus, builds its graph, scores and reports.
    trained, decoded = run("--only=sat", "--stop-stage=tune"), run("--only=sat")
    yield Timing("Words: decoding with `sat`, adaptation included", decoded, decoding)
    yield Timing("Words: audio to `sat`'s error", trained + decoded, whole, error_of("sat"))
    yield Timing("Words: from there to `best`'s error", run("--only=best"), note=error_of("best"))
