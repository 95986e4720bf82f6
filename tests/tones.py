"""A tiny corpus of tone sequences in a Kaldi-style folder, which a recipe runs on in a second."""

import numpy as np
import soundfile

RATE = 8000
PITCHES = {"a": 400, "b": 700, "c": 1100, "d": 1600, "e": 2300}
LEXICON = {"ONE": "a b", "TWO": "c d", "THREE": "e a c", "FOUR": "b e", "FIVE": "d b a"}

RECIPE = """\
corpus: {path: corpus}
features: {cepstra: 6, filters: 14, deltas: 1}
train: {passes: 4}
systems:
  mono:
    train: {passes: 6, mixtures: 2}
  tri:
    from: mono
    tree: {states: 24, min_frames: 20}
  plda:
    from: tri
    transform: {method: power_lda, m: [-0.5, 1], dim: 8, splice: 3}
"""


def say(words, rng, stretch=1.0, noise=0.25):
    pieces = [np.zeros(rng.integers(600, 1000))]
    for word in words:
        for phone in LEXICON[word].split():
            time = np.arange(rng.integers(500, 900)) / RATE
            pitch = PITCHES[phone] * stretch * rng.uniform(0.85, 1.15)
            pieces.append(np.sin(2 * np.pi * pitch * time) * np.hanning(len(time)) ** 0.3)
        pieces.append(np.zeros(rng.choice([0, 0, 700])))
    samples = np.concatenate([*pieces, np.zeros(700)])
    return 0.2 * (samples + noise * rng.normal(size=len(samples)))


def write_project(folder, recipe=RECIPE):
    """Write `corpus/` and `tones.yaml` into the folder, and return the recipe's path."""
    rng, corpus = np.random.default_rng(0), folder / "corpus"
    for split, n_speakers in (("train", 8), ("dev", 2), ("test", 3)):
        (corpus / split).mkdir(parents=True)
        tables = {"wav.scp": "", "text": "", "utt2spk": ""}
        for speaker in (f"{split}{n}" for n in range(n_speakers)):
            stretch = rng.uniform(0.88, 1.12)
            for name in (f"{speaker}-{n}" for n in range(10)):
                words = rng.choice(list(LEXICON), rng.integers(1, 5)).tolist()
                soundfile.write(corpus / split / f"{name}.wav", say(words, rng, stretch), RATE)
                for table, value in zip(
                    tables, (f"{name}.wav", " ".join(words), speaker), strict=True
                ):
                    tables[table] += f"{name} {value}\n"
        for table, text in tables.items():
            (corpus / split / table).write_text(text)
    (corpus / "lexicon.txt").write_text("".join(f"{w} {p}\n" for w, p in LEXICON.items()))
    (folder / "tones.yaml").write_text(recipe)
    return folder / "tones.yaml"


def hypotheses(results, exp):
    folder = exp / results["recipe"]
    return {row["name"]: (folder / row["hypotheses"]).read_text() for row in results["systems"]}


def models(results, exp):
    folder = exp / results["recipe"]
    return {row["name"]: (folder / row["model"]).read_bytes() for row in results["systems"]}


def ran(results):
    """The (stage, system) pairs that were not reused."""
    return {(stage["name"], stage["system"]) for stage in results["stages"] if not stage["cached"]}
