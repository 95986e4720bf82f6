"""The TIMIT stand-in. Its phone labels are what eSpeak NG reports having said."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from asrfx.corpora.readers.timit import CORE_SPEAKERS, DEV_SPEAKERS
from asrfx.corpora.standins.espeak import Speech
from asrfx.corpora.standins.voices import (
    Job,
    Speaker,
    cast,
    deal,
    new_file,
    perform,
    pick_up,
    read_texts,
    shrunk,
    write_lines,
)
from asrfx.formats.audio import write_sphere

_RATE = 16000
# Each split's speakers, the sentences that each reads, and its own part of the sentence list.
_SPLITS = {
    "train": ([f"{'fmm'[i % 3]}zz{chr(97 + i // 10)}{i % 10}" for i in range(60)], 8, slice(100)),
    "dev": (DEV_SPEAKERS, 2, slice(100, 116)),
    "test": (CORE_SPEAKERS, 6, slice(116, None)),
}
_LABELS = {
    name: labels.split("+")
    for entry in """
    p=pcl+p t=tcl+t t2=tcl+t k=kcl+k b=bcl+b d=dcl+d g=gcl+g tS=tcl+ch dZ=dcl+jh t#=dx ?=q
    f=f v=v T=th D=dh s=s z=z S=sh Z=zh h=hh m=m n=n N=ng n-=en l=l @L=el r=r r-=r w=w j=y
    i:=iy i=iy I=ih I2,I#=ix E=eh a,aa=ae A:,0=aa O:,O,O2=ao U=uh u:=uw V=ah @,@2,@5,@-,a#=ax
    3=axr 3:=er eI=ey aI=ay OI=oy aU=aw oU=ow A@=aa+r O@,o@=ao+r e@=eh+r i@3=ih+r i@=iy+ax
    U@=uh+r aI3=ay+axr aI@=ay+ax
    """.split()  # noqa: SIM905
    for names, labels in [entry.split("=")]
    for name in names.split(",")
}


def plan(folder: Path, size: float) -> list[Job]:
    sentences = read_texts("english_sentences")
    jobs: list[Job] = []
    for split, (names, each, part) in _SPLITS.items():
        chosen = names[: shrunk(len(names), size)]
        for turn, speaker in enumerate(cast(split, chosen, lambda name: name[0] == "f")):
            hand = deal(sentences[part], turn, shrunk(each, size))
            script = {f"SX{sentences.index(text) + 3}": text for text in hand}
            if turn == 0:
                script["SA1"] = sentences[0]  # for the reader to leave out
            place = folder / ("TRAIN" if split == "train" else "TEST") / f"DR{turn % 8 + 1}"
            jobs.append(partial(_record, place / speaker.name.upper(), speaker, script))
    return jobs


def _record(folder: Path, speaker: Speaker, script: dict[str, str]) -> None:
    speeches = perform(speaker, "en-us", list(script.values()), _RATE)
    for (name, text), speech in zip(script.items(), speeches, strict=True):
        samples = pick_up(speech, "studio", f"{speaker.name}_{name}")
        write_sphere(new_file(folder / f"{name}.WAV"), samples, _RATE)
        write_lines(folder / f"{name}.TXT", [f"0 {len(samples)} {text.capitalize()}."])
        labels, starts = zip(*_timed_labels(speech), strict=True)
        rows = zip(starts, (*starts[1:], len(samples)), labels, strict=True)
        write_lines(
            folder / f"{name}.PHN", [f"{start} {end} {label}" for start, end, label in rows]
        )


def _timed_labels(speech: Speech) -> Iterator[tuple[str, int]]:
    """Yield labels and their first samples. A phoneme with two labels is simply halved."""
    yield "h#", 0
    events = [(name.lstrip("',"), start) for name, start in speech.phonemes if name != ";"]
    last = max(i for i, (name, _) in enumerate(events) if not name.startswith("_"))
    for (name, start), (_, end) in pairwise(events[: last + 2]):
        if not name.startswith("_"):
            labels = _LABELS[name]
            yield from ((x, start + i * (end - start) // len(labels)) for i, x in enumerate(labels))
        elif end - start > 0.05 * _RATE:
            yield "pau", start
    yield "h#", events[last + 1][1]
