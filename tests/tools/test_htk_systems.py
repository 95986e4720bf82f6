import shlex
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import toy

import asrfx
from asrfx import InputError
from asrfx.acoustic.covariances import FullCovariances
from asrfx.formats.htk.hmms import hmms_from_htk, hmms_to_htk
from asrfx.formats.htk.mmf.structure import Hmm
from asrfx.formats.htk.parameters import read_parameters
from asrfx.formats.htk.pipeline import read_pipeline
from asrfx.formats.htk.slf_networks import word_network
from asrfx.formats.kaldi_matrices import read_matrix
from asrfx.formats.model_file import read_model, write_model
from asrfx.search.estimate import estimate_ngram
from asrfx.search.grammar import Grammar


def round_trip(cli, system, folder, monkeypatch):
    """Export, and import by the command that the export prints."""
    write_model(folder / "out.asrfx", system)
    status, out, _ = cli("export-htk", folder / "out.asrfx", folder / "htk")
    assert status == 0
    monkeypatch.chdir(folder / "htk")
    command = out[out.index("import-htk") :].replace("\\\n#", "")
    assert cli(*shlex.split(command))[0] == 0
    return read_model(folder / "htk/MODEL")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"triphones": False, "bounded": True},
        {"per": "speaker"},
        {"splice": 5, "normalise": "mean_variance"},
        {"full": True},
    ],
)
def test_a_system_comes_back_the_same(cli, make_system, corpus, tmp_path, monkeypatch, settings):
    system = make_system(**{k: v for k, v in settings.items() if k != "full"})
    if "full" in settings:
        mixtures = system.acoustic.hmms.mixtures
        full = FullCovariances(mixtures.covariances.matrices() + 0.3)
        acoustic = system.acoustic.with_mixtures(replace(mixtures, covariances=full))
        system = replace(system, acoustic=acoustic)
    back = round_trip(cli, system, tmp_path, monkeypatch)
    assert back.acoustic.pipeline.front_end == system.acoustic.pipeline.front_end
    assert (back.search, back.bounded) == (system.search, system.bounded)
    for audio in corpus.glob("*.wav"):
        assert asrfx.Model(back).transcribe(audio) == asrfx.Model(system).transcribe(audio)
        ours, theirs = (asrfx.Model(m).align(audio, "abc c ab").phones for m in (system, back))
        assert [(p.label, p.end) for p in ours] == [(p.label, p.end) for p in theirs]
        assert [p.score for p in ours] == pytest.approx([p.score for p in theirs], abs=1e-3)


def test_exported_features_and_matrix_give_the_models_frames(
    cli, make_system, corpus, tmp_path, monkeypatch
):
    system = make_system(splice=5)
    round_trip(cli, system, tmp_path, monkeypatch)
    assert cli("features", corpus, "features", "--htk-config", "front-end.cfg")[0] == 0
    spliced = read_parameters("features/u1.htk")
    frames = asrfx.Model(system).features(corpus / "u1.wav")
    assert spliced.kind == "USER"
    np.testing.assert_allclose(spliced.frames @ read_matrix("transform.mat").T, frames, atol=1e-4)


def test_adaptive_and_warped_models_are_refused(cli, make_system, tmp_path):
    system = make_system()
    mixtures = system.acoustic.hmms.mixtures
    for name, refused in {
        "fMLLR": replace(system, acoustic=replace(system.acoustic, unadapted=mixtures)),
        "VTLN": replace(system, warp_model=toy.random_mixtures(np.random.default_rng(0), 1)),
    }.items():
        write_model(tmp_path / "model", refused)
        status, _, message = cli("export-htk", tmp_path / "model", tmp_path / "htk")
        assert status == 2 and name in message and not (tmp_path / "htk").exists()


def test_a_configuration_for_other_features_is_refused(cli, make_system, tmp_path, monkeypatch):
    round_trip(cli, make_system(), tmp_path, monkeypatch)
    config = tmp_path / "htk/front-end.cfg"
    config.write_text(config.read_text().replace("MFCC_E_Z", "MFCC_0_Z"))
    files = ["--mmf", "hmmdefs.mmf", "--hmm-list", "hmm.list", "--lexicon", "dict"]
    status, _, message = cli("import-htk", "new", *files, "--htk-config", config)
    assert status == 2 and "MFCC_E_Z" in message and "MFCC_Z_0" in message
    assert "not an asrfx model" in cli("import-htk", "dict", *files, "--htk-config", config)[2]


