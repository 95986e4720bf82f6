"""The scale of a model's scores, which the weights and the beam of its searches follow."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from asrfx.acoustic.model import AcousticModel
from asrfx.arrays import F32
from asrfx.engine.stage import Job
from asrfx.search.batch import Batch
from asrfx.search.decoder import SearchSettings
from asrfx.stages.models import ModelStage
from asrfx.stages.shards import StoredShards

_SHARDS, _FRAMES = 6, 600  # that a spread is measured on, and of each
_TRUSTED = 3.0  # times the measured weight, either way: tuning starts from no other


class Usual(NamedTuple):
    """A search that suits scores of this `spread`. Each was chosen on development speakers."""

    search: SearchSettings
    spread: float
    least: float = 1.0  # scale. Flat scores get a narrower beam only where a wide one is costly.


WORDS = Usual(SearchSettings(12.0, -20.0, beam=220.0), 44.0)
# Few strings of phones are words, so a look-ahead that is slow to change phone foretells them best.
MANY_WORDS = Usual(SearchSettings(12.0, -20.0, beam=240.0, phone_cost=5.5), 44.0, least=0.1)
PHONES = Usual(SearchSettings(10.5, -4.0, beam=88.0, exit_share=0.55), 31.0)
PHONES_WITH_PAUSES = Usual(SearchSettings(10.0, 2.0, beam=80.0, exit_share=0.55), 31.0)


def spread(model: AcousticModel, shards: StoredShards) -> float:
    """Return how far the best state usually scores above the median one, on frames of speech.

    The best grammar weight is about proportional to it, from monophones to networks. It needs no
    transcript, and neither a frame's constant nor a few wild scores move it.
    """
    hmms, some = model.hmms, shards.shards[:: -(-len(shards.shards) // _SHARDS)]
    silent = hmms.tying.owners(hmms.topology)[0] == hmms.topology.silence
    gaps, in_silence = np.hstack(
        list(replace(shards, shards=some).map(partial(_gaps, model, silent)))
    )
    return float(np.median(gaps if in_silence.all() else gaps[in_silence == 0]))


def _gaps(model: AcousticModel, silent: np.ndarray, batch: Batch) -> F32:
    offsets, scorer = (
        batch.offsets[: np.searchsorted(batch.offsets, _FRAMES) + 1],
        model.hmms.scorer,
    )
    scores = scorer.log_likelihoods(
        scorer.expand(batch.frames(model.chain)[: offsets[-1]], offsets)
    )
    return np.array([scores.max(axis=1) - np.median(scores, axis=1), silent[scores.argmax(axis=1)]])


@dataclass(frozen=True, eq=False)
class Search:
    """A model's search before tuning: the recipe's settings, and else the usual ones, scaled."""

    model: ModelStage
    usual: Usual
    given: dict[str, Any]

    def settings(self, job: Job, *, tuning: bool = False) -> SearchSettings:
        usual, given = self.usual.search, self.given
        scale = max(spread(*self.model.open(job)) / self.usual.spread, self.usual.least)
        asked = given.get("grammar_weight", scale * usual.grammar_weight) / usual.grammar_weight
        if tuning and not scale / _TRUSTED < asked < scale * _TRUSTED:
            # So far out, errors hardly change with the weights, and tuning would not find its way.
            given, asked = {"max_active": given["max_active"]}, scale
        scaled = replace(
            usual,
            grammar_weight=round(scale * usual.grammar_weight, 1),
            insertion_penalty=round(asked * usual.insertion_penalty, 1),
            beam=float(round(max(scale, asked) * usual.beam)),
        )
        return replace(scaled, **given)
