"""Scoring a file of hypotheses: matching its ids and its spelling to the reference's."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from asrfx.errors import InputError, listing
from asrfx.formats.htk.labels import entry_finder
from asrfx.formats.streams import PathLike
from asrfx.formats.transcripts import read_for_scoring, read_speakers
from asrfx.scoring.alternatives import Text, closest_readings, respelt, words_in
from asrfx.scoring.edits import ErrorCounts, align_words, characters, count_errors
from asrfx.tools.run_folders import scored_by_run

Texts = Mapping[str, Text]

_AUDIO_SUFFIX = re.compile(r"\.(wav|flac|sph|mp3|ogg|opus|m4a|mfc|htk)$", re.IGNORECASE)
_PLAIN_WORD = re.compile(r"[^\W\d_]+('[^\W\d_]+)*")
_UNSPACED = 12  # the mean length of a "word" beyond which a script seems to have no spaces


@dataclass(frozen=True)
class Rules:
    """What is and what is let pass."""

    characters: bool = False
    ignore_case: bool = False
    normalise: bool = False  # punctuation, hyphens and numerals, and so letter case too

    @property
    def unit(self) -> str:
        return "character" if self.characters else "word"

    def speller(self, files: Sequence[Texts]) -> Callable[[str], Iterable[str]]:
        """Return the function from a word of any of these files to its tokens."""
        read = _normaliser(files) if self.normalise else list
        case = str.casefold if self.ignore_case or self.normalise else str
        split = characters if self.characters else list
        return lambda word: split(map(case, read([word])))


def _normaliser(files: Sequence[Texts]) -> Callable[[list[str]], Iterable[str]]:
    """There is no lexicon, so plain words and those that all the files agree on take its place."""
    from asrfx.corpora.prose import Normaliser, among, is_bare

    used = [{word for text in texts.values() for word in words_in(text)} for texts in files]
    agreed = (word for word in set.intersection(*used) if is_bare(word) and not word.isdecimal())
    return Normaliser(among([*filter(_PLAIN_WORD.fullmatch, set().union(*used)), *agreed]))


@dataclass(frozen=True)
class Scored:
    """One utterance, as the tokens that were compared."""

    said: list[str]
    heard: list[str]

    @cached_property
    def counts(self) -> ErrorCounts:
        return count_errors(self.said, self.heard)

    @cached_property
    def alignment(self) -> list[tuple[str | None, str | None]]:
        return align_words(self.said, self.heard)


@dataclass(frozen=True)
class Matched:
    """References and hypotheses under the same ids."""

    said: Texts
    heard: Texts
    missing: list[str]  # references with no hypothesis
    extra: list[str]  # and the reverse
    renamed: list[str]  # hypotheses that were matched by file name alone

    def scored(self, spell: Callable[[str], Iterable[str]]) -> dict[str, Scored]:
        return {
            name: Scored(
                *closest_readings(respelt(text, spell), respelt(self.heard.get(name, ()), spell))
            )
            for name, text in self.said.items()
        }

    def under(self, rules: Rules) -> dict[str, Scored]:
        return self.scored(rules.speller([self.said, self.heard]))

    def notes(self) -> list[str]:
        kinds = {
            "with no hypothesis, so deleted": self.missing,
            "with no reference, so not scored": self.extra,
            "matched without folders or suffix": self.renamed,
        }
        return [f"{len(ids)} {what}: {listing(ids)}." for what, ids in kinds.items() if ids]


@dataclass(frozen=True)
class Score:
    utterances: dict[str, Scored]
    speakers: dict[str, ErrorCounts]  # empty unless they were given
    missing: list[str]
    extra: list[str]
    notes: list[str]


def total(utterances: Iterable[Scored]) -> ErrorCounts:
    return sum((one.counts for one in utterances), ErrorCounts())


def score(
    reference: PathLike | Mapping[str, str | Sequence[str]],
    hypothesis: PathLike | Mapping[str, str | Sequence[str]],
    *,
    characters: bool = False,
    ignore_case: bool = False,
    normalise: bool = False,
) -> ErrorCounts:
    """Count errors as `asrfx score` does. Each side is a file, or each id's text or words.

    The result has `wer` in percent, `errors`, `tokens`, `substitutions`, `deletions`,
    `insertions`, `sentences` and `sentence_errors`. Ids that do not match give a warning.
    """
    said, heard = (
        {id: tuple(text.split() if isinstance(text, str) else text) for id, text in side.items()}
        if isinstance(side, Mapping)
        else read_for_scoring(side)
        for side in (reference, hypothesis)
    )
    names = {"the reference": reference, "the hypothesis": hypothesis}
    pair = match(said, heard, *(k if isinstance(v, Mapping) else str(v) for k, v in names.items()))
    for note in pair.notes():
        warnings.warn(note, stacklevel=2)
    return total(pair.under(Rules(characters, ignore_case, normalise)).values())


def score_files(
    reference: Path, hypothesis: Path, rules: Rules, utt2spk: Path | None, encoding: str | None
) -> Score:
    said, heard = (read_for_scoring(path, encoding) for path in (reference, hypothesis))
    pair = match(said, heard, reference, hypothesis)
    utterances = pair.under(rules)
    counts = total(utterances.values())
    speakers = speakers_of(utterances, utt2spk, encoding) if utt2spk else {}
    notes = [*pair.notes(), *spelling_notes(pair, rules, counts.errors)]
    run = scored_by_run(hypothesis)
    if run and (run.errors, run.tokens) != (counts.errors, counts.tokens):
        command = f"asrfx score {run.references} {hypothesis}" + " --characters" * run.characters
        notes.append(
            f"the run that wrote {hypothesis} counted {run.errors} errors in {run.tokens}, after "
            "taking off punctuation, respelling and folding as its recipe says."
            + f" For its figure: {command}"
            * (run.references is not None)
        )
    return Score(utterances, by_speaker(utterances, speakers), pair.missing, pair.extra, notes)


def match(said: Texts, heard: Texts, reference: PathLike, hypothesis: PathLike) -> Matched:
    """Give each hypothesis the id of its reference.

    An id that became a file name, as in an MLF, may have gained %XX or lost its folders.
    """
    if not any(said.values()):
        raise InputError(f"{reference} holds no words.\n  Give the reference transcripts first.")
    said = _without_patterns(said, heard)
    ids = {name: name for name in heard if name in said}
    ids |= _paired(unquote, heard.keys() - ids.keys(), said.keys() - ids.values())
    loose = _paired(_file_name, heard.keys() - ids.keys(), said.keys() - ids.values())
    ids |= loose
    found = {ids[name]: text for name, text in heard.items() if name in ids}
    missing, extra = [x for x in said if x not in found], [x for x in heard if x not in ids]
    if not said or (extra and not found):
        raise InputError(
            f"{reference} has ids like {listing(missing[:1]) or 'HTK patterns'}, and {hypothesis} "
            f"like {listing(extra[:1]) or 'none'}: none is in both.\n"
            "  Give both files the same ids."
        )
    return Matched(said, found, missing, extra, sorted(loose))


def _without_patterns(said: Texts, heard: Texts) -> Texts:
    """An MLF's entry such as `*/0_*` is the reference of every hypothesis that it fits."""
    patterns = {name for name in said if set(name) & set("*?") and name not in heard}
    if not patterns:
        return said
    find = entry_finder(said)
    fitted = {name: text for name in heard if (text := find(f"{name}.lab")) is not None}
    return {name: text for name, text in said.items() if name not in patterns} | fitted


