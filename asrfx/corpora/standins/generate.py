"""Generating a stand-in, a speaker at a time."""

import importlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tqdm import tqdm

from asrfx.corpora.layouts import SYNTHETIC_MARKER
from asrfx.corpora.standins.voices import write_lines


def generate(name: str, folder: Path, size: float, jobs: int, progress: bool) -> None:
    """Fill the empty `folder`. Each speaker has its own seeds and process, so order is free."""
    notice = f"Synthetic speech that asrfx made with eSpeak NG. It holds nothing of {name.upper()}."
    write_lines(folder / SYNTHETIC_MARKER, [notice])
    work = importlib.import_module(f"asrfx.corpora.standins.{name}").plan(folder, size)
    with ThreadPoolExecutor(max(1, jobs)) as pool:
        done = pool.map(lambda job: job(), work)  # cancels the rest if one fails, or on Ctrl-C
        label = f"synthesising a stand-in for {name}"
        for _ in tqdm(done, label, len(work), unit="speaker", disable=None if progress else True):
            pass
