"""WSJCAM0's headset recordings. The corpus has no lexicon or grammar: the user supplies them."""

import re
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, walk
from asrfx.corpora.options import CorpusOptions

_SPLITS = {"si_dt": "dev", "si_et_1": "si_et_1", "si_et_2": "si_et_2"}
_READ_SENTENCES = re.compile(r"\w{3}c02\w\w\.dot")  # as opposed to adaptation items
_ROW = re.compile(r"(.*)\((\w{8})\)")


def matches(folder: Path) -> bool:
    return child(folder, "data/primary_microphone", "primary_microphone") is not None


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    primary = draft.require(folder, "data/primary_microphone", "primary_microphone")
    # Some headset files were shipped on a disc of the desk microphone.
    microphones = [f for f in (child(primary.parent, "secondary_microphone"), primary) if f]
    audio: dict[str, Path] = {}
    transcripts = {"si_tr.dot": ("train", draft.require(primary, "etc/si_tr.dot"))}
    for microphone in microphones:
        for path in walk(microphone):
            name, part = path.name.lower(), path.parent.parent.name.lower()
            if name.endswith(".wv1"):
                audio[name.removesuffix(".wv1")] = path
            elif part in _SPLITS and _READ_SENTENCES.fullmatch(name):
                transcripts[name] = (_SPLITS[part], path)
    for split, path in transcripts.values():
        for number, line in draft.rows(path):
            where = f"{path}:{number}"
            if (row := _ROW.fullmatch(line)) is None:
                draft.error("malformed .dot rows", where, "Write each as 'TEXT (8-character id)'.")
            elif (name := row[2].lower()) not in audio:
                remedy = "Copy every disc into the one folder, or remove these rows."
                draft.error("transcripts with no .wv1 file", f"{name} at {where}", remedy)
            else:
                recording = draft.recording(audio[name])
                draft.add(split, Utterance(name, name[:3], spoken_words(row[1]), recording))
    return draft.finish("wsjcam0")


def spoken_words(text: str) -> tuple[str, ...]:
    """Reduce a detailed transcript to its words, in capitals."""
    # Tags mark noises, a lone full stop a pause, and a tilde a cut recording. <Word> and *word*
    # were spoken. An escaped mark, as in \.PERIOD, belongs to its word.
    text = re.sub(r"\[[^\]]*\]|(?<!\\)[<>*~:!]", "", text.upper())
    return tuple(word.replace("\\", "") for word in text.split() if word != ".")
