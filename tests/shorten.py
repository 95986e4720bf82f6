"""A small encoder of shorten-compressed SPHERE, using only the first-difference predictor."""

import numpy as np

_DIFFERENCE, _QUIT, _BLOCK_SIZE = 1, 4, 5


def _rice(value, width):
    return "0" * (value >> width) + f"{value % 2**width + 2**width:b}"


def _long(value):
    return _rice(value.bit_length(), 2) + _rice(value, value.bit_length())


def shorten_sphere(samples, rate, version=2, big_endian=False, checksum=None, ulaw=False):
    """Return the file for int16 `samples`, (n_samples, channels), or for ranks of µ-law codes."""
    n_samples, channels = samples.shape
    kind = 8 if ulaw else 3 if big_endian else 5
    bits = [_long(value) for value in (kind, channels, 256, 0, 0, 0)]
    residuals = np.diff(samples.astype(int), axis=0, prepend=0)
    for first in range(0, n_samples, 256):
        block = residuals[first : first + 256]
        if len(block) < 256:
            bits += [_rice(_BLOCK_SIZE, 2), _long(len(block))]
        for column in block.T.tolist():
            width = (sum(map(abs, column)) // len(column)).bit_length()
            bits += [_rice(_DIFFERENCE, 2), _rice(width, 3)]
            bits += [_rice(2 * x if x >= 0 else 2 * ~x + 1, width + 1) for x in column]
    stream = "".join(bits) + _rice(_QUIT, 2)
    stream += "0" * (-len(stream) % 32)
    coding = f"{'ulaw' if ulaw else 'pcm'},embedded-shorten-v" + (
        "2.00" if version == 2 else "1.09"
    )
    header = (
        f"NIST_1A\n   1024\nchannel_count -i {channels}\nsample_count -i {n_samples}\n"
        f"sample_rate -i {rate}\nsample_n_bytes -i {2 - ulaw}\n"
        f"sample_byte_format {'-s1 1' if ulaw else '-s2 10' if big_endian else '-s2 01'}\n"
        f"sample_coding -s{len(coding)} {coding}\n"
        f"sample_checksum -i {int(samples.sum()) % 2**16 if checksum is None else checksum}\n"
        "end_head\n"
    )
    body = int(stream, 2).to_bytes(len(stream) // 8, "big")
    return header.encode().ljust(1024) + b"ajkg" + bytes([version]) + body
