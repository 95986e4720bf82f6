"""Audio files with a transcript each, beside them or in a like tree. A sub-folder is a speaker."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from asrfx.acoustic.lexicon import PAUSE, SILENCE
from asrfx.corpora import textgrids
from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import (
    AUDIO_SUFFIXES,
    DEVICE_SUFFIXES,
    holds_audio,
    subfolders,
    token,
    walk,
)
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.split_names import chosen_sets, split_named
from asrfx.errors import InputError

# The preferred first. LibriTTS has .normalized.txt and .original.txt.
_TEXT_SUFFIXES = (".lab", ".normalized.txt", ".txt", ".textgrid")
_TEXT_FOLDER = re.compile(r"(?i)(txt|text|lab|label|transcript|transcription|textgrid)s?")
_MICROPHONE = re.compile(r"_mic[12]$")  # VCTK has two for each transcript
_Place = tuple[tuple[str, ...], str]  # folders, and a stem
_TIMED_LABEL = re.compile(r"\d+\s+\d{5,}\s+(\S+).*")  # HTK's START END LABEL, in 100 ns
_SAMPLE_SPAN = re.compile(r"(\d{1,12})\s+(\d{3,12})\s+(\S.*)")  # TIMIT's FIRST LAST TEXT


def matches(folder: Path) -> bool:
    seen: dict[Path, bool] = {}
    for path in walk(folder):
        if (suffix := path.suffix.lower()) in (*AUDIO_SUFFIXES, ".lab", ".txt"):
            is_text = suffix not in AUDIO_SUFFIXES
            if seen.setdefault(path.with_suffix(""), is_text) != is_text:
                return True
    return False


def resembles(folder: Path) -> bool:
    """TextGrids and separate trees count only where nothing else gives the transcripts."""
    files = list(walk(folder))
    audio = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    return any(map(_Transcripts(folder, files).of, audio))


class _Transcripts:
    def __init__(self, root: Path, files: Iterable[Path]) -> None:
        self._root = root
        self._beside: dict[tuple[Path, str], Path] = {}
        self._apart: dict[_Place, Path] = {}
        self.stems: dict[Path, str] = {}
        ranked = ((s, f) for f in files if (s := _text_suffix(f)))
        for suffix, path in sorted(ranked, key=lambda pair: _TEXT_SUFFIXES.index(pair[0])):
            stem = self.stems[path] = token(path.name[: -len(suffix)])
            self._beside.setdefault((path.parent, stem), path)
            self._apart.setdefault((self.folders(path), stem), path)

    def folders(self, path: Path) -> tuple[str, ...]:
        """Those on the way to a file, less the likes of wav/ and txt/."""
        parts = path.parent.relative_to(self._root).parts
        return tuple(p for p in parts if not (holds_audio(p) or _TEXT_FOLDER.fullmatch(p)))

    def of(self, audio: Path) -> Path | None:
        stem = token(audio.stem)
        apart = (self.folders(audio), _MICROPHONE.sub("", stem))
        return self._beside.get((audio.parent, stem)) or self._apart.get(apart)


def _text_suffix(path: Path) -> str | None:
    return next(filter(path.name.lower().endswith, _TEXT_SUFFIXES), None)


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    inner = {sub.name: sub for sub in subfolders(folder)}
    divided = chosen_sets(options) or any(
        split_named(re.split(r"[-_. ]", name)[0]) == "train" or split_named(name) in ("dev", "test")
        for name in inner
    )  # if not, "tester1" is a speaker
    files = list(walk(folder))
    audio = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    sounding = {path.relative_to(folder).parts[0] for path in audio}
    names = [name for name in inner if name in sounding]
    roots = {inner[n]: s for n, s in draft.assign(names).items()} if divided else {folder: "train"}
    for root, split in roots.items():
        _read_split(draft, split, root, [path for path in files if path.is_relative_to(root)])
    outside = [str(p.relative_to(folder)) for p in audio if not any(map(p.is_relative_to, roots))]
    draft.passed_over("being outside train, dev and test", outside)
    return draft.finish(folder.name)


def _read_split(draft: Draft, split: str, root: Path, files: list[Path]) -> None:
    transcripts = _Transcripts(root, files)
    audio = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    texts = _pair(draft, audio, transcripts)
    stems = Counter(stem for _, stem in {(path.parent, token(path.stem)) for path in texts})
    for path, text in texts.items():
        folders = path.parent.relative_to(root).parts
        if text.name.lower().endswith(".normalized.txt"):
            folders = folders[:1]  # LibriTTS's SPEAKER/CHAPTER
        elif text.parent != path.parent:
            folders = transcripts.folders(path)
        speaker, stem = "-".join(map(token, folders)), token(path.stem)
        name = f"{speaker}-{stem}" if speaker and stems[stem] > 1 else stem
        whole = Utterance(name, speaker or name, (), recording := draft.recording(path))
        found: Iterable[Utterance] = ()
        if text.suffix.lower() == ".textgrid":
            found = textgrids.utterances(draft, text, recording, whole)
        elif (words := read_labels(draft, text)) is not None:
            found = [Utterance(name, whole.speaker, words, recording)]
        for utterance in found:
            draft.add(split, utterance)
            if not speaker and utterance.speaker == name:
                draft.notes.append("Files in no speaker's sub-folder count as one speaker each.")

    used = set(texts.values())
    heard = {transcripts.stems[text] for text in used}
    for text, stem in transcripts.stems.items():
        if text in used or (text.parent == draft.folder and text.suffix.lower() == ".txt"):
            continue
        is_twin = transcripts.of(text.with_name(f"{stem.removesuffix('.original')}.wav")) in used
        if is_twin or (stem in heard and text.suffix.lower() == ".textgrid"):
            draft.passed_over("as their audio has another transcript", [text.name])
        else:
            remedy = "If they are transcripts, add audio files of the same names."
            draft.findings.add("warning", "text files with no audio", str(text), remedy)


def _pair(draft: Draft, audio: list[Path], transcripts: _Transcripts) -> dict[Path, Path]:
    """Return the transcript of each recording that is to be read."""
    texts = {path: transcripts.of(path) for path in audio}

    def is_spare(path: Path, text: Path) -> bool:
        second = path.stem.endswith("_mic2") and transcripts.stems[text] != token(path.stem)
        return second or path.suffix.lower() in DEVICE_SUFFIXES

    served = {text for path, text in texts.items() if text and not is_spare(path, text)}
    beside = {text for path, text in texts.items() if text and text.parent == path.parent}
    pairs = {}
    for path, text in texts.items():
        remedy = "Put a .lab, .txt or .TextGrid file of the same name beside each, or move them."
        if text is None:
            spare = path.suffix.lower() in DEVICE_SUFFIXES  # a video, perhaps
            summary = "audio with no transcript"
            draft.findings.add("warning" if spare else "error", summary, str(path), remedy)
        elif (text in served and is_spare(path, text)) or (
            text in beside and text.parent != path.parent
        ):
            draft.passed_over("as their transcript has other audio", [path.name])
        else:
            pairs[path] = text
    return pairs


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
    spans = [m for line in lines if (m := _SAMPLE_SPAN.fullmatch(line)) and int(m[1]) < int(m[2])]
    # A single line must start at 0, or "1914 1918 were the years" would lose its years.
    sure = len(spans) > 1 or any(m[1] == "0" and any(map(str.isalpha, m[3])) for m in spans)
    if sure and len(spans) == len(lines):
        draft.notes.append("The sample numbers that start the transcripts were passed over.")
        lines = [match[3] for match in spans]
    return tuple(word for line in lines for word in line.split())
