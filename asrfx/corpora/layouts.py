"""Recognising a corpus's layout and reading it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from asrfx.corpora.columns import check_setting
from asrfx.corpora.corpus import Corpus
from asrfx.corpora.foreign import refuse_foreign
from asrfx.corpora.lookup import entries, subfolders
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.problems import raise_errors
from asrfx.corpora.readers import (
    an4,
    arabic_commands,
    censrec3,
    fsdd,
    japanese_words,
    kaldi,
    lhotse,
    librispeech,
    librispeech_commands,
    manifest,
    parquet,
    prompts,
    rows,
    sidecar,
    speech_commands,
    speechocean762,
    sphinx,
    tidigits,
    timit,
    wsjcam0,
)
from asrfx.corpora.words import Units, settle
from asrfx.errors import InputError, listing

SYNTHETIC_MARKER = "SYNTHETIC.txt"  # a file by this name marks its folder as generated speech

# The most particular first: speechocean762 is also a Kaldi folder. But transcripts or a manifest
# that a user has added to a published corpus come before the rest of it.
_READERS: dict[str, ModuleType] = {
    reader.__name__.rpartition(".")[2]: reader
    for reader in (
        speechocean762,
        kaldi,
        an4,
        sphinx,
        censrec3,
        timit,
        wsjcam0,
        tidigits,
        fsdd,
        arabic_commands,
        sidecar,
        manifest,
        librispeech_commands,
        speech_commands,
        japanese_words,
        librispeech,
        lhotse,
        prompts,
        parquet,
    )
}
_RESEMBLED = ("sidecar", "manifest", "prompts")  # read even when damaged, to say what is wrong
_DEFAULTS = CorpusOptions()


def read_corpus(
    source: Path | str | rows.Rows,
    options: CorpusOptions = _DEFAULTS,
    *,
    strict: bool = True,
    units: Units = "phones",
) -> Corpus:
    """Read the corpus in a folder, a manifest or rows in memory, without opening its audio.

    Faults in its lists are raised together as one InputError. With `strict=False` they are left
    in `Corpus.problems`, and the utterances that they touch are missing.
    """
    corpus = read_as_written(source, options, strict=strict)
    return settle(corpus, options.unknown_words, options.language, units)


def read_as_written(
    source: Path | str | rows.Rows, options: CorpusOptions = _DEFAULTS, *, strict: bool = True
) -> Corpus:
    """Like `read_corpus`, with the transcripts as they were typed."""
    if options.columns is not None:
        check_setting(options.columns)
    if isinstance(source, str | os.PathLike):
        corpus = _read_path(Path(source), options)
    else:
        corpus = rows.read(source, options)
    if strict or not any(corpus.splits.values()):
        raise_errors(corpus.problems)
    return corpus


def _read_path(folder: Path, options: CorpusOptions) -> Corpus:
    path = folder.expanduser().resolve()
    try:
        if not path.exists():
            raise InputError(f"the corpus {folder} does not exist.\n  Correct the path.")
        layout = options.layout or _recognise(path, options)
        if layout not in _READERS:
            raise InputError(f"corpus.layout is '{layout}'.\n  Use one of {', '.join(_READERS)}.")
        corpus: Corpus = _READERS[layout].read(path, options)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror}.\n"
            "  Check the path and its permissions."
        ) from error
    if not any(corpus.splits.values()) and not corpus.problems:
        raise InputError(
            f"{folder} holds no utterances when read as the {layout} layout.\n  "
            + "".join(f"{note}\n  " for note in corpus.notes if note.startswith("Not read"))
            + "Check its lists, or set corpus.layout to another layout."
        )
    if any((place / SYNTHETIC_MARKER).is_file() for place in (path, *path.parents[:2])):
        note = "This is synthetic speech from eSpeak NG, not the corpus whose layout it has."
        name, notes = f"{corpus.name}-synthetic", (note, *corpus.notes)
        corpus = replace(corpus, name=name, synthetic=True, notes=notes)
    return corpus


def _layout_of(path: Path) -> str | None:
    matching = (layout for layout, reader in _READERS.items() if reader.matches(path))
    resembling = (layout for layout in _RESEMBLED if _READERS[layout].resembles(path))
    return next(matching, None) or next(resembling, None)


def _recognise(path: Path, options: CorpusOptions) -> str:
    if options.columns is not None and parquet.matches(path) and not manifest.resembles(path):
        return "parquet"
    if options.columns is not None:
        return "manifest" if isinstance(options.columns, Mapping) else "prompts"
    if layout := _layout_of(path):
        return layout
    refuse_foreign(path)
    held = listing([entry.name for entry in entries(path).values()]) or "nothing"
    inner = next(filter(_layout_of, subfolders(path)[:20]), None)
    found = f"holds {held}" if path.is_dir() else "is a file, but no CSV, TSV or JSON manifest"
    raise InputError(
        f"{path} is in no layout that asrfx knows: it {found}.\n  "
        + (f"Did you mean {inner}? " if inner else "")
        + "A corpus can be train/wav.scp and train/text, audio files with transcripts beside "
        "them, or a manifest; see docs/corpora.md."
    )
