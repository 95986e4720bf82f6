"""The TIDIGITS stand-in."""

from functools import partial
from pathlib import Path

from asrfx.corpora.corpus import seed_of
from asrfx.corpora.readers.tidigits import WORDS
from asrfx.corpora.standins.voices import Job, Speaker, new_file, perform, pick_up, shrunk
from asrfx.formats.audio import write_sphere

_RATE = 20000
_LENGTHS = (7, 4, 1, 3, 5, 2, 1)  # two sevenths of the real strings are single digits
_STRINGS_EACH = 21
_SPEAKERS = {
    "train": {"man": 22, "woman": 22, "boy": 1, "girl": 1},
    "test": {"man": 14, "woman": 2, "boy": 1, "girl": 1},
}


def plan(folder: Path, size: float) -> list[Job]:
    jobs: list[Job] = []
    for split, kinds in _SPEAKERS.items():
        for kind, count in kinds.items():
            for index in range(shrunk(count, size, 1)):
                initials = ("a" if split == "train" else "t") + chr(ord("a") + index)
                child = kind in ("boy", "girl")
                voice = index + {"boy": 2, "girl": 3}.get(kind, 0)  # after the test set's women
                speaker = Speaker(f"{kind}_{initials}", split, kind != "man", voice, child)
                age = "children" if child else "adults"
                place = folder / "data" / age / split / kind / initials
                jobs.append(partial(_record, place, speaker, shrunk(_STRINGS_EACH, size, 4)))
    return jobs


def _record(folder: Path, speaker: Speaker, count: int) -> None:
    symbols, names = sorted(WORDS), []
    for i in range(count):
        seeds = (seed_of(speaker.name, i, place) for place in range(_LENGTHS[i % len(_LENGTHS)]))
        string = "".join(symbols[seed % len(symbols)] for seed in seeds)
        names += [name for name in (f"{string}a", f"{string}b") if name not in names][:1]
    texts = [" ".join(WORDS[symbol] for symbol in name[:-1]) for name in names]
    for name, speech in zip(names, perform(speaker, "en-us", texts, _RATE), strict=True):
        samples = pick_up(speech, "studio", f"{speaker.name}_{name}")
        write_sphere(new_file(folder / f"{name}.wav"), samples, _RATE)
