"""Transcripts as Kaldi text, as trn (sclite and Sphinx) and as HTK master label files."""

import re
from collections.abc import Iterable, Mapping, Sequence

from asrfx.errors import InputError
from asrfx.formats.htk.labels import MLF_HEADER, Rows, parse_mlf
from asrfx.formats.streams import PathLike, write_lines
from asrfx.formats.text import check_token, excerpt, read_rows

Transcripts = dict[str, tuple[str, ...]]

_SENTENCE_MARKS = {"<s>", "</s>", "<S>", "</S>", "!ENTER", "!EXIT", "SENT-START", "SENT-END"}
# Sphinx's decoders put a score after the id. WORD(2) is a pronunciation, not an id.
_TRN_ID = re.compile(r"(?:(?<!\S)|(?!\(\d\)))\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")


def read_transcripts(path: PathLike, encoding: str | None = None) -> Transcripts:
    """Return each utterance's words, less sentence marks. The format is told from the contents."""
    rows = list(read_rows(path, encoding))
    if rows and rows[0][1] == MLF_HEADER:
        return _mlf(rows, path, encoding)
    if len(rows) > 1 and rows[0][1].startswith('"') and rows[-1][1] == ".":
        return _mlf(rows, path, encoding)  # which asks for the missing header
    spoken = [row for _, row in rows if not row.startswith(";;")]
    is_trn = 2 * sum(_TRN_ID.search(row) is not None for row in spoken) > len(spoken)
    return _trn(rows, path) if is_trn else _kaldi_text(rows, path)


def read_kaldi_text(path: PathLike, encoding: str | None = None) -> Transcripts:
    """Read `id word word ...` lines."""
    return _kaldi_text(read_rows(path, encoding), path)


def read_mlf_words(path: PathLike, encoding: str | None = None) -> Transcripts:
    """Read an MLF's word level if it has one, and otherwise its labels."""
    return _mlf(read_rows(path, encoding), path, encoding)


def write_transcripts(path: PathLike, transcripts: Mapping[str, Sequence[str]]) -> None:
    """Write Kaldi text, in the order given."""
    lines = (" ".join([check_token(name, "id", path), *w]) for name, w in transcripts.items())
    write_lines(path, lines)


def write_trn(path: PathLike, transcripts: Mapping[str, Sequence[str]]) -> None:
    lines = (
        " ".join([*w, f"({check_token(name, 'id', path)})"]) for name, w in transcripts.items()
    )
    write_lines(path, lines)


def _kaldi_text(rows: Rows, path: PathLike) -> Transcripts:
    split = ((number, row.split()) for number, row in rows)
    return _gather(((n, fields[0], fields[1:]) for n, fields in split if fields[0] != "#"), path)


def _trn(rows: Rows, path: PathLike) -> Transcripts:
    entries = []
    for number, row in rows:
        if row.startswith((";;", "# ")):
            continue
        if not (match := _TRN_ID.search(row)):
            raise InputError(
                f"{path}:{number}: {excerpt(row)} does not end with an id in round brackets, "
                "as lines of a trn file do. Add the id."
            )
        entries.append((number, match[1], row[: match.start()].split()))
    return _gather(entries, path)


def _mlf(rows: Rows, path: PathLike, encoding: str | None) -> Transcripts:
    transcripts = {}
    for name, labels in parse_mlf(rows, path, encoding).items():
        words = [label.word for label in labels if label.word is not None]
        if words and all(label.start is None and label.score is None for label in labels):
            raise InputError(
                f"{path}: the entry for {name} has several words on a line. Put each on its own."
            )
        transcripts[name] = _spoken(words or (label.name for label in labels))
    return transcripts


def _gather(entries: Iterable[tuple[int, str, list[str]]], path: PathLike) -> Transcripts:
    transcripts: Transcripts = {}
    first_lines: dict[str, int] = {}
    for number, name, words in entries:
        if first_lines.setdefault(name, number) != number:
            raise InputError(
                f"{path}:{number}: the id {name} was already used on line {first_lines[name]}. "
                "Give every utterance its own id."
            )
        transcripts[name] = _spoken(words)
    return transcripts


def _spoken(words: Iterable[str]) -> tuple[str, ...]:
    return tuple(word for word in words if word not in _SENTENCE_MARKS)
