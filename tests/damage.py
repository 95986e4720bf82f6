"""Seeded damage to a file, for checking that readers fail only with clear messages."""

import random
import warnings

from asrfx.errors import InputError

_SPLICES = (
    b"",
    b"\n",
    b" ",
    b"-",
    b'"',
    b"\\",
    b"0",
    b"nan",
    b"1e999",
    b"9" * 25,
    b"\xff\xff",
    b"\0",
)


def survives_damage(path, read, trials=150):
    """Truncate and mutate the file. Reading must succeed quietly or raise an InputError."""
    original, generator, refused = path.read_bytes(), random.Random(0), 0
    for trial in range(trials):
        data = bytearray(original)
        # Half of the damage goes to the start, where the headers are.
        at = generator.randrange(min(len(data), 200) if trial % 2 else len(data))
        if trial % 5 == 0:
            del data[at:]
        elif trial % 5 < 3:
            data[at] = generator.randrange(256)
        else:
            data[at : at + generator.randrange(4)] = generator.choice(_SPLICES)
        path.write_bytes(data)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                read(path)
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    path.write_bytes(original)
    assert refused
