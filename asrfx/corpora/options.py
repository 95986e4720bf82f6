"""Settings for reading a corpus, which a recipe gives as `corpus.<name>`."""

from dataclasses import dataclass
from typing import Literal

Layout = Literal[
    "speechocean762", "kaldi", "an4", "censrec3", "timit", "wsjcam0", "tidigits", "fsdd",
    "speech_commands", "japanese_words", "sidecar", "librispeech", "lhotse", "manifest", "prompts",
    "sphinx", "parquet", "librispeech_commands", "arabic_commands",
]  # fmt: skip
# Each column of a list with no header, in turn; or the headings of some columns of a table.
Columns = list[str] | dict[str, str]


@dataclass(frozen=True)
class CorpusOptions:
    """Relative paths are tried against the corpus folder, then the working folder."""

    layout: Layout | None = None  # None recognises it
    encoding: str | None = None  # of every text file; None reads Unicode only
    channel: int | Literal["mix"] | None = None  # counted from 0
    raw_sample_rate: int | None = None  # of audio with no header
    byte_order: Literal["little", "big"] | None = None  # likewise
    lexicon: str | None = None  # replaces the corpus's own
    lm: str | None = None  # an ARPA file, which replaces the corpus's own grammar
    unknown_words: Literal["error", "skip", "map", "guess"] = "error"  # in training transcripts
    timit_protocol: Literal["standard", "schaffoener"] = "standard"
    timit_test: Literal["core", "full"] = "core"
    tidigits_speakers: Literal["adults", "all"] = "adults"
    fsdd_task: Literal["digits", "strings"] = "digits"
    extra_lexicon: str | None = None  # adds words to the lexicon, or to CMUdict, and corrects them
    extra_text: str | None = None  # more sentences for the estimated grammar, one a line
    language: str | None = None  # of digits and letter case; None is English
    unit: Literal["word", "phone"] | None = None  # of the transcripts; None goes by the lexicon
    # The folders or lists of each split, with commas between; None goes by their names.
    train_sets: str | None = None
    dev_sets: str | None = None
    test_sets: str | None = None
    columns: Columns | None = None
