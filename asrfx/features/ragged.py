"""The check that stands between concatenated utterances and the kernels that read them."""

import numpy as np

from asrfx.arrays import F32, I64


def checked_utterances(frames: F32, offsets: I64) -> tuple[F32, I64]:
    """Return packed, read-only views, so that mapped and ordinary arrays share one compilation."""
    frames = np.ascontiguousarray(frames, np.float32).view()
    offsets = np.ascontiguousarray(offsets, np.int64).view()
    if frames.ndim != 2 or offsets.ndim != 1 or not len(offsets):
        raise ValueError(f"frames have shape {frames.shape} and offsets {offsets.shape}")
    if offsets[0] != 0 or offsets[-1] != len(frames) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError(f"offsets must rise from 0 to the number of frames, {len(frames)}")
    frames.flags.writeable = offsets.flags.writeable = False
    return frames, offsets
