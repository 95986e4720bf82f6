"""The inner loop of the decoder: time-synchronous Viterbi beam search.

The grammar is applied on the fly. So a live HMM is a unit of the graph together with a grammar
state, and a token is a junction together with one. Every token, and every exit from an HMM, is
kept for the best path and the lattice to be read from.
"""

import math
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.scorer import BlockCache, load_block, score_block
from asrfx.arrays import F32, F64, I32, I64, U32, Mask
from asrfx.jit import leaf_kernel
from asrfx.search.foresight import Foresight
from asrfx.search.grammar import Automaton
from asrfx.search.graph import Graph
from asrfx.search.lookahead import NO_SYMBOL, Symbols, new_steps, recall
from asrfx.simd import LANES

NONE = -1
FINISHED, LIVE_FULL, HISTORY_FULL = 0, 1, 2
_BINS = 64  # of the histogram that enforces `max_active`

# `link` chains the records of one frame that share a unit or a junction.
LIVE = np.dtype([("unit", "u4"), ("history", "i4"), ("link", "i4"), ("hmm", "u4"), ("best", "f8")])
TOKEN = np.dtype(
    [("junction", "u4"), ("history", "i4"), ("link", "i4"), ("exit", "i4"), ("score", "f8"),
     ("ahead", "f8")]
)  # fmt: skip
EXIT = np.dtype(
    [("unit", "i4"), ("history", "i4"), ("origin", "i4"), ("link", "i4"), ("score", "f8")]
)


class Models(NamedTuple):
    """Here a phone is a transition matrix, so a context that has its own counts as another."""

    hmm_phones: U32
    hmm_pdfs: U32
    n_states: U32
    is_chain: Mask  # (n_phones,): whether each state leads only to itself and the next
    log_transitions: F64
    bands: I32  # (n_phones, max_states + 1, 2): the emitting states that may precede each column
    n_entry_states: U32  # (n_phones,), past which no state can be entered from outside
    log_skip: float


def search_models(hmms: HmmSet) -> Models:
    topology = hmms.topology
    inner = topology.transitions[:, 1:, :] > 0  # (n_phones, from, to)
    ends = np.where(inner.any(axis=1), topology.max_states - inner[:, ::-1].argmax(axis=1), 0)
    entries = topology.transitions[:, 0, 1:] > 0
    jumps = np.tril(inner[:, :, 1:], -1) | np.triu(inner[:, :, 1:], 2)
    return Models(
        hmms.tying.hmm_matrices.astype(np.uint32),
        hmms.tying.hmm_pdfs.astype(np.uint32),
        hmms.matrix_states().astype(np.uint32),
        np.count_nonzero(jumps, axis=(1, 2)) == 0,
        topology.log_transitions,
        np.ascontiguousarray(np.stack([inner.argmax(axis=1), ends], axis=2), np.int32),
        (entries * np.arange(1, topology.max_states + 1)).max(axis=1).astype(np.uint32),
        float(topology.log_transitions[topology.pause, 0, 0]),
    )


class Weights(NamedTuple):
    grammar: float
    penalty: float
    beam: float
    exit_beam: float
    max_active: int


class Evidence(NamedTuple):
    """One utterance. Either every density is scored beforehand, or each when it is first needed."""

    expanded: F32
    scores: F32  # (n_frames, n_pdfs), or (LANES, n_pdfs) for the search to fill
    foresight: Foresight  # likewise of every frame, or one row of zeros
    complete: bool
    by_phone: bool  # whether any phone may follow a token, so that each needs its own foresight


class Workspace(NamedTuple):
    live: np.ndarray  # (2, capacity) of LIVE, for this frame and the last
    scores: F64  # (2, capacity, max_states)
    origins: I32  # (2, capacity, max_states), the token through which each state's path entered
    unit_heads: I32  # (n_units,), NONE between frames
    junction_heads: I32  # (n_junctions,), likewise
    histogram: I64  # (_BINS,)
    tokens: np.ndarray  # of TOKEN
    token_rows: I64  # row t holds the tokens that have consumed t frames
    exits: np.ndarray  # of EXIT
    exit_rows: I64  # likewise
    steps: np.ndarray  # that the grammar has lately taken, for `recall`


def unsigned(graph: Graph) -> Graph:
    """Return the graph with unsigned indices, which kernels need not test for wrapping around."""
    names = ("unit_hmms", "entry_offsets", "entry_units", "exit_offsets", "exit_junctions")
    return graph._replace(**{name: getattr(graph, name).astype(np.uint32) for name in names})


