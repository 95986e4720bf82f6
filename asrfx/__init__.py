"""Speech-recognition experiments with HTK-style GMM-HMMs."""

from asrfx.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "__version__"]
