"""Choosing the grammar weight and insertion penalty on development speech."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from asrfx.adaptation.decoding import BatchDecoder
from asrfx.arrays import F64, I64
from asrfx.scoring.edits import characters, count_errors
from asrfx.search.batch import Batch, Shards
from asrfx.search.decoder import SearchSettings
from asrfx.search.lattice import best_paths
from asrfx.search.recogniser import Recogniser

_WEIGHT_FACTORS = 1.2 ** np.arange(-3, 4)
_PENALTY_STEPS = 0.6 * np.arange(-4, 5)  # in units of the grammar weight
_LATTICE_BEAM = 5.0  # likewise
_DEAREST_STEP = -7.0  # look-ahead spreads the log-probability of rarer words over their phones
_CHANCE = 0.3  # times the root of the error count: a difference that luck could make


@dataclass(frozen=True)
class Scoring:
    """What errors are counted in."""

    folding: Mapping[str, str | None] = field(default_factory=dict)  # None deletes a word
    characters: bool = False

    def words(self, words: Sequence[str]) -> list[str]:
        return [token for word in words if (token := self.folding.get(word, word)) is not None]

    def tokens(self, words: Sequence[str]) -> list[str]:
        return characters(self.words(words)) if self.characters else self.words(words)


class Tuned(NamedTuple):
    settings: SearchSettings
    record: dict[str, Any]
    hypotheses: dict[str, Sequence[str]]  # by id, whose errors the record counts


def tune(
    model: Recogniser,
    decoder: BatchDecoder,
    shards: Shards,
    scoring: Scoring,
    conditions: Mapping[str, str],
    rounds: int = 5,
    *,
    usual: SearchSettings | None = None,
) -> Tuned:
    """Decode once, and rescore the lattices over a grid around the model's settings.

    Lattices hold good paths only near the weights that made them. So if the best point is over
    one step from the centre, the search is repeated around it, for at most `rounds` in all.
    The record also divides the errors by `conditions`, which names one for each utterance.
    A beam that the user did not set follows the weight up from `usual`, wherever tuning starts.
    """
    settings, base = model.search, usual or model.search
    scores = list(model.grammar.unigram_scores().values())
    typical_score = max(float(np.mean(scores)), _DEAREST_STEP)
    flat = model.grammar.is_flat()  # then the weight is only a second penalty
    for _ in range(1 if model.grammar.one_word else rounds):
        weights = settings.grammar_weight * (np.ones(1) if flat else _WEIGHT_FACTORS)
        steps = np.zeros(1) if model.grammar.one_word else _PENALTY_STEPS  # every path pays once
        penalties = settings.insertion_penalty + settings.grammar_weight * steps
        grid = np.stack(np.meshgrid(weights, penalties, indexing="ij"), axis=-1).round(2)
        given = (settings, grid, scoring, conditions)
        found: dict[str, I64] = {}  # each condition's (2, n_weights, n_penalties) errors and tokens
        paths: dict[str, Any] = {}
        for part, best_strings in shards.map(partial(_errors, decoder, *given)):
            paths |= best_strings
            found |= {name: found.get(name, 0) + np.array(part[name]) for name in part}
        errors, tokens = np.sum(list(found.values()), axis=0)
        belief = _belief(errors)
        row, column = (round(float((belief * axis).sum())) for axis in np.indices(errors.shape))
        best = row, column
        weight, penalty = np.tensordot(belief, grid, 2).round(2).tolist()
        # The beam must still hold a path that has just paid for a word.
        dearer = (base.grammar_weight - weight) * typical_score + base.insertion_penalty - penalty
        following = base.beam * (weight / base.grammar_weight - 1) if usual else 0.0
        beam = base.beam + round(max(dearer, following, 0.0))
        settings = replace(settings, grammar_weight=weight, insertion_penalty=penalty, beam=beam)
        if all(abs(i - size // 2) <= 1 for i, size in zip(best, errors.shape, strict=True)):
            break
    dev = {name: found[name][:, *best].tolist() for name in sorted(found)}
    record = {"dev_errors": int(errors[best]), "dev_tokens": int(tokens[best]), "dev": dev}
    point = np.ravel_multi_index(best, errors.shape)
    return Tuned(settings, record, {id: strings[at[point]] for id, (strings, at) in paths.items()})


def best_pass(records: Sequence[Mapping[str, Any]]) -> int:
    """Return which of `tune`'s records has the fewest errors. Ties go to the earliest.

    A change to the model has to earn its place on the development speakers.
    """
    return min(range(len(records)), key=lambda i: records[i]["dev_errors"])


def _belief(errors: I64) -> F64:
    """Return how likely each point of the grid is to be the best for other speakers.

    Near the bottom, counts differ by chance alone, so the lowest jumps about from one training to
    the next. The mean under this belief is steadier, and errs less on new speakers.
    """
    belief = np.exp((errors.min() - errors) / (_CHANCE * np.sqrt(errors.min() + 1)))
    return belief / belief.sum()


def _errors(
    decoder: BatchDecoder,
    settings: SearchSettings,
    grid: F64,
    scoring: Scoring,
    conditions: Mapping[str, str],
    batch: Batch,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each condition's errors and tokens at every point of the grid, as lists.

    With them come each utterance's distinct hypotheses, and which of those each point gives.
    """
    points, strings = grid.reshape(-1, 2), {}
    sums: dict[str, I64] = defaultdict(lambda: np.zeros((2, len(points)), np.int64))
    beam = _LATTICE_BEAM * settings.grammar_weight if len(points) > 1 else None
    found, vocabulary = decoder.decode(batch, settings, beam), decoder.decoder.vocabulary
    for id, text, one in zip(batch.ids, batch.texts, found, strict=True):
        reference, hypotheses = scoring.tokens(text), [one.words] * len(points)
        if one.lattice:
            paths = best_paths(one.lattice, points)
            spelt = {path: tuple(vocabulary[w] for w in path) for path in set(paths)}
            hypotheses = [spelt[path] for path in paths]
        distinct = {words: n for n, words in enumerate(dict.fromkeys(hypotheses))}
        counts = {
            words: count_errors(reference, scoring.tokens(words)).errors for words in distinct
        }
        strings[id] = list(distinct), [distinct[words] for words in hypotheses]
        sums[conditions.get(id, "")] += [
            [counts[w] for w in hypotheses],
            [len(reference)] * len(points),
        ]
    return {name: one.reshape(2, *grid.shape[:2]).tolist() for name, one in sums.items()}, strings
