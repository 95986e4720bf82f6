"""Writing features as HTK parameter files or as a Kaldi archive."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from asrfx.arrays import F32
from asrfx.corpora.corpus import Utterance
from asrfx.errors import InputError
from asrfx.features.pipeline import Pipeline
from asrfx.formats import limits
from asrfx.formats.htk.config import HtkConfig, read_htk_config
from asrfx.formats.htk.parameters import Parameters, read_parameters, write_parameters
from asrfx.formats.htk.pipeline import kind_of, read_pipeline
from asrfx.formats.htk.strings import quote
from asrfx.formats.kaldi_matrices import read_ark, read_scp, write_ark
from asrfx.formats.streams import write_lines
from asrfx.tools.batches import Work, blocks
from asrfx.tools.outputs import check_file, claim_folder, file_stems

SCRIPT = "files.scp"


def file_settings(path: Path) -> HtkConfig:
    """Return how a configuration reads and saves files, before the audio's rate is known."""
    return read_htk_config(path, limits.SAMPLE_RATES[1])


def write_features(
    utterances: Sequence[Utterance], out: Path, config_path: Path, work: Work, *, single: bool
) -> None:
    """Write an archive if `out` ends in .ark or .scp, else a file if `single`, else a folder."""
    config = file_settings(config_path)
    pipeline = read_pipeline(config_path, config.source_rate or _common_rate(utterances))
    features = _features(utterances, pipeline, work)

    def write(path: Path, frames: F32) -> None:
        parameters = Parameters(frames, kind_of(pipeline), pipeline.front_end.shift_ms)
        write_parameters(path, parameters, compressed=config.compressed, crc=config.crc)

    if out.suffix.lower() in (".ark", ".scp"):
        ark, scp = out.with_suffix(".ark"), out.with_suffix(".scp")
        check_file(ark, "a Kaldi archive", lambda path: next(read_ark(path), None))
        check_file(scp, f"the index of {ark}", lambda path: _archives(path) == {ark.resolve()})
        write_ark(ark, features, scp=scp)
    elif single:
        check_file(out, "an HTK parameter file", read_parameters)
        for _, frames in features:
            write(out, frames)
    else:
        stems, paths = file_stems(u.id for u in utterances), []
        claim_folder(out)
        for name, frames in features:
            paths.append(out.absolute() / f"{stems[name]}.htk")
            write(paths[-1], frames)
        write_lines(out / SCRIPT, (quote(str(path)) for path in paths))


def _archives(scp: Path) -> set[Path]:
    return {path.resolve() for path in {place.path for place in read_scp(scp).values()}}


def _common_rate(utterances: Sequence[Utterance]) -> int:
    rates, faults = {}, []
    for u in utterances:
        try:
            rates[u.audio.info().sample_rate] = u.audio
        except InputError as error:  # listed with the other failures, if anything can be read
            faults.append(error)
    if not rates:
        raise faults[0]
    if len(rates) > 1:
        found = ", ".join(f"{rate} Hz in {audio}" for rate, audio in sorted(rates.items()))
        raise InputError(
            f"the audio has several rates: {found}.\n"
            "  Give the configuration a SOURCERATE, such as 625 for 16 kHz, to resample to."
        )
    return next(iter(rates))


def _features(
    utterances: Sequence[Utterance], pipeline: Pipeline, work: Work
) -> Iterator[tuple[str, F32]]:
    for block in blocks(utterances, pipeline.front_end, work):
        for batch, frames in block.map(lambda batch: (batch, batch.frames(pipeline))):
            spans = (frames[a:b] for a, b in pairwise(batch.offsets))
            yield from zip(batch.ids, spans, strict=True)
    if len(work.failed) == len(utterances):
        raise InputError(next(iter(work.failed.values())))  # and an earlier archive is kept
