"""Between asrfx's HMM sets and HTK's, which are a model set and a model list together."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise, product

import numpy as np

from asrfx.acoustic.covariances import DiagonalCovariances, FullCovariances
from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.lexicon import PAUSE, SILENCE, Lexicon
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.topology import Topology
from asrfx.acoustic.tying import Tying
from asrfx.arrays import F32, I32, offsets_of
from asrfx.errors import InputError, listing
from asrfx.formats.htk.mmf.structure import Gaussian, Hmm, Macro, ModelSet, State

_NAME = re.compile(r"(?:([^-+]+)-)?([^-+]+)(?:\+([^-+]+))?")
_SILENCES = {"SIL": SILENCE, "SP": PAUSE}
_MOST_PHONES = 256  # with contexts, whose table has the cube of this many entries
_MOST_SKIP = 1 - 1e-6  # a lattice shows where a word ends by the cost of skipping `sp`

Context = tuple[str | None, str, str | None]  # left, phone, right


def hmms_from_htk(
    models: ModelSet, physical: Mapping[str, str], lexicon: Lexicon
) -> tuple[HmmSet, list[str]]:
    """Return the HMMs, and notes on whatever was adapted. `physical` is the model list."""
    if undefined := sorted(set(physical.values()) - models.hmms.keys()):
        raise InputError(
            f"the model list names {listing(undefined)}, which no MMF defines.\n"
            "  Give the list and the MMFs of one training pass."
        )
    spoken = {phone for ways in lexicon.values() for way in ways for phone in way}
    literal = any(re.search("[-+]", phone) for phone in spoken)  # as in ax-h, or TWENTY-ONE
    logical = {_parse(name, literal): models.hmms[target] for name, target in physical.items()}
    notes = _settle_silences(logical)
    by_phone: dict[str, dict[Hmm, None]] = {}
    for (_, phone, _), hmm in logical.items():
        by_phone.setdefault(phone, {})[hmm] = None
    if unknown := sorted(spoken - by_phone.keys()):
        raise InputError(
            f"the lexicon has the phones {listing(unknown)}, and the model list has not.\n"
            "  Give the dictionary that these models were trained with."
        )
    topology = _topology({phone: list(by_phone[phone]) for phone in sorted(by_phone)})

    numbers = {hmm: n for n, hmm in enumerate(dict.fromkeys(logical.values()))}
    pdfs = {s: n for n, s in enumerate(dict.fromkeys(s for hmm in numbers for s in hmm.states))}
    rows = np.full((len(numbers), topology.max_states), -1, np.int32)
    for hmm, n in numbers.items():
        rows[n, : len(hmm.states)] = [pdfs[state] for state in hmm.states]
    table = _context_table({key: numbers[hmm] for key, hmm in logical.items()}, topology, lexicon)
    return HmmSet(topology, Tying.from_table(rows[table]), _mixtures(list(pdfs))), notes


def _parse(name: str, literal: bool) -> Context:
    match = None if literal else _NAME.fullmatch(name)
    left, phone, right = match.groups() if match else (None, name, None)
    return left and _usual(left), _usual(phone), right and _usual(right)


def _usual(phone: str) -> str:
    return _SILENCES.get(phone, phone)


def _settle_silences(logical: dict[Context, Hmm]) -> list[str]:
    """Make sure of a `sil`, and of an `sp` that can be skipped."""
    silence = next((hmm for (_, phone, _), hmm in logical.items() if phone == SILENCE), None)
    if silence is None:
        raise InputError(
            f"the model list has no model named {SILENCE}, which asrfx needs.\n"
            f"  Rename the silence model {SILENCE} in the list, the MMF and the dictionary."
        )
    if any(PAUSE in key and key != (None, PAUSE, None) for key in logical):
        raise InputError(
            f"asrfx cannot express {PAUSE} as a context, or {PAUSE} in a context.\n"
            f"  Use models that look through {PAUSE}, as HLEd's NB command makes them."
        )
    pause, notes = logical.get((None, PAUSE, None)), []
    if pause is None:
        middle = silence.states[len(silence.states) // 2]
        pause = Hmm((middle,), np.array([[0, 0, 1], [0, 0.5, 0.5], [0, 0, 0]], np.float32))
        notes.append(f"There is no {PAUSE} model, so one that is nearly always skipped was added.")
    elif not pause.transitions[0, -1]:
        notes.append(f"{PAUSE} is not a tee model. It is now skipped half of the time.")
    if not 0 < (skip := float(pause.transitions[0, -1])) <= _MOST_SKIP:
        transitions, skip = pause.transitions.copy(), min(skip, _MOST_SKIP) or 0.5
        transitions[0, 1] += not transitions[0, :-1].any()
        transitions[0, :-1] *= (1 - skip) / transitions[0, :-1].sum()
        transitions[0, -1] = skip
        logical[None, PAUSE, None] = Hmm(pause.states, transitions)
    return notes


def _topology(by_phone: Mapping[str, list[Hmm]]) -> Topology:
    n_states = np.array([len(hmms[0].states) for hmms in by_phone.values()], np.int32)
    transitions = np.zeros((len(n_states), n_states.max() + 1, n_states.max() + 1))
    for out, n, (phone, hmms) in zip(transitions, n_states, by_phone.items(), strict=True):
        matrix = hmms[0].transitions
        if any(not np.array_equal(matrix, hmm.transitions) for hmm in hmms):
            raise InputError(
                f"asrfx cannot express transitions that differ between the contexts of {phone}.\n"
                f"  Tie them with HHEd: TI T_{phone} {{(*-{phone}+*).transP}}."
            )
        if matrix[0, -1] and phone != PAUSE:
            raise InputError(
                f"asrfx cannot express the tee model {phone}: only {PAUSE} may be skipped.\n"
                f"  Rename it {PAUSE}, or remove its skip with HHEd's RT command."
            )
        if matrix[:-1, 0].any():
            raise InputError(f"{phone} has a transition into its entry state.\n  Remove it.")
        out[: n + 1, : n + 1] = matrix[:-1, [-1, *range(1, n + 1)]]
    return Topology(tuple(by_phone), n_states, transitions)


def _context_table(logical: Mapping[Context, int], topology: Topology, lexicon: Lexicon) -> I32:
    """Return the physical model of each (left, phone, right), or (1, n_phones, 1) of them."""
    index, size = topology.index, len(topology.phones)
    anyhow = {phone: number for (_, phone, _), number in logical.items()}
    fallback = np.array([anyhow[phone] for phone in topology.phones], np.int32)[None, :, None]
    has_left, has_right = (any(key[side] for key in logical) for side in (0, 2))
    if not (has_left or has_right):
        return fallback
    if size > _MOST_PHONES:
        raise InputError(
            f"the models have contexts and {size} phones, and asrfx takes {_MOST_PHONES}.\n"
            "  Import a system with fewer phones, or its monophones."
        )
    table = np.full((size,) * 3, -1, np.int32)
    in_context = {phone for left, phone, right in logical if left or right}
    places: dict[str | None, int | slice] = {None: slice(None)}
    places.update(index.items())
    for (left, phone, right), number in logical.items():
        whole = (bool(left), bool(right)) == (has_left, has_right) or phone not in in_context
        if whole and left in places and right in places:
            table[places[left], index[phone], places[right]] = number
    needed = (key for key in _contexts(lexicon) if table[tuple(index[p] for p in key)] < 0)
    if missing := sorted("{}-{}+{}".format(*key) for key in needed):
        raise InputError(
            f"the model list lacks cross-word contexts that the lexicon needs: {listing(missing)}."
            "\n  asrfx cannot express word-internal triphones. For cross-word ones, add the unseen "
            "models from the trees with HHEd's AU command."
        )
    return np.where(table < 0, fallback, table)  # for contexts that no string of words has


def _contexts(lexicon: Lexicon) -> Iterator[tuple[str, str, str]]:
    """Yield every phone in context that some string of words has."""
    ways = {tuple(p for p in way if p != PAUSE) for ways in lexicon.values() for way in ways}
    firsts, lasts = ({SILENCE, *(way[end] for way in ways if way)} for end in (0, -1))
    padded = [(None, *way, None) for way in (*ways, (SILENCE,))]
    for left, phone, right in {way[i : i + 3] for way in padded for i in range(len(way) - 2)}:
        yield from product([left] if left else lasts, [str(phone)], [right] if right else firsts)


def _mixtures(states: list[State]) -> Mixtures:
    gaussians = [gaussian for state in states for gaussian in state.components]
    covariances: DiagonalCovariances | FullCovariances
    if all(g.precision is None for g in gaussians):
        covariances = DiagonalCovariances(np.array([g.variance for g in gaussians], float))
    else:
        precisions = [
            np.diag(np.reciprocal(np.asarray(g.variance))) if g.precision is None else g.precision
            for g in gaussians
        ]
        covariances = FullCovariances(np.linalg.inv(np.array(precisions, float)))
    return Mixtures(
        offsets_of(len(state.components) for state in states),
        np.concatenate([state.weights / state.weights.sum(dtype=float) for state in states]),
        np.array([gaussian.mean for gaussian in gaussians], float),
        covariances,
    )


def hmms_to_htk(hmms: HmmSet, kind: str) -> tuple[ModelSet, dict[str, str]]:
    """Return the model set and the model list. MLT covariances become full ones."""
    topology, tying = hmms.topology, hmms.tying
    if tying.context_dependent and (odd := [p for p in topology.phones if re.search("[-+]", p)]):
        raise InputError(
            f"HTK would take the - or + in the phones {listing(odd)} for a context.\n"
            "  Rename them in the lexicon, and train again."
        )
    states = _states(hmms.mixtures)
    matrices = [_htk_transitions(topology, phone) for phone in range(len(topology.phones))]
    names: dict[int, str] = {}
    physical = {name: names.setdefault(hmm, name) for name, hmm in _logical(topology, tying)}
    defined = {
        name: Hmm(
            tuple(states[pdf] for pdf in tying.hmm_pdfs[hmm] if pdf >= 0),
            matrices[tying.hmm_phones[hmm]],
        )
        for hmm, name in names.items()
    }
    used = {state for hmm in defined.values() for state in hmm.states}
    macros: dict[tuple[str, str], Macro] = {
        **{("t", f"T_{phone}"): matrices[n] for n, phone in enumerate(topology.phones)},
        **{("s", f"S_{n}"): state for n, state in enumerate(states) if state in used},
    }
    return ModelSet(kind, hmms.mixtures.dim, defined, macros), physical


def _logical(topology: Topology, tying: Tying) -> Iterator[tuple[str, int]]:
    """Yield each logical model. HVite gives a phone at the edge of an utterance no context."""
    contexts = [(n, phone) for n, phone in enumerate(topology.phones) if phone != PAUSE]
    lefts = [*((n, f"{phone}-") for n, phone in contexts), (topology.silence, "")]
    rights = [*((n, f"+{phone}") for n, phone in contexts), (topology.silence, "")]
    for n, phone in enumerate(topology.phones):
        table = tying.hmms[:, n, :]
        if not tying.context_dependent or (phone in (SILENCE, PAUSE) and not np.ptp(table)):
            yield phone, int(table[0, 0])
        elif phone == PAUSE:
            raise InputError(f"HTK cannot express an {PAUSE} that depends on its context.")
        else:
            for (left, before), (right, after) in product(lefts, rights):
                yield before + phone + after, int(table[left, right])


def _htk_transitions(topology: Topology, phone: int) -> F32:
    n = topology.n_states[phone]
    matrix = np.zeros((n + 2, n + 2), np.float32)
    matrix[:-1, 1:] = np.roll(topology.transitions[phone, : n + 1, : n + 1], -1, axis=1)
    return matrix


def _states(mixtures: Mixtures) -> list[State]:
    means, weights = mixtures.means.astype(np.float32), mixtures.weights.astype(np.float32)
    if isinstance(mixtures.covariances, DiagonalCovariances):
        gaussians = list(map(Gaussian, means, mixtures.variances.astype(np.float32)))
    else:
        precisions = np.linalg.inv(mixtures.covariances.matrices()).astype(np.float32)
        gaussians = [Gaussian(m, precision=p) for m, p in zip(means, precisions, strict=True)]
    return [State(weights[a:b], tuple(gaussians[a:b])) for a, b in pairwise(mixtures.offsets)]
