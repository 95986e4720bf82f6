"""MMI and MPE on one lattice: the criterion, and its derivative by each segment's score.

A path's weight is exp(κ log p(frames | path) + log P(words)), as in Sakai et al. (40) and (41).
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.arrays import F64, I32
from asrfx.search import accuracy
from asrfx.search.lattice import Lattice
from asrfx.search.phone_graph import NO_WORD
from asrfx.search.rescoring import sum_paths

_BARRED = 50.0  # nats, that leave a path no weight


class Evaluation(NamedTuple):
    value: float
    size: int  # what the value is reported for each of: frames for MMI, phones for MPE
    occupancies: F64  # (n_segments,), the derivative by κ times the segment's log-likelihood
    inexact: float = 0.0  # the probability of the paths whose exact accuracy may be wrong


@dataclass(frozen=True)
class Criterion:
    kind: Literal["mmi", "mpe", "exact_mpe"]
    acoustic_scale: float  # κ
    insertion_penalty: float = 0.0  # scaled by κ, like the acoustics
    boost: float = 0.0  # for each frame of a wrong phone (Povey et al. 2008)
    drop_frames: bool = False  # those where the lattice offers nothing like the reference
    exact_width: int = 8

    def __call__(self, hmms: HmmSet, lattice: Lattice, reference: I32, scores: F64) -> Evaluation:
        """`reference` holds the right path's arcs, and `scores` each segment's log-likelihood."""
        of_arc, n_segments = lattice.arc_segments, len(scores)
        phones = hmms.tying.hmm_phones[lattice.segment_hmms]
        silent = (phones == hmms.topology.silence) | (phones == hmms.topology.pause)
        phones = np.where(silent, accuracy.SILENT, phones).astype(np.int32)
        segments = accuracy.Phones(phones, lattice.segment_starts, lattice.segment_ends)
        truth = accuracy.Phones(*(field[of_arc[reference]] for field in segments))
        spoken = truth.phones[truth.phones != accuracy.SILENT]
        weights = self._arc_weights(lattice, scores)
        if self.boost:
            weights += self.boost * accuracy.wrong_frames(segments, truth)[of_arc]
        arcs = lattice.arc_sources, lattice.arc_targets

        if self.kind == "mmi":
            sums = sum_paths(*arcs, weights, np.zeros(len(weights)))
            derivatives = -sums.posteriors
            derivatives[reference] += 1.0
            value = float(weights[reference].sum()) - sums.log_total
            occupancies = np.asarray(np.bincount(of_arc, derivatives, n_segments), np.float64)
            return Evaluation(value, int(lattice.node_frames[-1]), occupancies)

        inexact = 0.0
        if self.kind == "mpe":
            sums = sum_paths(*arcs, weights, accuracy.approximate_accuracy(segments, truth)[of_arc])
        else:  # ranked by the stored scores, so that every iteration has the same expansion
            ranking = self._arc_weights(lattice, lattice.segment_scores.astype(np.float64))
            split = accuracy.exact_accuracy(
                *arcs, phones[of_arc], ranking, spoken, self.exact_width
            )
            sums = sum_paths(split.sources, split.targets, weights[split.arcs], split.accuracies)
            of_arc = of_arc[split.arcs]
            if split.joined.any():
                barred = weights[split.arcs] - _BARRED * split.joined
                sound = sum_paths(split.sources, split.targets, barred, split.accuracies)
                inexact = -math.expm1(sound.log_total - sums.log_total)
        occupancies = np.asarray(np.bincount(of_arc, sums.gain_derivatives, n_segments), np.float64)
        return Evaluation(sums.expected_gain, len(spoken), occupancies, inexact)

    def _arc_weights(self, lattice: Lattice, scores: F64) -> F64:
        acoustic = scores + self.insertion_penalty * (lattice.segment_words != NO_WORD)
        of_arcs = acoustic[lattice.arc_segments] + lattice.arc_skips
        return self.acoustic_scale * of_arcs + lattice.arc_grammar
