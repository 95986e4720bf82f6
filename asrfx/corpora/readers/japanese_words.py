"""Tofugu's Japanese vocabulary, whose file names give the kana, as an isolated-word task.

Its two voices are not labelled, so all of it is one speaker, and words are held out instead.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance, seed_of
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import AUDIO_SUFFIXES, child, entries, token
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.standins.japanese import phones_of

_NAME = re.compile(r"(.+)【(.+)】\.\w+")  # 空港【くうこう】.mp3
_SPEAKER = "unlabelled"
_TEST_SHARE, _DEV_SHARE = 0.2, 0.07  # of the distinct words
_RARE = 0.005  # a word with a phone that fewer than this share of words have stays in training
_SOUND_ALIKE = str.maketrans("をぢづゐゑ", "おじずいえ")
_LENGTHENS = {"a": "あ", "i": "い", "u": "う", "e": "え", "o": "おう"}
_Phones = tuple[str, ...]


def matches(folder: Path) -> bool:
    names = entries(_recordings(folder))
    return any(_NAME.fullmatch(name) and name.endswith(AUDIO_SUFFIXES) for name in names)


def _recordings(folder: Path) -> Path:
    return child(folder, "lib/mp3", "mp3", "lib/ogg", "ogg") or folder


def read(folder: Path, options: CorpusOptions) -> Corpus:
    # Some files have one channel and some two.
    draft = Draft(folder, replace(options, channel="mix") if options.channel is None else options)
    recordings = _recordings(folder)
    if recordings != folder and child(recordings.parent, "ogg") not in (None, recordings):
        draft.notes.append("The ogg folder is not read: it repeats words of the mp3 folder.")
    homophones: defaultdict[_Phones, list[tuple[str, _Phones, Path]]] = defaultdict(list)
    for name, path in entries(recordings).items():
        if not name.endswith(AUDIO_SUFFIXES):
            continue
        match = _NAME.fullmatch(unicodedata.normalize("NFC", name))
        if match and (sound := pronounce(match[2])):
            # A verb's last う is a vowel of its own: 思う is o m o u, where 王 is o:.
            verb = re.search(r"[^ぁ-ゖ]う$", match[1]) and match[2].endswith("う")
            spoken = (*pronounce(match[2][:-1]), "u") if verb else sound
            homophones[sound].append((match[2], spoken, path))
        else:
            summary = "recordings not named WORD【HIRAGANA】"
            draft.error(summary, str(path), "Rename them, or move them out of the corpus.")

    splits = _held_out(list(homophones))
    lexicon, vocabulary = {}, []
    for sound, group in homophones.items():
        word = min(kana for kana, _, _ in group)
        lexicon[word] = tuple(sorted({spoken for _, spoken, _ in group}))
        vocabulary += [word] * (sound in splits)
        for _, _, path in group:
            utterance = Utterance(token(path.stem), _SPEAKER, (word,), draft.recording(path))
            draft.add(splits.get(sound, "train"), utterance)
    draft.notes += [
        f"The vocabulary is {len(vocabulary)} words that are held out from training.",
        "The two voices are not labelled, and both train and test: this is no test over speakers.",
    ]
    return draft.finish("japanese_words", lexicon, "list", vocabulary=vocabulary)


def pronounce(kana: str) -> _Phones:
    """Return the phones of hiragana in its ordinary spelling, or none if it is not that."""
    spelt = ""
    try:
        for letter in kana.translate(_SOUND_ALIKE):
            last = phones_of(spelt)[-1] if spelt else ""
            spelt += "ー" if letter in _LENGTHENS.get(last, "") else letter
        return phones_of(spelt)
    except KeyError:
        return ()


def _held_out(words: list[_Phones]) -> dict[_Phones, str]:
    """Return the split of each word that is not trained on."""
    counts = Counter(phone for word in words for phone in set(word))
    fewest = max(2, _RARE * len(words))
    common = [word for word in words if min(counts[phone] for phone in word) >= fewest]
    common.sort(key=lambda word: seed_of(*word))
    names = ["test"] * round(_TEST_SHARE * len(words)) + ["dev"] * round(_DEV_SHARE * len(words))
    return dict(zip(common, names, strict=False))
