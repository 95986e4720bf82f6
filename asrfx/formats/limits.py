"""Size limits, set above anything real, so that a damaged file is refused quickly."""

from asrfx.errors import InputError

FILE_BYTES = 2**31  # any file read whole, after decompression
HEADER_BYTES = 2**20  # a SPHERE header, or an HTK configuration
CONFIG_FILES = 32  # an HTK configuration and those that it includes
WAV_CHUNKS = 1_000  # before the samples
AUDIO_SAMPLES = 2**30  # read at once, over all channels: 18 hours at 16 kHz
AUDIO_CHANNELS = 256
SAMPLE_RATES = (1_000, 768_000)
NGRAM_ORDER = 16
GRAMMAR_DEPTH = 100  # of brackets, in HParse's notation
GRAMMAR_STEPS = 3_000_000  # links followed in making a word network deterministic
GRAMMAR_SCORE = 1e12  # of a link; HTK's logarithm of zero is -1e10
VECTOR_SIZE = 8_191  # the most that an HTK parameter file can hold
HMM_STATES = 1_000  # in one model
MIXTURE_COMPONENTS = 32_767  # in one state
LATTICE_ITEMS = 50_000_000  # nodes, or links


def check_range(value: int, low: int, high: int, what: str, where: object) -> int:
    """Return `value`, a size that a file declares, if it is between `low` and `high`."""
    if not low <= value <= high:
        raise InputError(
            f"{where}: {what} is {value}, but asrfx reads {low:,} to {high:,}. "
            "Check that the file is whole and of the right format."
        )
    return value
