"""Recognition of any utterances with a stored model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from asrfx.corpora.corpus import Utterance
from asrfx.formats.htk.slf import Slf
from asrfx.formats.htk.slf_networks import word_lattice
from asrfx.search.decoder import Decoder
from asrfx.search.recogniser import Recogniser
from asrfx.tools.batches import Work, blocks
from asrfx.training.adaptation import adapt
from asrfx.training.data import Batch

_LATTICE_BEAM = 5.0  # times the grammar weight

Transcribed = tuple[str, tuple[str, ...], Slf | None]  # id, words, lattice


def transcribe(
    model: Recogniser,
    decoder: Decoder,
    utterances: Sequence[Utterance],
    work: Work,
    *,
    lattices: bool = False,
) -> Iterator[Transcribed]:
    """Yield each utterance's words, speaker by speaker, unless it goes to `work.failed`."""
    for block in blocks(utterances, model.acoustic.pipeline.front_end, work, model.warp_model):
        for found, lost in adapt(model, block).map(partial(_decode, model, decoder, lattices)):
            work.failed.update(dict.fromkeys(lost, "it is too short for anything in the grammar."))
            yield from found


def _decode(
    model: Recogniser, decoder: Decoder, lattices: bool, batch: Batch
) -> tuple[list[Transcribed], list[str]]:
    pipeline, weight = model.acoustic.pipeline, model.search.grammar_weight
    seconds = pipeline.front_end.shift_samples / pipeline.front_end.sample_rate
    header = {"lmscale": f"{weight:g}", "wdpenalty": f"{model.search.insertion_penalty:g}"}
    beam = _LATTICE_BEAM * max(weight, 1.0) if lattices else None
    hypotheses = decoder.decode(batch.frames(pipeline), batch.offsets, model.search, beam)
    found, lost = [], []
    for name, hypothesis in zip(batch.ids, hypotheses, strict=True):
        slf = None
        if hypothesis.lattice is not None:
            slf = word_lattice(
                hypothesis.lattice, decoder.hmms, decoder.vocabulary, weight, seconds
            )
            slf = replace(slf, header={"UTTERANCE": name, **header})
        if hypothesis.score > -float("inf"):
            found.append((name, hypothesis.words, slf))
        else:
            lost.append(name)
    return found, lost
