"""Everything that recognition and alignment need, as one value."""

from dataclasses import dataclass, field

from asrfx.acoustic.lexicon import Lexicon
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.subspace import Blend
from asrfx.features.front_end import FrontEnd
from asrfx.search.decoder import Decoder, SearchSettings
from asrfx.search.grammar import Grammar


@dataclass(frozen=True, eq=False)
class Recogniser:
    acoustic: AcousticModel
    lexicon: Lexicon
    grammar: Grammar
    search: SearchSettings = field(default_factory=SearchSettings)
    bounded: bool = False  # whether silence must open and close every utterance, as in HTK
    warp_model: Mixtures | None = None  # chooses each speaker's VTLN warp
    # For the passes that adapt: the settings that `search` was tuned on top of. Tuned ones tend to
    # leave doubtful words out, and the transform then bends their frames to their neighbours.
    adapting_search: SearchSettings | None = None
    mllr: bool = False  # whether the means are adapted to each speaker, after any fMLLR
    blend: Blend | None = None  # for recognition: alignment and fMLLR go without

    @property
    def front_end(self) -> FrontEnd:
        return self.acoustic.pipeline.front_end

    def decoder(self) -> Decoder:
        hmms = self.acoustic.hmms
        return Decoder(hmms, self.lexicon, self.grammar, bounded=self.bounded, blend=self.blend)
