"""Writing alignments as an MLF, as CTMs or as TextGrids."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from asrfx.corpora.corpus import Utterance
from asrfx.errors import InputError
from asrfx.formats.htk.labels import Label, read_mlf, write_mlf
from asrfx.formats.segments import read_ctm, write_ctm, write_textgrid
from asrfx.search.ngram import SENTENCE_START
from asrfx.tools.aligning import Alignment
from asrfx.tools.outputs import check_file, claim_folder, file_stems

Alignments = Mapping[str, Alignment]


def writer(
    out: Path, format: str, utterances: Sequence[Utterance]
) -> Callable[[Alignments], list[Path]]:
    """Check the destination now, and return the function that writes there later."""
    if format == "textgrid":
        stems = file_stems(u.id for u in utterances)
        claim_folder(out)
        return partial(_write_textgrids, out, stems, utterances)
    out = out / f"alignment.{format}" if out.is_dir() else out
    if format == "mlf":
        check_file(out, "an MLF with scores", partial(_scored, read_mlf))
        names = {u.id: u.id.replace("/", "%2F").replace("\\", "%5C") for u in utterances}
        return partial(_write_mlf, out, names)
    paths = [out, out.with_name(f"{out.stem}.phones{out.suffix}")]
    for path in paths:
        check_file(path, "a CTM with scores", partial(_scored, read_ctm))
    return partial(_write_ctms, paths)


def _scored(read: Callable[[Path], Mapping], path: Path) -> bool:
    """Whether a program wrote the file: labels made by a person have no scores."""
    return all(label.score is not None for labels in read(path).values() for label in labels)


def _write_mlf(path: Path, names: Mapping[str, str], alignments: Alignments) -> list[Path]:
    entries = {}
    for name, one in alignments.items():
        # HTK counts the levels on the first line, so opening silence needs a word too.
        heads = {0.0: (SENTENCE_START, one.phones[0].score)}
        heads |= {word.start: (word.label, word.score) for word in one.words}
        entries[names[name]] = [
            Label(p.label, p.start, p.end, p.score, *heads.get(p.start, (None, None)))
            for p in one.phones
        ]
    write_mlf(path, entries)
    return [path]


def _write_ctms(paths: list[Path], alignments: Alignments) -> list[Path]:
    ordered = sorted(alignments)  # as sclite requires
    write_ctm(paths[0], {name: alignments[name].words for name in ordered})
    write_ctm(paths[1], {name: alignments[name].phones for name in ordered})
    return paths


def _write_textgrids(
    folder: Path, stems: Mapping[str, str], utterances: Sequence[Utterance], alignments: Alignments
) -> list[Path]:
    for u in utterances:
        if one := alignments.get(u.id):
            duration = 0.0  # the last frame starts a window before the audio ends
            with suppress(InputError):
                duration = (info := u.audio.info()).n_samples / info.sample_rate
            tiers = {"words": one.words, "phones": one.phones}
            write_textgrid(folder / f"{stems[u.id]}.TextGrid", tiers, duration)
    return [folder]