@pytest.mark.parametrize("line", ["SPLICE = 4", "SPLICE = x", "NORMALISE = all", "COLOUR = red"])
def test_a_bad_asrfx_line_is_named(tmp_path, line):
    (tmp_path / "cfg").write_text(f"TARGETKIND = MFCC\nTARGETRATE = 100000\nASRFX: {line}\n")
    with pytest.raises(InputError, match="cfg:3"):
        read_pipeline(tmp_path / "cfg", None)


def changed(models, name, row, values):
    transitions = models.hmms[name].transitions.copy()
    transitions[row] = values
    return replace(models, hmms=models.hmms | {name: Hmm(models.hmms[name].states, transitions)})


def test_what_asrfx_cannot_express_is_refused_by_name(make_system):
    models, names = hmms_to_htk(make_system().acoustic.hmms, "USER")
    mono, mono_names = hmms_to_htk(make_system(triphones=False).acoustic.hmms, "USER")
    internal = {name: names[name] for name in ("a+b", "a-b", "a-b+c", "b-c", "b+a", "b-a", "c")}
    cases = {
        "contexts of b": (changed(models, names["a-b+c"], 1, [0, 0.5, 0.5, 0]), names),
        "tee model a": (changed(mono, "a", 0, [0, 0.5, 0, 0.5]), mono_names),
        "word-internal": (models, internal | {"sil": "sil", "sp": "sp"}),
        "no model named sil": (mono, {name: name for name in "abc"}),
        "the phones c,": (mono, {name: name for name in ("a", "b", "sil")}),
        "which no MMF defines": (mono, mono_names | {"d": "d"}),
        "sp as a context": (models, names | {"sp-a+b": names["a+b"]}),
    }
    for message, (model_set, model_list) in cases.items():
        with pytest.raises(InputError, match=message):
            hmms_from_htk(model_set, model_list, toy.LEXICON)


def test_a_list_needs_only_the_contexts_that_its_words_have(make_system):
    hmms = make_system().acoustic.hmms
    models, names = hmms_to_htk(hmms, "USER")
    needed = ["sil", "sp", "sil-a+b", "b-a+b", "a-b+sil", "a-b+a"]
    hmms_from_htk(models, {name: names[name] for name in needed}, {"ab": (("a", "b"),)})
    with pytest.raises(InputError, match=r"needs: a-b\+a\."):
        hmms_from_htk(models, {name: names[name] for name in needed[:-1]}, {"ab": (("a", "b"),)})


def test_a_missing_or_unskippable_sp_is_mended_and_noted(make_system):
    models, names = hmms_to_htk(make_system(triphones=False).acoustic.hmms, "USER")
    without = {name: name for name in names if name != "sp"}
    for model_set, model_list, skip in (
        (models, without, 1 - 1e-6),
        (changed(models, "sp", 0, [0, 1, 0]), names, 0.5),
    ):
        hmms, notes = hmms_from_htk(model_set, model_list, toy.LEXICON)
        entry = hmms.topology.transitions[hmms.topology.pause, 0]
        assert len(notes) == 1 and entry[:2] == pytest.approx([skip, 1 - skip], rel=1e-5)


def best_score(network, words):
    """Of the paths through a network that spell `words`, by exhaustive search."""

    def walk(node, rest):
        onward = [link for link in network.links if link.start == node]
        scores = [0.0] if not onward and not rest else []
        for link in onward:
            word = network.nodes[link.end].word
            if word in (None, "<s>", "</s>"):
                scores.append(link.language + walk(link.end, rest))
            elif rest and word == rest[0]:
                scores.append(link.language + walk(link.end, rest[1:]))
        return max(scores, default=-np.inf)

    return walk(0, words)


@pytest.mark.parametrize(("order", "isolated", "bounded"), [(1, 0, 0), (2, 0, 1), (2, 1, 0)])
def test_the_word_network_scores_as_the_ngram_does(make_system, order, isolated, bounded):
    ngram = estimate_ngram([["ab", "c"], ["c", "ab", "see"], ["ab", "ab"]], order, toy.LEXICON)
    grammar = Grammar(tuple(toy.LEXICON), ngram, bool(isolated))
    network = word_network(make_system(grammar=grammar, bounded=bool(bounded)))
    for words in (words for n in (1, 2, 3) for words in product(toy.LEXICON, repeat=n)):
        expected = -np.inf if isolated and len(words) > 1 else toy.ngram_score(ngram, words)
        assert best_score(network, words) == pytest.approx(expected, abs=1e-3)
    # HVite's cross-word expansion loses a path that reaches its first word through a null node.
    firsts = {network.nodes[link.end].word for link in network.links if link.start == 0}
    assert firsts == ({"<s>"} if bounded else {"<s>", *toy.LEXICON})
