"""Corpora of features that were made elsewhere."""

import shutil

import numpy as np
import pytest
import soundfile
from tones import RATE, hypotheses

import asrfx
from asrfx import InputError
from asrfx.features.front_end import FrontEnd
from asrfx.features.static import static_features
from asrfx.formats.htk.parameters import Parameters, write_parameters
from asrfx.formats.kaldi_matrices import write_ark

MONO = {"mono": {"train": {"passes": 6}}}


def features_of(project, kind, width=None, step=1):
    folder = shutil.copytree(
        project.corpus, project.folder / kind, ignore=shutil.ignore_patterns("*.wav", "wav.scp")
    )
    rng, front_end = np.random.default_rng(0), FrontEnd(sample_rate=RATE, cepstra=6, filters=14)
    mixing = rng.normal(size=(7, width or 7))
    for split in ("train", "dev", "test"):
        found, lines = {}, []
        for path in sorted((project.corpus / split).glob("*.wav")):
            frames = static_features(soundfile.read(path, dtype="int16")[0], front_end)[::step]
            if width:
                frames = frames @ mixing + rng.normal(size=(len(frames), width))
            found[path.stem] = frames = frames.astype(np.float32)
            lines.append(f"{path.stem} {path.stem}.{kind}\n")
            if kind == "npy":
                np.save(folder / split / path.stem, frames)
            elif kind == "htk":
                write_parameters(
                    folder / split / f"{path.stem}.htk", Parameters(frames, "USER", 10 * step)
                )
        (folder / split / "feats.scp").write_text("".join(lines))
        if kind == "ark":
            write_ark(folder / split / "feats.ark", found.items(), scp=folder / split / "feats.scp")
    return folder


def run(project, corpus, systems, **keys):
    return asrfx.run({"systems": systems, **keys}, corpus=corpus, exp=project.exp, quiet=True)


def test_every_kind_of_file_runs_with_default_settings_and_the_model_refuses_audio(project):
    heard = []
    for kind in ("ark", "htk", "npy"):
        results = run(project, features_of(project, kind), MONO)
        heard.append(hypotheses(results, project.exp)["mono"])
    assert len(set(heard)) == 1 and results["systems"][0]["wer"] < 25
    model = results.model("mono")
    words = model.transcribe(project.folder / "npy" / "test" / "test0-0.npy")
    assert " ".join(["test0-0", *words]) in heard[0].splitlines()
    for audio in ((project.corpus / "test" / "test0-0.wav",), (np.zeros(RATE), RATE)):
        with pytest.raises(InputError, match="trained on ready-made features"):
            model.transcribe(*audio)
    with pytest.raises(InputError, match="the corpus has audio"):
        run(project, project.corpus, {"again": {"model": results.folder / "mono" / "model.asrfx"}})


def test_htk_files_give_their_frame_rate(project):
    whole = run(project, features_of(project, "npy"), MONO, hmm={"states": 2})
    halved = run(project, features_of(project, "htk", step=2), MONO, hmm={"states": 2})
    hours = [results["corpus"]["training_hours"] for results in (whole, halved)]
    assert hours[0] == pytest.approx(hours[1], abs=0.001)
    path = project.folder / "htk" / "test" / "test0-0.htk"
    text = (project.corpus / "test" / "text").read_text().splitlines()[0].split()[1:]
    end = halved.model("mono").align(path, text).phones[-1].end
    assert end == pytest.approx(
        soundfile.info(project.corpus / "test" / "test0-0.wav").duration, abs=0.05
    )


def test_wide_features_are_projected_or_the_message_says_what_to_change(project, monkeypatch):
    corpus = features_of(project, "npy", width=768)
    mono = {"mono": {"evaluate": False, "train": {"passes": 4}}}
    keys = {"features": {"deltas": 0}, "train": {"passes": 4}}

    def projected(**transform):
        return run(
            project, corpus, mono | {"new": {"from": "mono", "transform": transform}}, **keys
        )

    with pytest.raises(InputError, match=r"8448 dimensions(?s:.*)Set splice to 1"):
        projected(method="lda")
    monkeypatch.setattr("asrfx.stages.projection._MOST_BYTES", 2**24)
    with pytest.raises(InputError, match=r"Set transform.reduce_to to \d+ or less"):
        projected(method="power_lda", splice=1, dim=6)
    (row,) = projected(method="power_lda", splice=1, dim=6, reduce_to=32)["systems"]
    assert (row["transform"]["rank"], row["training"]["dim"]) == (32, 6) and row["wer"] < 50
    with pytest.raises(InputError, match="Project the features first"):
        run(project, corpus, {"full": {"train": {"covariance": "full", "gaussians": 500}}}, **keys)
    with pytest.raises(InputError, match="vtln needs audio"):
        run(project, corpus, MONO, features={"vtln": True})
