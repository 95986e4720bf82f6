"""Lists of `ID TEXT` with no header, as text-to-speech corpora have: LJSpeech's, say."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path, PurePosixPath

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import AUDIO_SUFFIXES, holds_audio, locate, token, walk
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.split_names import split_named, split_suggested
from asrfx.errors import InputError

_SUFFIXES = (".txt", ".csv", ".tsv", ".psv", ".data", "")
_NAME = re.compile(
    r"(metadata|line_index|utt_spk_text|txt\.done).*|.*(transcript|filelist).*|prompts"
)
_LIST_FOLDERS = ("etc", "filelists", "transcript", "transcripts")  # beside the audio's folder
_GROUPS = ("by_book", "female", "male", "mix")  # M-AILABS's folders above the speakers
_JSUT = "transcript_utf8.txt"  # whose folders are all of one speaker
_FESTIVAL = re.compile(r'\(\s*(\S+)\s+"(.*)"\s*\)')
_FIRST_CELL = re.compile(r'"?(?:[A-Za-z]:[/\\])?[^\s,;:"]+"?([,;:]|\s|$)')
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
        first = next((i for i, (_, cells) in enumerate(rows) if _is_entry(cells)), len(rows))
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


def _is_entry(cells: list[str]) -> bool:
    return any(cells[1:]) and not _HEADING.fullmatch(cells[0])


def _is_foreign_header(cells: list[str]) -> bool:
    """Whether the row heads a table of something else, or a manifest that has lost its text."""
    is_header = len(cells) > 1 and _HEADING.fullmatch(cells[0])
    return bool(is_header) and not re.search("(?i)text|transcri|sentence|prompt", " ".join(cells))


def _rows(draft: Draft, path: Path, finder: _Finder) -> list[_Row]:
    """Return the rows, with the column that names the audio moved to the front."""
    rows = [(number, line) for number, line in draft.rows(path) if line.strip("|,; \t")]
    table = [[cell.strip() for cell in row] for row in _cells([line for _, line in rows])]
    found = (i for row in table[:_SAMPLE] for i, cell in enumerate(row) if finder.find(cell, path))
    key = min(found, default=0)
    return [
        (number, row[key : key + 1] + row[:key] + row[key + 1 :])
        for (number, _), row in zip(rows, table, strict=True)
    ]


def _cells(lines: list[str]) -> list[list[str]]:
    """Divide the lines in the way that fits most of them."""

    def most(found: Iterable[object]) -> bool:
        return 2 * sum(map(bool, found)) >= len(lines)

    if most(map(_FESTIVAL.fullmatch, lines)):
        found = map(_FESTIVAL.fullmatch, lines := [line.replace('\\"', '"') for line in lines])
        return [list(m.groups()) if m else [line] for m, line in zip(found, lines, strict=True)]
    for mark in "|\t":
        if most(mark in line for line in lines):
            return [[_unquoted(cell) for cell in line.split(mark)] for line in lines]
    marks = Counter(match[1] for line in lines if (match := _FIRST_CELL.match(line)))
    mark = next((mark.strip() for mark, _ in marks.most_common(1)), "")
    if mark in (",", ";") and all(len(line) < csv.field_size_limit() for line in lines):
        table = [next(csv.reader([line], delimiter=mark)) for line in lines]
        widths = {len(row) for row in table if len(row) > 1}
        if len(widths) == 1 and not any(cell[:1] == " " for row in table for cell in row[2:]):
            return table  # otherwise the marks are the text's own
    return [[_unquoted(cell) for cell in line.split(mark or None, 1)] for line in lines]


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch(r'\s*"((?:[^"]|"")*+)"\s*', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def _entries(draft: Draft, path: Path, rows: list[_Row]) -> Iterable[tuple[str, str, str, str]]:
    """Yield each row's place, audio, speaker (or "") and text."""
    width = max(Counter(len(cells) for _, cells in rows).most_common(1) or [(2, 0)])[0]
    table = [cells + [""] * (max(2, width) - len(cells)) for _, cells in rows]
    speaker, text, spelt = _roles([[row[i] for row in table] for i in range(max(2, width))])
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


def _roles(columns: Sequence[list[str]]) -> tuple[int | None, int, int]:
    """Return the columns of the speaker, the text, and the text with its numbers spelt out."""

    def sentences(i: int) -> bool:
        return 2 * sum(" " in cell for cell in columns[i]) > len(columns[i])

    def is_speaker(i: int, other: int) -> bool:
        names = all(len(cell.split()) == 1 for cell in columns[i])
        if i > other:  # after the text may stand an emotion or a remark, so ask for more
            pairs = zip(columns[i], columns[0], strict=True)
            names &= all(cell in audio or any(map(str.isdigit, cell)) for cell, audio in pairs)
        fewer = 2 * len(set(columns[i])) <= len(set(columns[other]))
        return names and (fewer or (sentences(other) and all(map(str.isascii, columns[i]))))

    def digits(i: int) -> int:
        return len(re.findall(r"\d", " ".join(columns[i])))

    def alike(i: int, j: int) -> bool:
        a, b = (" ".join(columns[k][:_SAMPLE]).lower()[:2000] for k in (i, j))
        return SequenceMatcher(None, a, b, autojunk=False).ratio() > 0.5

    durations = {i for i, c in enumerate(columns) if all(re.fullmatch(r"\d+\.\d+|", x) for x in c)}
    left = [i for i in range(1, len(columns)) if i not in durations] or [1]
    pairs = [(left[0], left[1]), (left[1], left[0]), (left[-1], left[0])] if left[1:] else []
    speaker = next((i for i, other in pairs if is_speaker(i, other)), None)
    text, *rest = (i for i in left if i != speaker)
    return speaker, text, min(rest[0], text, key=digits) if rest and alike(text, rest[0]) else text
