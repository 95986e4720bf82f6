"""Writing features as HTK parameter files or as a Kaldi archive."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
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
from asrfx.formats.htk.settings import ConfigFiles, Settings
from asrfx.formats.htk.strings import quote
from asrfx.formats.kaldi_matrices import read_ark, read_scp, write_ark
from asrfx.formats.streams import write_lines
from asrfx.tools.batches import Work, blocks
from asrfx.tools.outputs import check_file, claim_folder, file_stems

SCRIPT = "files.scp"


def file_settings(files: ConfigFiles) -> HtkConfig:
    """Return how a configuration reads and saves files, before the audio's rate is known."""
    return read_htk_config(files, limits.SAMPLE_RATES[1])


def write_features(
    utterances: Sequence[Utterance], out: Path, configs: ConfigFiles, work: Work, *, single: bool
) -> list[str]:
    """Write an archive if `out` ends in .ark or .scp, else a file if `single`, else a folder.

    Return notes on where the features are not what HCopy would write.
    """
    config, archive = file_settings(configs), out.suffix.lower() in (".ark", ".scp")
    pipeline = read_pipeline(configs, config.source_rate or _common_rate(utterances))
    notes = [*config.notes, *_resampling(utterances, config.source_rate)]
    if not archive:
        _check_target(Settings(configs, "HPARM"))
    if not archive and not pipeline.front_end.absolute_energy:
        pipeline = replace(pipeline, front_end=replace(pipeline.front_end, absolute_energy=True))
        notes.append("HTK applies _N as it reads a file, so the energy is kept in what is written.")
    features = _features(utterances, pipeline, work)

    def write(path: Path, frames: F32) -> None:
        write_parameters(
            path,
            Parameters(frames, kind_of(pipeline), pipeline.front_end.shift_ms),
            compressed=config.compressed,
            crc=config.crc,
            byte_order=config.byte_order,
        )

    if archive:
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
    return notes


def _check_target(settings: Settings) -> None:
    if settings.get("TARGETFORMAT", "HTK").upper() != "HTK":
        raise settings.refusal("TARGETFORMAT", "Set it to HTK.")
    if "FORCEPKIND" in settings:
        raise settings.refusal("FORCEPKIND", "Remove it.")


def _resampling(utterances: Sequence[Utterance], rate: int | None) -> Iterator[str]:
    for u in utterances if rate else ():
        with suppress(InputError):  # reported when its features are made
            if (own := u.audio.info().sample_rate) != rate:
                yield (
                    f"Audio such as {u.audio} was resampled from {own} Hz to SOURCERATE's {rate}. "
                    "HCopy does not resample: it would take those samples to be at that rate."
                )
                return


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
