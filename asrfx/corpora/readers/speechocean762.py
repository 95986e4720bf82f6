"""speechocean762 as a phone task, about the size of TIMIT's."""

import re
from collections import defaultdict
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.words import phone_lexicon

# By a test speaker's rank modulo 5. The last two fifths are held in reserve and never read.
_SPLIT_BY_RANK = ("test", "test", "dev", None, None)
_STRESS_AND_POSITION = re.compile(r"\d?_[BIES]\b")


def matches(folder: Path) -> bool:
    return child(folder, "resource/text-phone") is not None


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    spoken = _read_phones(draft, draft.require(folder, "resource/text-phone"))
    for part in ("train", "test"):
        speakers = draft.table(draft.require(folder, f"{part}/utt2spk"))
        rank = {name: i for i, name in enumerate(sorted({s for s, _ in speakers.values()}))}
        for name, (path, where) in draft.table(draft.require(folder, f"{part}/wav.scp")).items():
            if name not in speakers or name not in spoken:
                summary = "utterances missing from utt2spk or resource/text-phone"
                draft.error(summary, f"{name} at {where}", "Restore the published files.")
                continue
            speaker = speakers[name][0]
            if split := "train" if part == "train" else _SPLIT_BY_RANK[rank[speaker] % 5]:
                phones = " ".join(word for _, word in sorted(spoken[name])).split()
                audio = draft.recording(folder / path)
                draft.add(split, Utterance(name, speaker, tuple(phones), audio))
    lexicon = phone_lexicon(p for u in draft.splits["train"].values() for p in u.words)
    return draft.finish("speechocean762", lexicon, "bigram", unit="phone")


def _read_phones(draft: Draft, path: Path) -> dict[str, list[tuple[int, str]]]:
    """Return each utterance's words, as (position, phones)."""
    spoken = defaultdict(list)
    plain: dict[str, str] = {}  # the same few thousand words recur
    for number, line in draft.rows(path):
        key, *labels = line.split(maxsplit=1)
        name, _, position = key.partition(".")
        if not labels or not position.isdecimal():
            summary = "rows that are not 'UTTERANCE.POSITION PHONES'"
            draft.error(summary, f"{path}:{number}", "Restore the published files.")
            continue
        if labels[0] not in plain:
            plain[labels[0]] = _STRESS_AND_POSITION.sub("", labels[0])
        spoken[name].append((int(position), plain[labels[0]]))
    return spoken
