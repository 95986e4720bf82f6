"""Reading MMFs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from asrfx.arrays import F32
from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.htk.mmf.structure import Gaussian, Hmm, InputTransform, Macro, ModelSet, State
from asrfx.formats.htk.mmf.tokens import END, Tokens
from asrfx.formats.htk.parameters import join_kind, split_kind
from asrfx.formats.streams import PathLike

_SUM_TOLERANCE = 0.01  # hand-written prototypes have 0.333 three times


def read_mmf(*paths: PathLike, encoding: str | None = None) -> ModelSet:
    """Read one model set from one or more files, such as `macros` and then `hmmdefs`."""
    parser = _Parser()
    for path in paths:
        parser.read(Tokens(path, encoding))
    names = ", ".join(map(str, paths))
    if not parser.hmms:
        raise InputError(f"{names} defines no models. Give the file that holds the ~h macros.")
    if parser.kind is None or parser.dim is None:
        raise InputError(
            f"{names} gives no parameter kind, such as <MFCC_E_D_A>. "
            "Put the file with the ~o macro first."
        )
    return ModelSet(parser.kind, parser.dim, parser.hmms, parser.macros, parser.input_transform)


def read_input_transform(path: PathLike) -> InputTransform:
    """Read the one transform of a file: bare, as a `~j` macro, or among models."""
    parser = _Parser()
    parser.read(Tokens(path, None))
    named = [macro for macro in parser.macros.values() if isinstance(macro, InputTransform)]
    if len(found := [parser.input_transform] if parser.input_transform else named) != 1:
        raise InputError(f"{path} has {len(found)} input transforms (~j). Give a file with one.")
    return found[0]


class _Parser:
    """Recursive descent, with a method for each kind of macro. The grammar has no recursion."""

    tokens: Tokens

    def __init__(self) -> None:
        self.kind: str | None = None
        self.dim: int | None = None
        self.input_transform: InputTransform | None = None
        self.hmms: dict[str, Hmm] = {}
        self.macros: dict[tuple[str, str], Macro] = {}
        self._readers: dict[str, Callable[[], Macro]] = {
            "~t": self._transitions,
            "~s": self._state,
            "~m": self._gaussian,
            "~u": self._mean,
            "~v": self._variance,
            "~i": self._precision,
            "~j": self._transform,
        }

    def read(self, tokens: Tokens) -> None:
        self.tokens = tokens
        while (mark := tokens.peek()) != END:
            if tokens.accept("~o"):
                self._options()
            elif mark == "<MMFIDMASK>":  # a file of one transform may leave it unnamed
                self.input_transform = self._transform()
            elif mark in ("~h", "<BEGINHMM>"):  # and so may a file of one model
                name = tokens.string() if tokens.accept("~h") else Path(tokens.path).name
                self._define(self.hmms, name, f'~h "{name}"', self._hmm)
            elif mark in self._readers and tokens.accept(mark):
                name = tokens.string()
                self._define(self.macros, (mark[1], name), f'{mark} "{name}"', self._readers[mark])
            else:
                raise tokens.unexpected("one of the macros ~o, ~h, ~s, ~t, ~m, ~u, ~v, ~i and ~j")

    def _define(self, table: dict[Any, Any], key: object, label: str, read: Callable) -> None:
        if key in table:
            raise self.tokens.error(f"{label} is defined twice. Keep one definition.")
        table[key] = read()

    def _part(self, mark: str) -> Any:
        """Read a reference to a macro, or a definition in its place."""
        if not self.tokens.accept(mark):
            return self._readers[mark]()
        name = self.tokens.string()
        if (mark[1], name) not in self.macros:
            raise self.tokens.error(
                f'{mark} "{name}" is used before it is defined. Put its definition first.'
            )
        return self.macros[mark[1], name]

    def _options(self) -> None:
        tokens = self.tokens
        while True:
            if tokens.accept("<STREAMINFO>"):
                tokens.integer("the number of streams", 1, 1)
                self._size()
            elif tokens.accept("<VECSIZE>"):
                self._size()
            elif tokens.accept("<HMMSETID>"):
                tokens.string()
            elif tokens.accept("<INPUTXFORM>"):
                self.input_transform = self._part("~j")
            elif kind := self._kind():
                if self.kind not in (None, kind):
                    raise tokens.error(f"the kind {kind} contradicts {self.kind}. Keep one.")
                self.kind = kind
            elif not any(map(tokens.accept, ("<NULLD>", "<DIAGC>", "<FULLC>"))):
                return

    def _kind(self) -> str | None:
        token = self.tokens.peek()
        parts = split_kind(token[1:-1]) if token.startswith("<") else None
        return join_kind(*parts) if parts and self.tokens.accept(token) else None

    def _size(self) -> int:
        size = self.tokens.integer("the vector size", 1, limits.VECTOR_SIZE)
        if self.dim not in (None, size):
            raise self.tokens.error(
                f"this vector has {size} elements, but the model set's have {self.dim}. "
                "Check that the files belong together."
            )
        self.dim = size
        return size

    def _hmm(self) -> Hmm:
        tokens = self.tokens
        tokens.expect("<BEGINHMM>")
        self._options()
        tokens.expect("<NUMSTATES>")
        size = tokens.integer("the number of states", 3, limits.HMM_STATES)
        self._options()
        states: dict[int, State] = {}
        while len(states) < size - 2:
            tokens.expect("<STATE>")
            index = tokens.integer("the state number", 2, size - 1)
            self._define(states, index, f"state {index}", lambda: self._part("~s"))
        transitions = self._part("~t")
        if len(transitions) != size:
            raise tokens.error(
                f"the model has {size} states, but its transitions have {len(transitions)}. "
                "Make them agree."
            )
        tokens.expect("<ENDHMM>")
        return Hmm(tuple(states[index] for index in sorted(states)), transitions)

    def _state(self) -> State:
        tokens, size = self.tokens, 1
        if tokens.accept("<NUMMIXES>"):
            size = tokens.integer("the number of components", 1, limits.MIXTURE_COMPONENTS)
        if tokens.accept("<SWEIGHTS>"):
            tokens.integer("the number of streams", 1, 1)
            if tokens.floats(1)[0] != 1:
                raise tokens.error("asrfx cannot express <SWEIGHTS> other than 1. Remove them.")
        if tokens.accept("<STREAM>"):
            tokens.integer("the stream number", 1, 1)
        if size == 1 and tokens.peek() != "<MIXTURE>":
            return State(np.ones(1, np.float32), (self._part("~m"),))
        mixture: dict[int, tuple[float, Gaussian]] = {}
        while not mixture or tokens.peek() == "<MIXTURE>":  # HTK leaves out defunct components
            tokens.expect("<MIXTURE>")
            index = tokens.integer("the component number", 1, size)
            label = f"component {index}"
            self._define(mixture, index, label, lambda: (tokens.floats(1)[0], self._part("~m")))
        weights, components = zip(*(mixture[index] for index in sorted(mixture)), strict=True)
        return State(self._probabilities(np.array(weights), "mixture weights"), components)

    def _gaussian(self) -> Gaussian:
        tokens = self.tokens
        if tokens.accept("<RCLASS>"):
            tokens.integer("the regression class", 0, 2**15 - 1)
        mean = self._part("~u")
        if tokens.peek() in ("~i", "<INVCOVAR>"):
            gaussian = Gaussian(mean, precision=self._part("~i"))
        else:
            gaussian = Gaussian(mean, self._part("~v"))
        if tokens.accept("<GCONST>"):  # it follows from the covariance
            tokens.floats(1)
        return gaussian

    def _mean(self) -> F32:
        self.tokens.expect("<MEAN>")
        return self.tokens.floats(self._size())

    def _variance(self) -> F32:
        self.tokens.expect("<VARIANCE>")
        variance = self.tokens.floats(self._size())
        if variance.min() <= 0:
            raise self.tokens.error("a variance is not positive. Train with a variance floor.")
        return variance

    def _precision(self) -> F32:
        self.tokens.expect("<INVCOVAR>")
        size = self._size()
        triangle = self.tokens.floats(size * (size + 1) // 2)
        precision = np.empty((size, size), np.float32)
        precision[np.triu_indices(size)] = precision.T[np.triu_indices(size)] = triangle
        if np.linalg.eigvalsh(precision.astype(np.float64))[0] <= 0:
            raise self.tokens.error("<INVCOVAR> is not positive definite. Train with a floor.")
        return precision

    def _transitions(self) -> F32:
        self.tokens.expect("<TRANSP>")
        size = self.tokens.integer("the number of states", 3, limits.HMM_STATES)
        transitions = self.tokens.floats(size * size).reshape(size, size)
        self._probabilities(transitions[:-1], "transition probabilities")
        return transitions

    def _probabilities(self, rows: F32, what: str) -> F32:
        if rows.min() < 0 or np.abs(rows.sum(-1, dtype=np.float64) - 1).max() > _SUM_TOLERANCE:
            raise self.tokens.error(f"these {what} are negative or do not sum to 1. Correct them.")
        return rows

    def _transform(self) -> InputTransform:
        tokens, most = self.tokens, limits.VECTOR_SIZE
        tokens.expect("<MMFIDMASK>")
        tokens.string()
        if not (kind := self._kind()):
            raise tokens.unexpected("the transform's parameter kind")
        before_qualifiers = tokens.accept("<PREQUAL>")
        tokens.expect("<LINXFORM>")
        tokens.expect("<VECSIZE>")
        tokens.integer("the vector size", 1, most, size=4)
        bias = None
        if tokens.accept("<OFFSET>"):
            tokens.expect("<BIAS>")
            bias = tokens.floats(tokens.integer("the bias's size", 1, most))
        if tokens.accept("<LOGDET>"):
            tokens.floats(1)
        tokens.expect("<BLOCKINFO>")
        n_blocks = tokens.integer("the number of blocks", 1, most, size=4)
        for _ in range(n_blocks):
            tokens.integer("the block size", 1, most, size=4)
        blocks, n_rows, n_columns = [], 0, 0
        for index in range(1, n_blocks + 1):
            tokens.expect("<BLOCK>")
            tokens.integer("the block number", index, index, size=4)
            tokens.expect("<XFORM>")
            height = tokens.integer("the number of rows", 1, most - n_rows)
            width = tokens.integer("the number of columns", 1, most - n_columns)
            blocks.append(tokens.floats(height * width).reshape(height, width))
            n_rows, n_columns = n_rows + height, n_columns + width
        if bias is not None and len(bias) != n_rows:
            raise tokens.error(f"the bias has {len(bias)} elements, for {n_rows} rows. Correct it.")
        from scipy.linalg import block_diag

        return InputTransform(kind, block_diag(*blocks), bias, before_qualifiers)
