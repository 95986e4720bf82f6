"""Transcripts as Kaldi text, as trn (sclite and Sphinx), as HTK master label files and as CTM."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from asrfx.errors import InputError
from asrfx.formats.htk.labels import MLF_HEADER, Rows, parse_mlf
from asrfx.formats.segments import read_ctm
from asrfx.formats.streams import PathLike, write_lines
from asrfx.formats.text import check_token, excerpt, read_rows
from asrfx.scoring.alternatives import Alternatives, Text

Transcripts = dict[str, tuple[str, ...]]

_SENTENCE_MARKS = {"<s>", "</s>", "<S>", "</S>", "!ENTER", "!EXIT", "SENT-START", "SENT-END"}
# Sphinx's decoders put a score after the id. WORD(2) is a pronunciation, not an id.
_TRN_ID = re.compile(r"(?:(?<!\S)|(?!\(\d\)))\(\s*([^\s()]+)(?:\s+-?\d+)?\s*\)$")
_CTM_ROW = re.compile(r"\S+\s+\S+(\s+\d*\.\d+){2}\s+\S+(\s+\S+)?")
_ALTERNATIVES = re.compile(r"\{[^{}]*/")
_DEEPEST = 50  # alternatives within alternatives


def read_transcripts(path: PathLike, encoding: str | None = None) -> Transcripts:
    """Return each utterance's words, less sentence marks. The format is told from the contents."""
    return _read(path, encoding)[1]


def read_for_scoring(path: PathLike, encoding: str | None = None) -> dict[str, Text]:
    """Likewise, but read the alternatives of a trn file, `{ A / B C / @ }`, as sclite does.

    In a file that has none, braces and `@` are ordinary signs: some phone sets use them.
    """
    format, transcripts = _read(path, encoding)
    lines = {name: " ".join(words) for name, words in transcripts.items()}
    if format != "trn" or not any(map(_ALTERNATIVES.search, lines.values())):
        return dict(transcripts)
    return {name: _with_alternatives(line, f"{path}: {name}") for name, line in lines.items()}


def read_speakers(path: PathLike, encoding: str | None = None) -> dict[str, str]:
    """Read utt2spk: `id speaker` lines."""
    found = read_kaldi_text(path, encoding)
    if wrong := [name for name, words in found.items() if len(words) != 1]:
        raise InputError(
            f"{path}: {wrong[0]} has {len(found[wrong[0]])} fields after it. "
            "Write an utterance's id and its speaker on each line."
        )
    return {name: words[0] for name, words in found.items()}


def _read(path: PathLike, encoding: str | None) -> tuple[str, Transcripts]:
    rows = list(read_rows(path, encoding))
    if rows and rows[0][1] == MLF_HEADER:
        return "mlf", _mlf(rows, path, encoding)
    if len(rows) > 1 and rows[0][1].startswith('"') and rows[-1][1] == ".":
        return "mlf", _mlf(rows, path, encoding)  # which asks for the missing header
    spoken = [row for _, row in rows if not row.startswith(";;")]
    if 2 * sum(_TRN_ID.search(row) is not None for row in spoken) > len(spoken):
        return "trn", _trn(rows, path)
    # Kaldi text may be numbers too, but it never repeats an id.
    repeats_ids = len({row.split()[0] for row in spoken}) < len(spoken)
    named = ".ctm" in Path(path).suffixes
    if (named or repeats_ids) and all(map(_CTM_ROW.fullmatch, spoken)):
        return "ctm", {
            name: _spoken(one.label for one in sorted(segments, key=lambda one: one.start))
            for name, segments in read_ctm(path, encoding).items()
        }
    return "text", _kaldi_text(rows, path)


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


def _with_alternatives(line: str, where: str) -> Text:
    unbalanced = InputError(
        f"{where} has braces that do not pair up, or that nest too deeply. "
        "Write alternatives as { A / B }, with @ for nothing."
    )
    levels: list[list[list[str | Alternatives]]] = [[[]]]  # the readings of each open brace
    for piece in re.findall(r"[{}]|[^\s{}]+", line):
        if piece == "{" and len(levels) <= _DEEPEST:
            levels.append([[]])
        elif piece == "}" and len(levels) > 1:
            readings = tuple(_without_nulls(one) for one in levels.pop() if one)
            levels[-1][-1] += [Alternatives(readings)] if readings else []
        elif piece in "{}":
            raise unbalanced
        else:
            first, *others = piece.split("/") if len(levels) > 1 else [piece]
            levels[-1][-1] += [first] if first else []
            levels[-1] += [[word] if word else [] for word in others]
    if len(levels) > 1:
        raise unbalanced
    return _without_nulls(levels[0][0])


def _without_nulls(items: list[str | Alternatives]) -> Text:
    return tuple(item for item in items if item != "@")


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
