"""The recipe keys `mce` and `filterbank_transform`. docs/mce.md describes them."""

from typing import Annotated, Literal

from pydantic import Field

from asrfx.features.front_end import FrontEnd
from asrfx.recipe.block import Settings

_Positive = Annotated[float, Field(gt=0)]
_Count = Annotated[int, Field(ge=1, le=1000)]


class MceSettings(Settings):
    update: Literal["models", "transform", "both"] = "models"
    epochs: _Count = 6
    n_best: _Count = 5
    eta: _Positive | None = None
    gamma: _Positive | None = None
    model_step: _Positive = 2.0
    transform_step: _Positive = 0.4
    batch: _Count = 8
    seed: Annotated[int, Field(ge=0)] = 0


class FilterbankSettings(Settings):
    start: Literal["lda", "dct"] = "lda"
    version: Literal["joint", "shared", "separate"] = "shared"
    dim: _Count = 26

    def fault(self, front_end: FrontEnd) -> str | None:
        """Say why these keys cannot work on this front end, if they cannot."""
        if front_end.kind != "fbank":
            return (
                f"filterbank_transform needs log filterbanks, but features.kind is "
                f"{front_end.kind}. Give this system features: {{kind: fbank}}."
            )
        if not front_end.absolute_energy:
            return "filterbank_transform needs every static. Set features.absolute_energy to true."
        if (self.version, self.start) == ("joint", "lda"):
            if self.dim <= front_end.dim:
                return None
            return (
                f"filterbank_transform.dim is {self.dim}, but the front end has only "
                f"{front_end.dim} features. Set it to that or less."
            )
        orders, energy = 1 + front_end.deltas, int(front_end.has_log_energy)
        most = front_end.filters - (self.start == "dct")
        allowed = range(orders * (1 + energy), orders * (most + energy) + 1, orders)
        if self.dim in allowed:
            return None
        return (
            f"filterbank_transform.dim is {self.dim}, but it counts the outputs"
            f"{' and the log energy' * energy} of the statics and of each order of deltas. "
            f"Set it to a multiple of {orders} from {allowed[0]} to {allowed[-1]}."
        )
