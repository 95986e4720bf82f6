"""Training a network to tell states apart, frame by frame.

Hours of speech are little for a network. So it gets them in short chunks, each with its own
tempo, gain, offset and noise. They go through end to end, as one sequence.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from asrfx.arrays import F32, I64
from asrfx.errors import InputError
from asrfx.jit import leaf_kernel
from asrfx.matmul import matmul
from asrfx.plugins.fitted import Parameters
from asrfx.training.frames import Frames
from asrfx.training.network import Layer, cross_entropy, layers_of

_CHUNK = 48  # frames, a stride apart, unless most utterances are shorter
# A batch is cut into a fixed number of parts, so that the number of workers changes no result.
_PARTS, _PART_FRAMES = 4, 432
_LEAST_STEPS = 150  # of an epoch: little speech gets smaller batches
_STRETCH = 0.15  # the most by which a chunk is drawn out or squeezed
_RATE, _WARM_UP, _DECAY = 5e-3, 0.05, 0.15  # the step, the share of training to reach it, and decay
_NOISE_VALUES = 1 << 20
_NEWTON_STEPS = 4
_LIMITS: dict[str, Any] = {
    "reach": (int, 0, 50), "hidden": (int, 1, 4096), "layers": (int, 1, 16),
    "bottleneck": (int, 1, 4096), "noise": (int | float, 0, 10), "epochs": (int, 1, 1000),
}  # fmt: skip
_symmetric = partial(matmul, symmetric=True)  # as are a Gram matrix and its polynomials


@dataclass(frozen=True)
class Design:
    reach: int  # frames, either way, which the layers share
    hidden: int
    layers: int
    bottleneck: int
    noise: float  # in standard deviations of each input
    epochs: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            kind, least, most = _LIMITS[name]
            if not (isinstance(value, kind) and least <= value <= most):
                whole = "whole " * (kind is int)
                raise InputError(
                    f"{name} is {value!r}.\n  Give a {whole}number, {least} to {most}."
                )


def train(frames: Frames, design: Design) -> tuple[Parameters, Layer]:
    """Return the network up to its bottleneck, and the layer that scores the classes from that.

    A score is the class's log-posterior less its log-prior, up to a constant for each frame.
    """
    trainer = NetworkTrainer(frames, design)
    return trainer.finished(frames.work.iterate(design.epochs, trainer.start(), trainer.run_epoch))


class NetworkTrainer:
    """Its state is (3, n_parameters): the parameters, and the running means of Adam or Muon."""

    def __init__(self, frames: Frames, design: Design) -> None:
        """`frames.x` is standardised in place. A frame's weight is its chance to centre a chunk."""
        x, self._frames, self._design = frames.x, frames, design
        self._mean = x.mean(axis=0, dtype=np.float64)
        x -= self._mean
        self._scale = np.sqrt(np.einsum("ti,ti->i", x, x, dtype="f8") / len(x))
        self._scale[self._scale == 0] = 1
        x /= self._scale
        reach, hidden = -(-design.reach // design.layers), design.hidden
        self._stride, self._edge = max(reach, 1), (design.layers - 1) * (reach > 0)
        self._lags = np.unique(np.rint(reach * np.arange(-2, 3) / 3)).astype(np.int64)
        n_inputs = len(self._lags) * x.shape[1]
        self.shapes = [
            (n_inputs, hidden),
            *[((3 if reach else 1) * hidden, hidden)] * (design.layers - 1),
            (hidden, design.bottleneck),
            (design.bottleneck, len(frames.classes)),
        ]
        self._chances = np.cumsum(frames.weights, dtype=np.float64)
        usual = int(np.median(np.diff(frames.offsets))) // self._stride
        self._chunk = min(usual + 2 * self._edge + 1, _CHUNK)
        part = min(self._chances[-1] / (_PARTS * _LEAST_STEPS), _PART_FRAMES)
        self._n_chunks = max(int(part // self._chunk), 1)
        self.batch = _PARTS * self._n_chunks * self._chunk
        self.n_steps = math.ceil(self._chances[-1] / self.batch)  # of an epoch
        rng = np.random.default_rng([frames.seed, 0, 0])
        self._noise = rng.standard_normal(_NOISE_VALUES + 2 * _PART_FRAMES * n_inputs, "f4")
        self._noise *= design.noise

    def start(self) -> Parameters:
        state = np.zeros((3, sum((m + 1) * n for m, n in self.shapes)), np.float32)
        rng = np.random.default_rng([self._frames.seed, 0, 1])
        for weights, _ in layers_of(state[0], self.shapes):
            weights[:] = rng.standard_normal(weights.shape) / math.sqrt(2 * len(weights))
        return {"state": state, "counts": np.zeros(len(self._frames.classes))}

    def run_epoch(self, epoch: int, before: Parameters) -> tuple[Parameters, dict[str, float]]:
        state, map_ = before["state"].copy(), self._frames.work.map
        rng, counts = np.random.default_rng([self._frames.seed, 1, epoch]), 0 * before["counts"]
        gradients, loss = np.empty((_PARTS, state.shape[1]), np.float32), 0.0
        cuts = np.cumsum([(m + 1) * n for m, n in self.shapes])[:-1]
        by_layer = self.shapes, np.hsplit(state, cuts), np.hsplit(gradients, cuts)
        descend = partial(self._gradient, layers_of(state[0], self.shapes))
        for step in range(epoch * self.n_steps, (epoch + 1) * self.n_steps):
            for own, classes in map_(descend, zip(gradients, rng.spawn(_PARTS), strict=True)):
                loss += own
                counts += np.bincount(classes[classes >= 0], minlength=len(counts))
            done = (step + 0.5) / (self._design.epochs * self.n_steps)
            update = partial(_update, np.float32(_RATE * min(done / _WARM_UP, 1 - done)))
            list(map_(update, enumerate(zip(*by_layer, strict=True), 1 - len(self.shapes))))
        after = {"state": state, "counts": before["counts"] + counts}
        return after, {"cross_entropy": loss / max(counts.sum(), 1)}

    def finished(self, state: Parameters) -> tuple[Parameters, Layer]:
        """Return what `train` does, for frames that are not standardised."""
        layers, counts = layers_of(state["state"][0].copy(), self.shapes), state["counts"]
        (weights, biases), last = layers[0], layers.pop()
        weights /= np.tile(self._scale, len(self._lags))[:, None]
        biases -= np.tile(self._mean, len(self._lags)) @ weights
        # A class with no frames must not gain from its prior of nothing.
        last.biases[:] -= np.log(np.where(counts > 0, counts, counts.max()) / counts.sum())
        arrays = {f"{k}.{n}": a for n, one in enumerate(layers) for k, a in one._asdict().items()}
        return arrays | {"lags": self._lags, "stride": np.array([self._stride])}, last

    def _gradient(
        self, layers: list[Layer], part: tuple[F32, np.random.Generator]
    ) -> tuple[float, I64]:
        (gradient, rng), frames, n = part, self._frames, self._n_chunks
        centres = self._chances.searchsorted(rng.random((n, 1, 1)) * self._chances[-1], "right")
        steps = self._stride * (np.arange(self._chunk)[:, None] - self._chunk // 2) + self._lags
        times = centres + np.rint(rng.uniform(1 - _STRETCH, 1 + _STRETCH, (n, 1, 1)) * steps)
        utterances = frames.offsets.searchsorted(centres, "right")
        inside = times.clip(frames.offsets[utterances - 1], frames.offsets[utterances] - 1)
        inputs = frames.x.take(inside.astype(np.int64), axis=0)  # (n, chunk, n_lags, dim)

        def noise(*shape: int) -> F32:
            return self._noise[rng.integers(_NOISE_VALUES) :][: math.prod(shape)].reshape(shape)

        gain, offset = noise(2, n, 1, 1, inputs.shape[3]) / 2
        inputs *= 1 + gain
        inputs += offset
        inputs += noise(*inputs.shape)
        own, at = (a[:, :, len(self._lags) // 2].ravel().astype(np.int64) for a in (times, inside))
        classes = np.where((own == at) & (frames.weights[at] > 0), frames.labels[at], -1)
        classes = classes[self._edge : len(classes) - self._edge]
        slopes = layers_of(gradient, self.shapes)
        return cross_entropy(layers, inputs.reshape(len(at), -1), classes, slopes), classes


def _update(rate: np.float32, layer: tuple[int, tuple[tuple[int, int], F32, F32]]) -> None:
    """Step one layer, which is numbered up to 0. The last, and all biases, go by Adam."""
    number, ((m, n), (values, means, squares), gradients) = layer
    gradient, cut = gradients.sum(axis=0), m * n if number else 0
    _adam(values[cut:], means[cut:], squares[cut:], gradient[cut:], rate)
    if cut:  # Muon (Jordan et al. 2024), with steps of Adam's size (Liu et al. 2025)
        means[:cut] = 0.95 * means[:cut] + gradient[:cut]
        step = orthogonalised((gradient[:cut] + 0.95 * means[:cut]).reshape(m, n))
        values[:cut] *= 1 - rate * _DECAY
        values[:cut] -= rate * 0.2 * math.sqrt(max(m, n)) * step.ravel()


def orthogonalised(matrix: F32) -> F32:
    """Bring its singular values near 1, by Newton-Schulz steps on the smaller Gram matrix."""
    if len(matrix) < matrix.shape[1]:
        return orthogonalised(matrix.T).T
    gram = _symmetric(matrix.T, matrix)
    size = math.sqrt(np.einsum("ij,ij", gram, gram, dtype="f8")) + 1e-20  # bounds its eigenvalues
    gram /= size
    whole = factor = _newton_factor(gram)
    for _ in range(_NEWTON_STEPS - 1):
        gram = _symmetric(_symmetric(factor, gram), factor)
        whole = _symmetric(whole, factor := _newton_factor(gram))
    return matmul(matrix, whole / np.float32(math.sqrt(size)))


def _newton_factor(gram: F32) -> F32:
    factor = _symmetric(gram, np.float32(2.0315) * gram) - np.float32(4.775) * gram
    factor[np.diag_indices_from(factor)] += 3.4445
    return factor


@leaf_kernel
def _adam(values: F32, means: F32, squares: F32, gradient: F32, rate: np.float32) -> None:
    """Kingma and Ba (2015), with the weights' decay kept apart. The warm-up covers its bias."""
    tiny, kept = np.float32(1e-12), np.float32(1 - rate * _DECAY)
    for i in range(len(values)):
        slope = gradient[i] + tiny  # or the means of a dead unit would sink into denormal numbers
        means[i] += np.float32(0.1) * (slope - means[i])
        squares[i] += np.float32(0.01) * (slope * slope - squares[i])
        values[i] = kept * values[i] - rate * means[i] / (np.sqrt(squares[i]) + np.float32(1e-4))
