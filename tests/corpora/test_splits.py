from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from asrfx.corpora.splits import hold_out_development, hold_out_test, speaker_folds
from asrfx.errors import InputError


def speakers(split):
    return {u.speaker for u in split}


def test_development_speakers_are_unseen_and_spread_out(invent):
    corpus = invent([f"{sex}{i:02d}" for sex in "fm" for i in range(20)], ["x"])
    held = hold_out_development(corpus)
    assert Counter(name[0] for name in speakers(held.dev)) == {"f": 2, "m": 2}
    assert not speakers(held.dev) & speakers(held.train)
    assert hold_out_development(held) is held
    assert hold_out_development(corpus).dev == held.dev


@pytest.mark.parametrize(("train", "test"), [("ab", "x"), ("abcdefgh", "abcdefgh")])
def test_utterances_are_held_out_if_speakers_are_few_or_tested(invent, train, test):
    held = hold_out_development(invent(train, test, each=10))
    assert speakers(held.dev) == speakers(held.train) == set(train)
    assert "utterances of the training speakers" in held.notes[-1]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(1, 30), st.integers(2, 5), st.floats(0.001, 0.999))
def test_holding_out_loses_nothing_and_leaves_nothing_empty(invent, n, each, share):
    corpus = invent([f"s{i}" for i in range(n)], [], each)
    held = hold_out_test(corpus, share)
    assert held.train and held.tests["test"]
    assert Counter(held.train + held.tests["test"]) == Counter(corpus.train)


def test_folds_test_everyone_once(invent):
    corpus = invent("abcde", "ef")
    folds = speaker_folds(corpus, 3)
    tested = Counter(u for fold in folds for u in fold.tests["test"])
    assert tested == Counter(corpus.train + corpus.tests["test"])
    for fold in folds:
        assert speakers(fold.train) == set("abcdef") - speakers(fold.tests["test"])


def test_impossible_splits_are_refused(invent):
    with pytest.raises(InputError, match="3 speakers"):
        speaker_folds(invent("ab", "c"), 4)
    with pytest.raises(InputError, match="too few"):
        hold_out_development(invent("a", "b", each=1))
    corpus = invent("ab", "c")
    clash = replace(corpus, dev=(replace(corpus.tests["test"][0], id=corpus.train[0].id),))
    with pytest.raises(InputError, match="a-u0 is both"):
        speaker_folds(clash, 2)
