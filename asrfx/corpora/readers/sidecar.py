"""Audio files with .lab or .txt transcripts beside them. A sub-folder is a speaker."""

import re
from collections import Counter
from pathlib import Path

from asrfx.acoustic.lexicon import PAUSE, SILENCE
from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import AUDIO_SUFFIXES, split_named, subfolders, token, walk
from asrfx.corpora.options import CorpusOptions
from asrfx.errors import InputError, listing

_TEXT_SUFFIXES = (".lab", ".txt")
_TIMED_LABEL = re.compile(r"\d+\s+\d{5,}\s+(\S+).*")  # HTK's START END LABEL, in 100 ns
_SAMPLE_SPAN = re.compile(r"(\d{1,12})\s+(\d{3,12})\s+(\S.*)")  # TIMIT's FIRST LAST TEXT


def matches(folder: Path) -> bool:
    seen: dict[Path, bool] = {}
    for path in walk(folder):
        if (suffix := path.suffix.lower()) in (*AUDIO_SUFFIXES, *_TEXT_SUFFIXES):
            is_text = suffix in _TEXT_SUFFIXES
            if seen.setdefault(path.with_suffix(""), is_text) != is_text:
                return True
    return False


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    named = [(split, sub) for sub in subfolders(folder) if (split := split_named(sub.name))]
    if not any(split in ("train", "dev", "test") for split, _ in named):
        named = [("train", folder)]  # "tester1" is a speaker, then
    files = list(walk(folder))
    for split, root in named:
        _read_split(draft, split, root, [path for path in files if path.is_relative_to(root)])
    outside = [
        str(path.relative_to(folder))
        for path in files
        if path.suffix.lower() in AUDIO_SUFFIXES
        and not any(path.is_relative_to(root) for _, root in named)
    ]
    if outside:
        draft.notes.append(f"Not read, being outside train, dev and test: {listing(outside, 3)}.")
    return draft.finish(folder.name)


def _read_split(draft: Draft, split: str, root: Path, files: list[Path]) -> None:
    audio = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    texts = {
        (path.parent, token(path.stem)): path
        for suffix in reversed(_TEXT_SUFFIXES)
        for path in files
        if path.suffix.lower() == suffix
    }
    places = {(path.parent, token(path.stem)) for path in audio}
    stems = Counter(stem for _, stem in places)
    for path in audio:
        if (text := texts.get((path.parent, stem := token(path.stem)))) is None:
            remedy = "Put a .lab or .txt file of the same name beside each, or move them away."
            draft.error("audio with no transcript", str(path), remedy)
            continue
        speaker = "-".join(map(token, path.parent.relative_to(root).parts))
        name = f"{speaker}-{stem}" if speaker and stems[stem] > 1 else stem
        if not speaker:
            draft.notes.append(
                "Files that are in no speaker's sub-folder count as one speaker each."
            )
        if (words := read_labels(draft, text)) is not None:
            draft.add(split, Utterance(name, speaker or name, words, draft.recording(path)))
    for place, text in texts.items():
        if place not in places and (text.parent != draft.folder or text.suffix.lower() == ".lab"):
            remedy = f"If they are transcripts, add their audio ({', '.join(AUDIO_SUFFIXES)})."
            draft.findings.add("warning", "text files with no audio", str(text), remedy)


def read_labels(draft: Draft, path: Path) -> tuple[str, ...] | None:
    """Return the words of a plain or HTK label file, or None after recording a fault."""
    try:
        lines = [line for _, line in draft.rows(path)]
    except InputError as error:
        draft.error("unreadable transcripts", str(error), "Mend them as each message says.")
        return None
    timed = [match[1] for line in lines if (match := _TIMED_LABEL.fullmatch(line))]
    if path.suffix.lower() == ".lab" and len(timed) == len(lines):
        return tuple(label for label in timed if label not in (SILENCE, PAUSE))
    spans = [match for line in lines if (match := _SAMPLE_SPAN.fullmatch(line))]
    if spans and len(spans) == len(lines) and all(int(m[1]) < int(m[2]) for m in spans):  # noqa: SIM102
        # A single line must start at 0, or "1914 1918 were the years" would lose its years.
        if len(spans) > 1 or (spans[0][1] == "0" and any(map(str.isalpha, spans[0][3]))):
            draft.notes.append("The sample numbers that start the transcripts were passed over.")
            lines = [match[3] for match in spans]
    return tuple(word for line in lines for word in line.split())
