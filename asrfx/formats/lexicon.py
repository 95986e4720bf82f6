"""Pronouncing dictionaries in the styles of Sphinx, CMUdict, Kaldi and HTK."""

import re

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.errors import InputError
from asrfx.formats.htk.strings import DOUBLE_QUOTED, is_number, quote, unescape
from asrfx.formats.streams import PathLike, write_lines
from asrfx.formats.text import check_token, excerpt, read_rows
from asrfx.search.ngram import SENTENCE_END, SENTENCE_START

# Single quotes are left alone: 'EM and 'N' are words in CMUdict.
_FIELD = re.compile(rf"{DOUBLE_QUOTED}(?!\S)|\S+")
_WHOLLY_QUOTED = re.compile(DOUBLE_QUOTED)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_SPREADSHEET_ROW = re.compile(r"[^\s,;]+[,;]")
_TWO_WORDS = re.compile(r'[^\s"]+ +[^\s\[\d]')
_COMMENT_MARKS = ("#", ";", "//")
_SILENCES = {"SIL": SILENCE, "SP": PAUSE}

_Entry = tuple[int, str, list[str]]  # line number, word, the fields after it


def read_lexicon(path: PathLike, encoding: str | None = None) -> Lexicon:
    """Return each word's distinct pronunciations, in the file's order.

    Pronunciation probabilities and HTK's output symbols are read past and not used.
    """
    rows = dict(read_rows(path, encoding))
    entries = _without_comments([_entry(*row) for row in rows.items()])
    _check_columns({number: rows[number] for number, _, _ in entries}, path)
    # A bare 1 may be a SAMPA phone. It is a probability in a file that has others.
    leading = [fields[0] for _, _, fields in entries if fields]
    weighted = any(map(_is_decimal, leading)) or set(leading) == {"1"}
    lexicon: dict[str, tuple[tuple[str, ...], ...]] = {}
    for number, field, fields in entries:
        where = f"{path}:{number}"
        word = _VARIANT.sub("", _name(field, where, encoding))
        if word.lower() in (SENTENCE_START, SENTENCE_END):
            continue
        if weighted and fields and fields[0] in ("0", "1"):
            del fields[0]
        while fields and _is_decimal(fields[0]):  # Kaldi and MFA give up to four numbers
            del fields[0]
        phones = [_SILENCES.get(phone) or _name(phone, where, encoding) for phone in fields]
        if not (word and phones and all(phones)):
            raise InputError(
                f"{where}: {excerpt(field)} has no pronunciation. "
                "Write the word and then its phones, with spaces or tabs between them."
            )
        while phones and phones[-1] in (SILENCE, PAUSE):
            phones.pop()
        pronunciation, known = tuple(phones) or (SILENCE,), lexicon.get(word, ())
        if pronunciation not in known:
            lexicon[word] = (*known, pronunciation)
    if not lexicon:
        raise InputError(f"{path} has no pronunciations. Give it a line for each word.")
    return lexicon


def write_lexicon(path: PathLike, lexicon: Lexicon, *, htk: bool = False) -> None:
    """Write a line for each pronunciation.

    With `htk`, write the dictionary that HVite needs: sorted, quoted, with silent sentence marks,
    and with each pronunciation ending once in `sp` and once in `sil`.
    """
    if not htk:
        entries = ((word, *phones) for word in lexicon for phones in lexicon[word])
        write_lines(path, (" ".join(check_token(x, "name", path) for x in e) for e in entries))
        return
    lines = [(mark, f"[] {SILENCE}") for mark in (SENTENCE_START, SENTENCE_END)]
    for word, pronunciations in lexicon.items():
        for phones in pronunciations:
            endings = [()] if phones == (SILENCE,) else [(PAUSE,), (SILENCE,)]
            lines += [(word, " ".join(map(quote, phones + ending))) for ending in endings]
    lines.sort(key=lambda line: line[0])
    write_lines(path, (f"{quote(word)} {rest}" for word, rest in lines))


def _entry(number: int, row: str) -> _Entry:
    word, *fields = _FIELD.findall(row) if '"' in row else row.split()
    if "#" in fields[1:-1]:  # CMUdict's remarks
        del fields[fields.index("#", 1) :]
    # Alone, [noise] is a phone. Before phones, it is HTK's output symbol.
    if fields == ["[]"] or (len(fields) > 1 and fields[0][0] + fields[0][-1] == "[]"):
        del fields[0]
    return number, word, fields


def _without_comments(entries: list[_Entry]) -> list[_Entry]:
    """Drop comment lines, but keep words like CMUdict's #HASH-MARK, whose phones are known."""
    known = {x for _, word, rest in entries if not word.startswith(_COMMENT_MARKS) for x in rest}
    return [
        (number, word, fields)
        for number, word, fields in entries
        if not word.startswith(_COMMENT_MARKS)
        or (word.strip("#;/") and fields and all(x in known or _is_decimal(x) for x in fields))
    ]


def _check_columns(rows: dict[int, str], path: PathLike) -> None:
    """Refuse the two layouts in which part of a word would silently pass for a phone."""
    joined = [number for number, row in rows.items() if _SPREADSHEET_ROW.match(row)]
    if 2 * len(joined) > len(rows):
        raise InputError(
            f"{path}:{joined[0]}: {excerpt(rows[joined[0]])} looks like CSV. "
            "Put a space or a tab between each word and its phones."
        )
    heads = {number: row.partition("\t")[0] for number, row in rows.items() if "\t" in row}
    spaced = [number for number, head in heads.items() if _TWO_WORDS.match(head)]
    if spaced and 2 * (len(heads) - len(spaced)) > len(rows):
        raise InputError(
            f"{path}:{spaced[0]}: the word {excerpt(heads[spaced[0]])} holds a space, so no "
            "transcript can match it. Join its parts with _, here and in the transcripts."
        )


def _is_decimal(field: str) -> bool:
    return not field[0].isalpha() and not field.isdigit() and is_number(field)


def _name(field: str, where: str, encoding: str | None) -> str:
    quoted = field[0] == '"' and _WHOLLY_QUOTED.fullmatch(field)
    return unescape(field[1:-1] if quoted else field, where, encoding)
