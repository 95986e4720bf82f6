"""Run by a release: it writes a model of every kind, and says what each makes of some tones."""

import json
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
from tones import write_project
from typer.testing import CliRunner

import asrfx
import asrfx.transforms
from asrfx.cli.main import app

RECIPE = """\
corpus: {path: corpus}
features: {cepstra: 6, filters: 14, deltas: 1}
train: {passes: 3}
bounds: {from: tri}
systems:
  mono: {train: {passes: 6, mixtures: 2}}
  tri: {from: mono, tree: {states: 24, min_frames: 20}}
  projected: {from: tri, transform: {method: power_lda, dim: 8, splice: 3}}
  mllt: {from: tri, train: {covariance: mllt}}
  full: {from: tri, train: {covariance: full}}
  mlt: {from: tri, train: {covariance: mlt, directions: 20}}
  adaptive: {from: tri, train: {adaptive: true}}
  vtln: {from: tri, features: {vtln: true, normalise: mean_variance, normalise_per: speaker}}
  mmi: {from: adaptive, discriminative: {iterations: 1, acoustic_scale: 0.03}}
  filterbank: {from: mono, features: {kind: fbank}, filterbank_transform: {dim: 10}}
  mce: {from: filterbank, mce: {update: both, epochs: 1, n_best: 2}}
  consensus: {from: tri, decode: {consensus: true, grammar: trigram}}
  psf: {features: {engine: python_speech_features}, train: {passes: 6}}
report:
  claims: [{text: Triphones help, systems: tri, than: mono}]
"""
WORDS = ["hmm={units: words, states: 6}", "bounds=null"]
KINDS = [
    *("mono", "tri", "projected", "mllt", "full", "mlt", "adaptive", "vtln", "mmi", "filterbank"),
    *("mce", "consensus", "psf", "whole_words", "imported"),
]


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def answers(path, corpus):
    model, lines = asrfx.load_model(path), (corpus / "test/text").read_text().splitlines()
    texts = dict(line.split(maxsplit=1) for line in lines if line.startswith("test0"))
    files = [corpus / f"test/{name}.wav" for name in texts]
    phones = model.align(files[0], texts[files[0].stem]).phones
    return {
        "words": model.transcribe_speaker(files),
        "phones": [[phone.label, round(phone.start, 4), round(phone.end, 4)] for phone in phones],
        "scores": [phone.score for phone in phones],
        "features": model.features(files[0]).tolist(),
    }


def returned(corpus):
    """What programs read from `score --json` and from fitted transformers."""
    rng, labels = np.random.default_rng(0), np.arange(300) % 3
    frames = rng.normal(size=(300, 4)) + np.eye(4)[labels]
    text = corpus / "test/text"
    found = {"score": json.loads(command("score", text, text, "--json"))}
    for name in asrfx.transforms.__all__:
        if hasattr(kind := getattr(asrfx.transforms, name), "fit"):
            learnt = {k: v for k, v in vars(kind(2).fit(frames, labels)).items() if k[-1] == "_"}
            found[name] = json.loads(json.dumps(learnt, default=np.ndarray.tolist))
    return found


def write_models(folder):
    recipe = write_project(folder, RECIPE)
    rows = asrfx.run(recipe, jobs=1, quiet=True)["systems"]
    paths = {row["name"]: f"exp/tones/{row['model']}" for row in rows}
    [row] = asrfx.run(recipe, exp="words", overrides=WORDS, only=["mono"], quiet=True)["systems"]
    printed = command("export-htk", paths["tri"], "htk")
    with chdir("htk"):
        command(*shlex.split(printed[printed.index("import-htk") :].replace("\\\n#", "")))
    return paths | {"whole_words": f"words/tones/{row['model']}", "imported": "htk/MODEL"}


if __name__ == "__main__":
    corpus = Path("corpus")
    models = {k: {"path": p} | answers(p, corpus) for k, p in write_models(Path()).items()}
    print(json.dumps({"models": models, "returned": returned(corpus)}))
