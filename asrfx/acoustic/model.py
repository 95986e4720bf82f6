"""An acoustic model: HMMs together with the features that they describe."""

from dataclasses import dataclass, replace

from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.mixtures import Mixtures
from asrfx.features.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class AcousticModel:
    pipeline: Pipeline
    hmms: HmmSet
    # After speaker-adaptive training `hmms` describes adapted frames. These densities describe
    # the frames before adaptation, for a first pass.
    unadapted: Mixtures | None = None

    def __post_init__(self) -> None:
        for mixtures in filter(None, (self.hmms.mixtures, self.unadapted)):
            if (mixtures.dim, mixtures.n_pdfs) != (self.pipeline.dim, self.hmms.mixtures.n_pdfs):
                raise ValueError(f"the Gaussians do not fit {self.pipeline.dim}-dimensional frames")

    def with_mixtures(self, mixtures: Mixtures) -> "AcousticModel":
        return replace(self, hmms=replace(self.hmms, mixtures=mixtures))

    def first_pass(self) -> "AcousticModel":
        """Return the model for frames that are not adapted."""
        if self.unadapted is None:
            return self
        return replace(self, unadapted=None).with_mixtures(self.unadapted)
