"""A recipe's corpus: found, checked and divided."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.corpora.conditions import apply_conditions
from asrfx.corpora.corpus import Condition, Corpus, pool_unlabelled
from asrfx.corpora.layouts import read_corpus
from asrfx.corpora.leaks import Leaks, Shared
from asrfx.corpora.obtain import data_folder, obtain
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.problems import Problem, raise_errors
from asrfx.corpora.readers.rows import Rows
from asrfx.corpora.splits import hold_out_development, hold_out_test, speaker_folds
from asrfx.corpora.validate import drop_skipped, find_problems, silences
from asrfx.engine.progress import Console, Progress
from asrfx.errors import InputError, listing
from asrfx.experiment.methods import Methods
from asrfx.features.registered import use_device
from asrfx.recipe.consistency import CorpusFacts
from asrfx.recipe.loading import LoadedRecipe
from asrfx.recipe.schema import CorpusSettings, HmmSettings, Recipe
from asrfx.search.recogniser import Recogniser
from asrfx.text.pronunciations import AnyCase, PhoneSet
from asrfx.text.prose import letter_case


def locate_corpus(
    recipe: LoadedRecipe, given: Path | Rows | None, jobs: int, console: Console
) -> Path | Rows:
    """The first of: the one given, the recipe's path, ASRFX_<NAME>, a download or a stand-in."""
    if not isinstance(given, Path | None):
        return given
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
    data = data_folder()
    return obtain(keys.name, data, size=keys.stand_in_size, jobs=jobs, progress=not console.quiet)


def modelled_lexicon(lexicon: Lexicon, words: Iterable[str], hmm: HmmSettings) -> Lexicon:
    """Return the lexicon in terms of the units that get HMMs. Whole words cover `words` alone."""
    if hmm.units != "words":
        return dict(sorted(lexicon.items()))
    silent = ((SILENCE,),)
    return {
        word: silent
        if lexicon.get(word) == silent
        else ((word + "_" * (word in (SILENCE, PAUSE)),),)
        for word in sorted(words)
    }


def lexicon_for(model: Recogniser, corpus: Corpus) -> tuple[Lexicon, tuple[str, ...]]:
    """Return the corpus's words in a model's phones, as `align` finds them, and any warning."""
    phones = PhoneSet(model.acoustic.hmms.topology.phones)
    own, corrections = AnyCase(model.lexicon), AnyCase(corpus.extra_lexicon)
    case = letter_case(corpus.language)
    lexicon = {}
    for word, prons in corpus.lexicon.items():
        corrected = phones.respell(corrections.get(word, case))
        if found := corrected or own.get(word, case) or phones.respell(prons):
            lexicon[word] = found
    remedy = (
        f"Give them in corpus.extra_lexicon, in {listing(model.acoustic.hmms.topology.phones)}."
    )
    if lacking := sorted({word for u in corpus.train for word in u.words} - lexicon.keys()):
        raise InputError(f"the model lacks phones of the words {listing(lacking)}.\n  {remedy}")
    lacking = sorted(set(corpus.vocabulary) - lexicon.keys())
    warning = f"never recognised, as the model lacks their phones: {listing(lacking)}. {remedy}"
    return lexicon, (warning,) * bool(lacking)


@dataclass(frozen=True)
class Fold:
    divided: Corpus  # with development and test speech
    conditions: Mapping[str, Condition]

    @cached_property
    def corpus(self) -> Corpus:
        return apply_conditions(self.divided, self.conditions)

    def under(self, names: Sequence[str]) -> Corpus:
        """Return the corpus with its training and development speech in these conditions alone."""
        whole = self.divided
        known = list(self.conditions) or sorted({u.condition for u in whole.train} - {""})
        if unknown := [name for name in names if name not in known]:
            raise InputError(
                f"trained_on names '{unknown[0]}', but the training speech has "
                f"{listing(known) or 'no conditions'}.\n  Name those, or add corpus.conditions."
            )
        if self.conditions:
            return apply_conditions(whole, {name: self.conditions[name] for name in names})
        train, dev = (
            tuple(u for u in split if u.condition in names) for split in (whole.train, whole.dev)
        )
        return replace(whole, train=train, dev=dev or whole.dev)


@dataclass(frozen=True)
class Prepared:
    folds: list[Fold]  # one, without cross-validation
    hours: float  # of training speech
    methods: Methods
    notes: tuple[str, ...]
    problems: tuple[Problem, ...]  # that the run goes on in spite of
    skipped: int  # training utterances
    shared: Shared

    def with_note(self, note: str) -> "Prepared":
        return replace(self, notes=(*self.notes, note))


