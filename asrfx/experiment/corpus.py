"""A recipe's corpus: found, checked and divided."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.corpora.conditions import Condition, apply_conditions
from asrfx.corpora.corpus import Corpus
from asrfx.corpora.layouts import read_corpus
from asrfx.corpora.obtain import obtain
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.splits import hold_out_development, hold_out_test, speaker_folds
from asrfx.corpora.validate import drop_skipped, find_problems
from asrfx.engine.progress import Console
from asrfx.errors import InputError
from asrfx.recipe.loading import LoadedRecipe
from asrfx.recipe.schema import HmmSettings, Recipe

_HIGHEST_RATE = 16_000  # when a recipe names none


def locate_corpus(recipe: LoadedRecipe, given: Path | None, jobs: int, console: Console) -> Path:
    """The first of: the one given, the recipe's path, ASRFX_<NAME>, a download or a stand-in."""
    keys = recipe.settings.corpus
    variable = f"ASRFX_{(keys.name or '').upper()}"
    sources = {
        "--corpus": given,
        recipe.fault(("corpus", "path"), "").rstrip(": "): keys.path,
        variable: os.environ.get(variable) if keys.name else None,
    }
    for source, path in sources.items():
        if path and not Path(path).expanduser().exists():
            raise InputError(f"{source}: {path} does not exist.\n  Correct the path.")
        if path:
            return Path(path).expanduser().resolve()
    if keys.name is None:
        raise InputError(
            f"{recipe.name} names no corpus.\n  Set corpus.path, or pass --corpus DIR."
        )
    data = Path(os.environ.get("ASRFX_DATA") or "data").resolve()
    return obtain(keys.name, data, size=keys.stand_in_size, jobs=jobs, progress=not console.quiet)


def modelled_lexicon(lexicon: Lexicon, words: Iterable[str], hmm: HmmSettings) -> Lexicon:
    """Return the lexicon in terms of the units that get HMMs. Whole words cover `words` alone."""
    if hmm.units == "phones":
        return dict(sorted(lexicon.items()))
    silent = ((SILENCE,),)
    return {
        word: silent
        if lexicon.get(word) == silent
        else ((word + "_" * (word in (SILENCE, PAUSE)),),)
        for word in sorted(words)
    }


@dataclass(frozen=True)
class Prepared:
    folds: list[Corpus]  # one, without cross-validation; each has dev and test speech
    hours: float  # of training speech
    sample_rate: int  # for front ends that name none
    notes: tuple[str, ...]

    def with_note(self, note: str) -> "Prepared":
        return replace(self, notes=(*self.notes, note))


def prepare_corpus(folder: Path, recipe: Recipe, console: Console) -> Prepared:
    keys = recipe.corpus
    options = CorpusOptions(**{f.name: getattr(keys, f.name) for f in fields(CorpusOptions)})
    corpus = read_corpus(folder, options, strict=False)
    spoken = {word for u in corpus.train for word in u.words} | set(corpus.vocabulary)
    lexicon = modelled_lexicon(corpus.lexicon, spoken, recipe.hmm)
    corpus = replace(corpus, lexicon=lexicon)
    shortest = {
        word: min(sum(recipe.hmm.states if p != SILENCE else 1 for p in way) for way in ways)
        for word, ways in lexicon.items()
    }
    timing = recipe.features.front_end(48_000)
    problems = find_problems(
        corpus,
        min_frames=lambda words: sum(map(shortest.__getitem__, words)),
        frame_count=lambda seconds: timing.n_frames(round(seconds * timing.sample_rate)),
    )
    corpus = drop_skipped(corpus, problems, keys.max_skipped)
    for problem in problems:
        console.say(f"warning: {problem}")
    infos = [u.audio.info() for u in corpus.train]
    conditions = {name: Condition(**dict(one)) for name, one in keys.conditions.items()}
    folds = speaker_folds(corpus, keys.folds) if keys.folds else [hold_out_test(corpus)]
    folds = [apply_conditions(hold_out_development(f, keys.dev_share), conditions) for f in folds]
    return Prepared(
        folds,
        hours=sum(info.n_samples / info.sample_rate for info in infos) / 3600,
        sample_rate=min(_HIGHEST_RATE, *(info.sample_rate for info in infos)),
        notes=tuple(dict.fromkeys(note for fold in folds for note in fold.notes)),
    )