def _file_name(name: str) -> str:
    return _AUDIO_SUFFIX.sub("", re.split(r"[/\\]", unquote(name))[-1])


def _paired(
    key: Callable[[str], str], ours: Collection[str], theirs: Collection[str]
) -> dict[str, str]:
    """Pair ids that have the same key, where no other id on either side has it."""
    uses = Counter(map(key, ours)), Counter(map(key, theirs))
    by_key = {key(name): name for name in theirs}
    return {x: by_key[key(x)] for x in ours if uses[0][key(x)] == uses[1][key(x)] == 1}


def spelling_notes(pair: Matched, rules: Rules, errors: int) -> Iterator[str]:
    """Say how many of the errors another rule would let pass."""
    words = [
        word for texts in (pair.said, pair.heard) for x in texts.values() for word in words_in(x)
    ]
    if not errors or rules.normalise:
        return
    if not rules.ignore_case:
        folded = total(pair.under(replace(rules, ignore_case=True)).values()).errors
        if folded < errors:
            yield f"{errors - folded} errors are of letter case alone; see --ignore-case."
        errors = folded
    if not all(map(_PLAIN_WORD.fullmatch, words)):  # the normaliser takes a while to load
        left = total(pair.under(replace(rules, normalise=True)).values()).errors
        if left < errors:
            yield f"{errors - left} errors are of punctuation or numerals alone; see --normalise."
    if not rules.characters and sum(map(len, words)) > _UNSPACED * len(words):
        yield "the words are very long. For a script without spaces, see --characters."


def speakers_of(ids: Collection[str], utt2spk: Path, encoding: str | None) -> dict[str, str]:
    speakers = read_speakers(utt2spk, encoding)
    aliases = _paired(unquote, [name for name in ids if name not in speakers], speakers)
    if absent := [name for name in ids if aliases.get(name, name) not in speakers]:
        raise InputError(
            f"{utt2spk} has no speaker for {listing(absent)}.\n  Add a line 'ID SPEAKER' for each."
        )
    return {name: speakers[aliases.get(name, name)] for name in ids}


def by_speaker(
    utterances: Mapping[str, Scored], speakers: Mapping[str, str]
) -> dict[str, ErrorCounts]:
    sums: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
    for name, speaker in speakers.items():
        sums[speaker] += utterances[name].counts
    return dict(sorted(sums.items()))
