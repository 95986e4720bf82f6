import itertools
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfx.corpora.layouts import read_as_written, read_corpus
from asrfx.corpora.readers.japanese_words import pronounce
from asrfx.errors import InputError


def speakers(corpus):
    return [{u.speaker for u in split} for split in corpus.splits.values()]


@pytest.fixture
def commands(tmp_path, put):
    for word, speaker in itertools.product(("yes", "no", "marvin"), range(20)):
        put(f"{word}/{speaker:08x}_nohash_0.wav", "")
    put("_background_noise_/pink_noise.wav", "")
    return tmp_path


def test_commands_are_divided_by_speaker(commands):
    corpus = read_corpus(commands)
    train, dev, test = speakers(corpus)
    assert (len(train), len(dev), len(test), len(train | dev | test)) == (12, 2, 6, 20)
    assert (corpus.vocabulary, corpus.grammar) == (("no", "yes"), "list")
    assert all(u.words == (u.audio.path.parent.name,) for u in corpus.train)
    assert "_background_noise_, marvin" in corpus.notes[-1]


@given(st.sets(st.tuples(st.sampled_from(["yes", "no"]), st.integers(0, 30)), min_size=1))
def test_every_command_is_read_and_no_speaker_is_in_two_splits(tmp_path_factory, clips):
    root = tmp_path_factory.mktemp("commands")
    for word, speaker in clips:
        (root / word).mkdir(exist_ok=True)
        (root / word / f"{speaker:08x}_nohash_0.wav").touch()
    corpus = read_as_written(root)
    found = [(*u.words, int(u.speaker, 16)) for split in corpus.splits.values() for u in split]
    assert sorted(found) == sorted(clips)
    assert sum(map(len, speakers(corpus))) == len({speaker for _, speaker in clips})


def test_a_users_own_manifest_comes_before_the_published_layout(commands, put):
    put("train.csv", "audio,text\nmarvin/00000000_nohash_0.wav,marvin\n")
    assert read_corpus(commands).vocabulary == ("marvin",)


def test_the_published_lists_divide_the_commands(commands, put):
    put("testing_list.txt", "yes/00000009_nohash_0.wav\nno/00000009_nohash_0.wav\ncat/gone.wav\n")
    put("validation_list.txt", "no/00000000_nohash_0.wav\n")
    corpus = read_corpus(commands)
    assert (len(corpus.train), speakers(corpus)[1:]) == (37, [{"00000000"}, {"00000009"}])
    (commands / "no/00000009_nohash_0.wav").unlink()
    with pytest.raises(InputError, match=r"(?s)missing audio.*testing_list.txt:2"):
        read_corpus(commands)


@pytest.mark.parametrize(
    ("kana", "phones"),
    [
        ("くうこう", "k u: k o:"),
        ("とうきょう", "t o: ky o:"),
        ("おおう", "o: u"),
        ("がっこう", "g a q k o:"),
        ("せんせい", "s e N s e i"),
        ("ちぢむ", "ch i j i m u"),
        ("きをつけて", "k i o ts u k e t e"),
        ("びーだま", "b i: d a m a"),
        ("空", ""),
    ],
)
def test_kana_become_phones(kana, phones):
    assert pronounce(kana) == tuple(phones.split())


@given(st.lists(st.sampled_from(["か", "し", "きょ", "づ", "っぱ"]), min_size=1), st.integers(0, 9))
def test_kana_are_pronounced_mora_by_mora_or_not_at_all(morae, at):
    assert pronounce("".join(morae)) == sum(map(pronounce, morae), ()) != ()
    assert pronounce("".join([*morae[:at], "空", *morae[at:]])) == ()


def test_japanese_words_are_held_out_with_their_homophones(tmp_path, put):
    for a, b in itertools.product("かきくがず", repeat=2):
        put(f"lib/mp3/甲【{a}{b}】.mp3", "")
        put(unicodedata.normalize("NFD", f"lib/mp3/乙【{a}{b}】.mp3".replace("ず", "づ")), "")
    put("lib/mp3/追う【おう】.mp3", "")
    put("lib/mp3/王【おう】.mp3", "")
    put("lib/ogg/王【おう】.ogg", "")
    corpus = read_corpus(tmp_path)
    train, dev, test = ({u.words[0] for u in split} for split in corpus.splits.values())
    assert (len(train), len(dev), len(test), len(train | dev | test)) == (19, 2, 5, 26)
    assert set(corpus.vocabulary) == dev | test
    assert corpus.lexicon["おう"] == (("o", "u"), ("o:",))
    assert speakers(corpus) == [{"unlabelled"}] * 3
    assert "no test over speakers" in corpus.notes[-1]
