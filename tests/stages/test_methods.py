"""Every method, by name in a recipe."""

from dataclasses import replace

import numpy as np
import pytest
from tones import hypotheses

from asrfx.errors import InputError
from asrfx.formats.model_file import read_model
from asrfx.search.decoder import Decoder
from asrfx.transforms.projections import PROJECTIONS

CLASSES = ["phones", "states", "tied_states", "components", "soft_components"]


def system(project, keys, *overrides):
    return project.run(f"systems.new={keys}", *overrides, only=["new"])["systems"]


def test_every_projection_works_with_every_class_definition_and_input(project):
    keys = f"method: {list(PROJECTIONS)}, classes: {CLASSES}, input: [splice, deltas]"
    keys = f"systems.new={{from: tri, transform: {{{keys}, dim: 6, splice: 3, iterations: 5}}}}"
    results = project.run(keys, only=["new"], stop_stage="transform")
    fits = [stage for stage in results["stages"] if stage["name"] == "transform"]
    assert len(fits) == 2 * len(PROJECTIONS) * len(CLASSES)
    assert len([s for s in results["stages"] if s["name"] == "align"]) == 2  # mono and tri


def test_finer_classes_separate_more_and_silence_can_be_left_out(project):
    keys = (
        f"{{from: tri, transform: {{classes: {CLASSES}, dim: 6, splice: 3}}, train: {{passes: 1}}}}"
    )
    fits = {row["sweep"]["classes"]: row["transform"] for row in system(project, keys)}
    # Splitting classes moves scatter from within to between, so no eigenvalue can fall.
    spectra = [np.array(fits[kind]["eigenvalues"][:5]) for kind in CLASSES[:4]]
    assert (np.diff(spectra, axis=0) > 0).all()
    assert fits["soft_components"]["frames"] == pytest.approx(fits["phones"]["frames"])
    [row] = system(project, "{from: tri, transform: {classes: phones, silence_weight: 0, dim: 6}}")
    assert (fits["phones"]["classes"], row["transform"]["classes"]) == (6, 5)


def test_auto_trains_only_the_m_with_the_lowest_bound(project):
    keys = "{from: tri, transform: {method: power_lda, m: auto, dim: 8, splice: 3}}"
    [row] = system(project, keys, "bounds={from: tri, classes: tied_states}")
    best = min(row["transform"]["candidates"], key=lambda one: one["sum"])
    assert row["transform"]["m"] == best["m"]
    # The bounds beside the error rate come from a pass of their own over the projected frames.
    assert row["bounds"]["sum"] == pytest.approx(best["sum"], rel=1e-3)


def test_richer_covariances_fit_better_and_decode(project):
    train = "{covariance: [diagonal, mllt, mlt, full], directions: 30, smoothing: 1, passes: 3}"
    rows = system(project, f"{{from: tri, train: {train}}}")
    curves = np.array([[p["log_likelihood"] for p in row["training"]["passes"]] for row in rows])
    assert (np.diff(curves[:, -1]) > 0).all() and (np.diff(curves, axis=1) > 0).all()
    assert all(row["wer"] < 25 for row in rows)
    stored = read_model(project.exp / "tones" / rows[2]["model"])
    assert stored.acoustic.hmms.mixtures.covariances.directions.shape == (30, 14)


@pytest.mark.parametrize(
    "keys",
    [
        "{train: {algorithm: viterbi, passes: 6}}",
        "{features: {engine: python_speech_features}, train: {passes: 6}}",
        "{from: mono, tree: {states: 24, min_frames: 20, questions: {low: a b, high: [d, e, x]}}}",
        "{from: tri, features: {vtln: true}, speeds: [0.9, 1, 1.1]}",
        "{from: tri, decode: {grammar: trigram, tune: no}}",
    ],
)
def test_other_ways_to_train_and_decode(project, keys):
    [row] = system(project, keys)
    assert row["wer"] < 25


def test_whole_words(project):
    [row] = project.run("hmm={units: words, states: 6}", only=["mono"])["systems"]
    assert row["training"]["states"] == 5 * 6 + 3 and row["wer"] < 25


def test_a_between_class_numerator_that_cannot_serve_is_named(project):
    keys = (
        "{from: tri, transform: {method: power_lda, classes: phones, numerator: between, dim: 9}}"
    )
    with pytest.raises(InputError, match=r"transform new: .*6 classes"):
        system(project, keys)


def test_adaptation_fits_better_and_never_sees_the_test_text(project):
    keys = "systems.new={from: tri, tree: {states: 24, min_frames: 20}, train: {adaptive: [no, yes], covariance: mllt}}"  # noqa: E501
    results = project.run(keys, only=["new"])
    plain, adaptive = (read_model(project.exp / "tones" / r["model"]) for r in results["systems"])
    assert plain.acoustic.unadapted is None
    spreads = (adaptive.acoustic.hmms.mixtures, adaptive.acoustic.unadapted)
    assert np.diff([m.weights @ np.log(m.variances).sum(axis=1) for m in spreads]) != 0
    assert results["systems"][1]["wer"] < 25

    before = hypotheses(results, project.exp)
    text = project.corpus / "test/text"
    text.write_text("".join(f"{line.split()[0]} ONE\n" for line in text.read_text().splitlines()))
    assert hypotheses(project.run(keys, only=["new"], stage="decode"), project.exp) == before


