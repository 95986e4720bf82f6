import dataclasses
import json
import subprocess
import sys

import pytest

from asrfx.errors import InputError
from asrfx.features.front_end import FrontEnd


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "lpc"}, {"deltas": 4}, {"filters": 24.5}, {"cepstra": 24}, {"high_hz": 9000},
        {"low_hz": 8000}, {"window_ms": float("nan")}, {"use_power": "yes"}, {"lifter": True},
        {"energy": "c0", "kind": "fbank"}, {"shift_ms": 0.1, "sample_rate": 8000},
    ],
)  # fmt: skip
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        FrontEnd(**settings)


def test_equal_settings_store_alike():
    first, second = FrontEnd(window_ms=20, filters=24.0), FrontEnd(window_ms=20.0)
    assert json.dumps(dataclasses.asdict(first)) == json.dumps(dataclasses.asdict(second))


def test_importing_settings_and_counts_loads_no_compiler():
    code = (
        "import sys, asrfx.features.front_end, asrfx.scoring.edits, asrfx.formats.audio;"
        "sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
