"""Lists of `ID TEXT` with no header, as text-to-speech corpora have: LJSpeech's, say."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path, PurePosixPath

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import AUDIO_SUFFIXES, holds_audio, locate, token, walk
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.prompt_columns import cells_of, roles_of
from asrfx.corpora.split_names import split_named, split_suggested
from asrfx.errors import InputError
from asrfx.formats.text import read_text

_SUFFIXES = (".txt", ".csv", ".tsv", ".psv", ".data", "")
_NAME = re.compile(
    r"(metadata|line_index|utt_spk_text|txt\.done).*|.*(transcript|filelist).*|prompts"
)
_LIST_FOLDERS = ("etc", "filelists", "transcript", "transcripts")  # beside the audio's folder
_GROUPS = ("by_book", "female", "male", "mix")  # M-AILABS's folders above the speakers
_JSUT = "transcript_utf8.txt"  # whose folders are all of one speaker
_HEADING = re.compile(r"(?i)(utt(erance)?|file|audio|wav)?[ _]?(id|name|path|filepath)?")
_SAMPLE = 20  # rows
_Row = tuple[int, list[str]]  # a line's number and cells


def matches(path: Path) -> bool:
    finder = _Finder(path)
    for file in _lists(path)[:_SAMPLE]:
        try:
            rows = _rows(Draft(finder.root, CorpusOptions(encoding="latin-1")), file, finder)
        except InputError:
            continue
        if rows and _is_foreign_header(rows[0][1]):
            continue
        if any(len(cells) > 1 and finder.find(cells[0], file) for _, cells in rows[:_SAMPLE]):
            return True
    return False


def resembles(path: Path) -> bool:
    """Whether there is audio, and a list for it that is not text, which `read` will report."""
    try:
        for file in _lists(path)[:_SAMPLE]:
            read_text(file, "latin-1")
    except InputError:
        return bool(_Finder(path).by_stem)
    return False


def _lists(path: Path) -> list[Path]:
    if path.is_file():
        return [path] if path.suffix.lower() in _SUFFIXES else []
    return [
        file
        for file in walk(path)
        if file.suffix.lower() in _SUFFIXES
        and (
            _NAME.fullmatch(file.stem.lower())
            or file.parent.name == "filelists"
            or split_named(file.stem) in ("train", "dev", "test")
        )
    ]


class _Finder:
    """Finds audio by its path or, as lists seldom give a true one, by its name."""

    def __init__(self, path: Path) -> None:
        self.root = _home(path) if path.is_file() else path

    @cached_property
    def by_stem(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for path in walk(self.root):
            if path.suffix.lower() in AUDIO_SUFFIXES:
                found[token(path.stem).casefold()].append(path)
        return found

    def find(self, written: str, listing: Path) -> list[Path]:
        """Return the likeliest files: several only if nothing tells them apart."""
        name = PurePosixPath(written.replace("\\", "/"))
        if name.suffix.lower() in AUDIO_SUFFIXES:
            if (path := locate(written, _home(listing), self.root, Path.cwd())).is_file():
                return [path]
            name = name.with_suffix("")
        ranked = defaultdict(list)
        for path in self.by_stem.get(token(name.name).casefold(), ()):
            exact = token(path.stem) == token(name.name)
            near, named = path.is_relative_to(_home(listing)), path.parent.name == name.parent.name
            usual = holds_audio(path.parent.name), path.suffix.lower() == ".wav"
            ranked[near, named, exact, usual].append(path)
        return ranked[max(ranked)] if ranked else []


def _home(listing: Path) -> Path:
    return listing.parents[listing.parent.name.lower() in _LIST_FOLDERS]


def read(path: Path, options: CorpusOptions) -> Corpus:
    finder = _Finder(path)
    draft = Draft(finder.root, options)
    files = _lists(path)
    splits = dict.fromkeys((file.stem for file in files), "")
    if path.is_dir() and "train" in map(split_suggested, splits):
        splits = draft.assign(list(splits))
    used: set[Path] = set()
    for file in (file for file in files if file.stem in splits):
        rows = _rows(draft, file, finder)
        entries = (i for i, (_, cells) in enumerate(rows) if _is_entry(cells, file, finder))
        first = next(entries, len(rows))
        draft.passed_over("as headings", [f"{file.name}:{number}" for number, _ in rows[:first]])
        if len(files) > 1 and not any(finder.find(cells[0], file) for _, cells in rows[:_SAMPLE]):
            draft.passed_over("as they name no audio", [str(file.relative_to(draft.folder))])
            continue
        for where, written, speaker, text in _entries(draft, file, rows[first:]):
            if len(found := finder.find(written, file)) == 1:
                used.add(audio := found[0])
                split, folder_speaker = _place(draft, audio, file)
                speaker = token(speaker or folder_speaker)
                name = token(audio.stem)
                folders = {twin.parent for twin in finder.by_stem.get(name.casefold(), ())}
                name = f"{speaker}-{name}" if len(folders) > 1 else name
                utterance = Utterance(name, speaker, tuple(text.split()), draft.recording(audio))
                draft.add(splits[file.stem] or split, utterance, len(files) > 1)
            elif found:
                case = f"{written} at {where} is both {found[0]} and {found[1]}"
                draft.error("ambiguous audio", case, "Give its path, or move one away.")
            else:
                remedy = f"Put their audio under {draft.folder}, or remove the lines."
                draft.error("transcripts with no audio", f"{written} at {where}", remedy)
    everything = (audio for found in finder.by_stem.values() for audio in found)
    spare = [str(audio.relative_to(draft.folder)) for audio in everything if audio not in used]
    draft.passed_over("being in no list", spare)
    return draft.finish(draft.folder.name)


def _place(draft: Draft, audio: Path, listing: Path) -> tuple[str, str]:
    """Return the split and the speaker that the folders imply."""
    folders = audio.parent.relative_to(draft.folder).parts if draft.folder in audio.parents else ()
    splits = [split for name in folders if (split := split_named(name)) in ("train", "dev", "test")]

    def telling(names: Iterable[str]) -> list[str]:
        return [n for n in names if not (holds_audio(n) or split_named(n) or n in _GROUPS)]

    below = next((folders[i:] for i, name in enumerate(folders) if holds_audio(name)), ())
    home = () if listing.name == _JSUT else _home(listing).parts[len(draft.folder.parts) :]
    return (splits[0] if splits else "train"), (telling(below) or telling(home) or ["speaker"])[0]


def _is_entry(cells: list[str], listing: Path, finder: _Finder) -> bool:
    """A row with no text is a title, unless it begins with the name of some audio."""
    if _HEADING.fullmatch(cells[0]):
        return False
    names = (cells[0], *cells[0].lstrip("(").split()[:1])
    return any(cells[1:]) or any(finder.find(name, listing) for name in names)


def _is_foreign_header(cells: list[str]) -> bool:
    """Whether the row heads a table of something else, or a manifest that has lost its text."""
    is_header = len(cells) > 1 and _HEADING.fullmatch(cells[0])
    return bool(is_header) and not re.search("(?i)text|transcri|sentence|prompt", " ".join(cells))


def _rows(draft: Draft, path: Path, finder: _Finder) -> list[_Row]:
    """Return the rows, with the column that names the audio moved to the front."""
    rows = [(number, line) for number, line in draft.rows(path) if line.strip("|,; \t")]
    table = [[cell.strip() for cell in row] for row in cells_of([line for _, line in rows])]
    found = (i for row in table[:_SAMPLE] for i, cell in enumerate(row) if finder.find(cell, path))
    key = min(found, default=0)
    return [
        (number, row[key : key + 1] + row[:key] + row[key + 1 :])
        for (number, _), row in zip(rows, table, strict=True)
    ]


def _entries(draft: Draft, path: Path, rows: list[_Row]) -> Iterable[tuple[str, str, str, str]]:
    """Yield each row's place, audio, speaker (or "") and text."""
    width = max(Counter(len(cells) for _, cells in rows).most_common(1) or [(2, 0)])[0]
    table = [cells + [""] * (max(2, width) - len(cells)) for _, cells in rows]
    speaker, text, spelt = roles_of([[row[i] for row in table] for i in range(max(2, width))])
    if speaker is None:
        draft.notes.append("No list names its speakers, so the corpus or each sub-folder is one.")
    if width > 2:
        whose = "" if speaker is None else f", and column {speaker + 1} the speaker"
        draft.notes.append(f"Of {path.name}'s {width} columns, {spelt + 1} is the text{whose}.")
    for (number, _), cells in zip(rows, table, strict=True):
        if any(cells[max(2, width) :]):
            case = f"{path}:{number} has {len(cells)} cells, and most have {width}"
            draft.error(
                "rows that do not fit the list", case, "Take the separator out of the text."
            )
        else:
            who = "" if speaker is None else cells[speaker]
            yield f"{path}:{number}", cells[0], who, cells[spelt] or cells[text]