def test_new_speakers_are_adapted_as_the_development_speakers_were(project, monkeypatch):
    used, decode = [], Decoder.decode

    def recording(self, frames, offsets, settings, *rest):
        used.append(settings.insertion_penalty)
        return decode(self, frames, offsets, settings, *rest)

    def tune(model, *_, **__):
        return replace(model.search, insertion_penalty=-33.0), {}

    monkeypatch.setattr(Decoder, "decode", recording)
    monkeypatch.setattr("asrfx.stages.recognition.tune", tune)
    keys = "{from: tri, train: {adaptive: true, passes: 2}, decode: {insertion_penalty: -7}}"
    project.run(f"systems.sat={keys}", only=["sat"], stop_stage="tune")
    assert set(used) == {-7}
    used.clear()
    project.run(f"systems.sat={keys}", only=["sat"])
    assert used.count(-7) == 2 * used.count(-33) > 0  # two passes adapt, and one answers


def test_speakers_are_adapted_towards_the_ml_gaussians_after_any_discriminative_training(
    project, monkeypatch
):
    monkeypatch.setattr("asrfx.stages.discriminative.best_pass", lambda passes: len(passes) - 1)
    results = project.run(
        "systems.sat={from: tri, train: {adaptive: true, passes: 2}}",
        "systems.mmi={from: sat, discriminative: {iterations: 1, acoustic_scale: 0.03}}",
        "systems.twice={from: mmi, discriminative: {iterations: 1, acoustic_scale: 0.03}}",
        only=["sat", "mmi", "twice"],
    )
    paths = (project.exp / "tones" / row["model"] for row in results["systems"])
    sat, *later = (read_model(path).acoustic for path in paths)
    assert sat.canonical is None
    for model in later:
        assert not np.array_equal(model.hmms.mixtures.means, sat.hmms.mixtures.means)
        target = model.adaptation_target().hmms.mixtures
        np.testing.assert_array_equal(target.means, sat.hmms.mixtures.means)


def test_shards_added_in_groups_give_the_same_model(project, monkeypatch):
    def means(results):
        model = read_model(project.exp / "tones" / results["systems"][0]["model"])
        return model.acoustic.hmms.mixtures.means

    apart = means(project.run(only=["mono"]))
    monkeypatch.setattr("asrfx.stages.shards._MAX_SUMS", 3)  # of 4 shards
    grouped = means(project.run(only=["mono"], stage="bootstrap"))
    np.testing.assert_allclose(grouped, apart, atol=1e-4)


def test_each_discriminative_criterion_rises(project):
    # Smoothing towards the ML estimate would trade some of the criterion away.
    keys = (
        "{criterion: [mmi, mpe, exact_mpe], iterations: 3, acoustic_scale: 0.03, prior: previous}"
    )
    for row in system(project, f"{{from: mono, discriminative: {keys}}}"):
        passes = row["training"]["passes"]
        assert len(passes) == 4 and (np.diff([one["criterion"] for one in passes]) > 0).all()
        assert passes[row["training"]["kept"]]["dev_errors"] == min(p["dev_errors"] for p in passes)


def test_a_diverging_update_stops_and_keeps_the_last_good_model(project, monkeypatch):
    from dataclasses import replace

    from asrfx.training import ebw

    monkeypatch.setattr(ebw, "update", lambda old, *_, **__: replace(old, means=old.means[::-1]))
    keys = "systems.new={from: mono, discriminative: {acoustic_scale: 0.03, lattice_beam: 20}}"
    results = project.run(keys, only=["mono", "new"])
    assert any("stopped, as update 1 took the criterion" in text for text in results["warnings"])
    before, after = (read_model(project.exp / "tones" / r["model"]) for r in results["systems"])
    np.testing.assert_array_equal(
        before.acoustic.hmms.mixtures.means, after.acoustic.hmms.mixtures.means
    )


def test_consensus_shares_its_parents_training_and_stays_with_the_model(project):
    results = project.run("systems.new={from: tri, decode: {consensus: true}}", only=["tri", "new"])
    assert {s["name"] for s in results["stages"] if s["system"] == "new"} == {
        "tune",
        "decode",
        "score",
    }
    tri, new = results["systems"]
    assert read_model(project.exp / "tones" / new["model"]).search.consensus
    assert not read_model(project.exp / "tones" / tri["model"]).search.consensus
    assert abs(new["errors"] - tri["errors"]) <= 2 and new["wer"] < 50
