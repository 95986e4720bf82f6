"""CSV, TSV and JSON manifests: one file, a file for each split, or a folder for each."""

import math
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from pathlib import Path

from asrfx.corpora.corpus import Corpus, Recording, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, entries, locate, subfolders, token
from asrfx.corpora.manifest_rows import JSON_SUFFIXES, TABLE_SUFFIXES, Row, kind_of, read_rows
from asrfx.corpora.options import CorpusOptions
from asrfx.corpora.split_names import chosen_sets, split_named, split_suggested
from asrfx.errors import InputError, listing
from asrfx.formats.json_records import read_records

_SUFFIXES = (*TABLE_SUFFIXES, *JSON_SUFFIXES)
_WHOLE = ("manifest", "metadata")
_LENGTH_TOLERANCE = 0.1  # seconds by which decoders differ on a file's length


def matches(path: Path) -> bool:
    return any(_is_manifest(file) for file in _candidates(path))


def resembles(path: Path) -> bool:
    """Whether to read it all the same, and so say what is wrong with it."""
    return any(file == path or _is_meant(file, name) for file, name in _candidates(path).items())


def _is_meant(file: Path, name: str) -> bool:
    """Whether a file that is no sound manifest was meant for one. Much JSON is something else."""
    if kind_of(file) != ".json" or "manifest" in file.name.lower():
        return True
    try:
        if name.lower() in _WHOLE or split_named(name):
            next(read_records(file, "latin-1"), None)
    except InputError:
        return True
    return False


def _is_manifest(path: Path) -> bool:
    try:
        next(read_rows(Draft(path.parent, CorpusOptions(encoding="latin-1")), path), None)
    except InputError:
        return False
    return True


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _candidates(path: Path) -> dict[Path, str]:
    """Return the files that may be manifests, each with the name that tells its split."""
    if path.is_file():
        return {path: ""} if kind_of(path) in (*_SUFFIXES, ".txt", ".list") else {}
    files = {file: _stem(file) for file in entries(path).values() if kind_of(file) in _SUFFIXES}
    names = [stem + suffix for stem in _WHOLE for suffix in _SUFFIXES] + ["data.list"]
    folders = [*subfolders(path), *subfolders(child(path, "data"))]
    return files | {
        file: folder.name
        for folder in folders
        if split_suggested(folder.name) and (file := child(folder, *names))
    }


def _names_a_split(name: str) -> bool:
    return bool(split_named(name) or ("manifest" in name.lower() and split_suggested(name)))


def _manifests(path: Path) -> dict[Path, str]:
    """Choose among the candidates. A table is preferred to JSON, which may be made from it."""
    found = _candidates(path)
    if len(found) > 1:
        named = {f for f, n in found.items() if _names_a_split(n) and _is_meant(f, n)}
        found = {f: n for f, n in found.items() if f in named or _is_manifest(f)} or found
    tables = {name for file, name in found.items() if kind_of(file) in TABLE_SUFFIXES}
    found = {f: n for f, n in found.items() if kind_of(f) in TABLE_SUFFIXES or n not in tables}
    whole = {file: "" for file, name in found.items() if name.lower() in _WHOLE}
    plainly_divided = any(split_named(n) and f.parent == path for f, n in found.items())
    if len(whole) == 1 and not plainly_divided:
        return whole
    return dict.fromkeys(found, "") if len(found) == 1 and not plainly_divided else found


def read(path: Path, options: CorpusOptions) -> Corpus:
    draft, files = Draft(path.parent if path.is_file() else path, options), _manifests(path)
    divided = any(map(split_suggested, files.values())) or chosen_sets(options)
    if not files or (len(files) > 1 and not divided):
        raise InputError(
            f"{path} holds {len(files)} CSV, TSV or JSON files, so its manifest is not clear.\n"
            "  Pass the manifest itself, or name them train.csv and test.csv."
        )
    others = [str(f.relative_to(draft.folder)) for f in _candidates(path) if f not in files]
    draft.passed_over("being no manifests of the corpus", others)
    splits = {"": ""} if "" in files.values() else draft.assign(list(files.values()))
    rows = [
        (splits[name], file, row)
        for file, name in files.items()
        if name in splits
        for row in read_rows(draft, file)
    ]
    _add_all(draft, rows, several=len(files) > 1)
    return draft.finish(_stem(path) if path.is_file() else path.name)