def prepare_for(
    recipe: LoadedRecipe, source: Path | Rows, console: Console
) -> tuple[LoadedRecipe, Prepared]:
    """Return the recipe at the size that suits the corpus, and the corpus as it divides it."""
    keys = recipe.settings
    use_device(*keys.devices)
    prepared = prepare_corpus(source, keys, console)
    if recipe.small and prepared.hours < keys.small_below_hours:
        recipe = recipe.small
        if any(getattr(recipe.settings, k) != getattr(keys, k) for k in ("corpus", "hmm")):
            prepared = prepare_corpus(source, recipe.settings, console)
        prepared = prepared.with_note(
            f"With under {keys.small_below_hours:g} hours of training speech, "
            "the recipe's smaller models are used."
        )
    first = prepared.folds[0].corpus
    front_end = prepared.methods.front_end
    recipe.check(CorpusFacts(front_end, bool(first.dev), first.unlabelled))
    kind = "SYNTHETIC speech" if first.synthetic else "speech"
    console.say(f"{recipe.name} on {first.name}: {prepared.hours:.2f} hours of training {kind}.")
    for note in prepared.notes:
        console.say(note)
    for problem in prepared.problems:
        console.say(f"warning: {problem}")
    return recipe, prepared


def prepare_corpus(source: Path | Rows, recipe: Recipe, console: Console) -> Prepared:
    keys = recipe.corpus
    options = CorpusOptions(**{f.name: getattr(keys, f.name) for f in fields(CorpusOptions)})
    corpus = read_corpus(source, options, strict=False, units=recipe.hmm.units)
    spoken = {word for u in corpus.train for word in u.words} | set(corpus.vocabulary)
    lexicon = modelled_lexicon(corpus.lexicon, spoken, recipe.hmm)
    corpus = pool_unlabelled(replace(corpus, lexicon=lexicon))
    shortest = {
        word: min(sum(recipe.hmm.states if p != SILENCE else 1 for p in pron) for pron in prons)
        for word, prons in lexicon.items()
    }
    timing = recipe.features.front_end(48_000)
    problems = find_problems(
        corpus,
        min_frames=lambda words: sum(map(shortest.__getitem__, words)),
        frame_count=lambda seconds: timing.n_frames(round(seconds * timing.sample_rate)),
        pooled=bool(keys.folds),
    )
    usable = drop_skipped(corpus, problems, keys.max_skipped)
    with closing(Progress(console, "looking for copies")) as progress:
        leaks = Leaks(usable, progress.show)
    raise_errors(leaks.copied_sets(usable))
    distinct = usable if keys.folds else leaks.apart(usable)  # folds pool the splits
    parts = _divided(distinct, keys, leaks)
    shared = leaks.shared(parts)
    judged = (u for part in parts for split in (part.dev, *part.tests.values()) for u in split)
    problems += [*shared.problems, *silences(dict.fromkeys(judged))]

    infos = [u.audio.info() for u in distinct.train]
    methods = Methods([u.audio for split in distinct.splits.values() for u in split])
    seconds = sum(info.n_samples / info.sample_rate for info in infos)
    if methods.stored:
        seconds = sum(info.n_samples for info in infos) * methods.shift_ms(recipe.features) / 1000
    conditions = {name: _condition(dict(one), source) for name, one in keys.conditions.items()}
    folds = [Fold(part, conditions or corpus.conditions) for part in parts]
    notes = [*dict.fromkeys(note for fold in folds for note in fold.corpus.notes), *shared.notes]
    if unlabelled := parts[0].unlabelled:
        notes.append(
            f"There are no speaker labels for speech in {listing(unlabelled)}, so it is not known "
            "whether the splits share voices."
        )
    skipped = len(corpus.train) - len(usable.train)
    return Prepared(folds, seconds / 3600, methods, tuple(notes), tuple(problems), skipped, shared)


def _condition(keys: dict[str, Any], source: Path | Rows) -> Condition:
    """Noise and responses that the working folder lacks may lie in the corpus's."""
    for key in ("noise", "impulse_response"):
        if keys[key] and isinstance(source, Path) and not Path(keys[key]).expanduser().exists():
            keys[key] = str(source / keys[key]) if (source / keys[key]).exists() else keys[key]
    return Condition(**keys)


def _divided(corpus: Corpus, keys: CorpusSettings, leaks: Leaks) -> list[Corpus]:
    """Each division may put a copy on the other side from its original."""
    parts = speaker_folds(corpus, keys.folds) if keys.folds else [hold_out_test(corpus)]
    parts = [leaks.apart(hold_out_development(leaks.apart(p), keys.dev_share)) for p in parts]
    if not all(part.train for part in parts):
        raise InputError(
            f"all of {corpus.name}'s training speech is the same audio as what is held out.\n"
            "  Check that its lists give each utterance audio of its own."
        )
    return parts
