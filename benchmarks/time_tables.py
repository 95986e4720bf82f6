"""The manual's tables of times and origins. Each function yields its headings, then its rows."""

from collections.abc import Iterator

from stored import load

Table = Iterator[list[str]]


def _amount(x: float) -> str:
    """Three digits or so, as a rerun keeps no more."""
    return f"{x:,.{(x < 100) + (x < 1) + (x < 0.1)}f}"


def _timing(row: dict) -> tuple[str, str]:
    others = "; ".join(f"{name} {_amount(wall)}" for name, wall in row["others"].items())
    return others, others and f"{min(row['others'].values()) / row['wall']:.1f}"


def timings(*names: str) -> Table:
    """A name such as `an4=AN4` keeps a section's whole processes alone, under that title."""
    yield ["Work", "Wall, s", "CPU, s", "GB", "Others' wall, s", "Times faster", "Note"]
    for name, _, title in (one.partition("=") for one in names):
        for row in load(name)["timings"]:
            work = f"{title}: {row['work'][0].lower()}{row['work'][1:]}" if title else row["work"]
            memory = f"{row['peak_gb']:.2f}" if row["peak_gb"] else ""
            if memory or not title:
                own = _amount(row["wall"]), _amount(row["cpu"]), memory
                yield [work, *own, *_timing(row), row["note"]]


def headline_speed() -> Table:
    yield ["", "asrfx, s", "Peers, s", "Times faster"]
    for name, title, work in (
        ("phones", "Phones, 2.9 hours: audio to the triphone error", "Audio to the triphone error"),
        ("phones", "Phones: flat start to tied triphones", "Flat start to tied triphones"),
        ("phones", "Phones: decoding, with its tuning", "Decoding with its tuning"),
        ("words", "Words, 5.3 hours: audio to the speaker-adaptive error", "Words: audio"),
        ("words", "Words: decoding with that system", "Words: decoding"),
    ):
        [row] = (row for row in load(name)["timings"] if row["work"].startswith(work))
        yield [title, _amount(row["wall"]), *_timing(row)]


def origins(*names: str) -> Table:
    yield ["Processor", "`BENCH`, and its commit"]
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(load(name)["processor"], []).append(f"`{name}` {load(name)['commit']}")
    for processor, some in found.items():
        yield [processor, ", ".join(some)]


def commands(*names: str) -> Table:
    yield ["`BENCH`", "Command", "Commit", "Processor"]
    for name, run in zip(names, map(load, names), strict=True):
        yield [f"`{name}`", f"`{run['command']}`", run["commit"], run["processor"]]
