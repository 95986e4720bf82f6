"""Whether one system makes fewer errors than another, and where they differ."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from asrfx.arrays import F64
from asrfx.errors import InputError, listing
from asrfx.formats.streams import PathLike
from asrfx.formats.transcripts import read_for_scoring
from asrfx.report.wording import cautions
from asrfx.scoring.edits import in_blocks
from asrfx.scoring.intervals import mean_test
from asrfx.tools import scoring
from asrfx.tools.run_folders import Hypotheses, read_system
from asrfx.tools.scoring import Rules, Scored, Texts

_Repeats = list[dict[str, Scored]]  # one system's utterances, in each repeat


class UtteranceChange(NamedTuple):
    id: str
    errors_a: float  # the mean over repeats
    errors_b: float
    reference: str
    hypothesis_a: str  # of the repeat that is nearest that mean
    hypothesis_b: str


class WordChange(NamedTuple):
    word: str
    said: int  # how often, in the references
    errors_a: float  # times missed or inserted: the mean over repeats
    errors_b: float


@dataclass(frozen=True)
class Comparison:
    difference: float  # B's mean error rate less A's, in points
    ci95: tuple[float, float]
    p: float
    detectable: float  # the difference that would be shown 80% of the time; inf if none would
    wer_a: list[float]  # of each repeat, in percent
    wer_b: list[float]
    tokens: int
    unit: str
    speakers: int
    test_set: str | None
    utterances: list[UtteranceChange]  # all that changed, the most changed first
    words: list[WordChange]
    notes: list[str]


class _Tables(NamedTuple):
    a: F64  # errors: (n_repeats, n_units)
    b: F64
    tokens: F64  # (n_units,)
    speakers: int  # with one, the units are blocks of utterances


def compare(
    a: PathLike,
    b: PathLike,
    *,
    ref: PathLike | None = None,
    utt2spk: PathLike | None = None,
    test_set: str | None = None,
    characters: bool = False,
    ignore_case: bool = False,
    normalise: bool = False,
    encoding: str | None = None,
) -> Comparison:
    """Compare two systems, each a file of hypotheses or a run's folder EXP/RECIPE/SYSTEM.

    A folder brings its own references, speakers and repeats. `ref` and `utt2spk` replace them.
    """
    test_set, sides = _on_one_test_set(Path(a), Path(b), test_set, encoding)
    rules = Rules(characters or any(side.characters for side in sides), ignore_case, normalise)
    notes = [note for side in sides for note in side.notes]
    reference = Path(ref) if ref else _shared_references(sides)
    labels = Path(utt2spk) if utt2spk else sides[0].utt2spk or sides[1].utt2spk
    stored = _stored_tables(sides) if not labels and rules == Rules() else None

    scored: list[_Repeats] = []
    if reference:
        scored = _scored(sides, reference, rules, encoding, notes)
        ids = list(scored[0][0])
        tables = _tables(scored, scoring.speakers_of(ids, labels, encoding) if labels else {})
        if stored and all(map(np.array_equal, _totals(stored), _totals(tables))):
            tables = stored if stored.speakers > 1 else tables  # the same counts, by speaker
        elif stored:
            notes.append(f"{reference} gives other counts than the runs did, and is followed.")
    elif stored:
        tables = stored
        notes.append("these runs kept no references. To list what changed, add --ref FILE.")
    else:
        raise InputError(f"there are no references for {a} and {b}.\n  Add --ref FILE.")

    same_seeds = sides[0].seeds is not None and sides[0].seeds == sides[1].seeds
    result = mean_test(tables.b, tables.a, tables.tokens, same_seeds=same_seeds)
    blocks = len(tables.tokens) if tables.speakers == 1 and scored else 0
    notes += cautions([len(tables.a), len(tables.b)], tables.speakers, blocks)
    if not labels and tables.speakers == 1:
        notes.append("If there are several speakers, name them with --utt2spk FILE.")
    n = max(tables.tokens.sum(), 1)
    return Comparison(
        result.difference,
        (result.low, result.high),
        result.p_value,
        result.detectable,
        wer_a=(100 * tables.a.sum(1) / n).tolist(),
        wer_b=(100 * tables.b.sum(1) / n).tolist(),
        tokens=round(tables.tokens.sum()),
        unit=rules.unit,
        speakers=tables.speakers,
        test_set=test_set,
        utterances=_utterance_changes(scored[0], scored[1], rules) if scored else [],
        words=_word_changes(*scored) if scored else [],
        notes=list(dict.fromkeys(notes)),
    )


def _on_one_test_set(
    a: Path, b: Path, wanted: str | None, encoding: str | None
) -> tuple[str | None, list[Hypotheses]]:
    folders = {path: read_system(path) for path in (a, b) if path.is_dir()}
    if not folders:
        if wanted:
            raise InputError(f"{a} and {b} are files, with no test sets.\n  Leave --test-set out.")
        return None, [Hypotheses([a]), Hypotheses([b])]
    sets = list(folders.values())
    shared = [name for name in sets[0] if name in sets[-1]]
    if not wanted and len(shared) > 1 and (files := {a, b} - folders.keys()):
        ids = read_for_scoring(files.pop(), encoding).keys()
        fitting = [name for name in shared if ids & read_for_scoring(sets[0][name].files[0]).keys()]
        wanted = fitting[0] if len(fitting) == 1 else None
    if (chosen := wanted or (shared[0] if len(shared) == 1 else None)) not in shared:
        found = "; ".join(f"{path} has {listing(list(sets))}" for path, sets in folders.items())
        remedy = f"Choose one, as with --test-set {shared[0]}." if shared else ""
        raise InputError(f"the test sets: {found}.\n  {remedy or 'Run both on one test set.'}")
    return chosen, [folders[x][chosen] if x in folders else Hypotheses([x]) for x in (a, b)]


def _shared_references(sides: Sequence[Hypotheses]) -> Path | None:
    paths = [side.references for side in sides if side.references]
    if len(paths) == 2 and read_for_scoring(paths[0]) != read_for_scoring(paths[1]):
        raise InputError(
            f"{paths[0]} and {paths[1]} differ, so the runs were scored on other speech or other "
            "text.\n  If the speech is the same, choose the text with --ref FILE."
        )
    return next(iter(paths), None)


def _stored_tables(sides: Sequence[Hypotheses]) -> _Tables | None:
    """The counts of results.json, which are all that older runs kept of their speakers."""
    if not (sides[0].speakers and sides[1].speakers):
        return None
    repeats = [*sides[0].speakers, *sides[1].speakers]
    sizes = [{name: tokens for name, (_, tokens) in one.items()} for one in repeats]
    if any(size != sizes[0] for size in sizes):
        return None
    errors = np.array([[one[name][0] for name in sizes[0]] for one in repeats], np.float64)
    a, b = np.split(errors, [len(sides[0].speakers)])
    return _Tables(a, b, np.array([*sizes[0].values()], np.float64), len(sizes[0]))


def _totals(tables: _Tables) -> list[F64]:
    return [tables.a.sum(1), tables.b.sum(1), tables.tokens.sum()]


def _scored(
    sides: Sequence[Hypotheses],
    reference: Path,
    rules: Rules,
    encoding: str | None,
    notes: list[str],
) -> list[_Repeats]:
    """Score every file alike, and add to `notes` whatever is amiss."""
    said = read_for_scoring(reference, encoding)
    files = [file for side in sides for file in side.files]
    heard = {file: read_for_scoring(file, encoding) for file in files}
    pairs = {file: scoring.match(said, heard[file], reference, file) for file in files}
    # Patterns give each file references of its own, but all must answer for the same ones.
    everything: Texts = {name: text for pair in pairs.values() for name, text in pair.said.items()}
    pairs = {
        file: replace(pair, said=everything, missing=[x for x in everything if x not in pair.heard])
        for file, pair in pairs.items()
    }
    spell = rules.speller([said, *heard.values()])
    scored = {file: pair.scored(spell) for file, pair in pairs.items()}
    for file in files:
        found = pairs[file].notes()
        if any(file == side.files[0] and side.references != reference for side in sides):
            errors = scoring.total(scored[file].values()).errors
            found += scoring.spelling_notes(pairs[file], rules, errors)
        notes += [f"{file}: {note}" for note in found]
    return [[scored[file] for file in side.files] for side in sides]


def _tables(scored: Sequence[_Repeats], speakers: Mapping[str, str]) -> _Tables:
    n_speakers = max(len(set(speakers.values())), 1)
    units = [
        list(scoring.by_speaker(repeat, speakers).values())
        if n_speakers > 1
        else in_blocks([repeat[name].counts for name in sorted(repeat)])
        for repeats in scored
        for repeat in repeats
    ]
    errors = np.array([[one.errors for one in repeat] for repeat in units], np.float64)
    # Alternatives of unequal length can make the references' sizes differ a little.
    tokens = np.mean([[one.tokens for one in repeat] for repeat in units], axis=0)
    a, b = np.split(errors, [len(scored[0])])
    return _Tables(a, b, tokens, n_speakers)


def _utterance_changes(a: _Repeats, b: _Repeats, rules: Rules) -> list[UtteranceChange]:
    def typical(repeats: _Repeats, name: str) -> tuple[float, Scored]:
        mean = fmean(one[name].counts.errors for one in repeats)
        return mean, min((one[name] for one in repeats), key=lambda x: abs(x.counts.errors - mean))

    join, changes = ("" if rules.characters else " ").join, []
    for name in a[0]:
        (before, old), (after, new) = typical(a, name), typical(b, name)
        if before != after:
            texts = map(join, (old.said, old.heard, new.heard))
            changes.append(UtteranceChange(name, before, after, *texts))
    return sorted(changes, key=lambda one: (-abs(one.errors_b - one.errors_a), one.id))


def _word_changes(a: _Repeats, b: _Repeats) -> list[WordChange]:
    def errors(repeats: _Repeats) -> Counter[str]:
        wrong = (one for repeat in repeats for one in repeat.values() if one.counts.errors)
        return Counter(x or y or "" for one in wrong for x, y in one.alignment if x != y)

    counts = Counter(word for one in a[0].values() for word in one.said)
    before, after = errors(a), errors(b)
    changes = [
        WordChange(word, counts[word], before[word] / len(a), after[word] / len(b))
        for word in before | after
    ]
    changed = (one for one in changes if one.errors_a != one.errors_b)
    return sorted(changed, key=lambda one: (-abs(one.errors_b - one.errors_a), one.word))
