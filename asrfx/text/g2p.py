"""Grapheme-to-phoneme conversion (G2P) with a joint-sequence model (Bisani and Ney, 2008).

A graphone here is one letter with the none, one or two phones that it stands for. EM finds the
graphones of a lexicon's entries, an n-gram is estimated over them, and a new word gets the
likeliest string of graphones that spells it.
"""

from itertools import chain

import numpy as np

from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.arrays import F64, I32, I64, offsets_of, owners
from asrfx.errors import InputError
from asrfx.jit import leaf_kernel
from asrfx.lm.estimate import kneser_ney
from asrfx.lm.grammar import Automaton, build_automaton, follow
from asrfx.lm.ngram import SENTENCE_END, SENTENCE_START
from asrfx.text.pronunciations import UNKNOWN_PHONE, letters
from asrfx.text.prose import USUAL_CASE, LetterCase, unaccented

_ORDER = 6
_PASSES = 6
_BEAM = 40  # hypotheses
_FIRST_CHANCES = (0.1, 1.0, 0.01)  # of a letter's having no phone, one, and two
_LONGEST = 60  # letters
_LARGEST_ALPHABET = 500


class G2P:
    def __init__(self, lexicon: Lexicon, case: LetterCase = USUAL_CASE) -> None:
        self._case = case
        spelt = ((letters(word, case), prons) for word, prons in lexicon.items())
        entries = [
            (word, pron)
            for word, prons in spelt
            for pron in prons
            if len(pron) <= 2 * len(word) <= 2 * _LONGEST
            and {SILENCE, PAUSE, UNKNOWN_PHONE}.isdisjoint((*word, *pron))
        ]
        words, prons = [word for word, _ in entries], [pron for _, pron in entries]
        self._alphabet, spelling, word_offsets = _numbered(words)
        if len(self._alphabet) > _LARGEST_ALPHABET or all(len(pron) == 1 for pron in prons):
            raise InputError(
                "pronunciations cannot be guessed, as the lexicon does not spell words with an "
                "alphabet and say them with phones.\n  Add the unknown words to "
                "corpus.extra_lexicon, or set corpus.unknown_words to skip or map."
            )
        phones, saying, pron_offsets = _numbered(prons)

        # A sound is 0 for none, then each phone, then each pair that occurs.
        names = list(phones)
        pairs, doubles = np.unique(saying * len(names) + np.roll(saying, -1), return_inverse=True)
        sounds = [
            (),
            *zip(names),
            *((names[p // len(names)], names[p % len(names)]) for p in pairs),
        ]
        starting = np.stack([np.zeros_like(saying), 1 + saying, 1 + len(names) + doubles])
        chosen = _align(spelling, word_offsets, starting, pron_offsets, [len(s) for s in sounds])

        graphones, tokens = np.unique(spelling * len(sounds) + chosen, return_inverse=True)
        self._sounds = [sounds[number] for number in graphones % len(sounds)]
        self._offsets = offsets_of(np.bincount(graphones // len(sounds)))  # of each letter's
        text = np.ones(len(tokens) + 2 * len(words), np.int32)
        text[word_offsets[:-1] + 2 * np.arange(len(words))] = 0
        text[np.arange(len(tokens)) + 2 * owners(word_offsets) + 1] = tokens + 2
        labels = (SENTENCE_START, SENTENCE_END, *map(str, range(len(graphones))))
        self._automaton = build_automaton(kneser_ney(text, _ORDER, labels), labels[2:])

    def __call__(self, word: str) -> tuple[str, ...]:
        """Return the word's phones, or none if it has a digit or a letter that is not known."""
        spelt = letters(word, self._case)
        plain = "".join(c if c in self._alphabet else unaccented(c) for c in spelt)
        if (
            any(map(str.isdigit, word))
            or not 0 < len(plain) <= _LONGEST
            or set(plain) - self._alphabet.keys()
        ):
            return ()
        spelling = [self._alphabet[letter] for letter in plain]
        paths = _search(self._automaton, self._offsets, spelling).tolist()
        prons = (tuple(phone for n in path for phone in self._sounds[n]) for path in paths)
        return next(filter(None, prons), ())


def _numbered(items: list[tuple[str, ...]]) -> tuple[dict[str, int], I64, I64]:
    """Return each symbol's number, and the items as ragged numbers."""
    index = {symbol: n for n, symbol in enumerate(sorted(set(chain.from_iterable(items))))}
    flat = np.fromiter(map(index.__getitem__, chain.from_iterable(items)), np.int64)
    return index, flat, offsets_of(map(len, items))


def _align(
    spelling: I64, word_offsets: I64, starting: I64, pron_offsets: I64, sizes: list[int]
) -> I64:
    """Return each letter's sound. `starting[k, j]` is the sound of k phones from phone j on."""
    chances = np.tile(np.take(_FIRST_CHANCES, sizes), (spelling.max() + 1, 1))
    chosen, trellis = np.zeros_like(spelling), np.empty((2, _LONGEST + 1, 2 * _LONGEST + 1))
    for _ in range(_PASSES):
        counts = np.full_like(chances, 1e-3)  # so that every entry keeps a path
        _expect(spelling, word_offsets, starting, pron_offsets, chances, trellis, counts, chosen)
        chances = counts / counts.sum(axis=1, keepdims=True)
    return chosen


@leaf_kernel
def _expect(
    spelling: I64,
    word_offsets: I64,
    starting: I64,
    pron_offsets: I64,
    chances: F64,
    trellis: F64,
    counts: F64,
    chosen: I64,
) -> None:
    """Add the expected `counts` of (letter, sound), and choose each entry's likeliest sounds."""
    alpha, beta = trellis[0], trellis[1]  # by the numbers of letters and of phones used
    for entry in range(len(word_offsets) - 1):
        word, first = spelling[word_offsets[entry] : word_offsets[entry + 1]], pron_offsets[entry]
        n, m = len(word), pron_offsets[entry + 1] - first
        for i in range(n + 1):
            for j in range(m + 1):
                alpha[i, j] = beta[i, j] = 0.0
        alpha[0, 0] = beta[n, m] = 1.0
        for i in range(n):
            for j in range(m + 1):
                for k in range(min(2, m - j) + 1):
                    sound = starting[k, first + j] if k else 0
                    alpha[i + 1, j + k] += alpha[i, j] * chances[word[i], sound]
        if alpha[n, m] == 0.0:
            continue
        for i in range(n - 1, -1, -1):
            for j in range(m + 1):
                for k in range(min(2, m - j) + 1):
                    sound = starting[k, first + j] if k else 0
                    onward = chances[word[i], sound] * beta[i + 1, j + k]
                    beta[i, j] += onward
                    counts[word[i], sound] += alpha[i, j] * onward / alpha[n, m]
        j = 0
        for i in range(n):
            best, taken = 0.0, 0
            for k in range(min(2, m - j) + 1):
                sound = starting[k, first + j] if k else 0
                onward = chances[word[i], sound] * beta[i + 1, j + k]
                if onward > best * (1 + 1e-9):  # a double letter is a tie, always broken one way
                    best, taken, chosen[word_offsets[entry] + i] = onward, k, sound
            j += taken


def _search(automaton: Automaton, offsets: I64, spelling: list[int]) -> I64:
    """Return (n_hypotheses, n_letters) graphones, the best first."""
    scores, states = np.zeros(1), np.full(1, automaton.start)
    paths = np.zeros((1, len(spelling)), np.int64)
    for i, letter in enumerate(spelling):
        first, n = offsets[letter], offsets[letter + 1] - offsets[letter]
        scores, states = scores.repeat(n), states.repeat(n)
        graphones = np.tile(automaton.word_ids[first : first + n], len(paths))
        _extend(automaton, graphones, scores, states)
        if i == len(spelling) - 1:
            _extend(automaton, np.full_like(graphones, automaton.end_word), scores, states)
        kept = np.argsort(-scores, kind="stable")[:_BEAM]
        scores, states, paths = scores[kept], states[kept], paths[kept // n]
        paths[:, i] = first + kept % n
    return paths


@leaf_kernel
def _extend(automaton: Automaton, graphones: I32, scores: F64, states: I64) -> None:
    for k in range(len(graphones)):
        score, states[k] = follow(automaton, states[k], graphones[k])
        scores[k] += score
