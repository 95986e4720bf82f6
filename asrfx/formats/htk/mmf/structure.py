"""What an MMF holds, as HTK sees it. Tied parts are the same Python object."""

from dataclasses import dataclass, field

from asrfx.arrays import F32


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: F32  # (dim,)
    variance: F32 | None = None  # (dim,), if diagonal
    precision: F32 | None = None  # (dim, dim), the inverse covariance, if full


@dataclass(frozen=True, eq=False)
class State:
    weights: F32  # (n_components,)
    components: tuple[Gaussian, ...]


@dataclass(frozen=True, eq=False)
class Hmm:
    states: tuple[State, ...]  # the emitting ones
    transitions: F32  # (n_states + 2, n_states + 2) probabilities, with entry and exit


@dataclass(frozen=True, eq=False)
class InputTransform:
    """Maps each feature vector x to `matrix @ x + bias` before the models see it."""

    kind: str  # the parameter kind of x
    matrix: F32  # (out_dim, in_dim); blocks are joined along its diagonal
    bias: F32 | None = None  # (out_dim,)
    before_qualifiers: bool = False  # <PREQUAL>: it applies to statics, before _D, _A and _Z


Macro = F32 | Gaussian | State | InputTransform


@dataclass(frozen=True, eq=False)
class ModelSet:
    kind: str  # the parameter kind, such as MFCC_E_D_A_Z
    dim: int  # of the Gaussians
    hmms: dict[str, Hmm]  # by physical name
    # Named parts, by (letter, name): "t" transitions, "s" State, "m" Gaussian, "u" mean,
    # "v" variance (such as varFloor1), "i" precision and "j" InputTransform.
    macros: dict[tuple[str, str], Macro] = field(default_factory=dict)
    input_transform: InputTransform | None = None
