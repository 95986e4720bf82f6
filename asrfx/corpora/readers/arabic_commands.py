"""Arabic Speech Commands (Ghandoura et al., 2021): 40 isolated words, under their English names."""

import re
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, entries, subfolders, token
from asrfx.corpora.options import CorpusOptions

# As the corpus's own table gives them.
_PRONUNCIATIONS = {
    "zero": "sˤ i f r", "one": "w aː ħ i d", "two": "i θ n aː n", "three": "θ a l aː θ a",
    "four": "ʔ a r b a ʕ a", "five": "x a m s a", "six": "s i t t a", "seven": "s a b ʕ a",
    "eight": "θ a m aː n i j a", "nine": "t i s ʕ a", "right": "j a m iː n", "left": "j a s aː r",
    "up": "ʔ a ʕ l aː", "down": "ʔ a s f a l", "forward": "ʔ a m aː m", "backward": "x a l f",
    "yes": "n a ʕ a m", "no": "l aː", "start": "i b d a ʔ", "stop": "t a w a q q a f",
    "enable": "t a f ʕ iː l", "disable": "t a ʕ tˤ iː l", "ok": "m u w aː f i q",
    "cancel": "ʔ i l ɣ aː ʔ", "open": "f a t ħ", "close": "ʔ i ɣ l aː q",
    "zoom_in": "t a k b iː r", "zoom_out": "t a s ɣ iː r", "previous": "a s s aː b i q",
    "next": "a t t aː l iː", "send": "ʔ i r s aː l", "receive": "i s t i q b aː l",
    "move": "t a ħ r iː k", "rotate": "t a d w iː r", "record": "t a s ʒ iː l",
    "enter": "ʔ i d x aː l", "digit": "r a q m", "direction": "i t t i ʒ aː h",
    "options": "x i j aː r aː t", "undo": "t a r aː ʒ u ʕ",
}  # fmt: skip
_NAME = re.compile(r"([0-9]{8})_no_[0-9]+\.wav")
_DEV, _TEST = (2, 7, 8, 12, 21, 25), (3, 4, 10, 14, 26, 28)  # the published division
_SPLITS = dict.fromkeys(_DEV, "dev") | dict.fromkeys(_TEST, "test")


def matches(folder: Path) -> bool:
    words = subfolders(child(folder, "dataset"))
    return any(_NAME.fullmatch(name) for own in words[:2] for name in entries(own))


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft, lexicon = Draft(folder, options), {}
    for own in subfolders(draft.require(folder, "dataset")):
        if (word := token(own.name).lower()) not in _PRONUNCIATIONS:
            draft.passed_over("being none of the 40 commands", [own.name])
            continue
        lexicon[word] = (tuple(_PRONUNCIATIONS[word].split()),)
        for name, path in entries(own).items():
            if match := _NAME.fullmatch(name):
                clip = Utterance(f"{word}_{path.stem}", match[1], (word,), draft.recording(path))
                draft.add(_SPLITS.get(int(match[1]), "train"), clip)
            elif name.endswith(".wav"):
                summary = "recordings not named SPEAKER_NO_TAKE.wav"
                draft.error(summary, str(path), "Rename them, or move them out of the corpus.")
    return draft.finish("arabic_commands", lexicon, "list")
