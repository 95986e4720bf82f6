"""The states and transitions of each phone's HMM."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asrfx.acoustic.lexicon import PAUSE, SILENCE
from asrfx.arrays import F64, I32

_STAY = 0.6  # a new state's self-loop


@dataclass(frozen=True, eq=False)
class Topology:
    """One transition matrix for each phone (or whole word), shared by all its contexts.

    Index 0 of a matrix stands for outside the model and 1..n for its emitting states. So row 0
    enters, column 0 leaves, and [0, 0] skips the model, which only `sp` may do. Any matrices
    after the phones' own are for contexts that have others: see `Tying.variants`.
    """

    phones: tuple[str, ...]
    n_states: I32  # (n_phones,)
    transitions: F64  # (n_phones or more, max_states + 1, max_states + 1), zero-padded
    silence_between_words: bool = True  # or only `sp`, as some HTK dictionaries have it

    def __post_init__(self) -> None:
        size, own = self.max_states + 1, self.transitions[: len(self.phones)]
        if own.shape != (len(self.phones), size, size) or self.n_states.min() < 1:
            raise ValueError(f"transitions of shape {self.transitions.shape} do not fit the phones")
        if len(self.n_states) != len(self.index) or not {SILENCE, PAUSE} <= set(self.phones):
            raise ValueError(f"phones must be distinct, and include {SILENCE} and {PAUSE}")
        padding = np.arange(size) > self.n_states[:, None]
        if own[padding].any() or own.transpose(0, 2, 1)[padding].any():
            raise ValueError("a transition leads to or from a state that does not exist")

    @classmethod
    def left_to_right(
        cls, units: Sequence[str], states: int, silence_states: int, short_pause: bool = True
    ) -> "Topology":
        """Return chains without skips for `units`, and HTK's usual `sil` and `sp` after them."""
        n_states = np.array([states] * len(units) + [silence_states, 1], np.int32)
        size = n_states.max() + 1
        transitions = np.zeros((len(n_states), size, size))
        for matrix, n in zip(transitions, n_states, strict=True):
            emitting = np.arange(1, n + 1)
            matrix[0, 1] = 1.0
            matrix[emitting, emitting] = _STAY
            matrix[emitting, (emitting + 1) % (n + 1)] = 1 - _STAY
        if silence_states > 2:  # silence may jump between its ends, to absorb bursts of noise
            for state, other in ((1, silence_states), (silence_states, 1)):
                transitions[-2, state] *= 0.8
                transitions[-2, state, other] = 0.2
        transitions[-1, 0, :2] = (0.5, 0.5) if short_pause else (1.0, 0.0)  # always skipped
        return cls((*units, SILENCE, PAUSE), n_states, transitions)

    @cached_property
    def index(self) -> dict[str, int]:
        return {phone: i for i, phone in enumerate(self.phones)}

    @property
    def silence(self) -> int:
        return self.index[SILENCE]

    @property
    def pause(self) -> int:
        return self.index[PAUSE]

    @property
    def max_states(self) -> int:
        return int(self.n_states.max())

    @cached_property
    def log_transitions(self) -> F64:
        with np.errstate(divide="ignore"):
            return np.log(self.transitions)

    def reestimated(self, counts: F64, floor: float = 1e-4) -> "Topology":
        """Return the maximum-likelihood update. Rows with under one count stay as they are."""
        totals = counts.sum(axis=2, keepdims=True)
        # The floor keeps every arc alive, so graphs built from the old matrices stay valid.
        updated = np.maximum(counts / np.maximum(totals, 1.0), floor) * (self.transitions > 0)
        updated /= np.maximum(updated.sum(axis=2, keepdims=True), floor)
        return replace(self, transitions=np.where(totals >= 1.0, updated, self.transitions))