def _add_all(draft: Draft, rows: list[tuple[str, Path, Row]], several: bool) -> None:
    """Each row comes with its file, and the split that the file's name gives it, if any."""
    labels = list(dict.fromkeys(cells["split"] for *_, (_, cells) in rows if cells.get("split")))
    by_setting = draft.assign(labels) if labels and chosen_sets(draft.options) else None
    # Hugging Face's one metadata file may name audio in train/ and test/.
    by_folder = {
        _folder_split(cells["audio"])
        for _, file, (_, cells) in rows
        if _stem(file).lower() == "metadata"
    }
    stems = Counter(
        (split, Path(audio).stem) for split, audio in {(s, c["audio"]) for s, _, (_, c) in rows}
    )
    for named, file, (where, cells) in rows:
        if empty := [c for c in ("audio", "speaker", "id", "split") if cells.get(c) == ""]:
            case = f"{where} has no {' or '.join(empty)}"
            draft.error("empty cells", case, "Fill them in, or remove the row or the column.")
            continue
        split: str | None = named or "train"
        if "split" in cells:
            split = (split_suggested if by_setting is None else by_setting.get)(cells["split"])
        elif not named and "train" in by_folder and None not in by_folder:
            split = _folder_split(cells["audio"])
        if split is None and by_setting is None:
            remedy = "Use train, dev or test, or set corpus.train_sets, dev_sets and test_sets."
            draft.error("unknown splits", f"{where}: '{cells['split']}'", remedy)
        elif split and (audio := _audio(draft, file, where, cells)):
            name = audio.path.stem
            if stems[named, Path(cells["audio"]).stem] > 1:
                name = re.sub(r"[/\\]+", "-", cells["audio"].removesuffix(audio.path.suffix))
                name = name.lstrip(".-")
            timed = audio.start or (cells.keys() & {"end", "end_ms"} and audio.end)
            name = token(cells.get("id") or name + (f"-{audio.start:09.3f}" if timed else ""))
            if "speaker" not in cells:
                draft.notes.append("No speakers are named, so each utterance counts as a speaker.")
            speaker, words = token(cells.get("speaker", name)), tuple(cells["text"].split())
            draft.add(split, Utterance(name, speaker, words, audio), several)


def _folder_split(audio: str) -> str | None:
    return next(filter(None, map(split_named, re.split(r"[/\\]", audio)[:-1])), None)


def _audio(draft: Draft, file: Path, where: str, cells: dict[str, str]) -> Recording | None:
    near = (file.parent, file.parent / "clips", file.parent / "wavs", file.parent / "audio")
    whole = draft.recording(locate(cells["audio"], *near, *draft.bases))
    start, end, duration = (_seconds(cells, column) for column in ("start", "end", "duration"))
    if start is None and end is None:
        return whole if duration is None else _beginning(draft, whole, duration, where, cells)
    start = start or 0.0
    if end is None and duration is not None:
        end = round(start + duration, 6)
    if 0 <= start < math.inf and (end is None or start < end < math.inf):
        return whole.part(start, end)
    times = [f"{c} '{cell}'" for c, cell in cells.items() if c.startswith(("start", "end", "dur"))]
    remedy = "Give seconds, like 1.25, with 0 <= start < end."
    draft.error("malformed times", f"{where}: {listing(times)}", remedy)
    return None


def _beginning(
    draft: Draft, whole: Recording, duration: float, where: str, cells: dict[str, str]
) -> Recording:
    """A duration with no start is mostly the file's length, rounded. If not, it is a segment."""
    with suppress(InputError):  # reported when the corpus is checked
        length = whole.info().n_samples / whole.info().sample_rate
        rounding = 1.0 if cells.get("duration", "").isdecimal() else _LENGTH_TOLERANCE
        if 0 < duration < length - rounding:
            draft.notes.append("Where a duration is less than its file's, only that much is read.")
            return whole.part(0.0, duration)
        if not abs(duration - length) <= rounding:
            case = f"{where} gives {duration:g} s, and {whole} lasts {length:g} s"
            remedy = "The files are read whole. Check that no speech is missing from them."
            draft.findings.add("warning", "durations that do not fit their audio", case, remedy)
    return whole


def _seconds(cells: dict[str, str], column: str) -> float | None:
    """Return None for an empty cell, and NaN for one that holds no time."""
    scale = 1 if cells.get(column) else 1000
    text = unicodedata.normalize("NFKC", cells.get(column) or cells.get(f"{column}_ms", ""))
    # A comma before exactly three digits might group thousands; any other is a decimal comma.
    text = re.sub(r",(?!\d{3}$)|(?<=^0),", ".", text)
    clock = re.fullmatch(r"(?:(\d{1,3}):)?(\d{1,3}):(\d\d(?:[.,]\d+)?)", text)
    try:
        if clock:
            return (
                3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            )
        return float(text) / scale if text else None
    except ValueError:
        return math.nan
