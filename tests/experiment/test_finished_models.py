"""Systems that start from a model file, and runs with no development speakers."""

import shutil
import subprocess
import sys

import pytest
from tones import hypotheses

import asrfx
from asrfx import InputError
from asrfx.formats.model_file import read_model


def run(project, systems, **keys):
    options = {"corpus": project.corpus, "exp": project.exp, "quiet": True}
    return asrfx.run({"systems": systems, **keys}, **options)


@pytest.mark.parametrize(
    "keys",
    [
        "{from: tri, transform: {dim: 8, splice: 3}, train: {covariance: mllt}}",
        "{from: tri, features: {vtln: true}, train: {adaptive: true}}",
        "{from: tri, train: {covariance: full}}",
    ],
)
def test_a_model_as_it_is_hears_what_its_own_system_heard(project, keys):
    first = project.run(f"systems.old={keys}", only="old")
    path = first.folder / first["systems"][0]["model"]
    again = run(project, {"old": {"model": path}, "more": {"from": "old", "train": {"passes": 2}}})
    assert hypotheses(again, project.exp)["old"] == hypotheses(first, project.exp)["old"]
    assert again["systems"][1]["wer"] < 40


def test_training_goes_on_from_an_htk_system_whose_phones_are_spelt_otherwise(project):
    def command(*arguments):
        subprocess.run([sys.executable, "-m", "asrfx", *arguments], cwd=project.folder, check=True)

    command("export-htk", "exp/tones/tri/model.asrfx", "htk")
    files = "--mmf htk/hmmdefs.mmf --hmm-list htk/hmm.list --lexicon htk/dict"
    command("import-htk", "htk.asrfx", *files.split(), "--htk-config", "htk/front-end.cfg")
    lexicon = project.corpus / "lexicon.txt"
    lexicon.write_text(lexicon.read_text().upper() + "SIX A E\nSEVEN Z\n")
    (project.folder / "more.yaml").write_text(
        "corpus: {path: corpus}\nsystems:\n"
        "  more: {model: htk.asrfx, train: {passes: 4, mixtures: 3}}\n"
        "  lda: {model: htk.asrfx, transform: {dim: 8, splice: 3}, train: {passes: 3}}\n"
        "  mmi: {model: htk.asrfx, discriminative: {iterations: 1}}\n"
    )
    results = asrfx.run(project.folder / "more.yaml", exp=project.exp, quiet=True)
    more = results["systems"][0]
    scores = [one["log_likelihood"] for one in more["training"]["passes"]]
    start = read_model(project.folder / "htk.asrfx").acoustic.hmms.mixtures
    assert scores[-1] > scores[0] and more["training"]["gaussians"] > start.n_gaussians
    assert max(row["wer"] for row in results["systems"]) < 40
    assert read_model(results.folder / more["model"]).lexicon["SIX"] == (("a", "e"),)
    assert any("lacks their phones: SEVEN" in warning for warning in results["warnings"])


def test_replacing_the_file_recomputes_and_moving_it_does_not(project):
    path = shutil.copy(project.exp / "tones/mono/model.asrfx", project.folder / "a.asrfx")
    run(project, {"old": {"model": path}})
    moved = path.rename(project.folder / "b.asrfx")
    assert all(stage["cached"] for stage in run(project, {"old": {"model": moved}})["stages"])
    shutil.copy(project.exp / "tones/tri/model.asrfx", moved)
    assert run(project, {"old": {"model": moved}})["systems"][0]["training"]["states"] > 19


def test_map_and_mllr_lower_the_error_on_mismatched_speech(shared, tmp_path):
    options = {"corpus": shared / "corpora" / "an4", "exp": tmp_path, "quiet": True}
    untuned = {"decode": {"tune": False}}
    clean = asrfx.run(
        untuned | {"systems": {"mono": {"train": {"gaussians": 300, "passes": 10}}}}, **options
    )
    path = shutil.copy(clean.folder / "mono" / "model.asrfx", tmp_path / "clean.asrfx")
    recipe = untuned | {
        "corpus": {"conditions": {"noisy": {"snr_db": 10}}},
        "systems": {
            "clean": {"model": path},
            "adapted": {"model": path, "adapt": {"method": ["map", "mllr"], "passes": 2}},
        },
    }
    results = asrfx.run(recipe, **options)
    for row in results["systems"][1:]:
        found = asrfx.compare(results.folder / "clean", results.folder / row["name"])
        assert found.difference < -5 and found.p < 0.05
    assert results["systems"][2]["training"]["passes"][-1]["transforms"] > 1


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ({"model": "absent.asrfx"}, "systems.new.model: .*absent.asrfx: no such file"),
        ({"model": "MODEL", "from": "mono"}, "both from and model"),
        ({"adapt": {}}, "nothing to adapt"),
        ({"model": "MODEL", "adapt": {}, "train": {"passes": 2}}, "two systems"),
        ({"model": "MODEL", "adapt": {"classes": 4}}, "classes is set, but method is map"),
        ({"model": "MODEL", "features": {"shift_ms": 5}}, "frames would not match"),
    ],
)
def test_keys_that_cannot_go_together_are_refused(project, system, expected):
    if system.get("model") == "MODEL":
        system = system | {"model": project.exp / "tones/mono/model.asrfx"}
    with pytest.raises(InputError, match=expected):
        run(project, {"mono": {}, "new": system})


def test_with_no_development_share_every_speaker_is_trained_on(project):
    shutil.rmtree(project.corpus / "dev")
    held, whole = (project.run(f"corpus.dev_share={share}", only="mono") for share in (0.1, 0))
    frames = [len(results.frames("mono").labels) for results in (held, whole)]
    assert frames[1] == pytest.approx(frames[0] * 8 / 7, rel=0.05)
    assert "dev_errors" not in whole["systems"][0]["search"]
    assert any("not tuned" in note for note in whole["corpus"]["notes"])
    with pytest.raises(InputError, match=r"Raise corpus\.dev_share"):
        project.run("corpus.dev_share=0", "systems.mmi={from: mono, discriminative: {}}")
