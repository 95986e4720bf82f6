"""CSV and TSV manifests: one file, or a folder with a file for each split."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import entries, locate, split_named, token
from asrfx.corpora.options import CorpusOptions
from asrfx.errors import InputError
from asrfx.formats.text import read_text

# The headings of each column, the preferred first, in lower case and without punctuation.
_HEADINGS = {
    "audio": "audio audiopath audiofile audiofilepath wav wavfilename path filepath file filename",
    "text": "text transcript transcription sentence words wrd",
    "speaker": "speaker speakerid spk spkid clientid",
    "id": "id utteranceid uttid",
    "split": "split subset set partition",
    "start": "start starttime begin",
    "end": "end endtime stop",
}
_SUFFIXES = (".csv", ".tsv")
_MAX_TITLE_LINES = 20
_Row = tuple[str, dict[str, str]]  # "file:line", and the cells by column


def matches(path: Path) -> bool:
    return bool(_manifests(path))


def _manifests(path: Path) -> list[Path]:
    if path.is_file():
        return [path] if path.suffix.lower() in (*_SUFFIXES, ".txt") else []
    tables = [file for name, file in entries(path).items() if name.endswith(_SUFFIXES)]
    whole = [file for file in tables if file.stem.lower() in ("manifest", "metadata")]
    return [file for file in tables if split_named(file.stem)] or whole or tables


def read(path: Path, options: CorpusOptions) -> Corpus:
    files = _manifests(path)
    if not files or (len(files) > 1 and not split_named(files[0].stem)):
        raise InputError(
            f"{path} holds {len(files)} CSV or TSV files, so its manifest is not clear.\n"
            "  Pass the manifest itself, or name them train.csv and test.csv."
        )
    draft = Draft(files[0].parent, options)
    for file in files:
        default = (None if path.is_file() else split_named(file.stem)) or "train"
        _add(draft, list(_rows(draft, file)), default)
    return draft.finish(path.stem if path.is_file() else path.name)


def _rows(draft: Draft, path: Path) -> Iterator[_Row]:
    lines = io.StringIO(read_text(path, draft.options.encoding), newline=None).readlines()
    first, delimiter, headings, columns = _header(path, lines)
    body = lines[first + 1 :]
    if delimiter == "\t":  # often written with no quoting, so that a quote mark is just text
        body = [line if _is_well_quoted(line) else _quoted(line) for line in body]
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    remedy = f'Give each row a cell under every heading, and put "quotes" round any {delimiter!r}.'
    where = f"{path}:{first + 2}"
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and cells != headings:
                if len(cells) <= max(columns.values()) or any(cells[len(headings) :]):
                    case = f"{where} has {len(cells)} cells under {len(headings)} headings"
                    draft.error("rows that do not fit the header", case, remedy)
                else:
                    yield where, {name: cells[i] for name, i in columns.items()}
            where = f"{path}:{first + reader.line_num + 2}"
    except csv.Error as error:
        remedy = 'Close each quoted cell, and double any " inside one.'
        draft.error("manifests that cannot be read to the end", f"{where}: {error}", remedy)


def _is_well_quoted(line: str) -> bool:
    cells = line.rstrip("\n").split("\t")
    return all(re.fullmatch(r'(?! *").*| *"([^"]|"")*"', cell) for cell in cells)


def _quoted(line: str) -> str:
    return "\t".join('"' + cell.replace('"', '""') + '"' for cell in line.rstrip("\n").split("\t"))


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str], dict[str, int]]:
    """Find the first line that names an audio and a text column, under any usual delimiter."""
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in ",\t;|":
            headings = [cell.strip().strip('"').strip() for cell in line.split(delimiter)]
            while headings and not headings[-1]:
                headings.pop()
            keys = [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]
            columns = {
                name: keys.index(known[0])
                for name, choices in _HEADINGS.items()
                if (known := [choice for choice in choices.split() if choice in keys])
            }
            if "audio" in columns and "text" in columns:
                if twice := [headings[i] for i in columns.values() if keys.count(keys[i]) > 1]:
                    raise InputError(
                        f"{path}:{index + 1}: two columns are headed '{twice[0]}'.\n"
                        "  Rename or remove one."
                    )
                return index, delimiter, headings, columns
    start = next((line.strip() for line in lines if line.strip()), "")
    raise InputError(
        f"{path} has no header that names an audio and a text column; it starts {start[:80]!r}.\n"
        "  Start it with 'audio,text'. The columns speaker, id, split, start and end are optional."
    )


def _add(draft: Draft, rows: list[_Row], default_split: str) -> None:
    stems = Counter(Path(audio).stem for audio in {cells["audio"] for _, cells in rows})
    for where, cells in rows:
        if empty := [c for c in ("audio", "speaker", "id", "split") if cells.get(c) == ""]:
            case = f"{where} has no {' or '.join(empty)}"
            draft.error("empty cells", case, "Fill them in, or remove the row or the column.")
            continue
        if (split := split_named(cells.get("split", default_split))) is None:
            case = f"{where}: '{cells['split']}'"
            draft.error("unknown splits", case, "Use train, dev, or a name that starts with test.")
            continue
        if (span := _span(cells)) is None:
            case = f"{where}: '{cells.get('start', '')}' to '{cells.get('end', '')}'"
            draft.error("malformed times", case, "Give seconds, like 1.25, with 0 <= start < end.")
            continue
        path = locate(cells["audio"], draft.folder, draft.folder / "clips")
        name = path.stem
        if stems[name] > 1:
            name = re.sub(r"[/\\]+", "-", cells["audio"].removesuffix(path.suffix)).lstrip(".-")
        name = token(cells.get("id") or name + (f"-{span[0]:09.3f}" if any(span) else ""))
        if "speaker" not in cells:
            draft.notes.append("There is no speaker column, so each utterance counts as a speaker.")
        speaker, words = token(cells.get("speaker", name)), tuple(cells["text"].split())
        audio = replace(draft.recording(path), start=span[0], end=span[1])
        draft.add(split, Utterance(name, speaker, words, audio))


def _span(cells: dict[str, str]) -> tuple[float, float | None] | None:
    texts = [unicodedata.normalize("NFKC", cells.get(column, "")) for column in ("start", "end")]
    # A comma before exactly three digits might group thousands; any other is a decimal comma.
    texts = [re.sub(r",(?!\d{3}$)|(?<=^0),", ".", text) for text in texts]
    try:
        start, end = float(texts[0] or 0), float(texts[1]) if texts[1] else None
    except ValueError:
        return None
    sound = 0 <= start < math.inf and (end is None or start < end < math.inf)
    return (start, end) if sound else None
