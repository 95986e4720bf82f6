"""Look-ahead, shared word ends and the second grammar, each against brute force."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from toy import ngram_score, pdf_scores, random_hmms, state_paths

from asrfx.errors import InputError
from asrfx.lm import grammar
from asrfx.lm.estimate import estimate_ngram
from asrfx.lm.grammar import Grammar, build_automaton, follow
from asrfx.search import beam, lookahead, phone_graph, second_grammar
from asrfx.search.acoustic_lookahead import look_ahead, loose_model
from asrfx.search.alignment import TranscriptGraphs, align
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.lattice import best_paths
from asrfx.search.lookahead import new_steps, recall, with_prefixes

EXACT = SearchSettings(1.5, 2.0, np.inf, 10**9)


def random_lexicon(rng, n_words):
    def ways():
        return (tuple(rng.choice(list("abc"), rng.integers(1, 5)).tolist()) for _ in range(2))

    return {f"w{n}": tuple(dict.fromkeys(ways())) for n in range(n_words)}


def random_ngram(rng, words, order):
    texts = [rng.choice(words, rng.integers(1, 5)).tolist() for _ in range(8)]
    return estimate_ngram(texts, order, words)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Treat a toy vocabulary as a large one: no table, shared ends, and acoustic look-ahead."""
    if request.param == "large":
        monkeypatch.setattr(grammar, "_TABLE_SIZE", 0)
        monkeypatch.setattr(phone_graph, "MANY_WORDS", 2)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_prefix_bounds_its_words_and_forgets_only_what_they_ignore(size, order):
    rng = np.random.default_rng(order)
    words = [f"w{n}" for n in range(12)]
    plain = build_automaton(random_ngram(rng, words, order), words)
    groups = [rng.choice(len(words), n, replace=False) for n in (2, 2, 3, 5, 12)]
    pairs = np.array([(p, w) for p, group in enumerate(groups) for w in group], np.int32)
    extended, shortened = with_prefixes(plain, *pairs.T), 0
    for state, (prefix, group) in product(range(len(plain.offsets) - 1), enumerate(groups)):
        symbol = extended.first_prefix + prefix
        guess, kept = follow(extended, state, symbol)
        truths = [follow(plain, state, plain.word_ids[w]) for w in group]
        # Interpolated estimates never list a word below its backed-off score, so the bound is met.
        assert guess == pytest.approx(max(score for score, _ in truths), abs=1e-5)
        paid = guess - follow(extended, kept, symbol)[0]
        for w, (score, target) in zip(group, truths, strict=True):
            rest, reached = follow(extended, kept, plain.word_ids[w])
            assert (paid + rest, reached) == (pytest.approx(score, abs=1e-5), target)
        shortened += kept != state
    assert (shortened > 0) == (order > 1)


def test_steps_that_share_a_place_in_the_cache_keep_their_own_answers(monkeypatch):
    monkeypatch.setattr(grammar, "_TABLE_SIZE", 0)
    rng, words = np.random.default_rng(0), [f"w{n}" for n in range(60)]
    texts = rng.choice(words, (200, 6)).tolist()
    automaton, steps = build_automaton(estimate_ngram(texts, 3, words), words), new_steps()
    places = defaultdict(list)
    for state, word in product(range(len(automaton.offsets) - 1), automaton.word_ids.tolist()):
        places[(state * lookahead._STRIDE + word) % len(steps)].append((state, word))
    rivals = [pairs for pairs in places.values() if len(pairs) > 1][:50]
    assert rivals
    for first, second, *_ in rivals:
        for pair in (first, first, second, first):
            assert recall(automaton, steps, *pair) == follow(automaton, *pair)


def sentence_scores(hmms, lexicon, ngram, frames, longest):
    """By forced alignment of every sentence, which shares no search with the decoder."""
    texts = [text for n in range(longest + 1) for text in product(lexicon, repeat=n)]
    graphs = TranscriptGraphs(lexicon, hmms.topology, hmms.tying)
    offsets = np.arange(len(texts) + 1) * len(frames)
    expanded = hmms.mixtures.scorer.expand(np.tile(frames, (len(texts), 1)))
    heard = align(graphs(texts), hmms, expanded, offsets, beam=np.inf)
    return {
        text: score + 1.5 * ngram_score(ngram, text) + 2.0 * len(text)
        for text, score in zip(texts, heard.log_likelihoods.tolist(), strict=True)
    }