def new_workspace(graph: Graph, max_states: int, live: int, kept: int, n_frames: int) -> Workspace:
    return Workspace(
        np.empty((2, live), LIVE),
        np.empty((2, live, max_states)),
        np.empty((2, live, max_states), np.int32),
        np.full(len(graph.unit_hmms), NONE, np.int32),
        np.full(len(graph.final), NONE, np.int32),
        np.empty(_BINS, np.int64),
        np.empty(kept, TOKEN),
        np.empty(n_frames + 2, np.int64),
        np.empty(kept, EXIT),
        np.empty(n_frames + 2, np.int64),
        new_steps(),
    )


@leaf_kernel
def search(
    graph: Graph,
    automaton: Automaton,
    symbols: Symbols,
    models: Models,
    weights: Weights,
    next_phones: U32,
    cache: BlockCache,
    evidence: Evidence,
    work: Workspace,
) -> int:
    """Fill the workspace's tokens and exits. After a full buffer the workspace is spoilt.

    `best` and the cutoffs are of prospects: scores with the acoustic look-ahead added.
    """
    expanded, foresight, lazy = evidence.expanded, evidence.foresight, not evidence.complete
    tokens, exits, heads, steps = work.tokens, work.exits, work.unit_heads, work.steps
    log_a, bands = models.log_transitions, models.bands
    n_tokens, n_exits, n_live, cutoff = graph.start_offsets[1], 0, 0, -math.inf
    if n_tokens > len(tokens):
        return HISTORY_FULL
    for k in range(n_tokens):
        token = tokens[k]
        token.junction, token.history = graph.start_junctions[k], automaton.start
        token.exit, token.score, token.ahead = NONE, 0.0, 0.0
    work.token_rows[0], work.token_rows[1], work.exit_rows[0], work.exit_rows[1] = 0, n_tokens, 0, 0

    for t in range(len(expanded)):
        lane, now, before = t % LANES, t & 1, 1 - (t & 1)
        if lazy and lane == 0:
            load_block(cache, expanded, t)
        heard, row = evidence.scores[lane if lazy else t], 0 if lazy else t
        ahead, phones_ahead = foresight.states[row], foresight.phones[row]
        worth_scoring = cutoff if lazy else -math.inf
        live, scores, origins = work.live[now], work.scores[now], work.origins[now]
        old, old_scores, old_origins = work.live[before], work.scores[before], work.origins[before]

        # Move within the HMMs that are alive.
        best, n = -math.inf, 0
        for k in range(n_live):
            if old[k].best <= cutoff:
                continue
            hmm = old[k].hmm
            phone, top = models.hmm_phones[hmm], -math.inf
            previous, previous_origin = -math.inf, np.int32(NONE)
            for j in range(models.n_states[phone]):
                if models.is_chain[phone]:
                    stay = old_scores[k, j] + log_a[phone, j + 1, j + 1]
                    move = previous + log_a[phone, j, j + 1]
                    own = old_origins[k, j]
                    score, origin = max(stay, move), previous_origin if move >= stay else own
                    previous, previous_origin = old_scores[k, j], own
                else:
                    score, origin = -math.inf, np.int32(NONE)
                    for i in range(bands[phone, j + 1, 0], bands[phone, j + 1, 1]):
                        candidate = old_scores[k, i] + log_a[phone, i + 1, j + 1]
                        origin = old_origins[k, i] if candidate > score else origin
                        score = max(score, candidate)
                # Whether a state survives cannot be predicted, so it decides no branch.
                pdf = models.hmm_pdfs[hmm, j]
                if lazy and (score > cutoff) > cache.ready[pdf]:
                    _score(cache, pdf, evidence.scores)
                scored = score + heard[pdf]
                score = scored if score > worth_scoring else -math.inf
                scores[n, j], origins[n, j], top = score, origin, max(top, score + ahead[pdf])
            best = max(best, top)
            if top > best - weights.beam:
                this, unit = live[n], old[k].unit
                this.unit, this.history, this.hmm, this.best = unit, old[k].history, hmm, top
                this.link, heads[unit] = heads[unit], n
                n += 1

        # Enter HMMs from the last frame's tokens.
        by_phone, foreseen = evidence.by_phone and t > 0, foresight.phones[max(row - 1, 0)]
        for k in range(work.token_rows[t], n_tokens):
            token = tokens[k]
            guess = recall(automaton, steps, token.history, symbols.junctions[token.junction])[0]
            symbol, arrival, history = NO_SYMBOL, token.score, token.history
            for entry in range(
                graph.entry_offsets[token.junction], graph.entry_offsets[token.junction + 1]
            ):
                unit, promise = graph.entry_units[entry], token.ahead
                if by_phone:
                    promise = foreseen[models.hmm_phones[graph.unit_hmms[unit]]]
                    if token.score + max(weights.penalty, 0.0) + promise <= cutoff:
                        continue  # without asking the grammar, which can only charge more
                if symbols.units[unit] != symbol:  # the units of one arc stand together
                    symbol = symbols.units[unit]
                    chance, history = recall(automaton, steps, token.history, symbol)
                    arrival = token.score + weights.grammar * (chance - guess)
                    arrival += weights.penalty * (NO_SYMBOL < symbol < automaton.first_prefix)
                if arrival + promise <= cutoff:
                    continue
                hmm = graph.unit_hmms[unit]
                phone = models.hmm_phones[hmm]
                for j in range(models.n_entry_states[phone]):
                    pdf = models.hmm_pdfs[hmm, j]
                    if lazy and not cache.ready[pdf]:
                        _score(cache, pdf, evidence.scores)
                    score = arrival + log_a[phone, 0, j + 1] + heard[pdf]
                    prospect = score + ahead[pdf]
                    if prospect <= best - weights.beam:
                        continue
                    at = heads[unit]
                    while at != NONE and live[at].history != history:
                        at = live[at].link
                    if at == NONE:
                        if n == len(live):
                            return LIVE_FULL
                        at, this = n, live[n]
                        this.unit, this.history, this.hmm, this.best = unit, history, hmm, prospect
                        this.link, heads[unit] = heads[unit], n
                        for i in range(models.n_states[phone]):
                            scores[n, i] = -math.inf
                        n += 1
                    if score > scores[at, j]:
                        scores[at, j], origins[at, j] = score, k
                        live[at].best = max(live[at].best, prospect)
                        best = max(best, prospect)

        n_live, cutoff = n, best - weights.beam
        if n_live > weights.max_active:
            cutoff = _tighten(live, n_live, best, weights, work.histogram)
        exit_cutoff = max(cutoff, best - weights.exit_beam) if t + 1 < len(expanded) else -math.inf

        # Leave HMMs for junctions.
        first_token = n_tokens
        for k in range(n_live):
            this = live[k]
            heads[this.unit] = NONE
            phone, score, origin = models.hmm_phones[this.hmm], -math.inf, NONE
            for i in range(bands[phone, 0, 0], bands[phone, 0, 1]):
                if scores[k, i] + log_a[phone, i + 1, 0] > score:
                    score, origin = scores[k, i] + log_a[phone, i + 1, 0], origins[k, i]
            if score + phones_ahead[-1] <= exit_cutoff:
                continue
            first, end = graph.exit_offsets[this.unit], graph.exit_offsets[this.unit + 1]
            if n_exits == len(exits) or n_tokens + end - first > len(tokens):
                return HISTORY_FULL
            out = exits[n_exits]
            out.unit, out.history, out.origin, out.score = this.unit, this.history, origin, score
            leads_on = False
            for way in range(first, end):
                junction, onward = graph.exit_junctions[way], phones_ahead[next_phones[way]]
                if score + onward <= exit_cutoff:
                    continue
                leads_on = True
                arrival = score + (models.log_skip if graph.exit_skips[way] else 0.0)
                at = work.junction_heads[junction]
                while at != NONE and tokens[at].history != this.history:
                    at = tokens[at].link
                if at == NONE:
                    token = tokens[n_tokens]
                    token.junction, token.history = junction, this.history
                    token.score, token.exit, token.ahead = arrival, n_exits, onward
                    token.link = work.junction_heads[junction]
                    work.junction_heads[junction] = n_tokens
                    n_tokens += 1
                else:
                    token = tokens[at]
                    token.exit = n_exits if arrival > token.score else token.exit
                    token.score = max(token.score, arrival)
            n_exits += leads_on
        for k in range(first_token, n_tokens):
            work.junction_heads[tokens[k].junction] = NONE
        work.token_rows[t + 2], work.exit_rows[t + 2] = n_tokens, n_exits
    return FINISHED


@leaf_kernel
def _score(cache: BlockCache, pdf: int, scores: F32) -> None:
    score_block(cache, np.int64(pdf))
    for lane in range(LANES):
        scores[lane, pdf] = cache.scores[pdf, lane]


@leaf_kernel
def _tighten(live: np.ndarray, n_live: int, best: float, weights: Weights, histogram: I64) -> float:
    """Return the cutoff that leaves about `max_active` HMMs alive."""
    worst = best
    for k in range(n_live):
        worst = min(worst, live[k].best)
    step = max(min(best - worst, weights.beam), 1e-6) / _BINS
    for i in range(_BINS):
        histogram[i] = 0
    for k in range(n_live):
        histogram[min(int((best - live[k].best) / step), _BINS - 1)] += 1
    kept = 0
    for i in range(_BINS - 1):
        kept += histogram[i]
        if kept >= weights.max_active:
            return best - (i + 1) * step
    return best - weights.beam
