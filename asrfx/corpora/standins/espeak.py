"""Speaking with eSpeak NG, through a child process."""

import io
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import espeakng_loader
import numpy as np

from asrfx.arrays import F32


class Line(NamedTuple):
    text: str
    words_per_minute: int = 175
    pitch: int = 50  # 0 to 99, about the voice's own
    pitch_range: int = 50


class Speech(NamedTuple):
    samples: F32
    sample_rate: int
    phonemes: list[tuple[str, int]]  # eSpeak NG's name for each, and its first sample


def speak(voice: str, lines: Sequence[Line]) -> list[Speech]:
    """Speak in a voice such as "ja+f2". The same arguments always give the same samples."""
    request = {"library": espeakng_loader.get_library_path(), "voice": voice, "lines": lines}
    child = subprocess.run(
        [sys.executable, "-I", "-S", Path(__file__).resolve().with_name("espeak_child.py")],
        input=json.dumps(request).encode(),
        capture_output=True,
        cwd=Path(espeakng_loader.get_data_path()).parent,
    )
    if child.returncode != 0:
        why = child.stderr.decode(errors="replace").strip()
        raise RuntimeError(f"eSpeak NG stopped with status {child.returncode}: {why}")
    output, speeches = io.BytesIO(child.stdout), []
    for _ in lines:
        header = json.loads(output.readline())
        samples = np.frombuffer(output.read(header["bytes"]), np.int16).astype(np.float32)
        speeches.append(Speech(samples, header["rate"], [(n, at) for n, at in header["phonemes"]]))
    return speeches
