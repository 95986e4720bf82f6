"""Every method, by name in a recipe."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from tones import LEXICON, hypotheses, models

import asrfx
from asrfx.errors import InputError
from asrfx.formats.htk.hmms import hmms_to_htk
from asrfx.formats.model_file import read_model
from asrfx.search.decoder import Decoder
from asrfx.tools.hmmlearn_units import to_gmmhmm
from asrfx.training import expectation
from asrfx.training.lattices import LatticeMaker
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


@pytest.mark.parametrize("covariance", ["mlt", "full"])
def test_mmi_and_mpe_climb_under_richer_covariances(project, covariance):
    train = f"{{covariance: {covariance}, directions: 30, passes: 2}}"
    keys = "{criterion: [mmi, mpe], acoustic_scale: 0.02, lattice_beam: 30, iterations: 2}"
    for row in system(project, f"{{from: tri, train: {train}, discriminative: {keys}}}"):
        curve = [one["criterion"] for one in row["training"]["passes"]]
        assert len(curve) == 3 and curve[0] < curve[1] < curve[2] and row["wer"] < 25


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


def separation(mixtures):
    """The spread between states over that within them, whatever the scale of each dimension."""
    means = np.add.reduceat(mixtures.weights[:, None] * mixtures.means, mixtures.offsets[:-1])
    within = mixtures.weights @ (mixtures.variances + (mixtures.means - means[mixtures.pdfs]) ** 2)
    return np.log1p(means.var(axis=0) / (within / len(means))).sum()


def test_adaptation_fits_better_and_never_sees_the_test_text(project):
    keys = "systems.new={from: tri, tree: {states: 24, min_frames: 20}, train: {adaptive: [no, yes], covariance: mllt}}"  # noqa: E501
    results = project.run(keys, only=["new"])
    plain, adaptive = (read_model(project.exp / "tones" / r["model"]) for r in results["systems"])
    assert plain.acoustic.fmllr is None
    # The transforms take differences between speakers out of the Gaussians.
    fits = [row["training"]["passes"][-1]["log_likelihood"] for row in results["systems"]]
    assert fits[1] > fits[0]
    assert separation(adaptive.acoustic.hmms.mixtures) > separation(
        adaptive.acoustic.fmllr.unadapted
    )
    assert results["systems"][1]["wer"] < 25

    before = hypotheses(results, project.exp)
    text = project.corpus / "test/text"
    text.write_text("".join(f"{line.split()[0]} ONE\n" for line in text.read_text().splitlines()))
    assert hypotheses(project.run(keys, only=["new"], stage="decode"), project.exp) == before


def test_new_speakers_are_adapted_as_the_development_speakers_were(project, monkeypatch):
    used, decode = [], Decoder.decode

    def recording(self, frames, offsets, settings, *rest):
        used.extend([settings.insertion_penalty] * (len(offsets) - 1))
        return decode(self, frames, offsets, settings, *rest)

    def tune(model, *_, **__):
        return replace(model.search, insertion_penalty=-33.0), {}, defaultdict(tuple)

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
    monkeypatch.setattr("asrfx.stages.refining.best_pass", lambda passes: len(passes) - 1)
    results = project.run(
        "systems.sat={from: tri, train: {adaptive: true, passes: 2}}",
        "systems.mmi={from: sat, discriminative: {iterations: 1, acoustic_scale: 0.03}}",
        "systems.twice={from: mmi, discriminative: {iterations: 1, acoustic_scale: 0.03}}",
        only=["sat", "mmi", "twice"],
    )
    paths = (project.exp / "tones" / row["model"] for row in results["systems"])
    sat, *later = (read_model(path).acoustic for path in paths)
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
    keys = "{criterion: [mmi, mpe, exact_mpe], acoustic_scale: 0.03, prior: [ml, previous]}"
    for row in system(project, f"{{from: mono, discriminative: {keys}}}"):
        passes = row["training"]["passes"]
        assert len(passes) == 5 and (np.diff([one["criterion"] for one in passes]) > 0).all()
        assert row["training"]["kept"] == np.argmin([one["dev_errors"] for one in passes])


def test_a_large_model_is_itself_trained_on_the_lattices_of_its_coarse_copy(project, monkeypatch):
    def maker(model, *others):
        sizes.append(np.diff(model.hmms.mixtures.offsets).max())
        return LatticeMaker(model, *others)

    sizes = []
    monkeypatch.setattr("asrfx.stages.discriminative.LatticeMaker", maker)
    monkeypatch.setattr("asrfx.stages.discriminative._MOST_MIXTURES", 4)
    keys = "train: {mixtures: 8, min_frames: 5, passes: 6}, discriminative: {acoustic_scale: 0.03}"
    [row] = system(project, f"{{from: mono, {keys}}}")
    trained = read_model(project.exp / "tones" / row["model"]).acoustic.hmms.mixtures
    assert sizes == [4] and np.diff(trained.offsets).max() == 8
    assert (np.diff([one["criterion"] for one in row["training"]["passes"]]) > 0).all()


def test_mmi_starts_from_its_parents_own_tuning(project):
    results = project.run(
        "systems.sat={from: tri, train: {adaptive: true, passes: 2}}",
        "systems.new={from: sat, discriminative: {iterations: 1, acoustic_scale: 0.03}}",
        only=["sat", "new"],
    )
    sat, new = results["systems"]
    assert new["training"]["passes"][0]["dev"] == sat["search"]["dev"]
    assert [stage["name"] for stage in results["stages"]].count("tune") == 2


def test_mmi_rises_on_real_speech_with_every_default(shared, tmp_path):
    (recipe := tmp_path / "mmi.yaml").write_text(
        "train: {passes: 8, gaussians: 500}\n"
        "systems: {ml: {evaluate: false}, mmi: {from: ml, discriminative: {}}}"
    )
    results = asrfx.run(recipe, corpus=shared / "corpora/an4", exp=tmp_path, quiet=True)
    criteria = [one["criterion"] for one in results["systems"][0]["training"]["passes"]]
    assert len(criteria) == 5 and (np.diff(criteria) > 0).all()


def test_a_tie_on_the_development_speakers_keeps_the_starting_model(project, monkeypatch):
    def tune(model, *_, **__):
        return (
            model.search,
            {"dev_errors": 7, "dev_tokens": 70, "dev": {"": [7, 70]}},
            defaultdict(tuple),
        )

    monkeypatch.setattr("asrfx.stages.refining.tune", tune)
    monkeypatch.setattr("asrfx.stages.recognition.tune", tune)
    for keys in ("discriminative: {iterations: 2, acoustic_scale: 0.03}", "mce: {epochs: 1}"):
        [row] = system(project, f"{{from: mono, {keys}}}")
        assert len(row["training"]["passes"]) > 1 and row["training"]["kept"] == 0


@pytest.mark.parametrize("criterion", ["mmi", "mpe"])
def test_discriminative_training_keeps_to_the_systems_variance_floor(
    project, monkeypatch, criterion
):
    monkeypatch.setattr("asrfx.stages.refining.best_pass", lambda passes: len(passes) - 1)
    block = f"{{criterion: {criterion}, iterations: 1, acoustic_scale: 0.03}}"
    keys = f"{{from: mono, discriminative: {block}}}"
    results = project.run("train.variance_floor=0.5", f"systems.new={keys}", only=["mono", "new"])
    paths = (project.exp / "tones" / row["model"] for row in results["systems"])
    before, after = (read_model(path).acoustic.hmms.mixtures.variances for path in paths)
    assert not np.array_equal(before, after)
    np.testing.assert_allclose(after.min(axis=0), before.min(axis=0), rtol=0.02)


def test_one_variance_can_serve_all_gaussians(project):
    [row] = system(project, "{like: tri, train: {covariance: shared}}")
    variances = read_model(project.exp / "tones" / row["model"]).acoustic.hmms.mixtures.variances
    assert len(variances) > 24 and not np.ptp(variances, axis=0).any() and row["wer"] < 25


def test_a_task_in_phones_can_go_without_the_short_pause(project):
    for path in project.corpus.glob("*/text"):
        path.write_text(re.sub("|".join(LEXICON), lambda word: LEXICON[word[0]], path.read_text()))
    (project.corpus / "lexicon.txt").write_text("".join(f"{p} {p}\n" for p in "abcde"))

    def model(*overrides):
        return models(project.run("corpus.unit=phone", *overrides, only=["mono"]), project.exp)

    assert model() == model("hmm.short_pause=false") != model("hmm.short_pause=true")


def test_a_diverging_update_stops_and_keeps_the_last_good_model(project, monkeypatch):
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


def test_word_positions_and_mllr_go_from_a_recipe_to_the_tools(project):
    keys = "tree: {states: 40, min_frames: 5, word_positions: true}, train: {adaptive: true}"
    results = project.run(
        f"systems.new={{from: tri, {keys}, decode: {{mllr: true}}}}", only=["new"]
    )
    [row] = results["systems"]
    model = read_model(project.exp / "tones" / row["model"])
    assert model.mllr and model.acoustic.hmms.tying.positional and row["wer"] < 50
    with pytest.raises(InputError, match="word_positions"):
        hmms_to_htk(model.acoustic.hmms, "USER")
    with pytest.raises(InputError, match="word_positions"):
        to_gmmhmm(model.acoustic.hmms, "a-b+c")


def test_an_utterance_that_the_beam_loses_follows_its_parents_alignment(project, monkeypatch):
    def trained(name):
        keys = "{from: mono, features: {}, train: {passes: 3, aligned_passes: 1, sample_frames: 0}}"
        results = project.run(f"systems.new={keys}", only="new", exp=project.folder / name)
        assert not any("fit no path" in warning for warning in results["warnings"])
        [row] = (row for row in results["systems"] if row["name"] == "new")
        return row["training"]["passes"][-1]

    def losing(hmms, embedded, batch, expanded):
        found = search(hmms, embedded, batch, expanded)
        if "alignment" not in batch.attachments:
            return found
        found.log_likelihoods[0] = -np.inf
        return replace(found, states=found.states.select(found.states.frames >= batch.offsets[1]))

    whole, search = trained("whole"), expectation.state_posteriors
    monkeypatch.setattr(expectation, "state_posteriors", losing)
    rescued = trained("rescued")
    assert rescued != whole and abs(rescued["frames"] - whole["frames"]) < 5
    assert rescued["log_likelihood"] == pytest.approx(whole["log_likelihood"], abs=0.5)
