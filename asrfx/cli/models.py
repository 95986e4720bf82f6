"""The commands that use a finished model."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from asrfx.cli.common import (
    CASES,
    CorpusPath,
    Jobs,
    ModelFile,
    Settings,
    Split,
    report_failures,
    say,
)
from asrfx.errors import listing

_MOST_FAILED = 0.1  # of a corpus, as in training


class Format(StrEnum):
    mlf = "mlf"
    ctm = "ctm"
    textgrid = "textgrid"


def align(
    model: ModelFile,
    corpus: CorpusPath,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A file; a folder for TextGrids.")],
    split: Split = None,
    format: Annotated[
        Format | None, typer.Option(case_sensitive=False, help="[default: mlf, or ctm for a .ctm]")
    ] = None,
    settings: Settings = None,
    jobs: Jobs = None,
) -> None:
    """Find the times of a corpus's words and phones, with a score for each."""
    from asrfx.corpora.layouts import read_as_written
    from asrfx.formats.model_file import read_model
    from asrfx.tools import aligning, alignment_files, inputs
    from asrfx.tools.batches import threaded
    from asrfx.tools.pronouncing import Pronouncer

    recogniser, options = read_model(model), inputs.corpus_options(settings)
    found = read_as_written(corpus, options)
    typed = inputs.split_of(found, split)
    format = format or (Format.ctm if out.suffix.lower() == ".ctm" else Format.mlf)
    write = alignment_files.writer(out, format, typed)
    pronouncer = Pronouncer(recogniser, found.lexicon, found.extra_lexicon)
    utterances, lexicon, unknown, notes = pronouncer.script(
        typed, options.unknown_words, options.language
    )
    for note in (*inputs.remarks(typed, found), *notes):
        say(note)
    if unknown:
        say(f"warning: no pronunciation in the model's phones: {listing(unknown, CASES)}.")
        say("  List them in --set corpus.extra_lexicon=FILE, or --set corpus.unknown_words=guess.")
    if options.unknown_words == "skip":
        for u in (skipped := [u for u in utterances if not lexicon.keys() >= set(u.words)]):
            say(f"skipped: {u.id}")
        if len(skipped) < len(utterances):
            utterances = [u for u in utterances if lexicon.keys() >= set(u.words)]
    with threaded("align", jobs) as work:
        alignments = dict(aligning.align(recogniser, lexicon, utterances, work))
    if alignments:
        paths = " and ".join(map(str, write(alignments)))
        for name, signs in aligning.doubts(alignments, recogniser).items():
            print(f"doubtful: {name}: {'; '.join(signs)}.")
        print(f"Aligned {len(alignments)} of {len(utterances)} utterances, in {paths}")
    report_failures(work.failed, len(utterances), _MOST_FAILED)


def transcribe(
    model: ModelFile,
    audio: Annotated[list[Path], typer.Argument(metavar="AUDIO...", help="Audio files.")],
    same_speaker: Annotated[
        bool, typer.Option("--same-speaker", help="Normalise and adapt over all the files.")
    ] = False,
    lattices: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write word lattices, in SLF.")
    ] = None,
    settings: Settings = None,
    jobs: Jobs = None,
) -> None:
    """Print each file's name and words."""
    from asrfx.formats.htk.slf import write_slf
    from asrfx.formats.model_file import read_model
    from asrfx.tools import inputs, outputs, transcribing
    from asrfx.tools.batches import threaded

    recogniser, options = read_model(model), inputs.corpus_options(settings)
    utterances = inputs.loose_files(audio, options, same_speaker=same_speaker)
    for remark in inputs.remarks(utterances):
        say(remark)
    if lattices:
        stems = outputs.file_stems(u.id for u in utterances)
        outputs.claim_folder(lattices)
    with threaded("transcribe", jobs) as work:
        for name, words, lattice in transcribing.transcribe(
            recogniser, recogniser.decoder(), utterances, work, lattices=bool(lattices)
        ):
            print(name, *words)
            if lattices and lattice:
                write_slf(lattices / f"{stems[name]}.lat", lattice)
    report_failures(work.failed, len(utterances), 0)


COMMANDS = (align, transcribe)
