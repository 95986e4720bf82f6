"""Messages that the readers of audio share."""

from asrfx.errors import InputError
from asrfx.formats.streams import PathLike


def damaged(path: PathLike, evidence: str) -> InputError:
    return InputError(f"{path} is truncated or damaged: {evidence}. Copy it again.")


def needs_decoder(path: PathLike, kind: str) -> InputError:
    return InputError(f"{path} is {kind}. Install the decoder: pip install 'asrfx[audio]'.")
