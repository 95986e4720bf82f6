"""The rows of a CSV, TSV or JSON manifest, by what their columns mean."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from asrfx.corpora.draft import Draft
from asrfx.errors import InputError, listing
from asrfx.formats.json_records import read_records, text_of
from asrfx.formats.text import read_text

TABLE_SUFFIXES = (".csv", ".tsv")
JSON_SUFFIXES = (".jsonl", ".json", ".ndjson")
Row = tuple[str, dict[str, str]]  # "file:line", and the cells by column

# The headings of each column, the preferred first, in lower case and without punctuation.
_HEADINGS = {
    "audio": "audio audiopath audiofile audiofilepath wav wavfilename path filepath file filename "
    "wavpath wavfile audiofilename",
    "text": "text transcript transcription sentence words wrd txt normalizedtext",
    "speaker": "speaker speakerid spk spkid clientid speakername",
    "id": "id utteranceid uttid key",
    "split": "split subset set partition",
    "start": "start starttime begin offset begintime starts startsec startseconds offsets",
    "end": "end endtime stop ends endsec endseconds",
    "duration": "duration dur durations durationsec durationseconds",
    "start_ms": "startms starttimems offsetms beginms",
    "end_ms": "endms endtimems",
    "duration_ms": "durationms",
}
_MAX_TITLE_LINES = 20


def kind_of(path: Path) -> str:
    """Return the suffix, less any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_rows(draft: Draft, path: Path) -> Iterator[Row]:
    if kind_of(path) not in (*TABLE_SUFFIXES, *JSON_SUFFIXES):
        is_json = read_text(path, draft.options.encoding).lstrip().startswith("{")
        return (_json_rows if is_json else _table_rows)(draft, path)
    return (_table_rows if kind_of(path) in TABLE_SUFFIXES else _json_rows)(draft, path)


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


@lru_cache(64)
def _columns(headings: tuple[str, ...]) -> dict[str, int]:
    keys = list(map(_key, headings))
    return {
        name: keys.index(known[0])
        for name, choices in _HEADINGS.items()
        if (known := [choice for choice in choices.split() if choice in keys])
    }


def _note_unused(draft: Draft, headings: Sequence[str], columns: dict[str, int]) -> None:
    unused = [repr(h) for i, h in enumerate(headings) if h and i not in columns.values()]
    draft.passed_over("as columns of no use here", unused)


def _json_rows(draft: Draft, path: Path) -> Iterator[Row]:
    for n, (where, record) in enumerate(read_records(path, draft.options.encoding)):
        if isinstance(inner := record.get("audio"), dict):  # as Hugging Face writes it
            record = inner | {key: value for key, value in record.items() if key != "audio"}
        headings, values = tuple(record), list(record.values())
        columns = _columns(headings)
        if "audio" in columns and "text" in columns:
            _note_unused(draft, headings, columns)
            yield where, {name: text_of(values[i], where) for name, i in columns.items()}
            continue
        case = f"{where} has {listing([ascii(key) for key in headings]) or 'no keys'}"
        remedy = 'Give each the keys "audio" and "text".'
        if n == 0:
            raise InputError(f"{case}, so it is no manifest's record.\n  {remedy}")
        draft.error("records with no audio or no text", case, remedy)


def _table_rows(draft: Draft, path: Path) -> Iterator[Row]:
    lines = io.StringIO(read_text(path, draft.options.encoding), newline=None).readlines()
    first, delimiter, headings, columns = _header(path, lines)
    _note_unused(draft, headings, columns)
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
            keys, columns = list(map(_key, headings)), _columns(tuple(headings))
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