@pytest.mark.parametrize("seed", range(4))
def test_an_infinite_beam_finds_the_best_of_all_sentences(size, seed):
    rng = np.random.default_rng(seed)
    hmms = random_hmms(rng, triphones=True, states=2, positional=seed % 2)
    lexicon = random_lexicon(rng, 7)
    ngram, frames = random_ngram(rng, list(lexicon), 3), rng.normal(size=(9, 3)).astype("f4")
    expected = sentence_scores(hmms, lexicon, ngram, frames, 4)
    decoder = Decoder(hmms, lexicon, Grammar(tuple(lexicon), ngram))
    [found] = decoder.decode(frames, np.array([0, 9]), EXACT, lattice_beam=4.0)
    assert found.score == pytest.approx(max(expected.values()), abs=1e-3)
    assert found.score == pytest.approx(expected[found.words], abs=1e-3)
    [labels] = best_paths(found.lattice, np.array([[1.5, 2.0]]))
    assert expected[tuple(decoder.vocabulary[w] for w in labels)] == pytest.approx(found.score)


@pytest.mark.parametrize("n_frames", [2, 3, 9])  # on the first frame nothing has been phones_ahead
@pytest.mark.parametrize("seed", range(3))
def test_monophones_that_are_pruned_by_their_own_look_ahead_keep_the_best(size, seed, n_frames):
    rng = np.random.default_rng(seed)
    hmms = random_hmms(rng, triphones=False, states=2)
    lexicon = random_lexicon(rng, 4) | {"w4": (("a",),)}
    ngram, frames = random_ngram(rng, list(lexicon), 3), rng.normal(size=(n_frames, 3)).astype("f4")
    best = max(sentence_scores(hmms, lexicon, ngram, frames, n_frames // 2).values())
    decoder = Decoder(hmms, lexicon, Grammar(tuple(lexicon), ngram))
    [found] = decoder.decode(frames, np.array([0, n_frames]), replace(EXACT, beam=15.0))
    assert np.isfinite(best) and found.score == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_of_triphones_looks_ahead_and_still_finds_the_best_string(seed, monkeypatch):
    rng, looks = np.random.default_rng(seed), []
    monkeypatch.setattr(
        "asrfx.search.decoder.look_ahead", lambda *x: looks.append(x) or look_ahead(*x)
    )
    hmms, lexicon = random_hmms(rng, triphones=True, states=2), {p: ((p,),) for p in "abc"}
    ngram, frames = random_ngram(rng, list(lexicon), 2), rng.normal(size=(9, 3)).astype("f4")
    expected = sentence_scores(hmms, lexicon, ngram, frames, 4)
    decoder = Decoder(hmms, lexicon, Grammar(tuple(lexicon), ngram))
    [found] = decoder.decode(frames, np.array([0, 9]), replace(EXACT, beam=12.0))
    assert looks and found.score == pytest.approx(max(expected.values()), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_each_phone_takes_the_model_for_its_position_in_the_word(seed):
    rng = np.random.default_rng(seed)
    hmms, frames = random_hmms(rng, triphones=True, positional=True), rng.normal(size=(8, 3))
    lexicon, scores = {"abc": (("a", "b", "c"),), "b": (("b",),)}, pdf_scores(hmms.mixtures, frames)
    best = max(
        score
        for opening, first, second in product([[], ["sil"]], ["sp", "sil"], ["sp", "sil"])
        for score, *_ in state_paths(
            hmms,
            [*opening, *"abc", first, "b", second],
            scores,
            [0] * len(opening) + [1, 0, 2, 0, 3, 0],
        )
    )
    graph = TranscriptGraphs(lexicon, hmms.topology, hmms.tying)([("abc", "b")])
    found = align(graph, hmms, hmms.mixtures.scorer.expand(frames), np.array([0, 8]), beam=np.inf)
    assert found.log_likelihoods[0] == pytest.approx(best, abs=1e-3)
    assert found.positions[found.phones < 3].tolist() == [1, 0, 2, 3]


@pytest.mark.parametrize("seed", range(3))
def test_acoustic_look_ahead_is_the_best_way_on_through_a_free_loop_of_phones(seed):
    rng = np.random.default_rng(seed)
    hmms = random_hmms(rng, triphones=True, states=2, silence_states=3)
    tying, log_a = hmms.tying, hmms.topology.log_transitions
    scores = (3 * rng.normal(size=(7, tying.n_pdfs))).astype("f4")
    densities = defaultdict(set)
    for phone, pdfs in zip(tying.hmm_phones, tying.hmm_pdfs, strict=True):
        for state, pdf in enumerate(pdfs[pdfs >= 0], 1):
            densities[phone, state].add(pdf)
    states = [(*slot, pdf) for slot, pdfs in densities.items() for pdf in pdfs]

    @cache
    def rest(t, pdf):
        return max(after(t, *state) for state in states if state[2] == pdf)

    def entering(t):
        ways = (log_a[p, 0, j] + scores[t + 1, d] + rest(t + 1, d) for p, j, d in states)
        return max(ways) - 3.0

    def after(t, phone, i, pdf):
        if t == len(scores) - 1:
            return log_a[phone, i, 0]
        within = [(j, d) for p, j, d in states if p == phone and (j != i or d == pdf)]
        onward = (log_a[phone, i, j] + scores[t + 1, d] + rest(t + 1, d) for j, d in within)
        return max(log_a[phone, i, 0] + entering(t), *onward)

    found, used = look_ahead(loose_model(hmms), scores, 3.0), sorted({pdf for *_, pdf in states})
    for t in range(len(scores) - 1):
        expected = np.array([rest(t, pdf) - entering(t) for pdf in used])
        np.testing.assert_allclose(found.states[t, used] - found.phones[t, -1], expected, atol=1e-3)


def test_a_narrow_beam_may_lose_the_best_path_but_its_lattice_holds_the_one_found(size):
    rng = np.random.default_rng(0)
    hmms, lexicon = random_hmms(rng, triphones=True, states=2), random_lexicon(rng, 7)
    ngram, frames = random_ngram(rng, list(lexicon), 3), rng.normal(size=(360, 3)).astype("f4")
    decoder = Decoder(hmms, lexicon, Grammar(tuple(lexicon), ngram))
    offsets, narrow = np.arange(0, 361, 12), replace(EXACT, beam=6.0)
    exact = decoder.decode(frames, offsets, EXACT)
    losses = []
    for best, found in zip(exact, decoder.decode(frames, offsets, narrow, 4.0), strict=True):
        losses.append(best.score - found.score)
        paths = every_path(found.lattice)
        assert max(a + 1.5 * s + 2.0 * len(w) for a, s, w in paths) >= found.score - 1e-3
    assert min(losses) == pytest.approx(0, abs=1e-3) and max(losses) > 0.01


def every_path(lattice, node=0):
    """Yield each path's acoustic score, grammar score and words."""
    if node == len(lattice.node_frames) - 1:
        yield 0.0, 0.0, ()
    for arc in np.flatnonzero(lattice.arc_sources == node):
        segment = lattice.arc_segments[arc]
        word = tuple(f"w{w}" for w in [lattice.segment_words[segment]] if w >= 0)
        heard = float(lattice.segment_scores[segment] + lattice.arc_skips[arc])
        for acoustic, language, words in every_path(lattice, lattice.arc_targets[arc]):
            yield heard + acoustic, float(lattice.arc_grammar[arc]) + language, word + words


@pytest.mark.parametrize("seed", range(4))
def test_rescoring_keeps_every_path_and_gives_each_its_new_probability(size, seed):
    rng = np.random.default_rng(seed)
    hmms, lexicon = random_hmms(rng, triphones=True, states=2), random_lexicon(rng, 4)
    first, second = (random_ngram(rng, list(lexicon), order) for order in (2, 4))
    frames, words = rng.normal(size=(8, 3)).astype("f4"), tuple(lexicon)
    [found] = Decoder(hmms, lexicon, Grammar(words, first)).decode(frames, [0, 8], EXACT, 6.0)
    lattice, best = second_grammar.rescored(found.lattice, build_automaton(second, words), 1.5, 2.0)
    before, after = list(every_path(found.lattice)), list(every_path(lattice))
    assert len({said for _, _, said in before}) > 1
    assert sorted(path[::2] for path in after) == sorted(path[::2] for path in before)
    assert all(s == pytest.approx(ngram_score(second, said), abs=1e-4) for _, s, said in after)
    assert best == pytest.approx(max(a + 1.5 * s + 2.0 * len(w) for a, s, w in after), abs=1e-3)


def n_paths(lattice):
    counts = [1] + [0] * (len(lattice.node_frames) - 1)
    for source, target in zip(lattice.arc_sources, lattice.arc_targets, strict=True):
        counts[target] += counts[source]
    return counts[-1]


def unpruned_best(lattice, trigram):
    """Keep the best sentence so far for every node and last two words."""

    @cache
    def language(words):
        return 1.5 * ngram_score(trigram, words) + 2.0 * len(words)

    best = defaultdict(dict, {0: {(): (0.0, 0.0, ())}})
    for arc, segment in enumerate(lattice.arc_segments):
        word = tuple(f"w{w}" for w in [lattice.segment_words[segment]] if w >= 0)
        heard = float(lattice.segment_scores[segment] + lattice.arc_skips[arc])
        into = best[lattice.arc_targets[arc]]
        for _, acoustic, before in best[lattice.arc_sources[arc]].values():
            said = before + word
            path = (acoustic + heard + language(said), acoustic + heard, said)
            into[said[-2:]] = max(into.get(said[-2:], path), path)
    return max(best[len(lattice.node_frames) - 1].values())[0]


def test_a_crowded_lattice_loses_paths_but_not_the_best():
    rng = np.random.default_rng(0)
    hmms, lexicon = random_hmms(rng, triphones=False), random_lexicon(rng, 30)
    words, frames = tuple(lexicon), rng.normal(size=(4, 3)).astype("f4")
    first = random_ngram(rng, words, 1)
    second = estimate_ngram(rng.choice(words, (300, 6)).tolist(), 3, words)
    [found] = Decoder(hmms, lexicon, Grammar(words, first)).decode(frames, [0, 4], EXACT, 7.0)
    lattice, best = second_grammar.rescored(found.lattice, build_automaton(second, words), 1.5, 2.0)
    assert n_paths(lattice) < n_paths(found.lattice)  # so some node ran out of copies
    assert best == pytest.approx(unpruned_best(found.lattice, second), abs=1e-3)


def test_the_second_grammar_is_matched_in_any_case_and_needs_every_word_or_unk():
    rng = np.random.default_rng(0)
    words = ("ONE", "TWO")
    first = Grammar(words, random_ngram(rng, words, 1))
    second = random_ngram(rng, ["one", "<unk>"], 2)
    found = replace(first, second=second).second_automaton(words).word_ids
    assert [second.words[w] for w in found] == ["one", "<unk>"]
    with pytest.raises(InputError, match="lacks TWO"):
        replace(first, second=random_ngram(rng, ["one"], 2)).second_automaton(words)


def test_a_search_that_outgrows_its_pruning_is_refused_and_does_not_fill_memory(monkeypatch):
    rng = np.random.default_rng(0)
    hmms, lexicon = random_hmms(rng, triphones=True, states=2), random_lexicon(rng, 7)
    decoder = Decoder(hmms, lexicon, Grammar(tuple(lexicon), random_ngram(rng, list(lexicon), 2)))
    monkeypatch.setattr("asrfx.search.beam.search", lambda *_: beam.HISTORY_FULL)
    with pytest.raises(InputError, match="too many words score alike"):
        list(decoder.decode(np.zeros((9, 3), "f4"), np.array([0, 9]), SearchSettings()))
