import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from asrfx.corpora.downloads import DOWNLOADS, content_digest
from asrfx.corpora.layouts import CorpusOptions, read_corpus
from asrfx.corpora.validate import find_problems


def contents(split):
    return sorted((u.speaker, u.audio.files, u.words) for u in split)


def prepared(shared, task, corpus, out):
    subprocess.run([sys.executable, shared / "peers/prepare.py", task, corpus, out], check=True)
    return read_corpus(out)


def test_an4_is_the_task_that_other_toolkits_are_given(shared, tmp_path):
    ours = read_corpus(shared / "corpora/an4")
    theirs = prepared(shared, "an4", shared / "corpora/an4", tmp_path)
    assert (len(ours.train), sum(len(u.words) for u in ours.tests["test"])) == (948, 773)
    assert (ours.name, ours.grammar, ours.synthetic) == ("an4", "loop", False)
    assert (ours.lexicon, ours.vocabulary) == (theirs.lexicon, theirs.vocabulary)
    for name, split in ours.splits.items():
        assert contents(split) == contents(theirs.splits[name])
    assert [p for p in find_problems(ours) if p.severity == "error"] == []


def test_speechocean_is_the_phone_task_and_hides_reserved_speakers(shared, tmp_path, put):
    rows = []
    for part, speakers in (("train", range(3)), ("test", range(21, 10, -1))):
        put(f"so/{part}/utt2spk", "".join(f"{s}01 {s:04d}\n" for s in speakers))
        put(f"so/{part}/wav.scp", "".join(f"{s}01\tWAVE/{s}.WAV\n" for s in speakers))
        for s in speakers:  # out of order, and word 10 sorts before word 2 as text
            rows += [f"{s}01.10\tAY1_S", f"{s}01.2\tS_B IY0_I B_E", f"{s}01.0\tW_B IY2_E"]
    put("so/resource/text-phone", "\n".join(rows))
    ours = read_corpus(tmp_path / "so")
    theirs = prepared(shared, "phones", tmp_path / "so", tmp_path / "out")
    assert ours.train[0].words == ("W", "IY", "S", "IY", "B", "AY")
    assert [len(split) for split in ours.splits.values()] == [3, 2, 5]
    assert (ours.unit, theirs.unit, ours.lexicon) == ("phone", "phone", theirs.lexicon)
    for name, split in ours.splits.items():
        assert contents(split) == contents(theirs.splits[name])


def test_fsdd_has_the_official_split(shared):
    corpus = read_corpus(shared / "corpora/fsdd")
    assert (len(corpus.train), len(corpus.tests["test"]), corpus.grammar) == (2700, 300, "list")
    assert {u.id: u.words for u in corpus.tests["test"]}["7_theo_4"] == ("seven",)


def test_fsdd_strings_use_each_recording_once_and_hold_speakers_out(shared):
    corpus = read_corpus(shared / "corpora/fsdd", CorpusOptions(fsdd_task="strings"))
    strings = [u for split in corpus.splits.values() for u in split]
    files = [path for u in strings for path in u.audio.files]
    assert len(files) == len(set(files)) == 3000
    assert {len(u.words) for u in strings} == set(range(1, 8))
    assert [len({u.speaker for u in split}) for split in corpus.splits.values()] == [3, 1, 2]
    assert len({u.speaker for u in strings}) == 6
    for u in strings[::150]:
        samples = u.audio.load(8000)
        assert len(samples) == u.audio.info().n_samples
        assert 0 < samples[:800].std() < samples.std() / 3
        assert np.array_equal(samples, pickle.loads(pickle.dumps(u)).audio.load(8000))
        assert "wav" not in json.dumps(u.audio.describe())


@pytest.mark.parametrize("name", ["an4", "fsdd"])
def test_digests_are_those_of_the_published_files(shared, name):
    (source,) = DOWNLOADS[name]
    assert content_digest(shared / "corpora" / name, source.members) == source.digest
