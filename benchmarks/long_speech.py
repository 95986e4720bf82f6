"""Memory and time against the length of one recording, made of AN4's utterances in a row.

python benchmarks/long_speech.py MODEL [MINUTES ...]

MODEL is any AN4 model. An hour repeats some speech, and includes the model's training speech, so
the error rate only shows that nothing was lost. The last line leaves 100 words out of the text.
"""

import sys
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
from measure import ASRFX, Timing, corpus_of, measure
from rapidfuzz.distance.Levenshtein import distance

from asrfx.corpora.layouts import read_corpus
from asrfx.formats.transcripts import read_transcripts

RATE = 16_000


def record(path: Path, minutes: float) -> tuple[list[str], np.ndarray]:
    """Return the words, and the (n_words, 2) times of the utterance that each belongs to."""
    corpus, words, spans = read_corpus(corpus_of("an4")), [], []
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as out:
        for u in cycle(corpus.train + corpus.tests["test"]):
            if (start := out.frames / RATE) >= 60 * minutes:
                break
            out.write(u.audio.load(RATE).astype(np.int16))
            words += u.words
            spans += [(start, out.frames / RATE)] * len(u.words)
    return words, np.array(spans)


def align(label: str, model: str, folder: Path, words: list[str], spans: np.ndarray) -> None:
    (folder / "long.lab").write_text(" ".join(words))
    cost = measure(*ASRFX, "align", model, folder, folder / "out.ctm", "--jobs", 1)
    middles = np.array(
        [w.until for w in read_transcripts(folder / "out.ctm").recordings["long"]["1"]]
    )
    placed = np.sum((spans[:, 0] < middles) & (middles < spans[:, 1]))
    misfits = cost.output.count("does not fit")
    note = f"{placed} of {len(words)} words in their utterances, {misfits} misfits"
    Timing(label, cost, note=note).print()


def main(model: str, *lengths: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for minutes in lengths or ("10", "60"):
            words, spans = record(folder / "long.wav", float(minutes))
            cost = measure(*ASRFX, "transcribe", model, folder / "long.wav", "--jobs", 1)
            errors = distance(cost.output.split()[1:], words) / len(words)
            Timing(f"transcribe {minutes} min", cost, note=f"{errors:.1%} word error").print()
            align(f"align {minutes} min", model, folder, words, spans)
        kept = np.r_[: len(words) // 2, len(words) // 2 + 100 : len(words)]
        align("with 100 words missing", model, folder, [words[n] for n in kept], spans[kept])


if __name__ == "__main__":
    main(*sys.argv[1:])
