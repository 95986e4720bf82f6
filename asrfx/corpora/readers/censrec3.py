"""CENSREC-3, as HTK-style file lists, labels and a dictionary.

The published disc's layout is unconfirmed, so this reader has met only generated data.
"""

import re
from collections.abc import Callable
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, entries, locate, token
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.readers.sidecar import read_labels
from asrfx.formats.htk.labels import entry_finder
from asrfx.formats.lexicon import read_lexicon
from asrfx.formats.transcripts import read_mlf_words

_LIST = re.compile(r"(train|dev|test)(?:[_-](\S+))?\.(?:scp|list|lst)")
_SILENCES = {"sil", "silb", "sile", "sp"}


def matches(folder: Path) -> bool:
    return any(map(_LIST.fullmatch, entries(folder)))


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    files = entries(folder)
    labels: dict[str, tuple[str, ...]] = {}
    for mlf in (path for name, path in files.items() if name.endswith(".mlf")):
        for stem, words in read_mlf_words(mlf, options.encoding).items():
            if labels.setdefault(stem, words) != words:
                remedy = "Keep one word-level .mlf entry for each file name."
                draft.error("files labelled twice, differently", f"{stem} in {mlf}", remedy)
    find = entry_finder(labels)
    for name, path in files.items():
        if match := _LIST.fullmatch(name):
            _read_list(draft, path, match[1], match[2] or "", find)

    lexicon = None
    if options.lexicon is None:
        dictionary = draft.require(folder, "dict", "dict.txt", "lexicon.txt")
        lexicon = read_lexicon(dictionary, options.encoding, draft.notes)
    tested = [
        u for split, found in draft.splits.items() if split != "train" for u in found.values()
    ]
    if not all(len(u.words) == 1 for u in tested) or not tested:
        return draft.finish(folder.name, lexicon)  # some other corpus in HTK's style
    if listed := child(folder, "wordlist", "wordlist.txt"):
        vocabulary = {line.split()[0] for _, line in draft.rows(listed)}
    else:
        vocabulary = {u.words[0] for u in tested}
        draft.notes.append(
            f"There is no wordlist, so the vocabulary is the {len(vocabulary)} words tested."
        )
    return draft.finish("censrec3", lexicon, "list", vocabulary=vocabulary)


def _read_list(
    draft: Draft,
    path: Path,
    part: str,
    condition: str,
    find: Callable[[Path], tuple[str, ...] | None],
) -> None:
    split = condition if part == "test" and condition not in ("", "train", "dev") else part
    for number, line in draft.rows(path):
        audio = locate(line, draft.folder)
        speaker, stem = token(audio.parent.name), token(audio.stem)
        words = find(audio)
        if words is None and (beside := audio.parent / f"{audio.stem}.lab").is_file():
            words = read_labels(draft, beside)
        elif words is None:
            remedy = f"Add them to an .mlf file in {draft.folder}, or put a .lab beside each."
            draft.error("audio with no transcript", f"{line} at {path}:{number}", remedy)
        if words is not None:
            name = "-".join(filter(None, ["" if speaker in stem else speaker, stem, condition]))
            spoken = tuple(word for word in words if word.lower() not in _SILENCES)
            draft.add(split, Utterance(name, speaker, spoken, draft.recording(audio), condition))
