"""Kaldi data folders: wav.scp (or feats.scp) and text, with optional utt2spk and segments."""

import math
import re
import shlex
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Literal

from asrfx.corpora.corpus import Audio, Corpus, Recording, StoredFeatures, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, locate, split_named, subfolders
from asrfx.corpora.options import CorpusOptions
from asrfx.errors import listing
from asrfx.formats.kaldi_matrices import read_scp

# An id's audio, or None where a fault has been reported, and the "file:line" that gave it.
_Sources = dict[str, tuple[Audio | None, str]]

# The options of each program that only convert a file. What is left must be the file's name.
_PLAIN_OPTIONS = {
    "sph2pipe": r"-f (wav|rif|sph)|-p|-c (?P<channel>[12])",
    "flac": r"-[cds]+|--(decode|stdout|silent|totally-silent)",
    "sox": r"-t \.?(wav|flac|sph|mp3|ogg)|-b 16|-e signed(-integer)?|-(r \d+k?|c (?P<mix>1))|-",
    "cat": r"--",
}


def matches(folder: Path) -> bool:
    return any(map(_is_data, [folder, *(f for f in subfolders(folder) if split_named(f.name))]))


def _is_data(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("wav.scp", "feats.scp", "text"))


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    found = [sub for sub in subfolders(folder) if _is_data(sub)]
    named = [(split, sub) for sub in found if (split := split_named(sub.name))]
    for split, sub in named or [("train", folder)]:
        _read_split(draft, split, sub)
    if others := [sub.name for sub in found if not split_named(sub.name)]:
        draft.notes.append(f"Not read, as they are not train, dev or test*: {listing(others)}.")
    return draft.finish(folder.name)


def _read_split(draft: Draft, split: str, folder: Path) -> None:
    texts = draft.table(draft.require(folder, "text"))
    listed, sources = _sources(draft, folder)
    utt2spk = child(folder, "utt2spk")
    speakers = draft.table(utt2spk) if utt2spk else {name: (name, "") for name in texts}
    if utt2spk is None:
        draft.notes.append("Where there is no utt2spk, each utterance counts as a speaker.")

    for name, (text, where) in texts.items():
        speaker = "_".join(speakers.get(name, ("", ""))[0].split())
        if name not in sources:
            remedy = f"Add them to {listed}, or remove the transcripts."
            draft.error("transcripts with no audio", f"{name} at {where}", remedy)
        elif not speaker:
            remedy = f"Add a line 'UTTERANCE SPEAKER' for each to {utt2spk}."
            draft.error("utterances with no speaker", f"{name} at {where}", remedy)
        elif (audio := sources[name][0]) is not None:
            draft.add(split, Utterance(name, speaker, tuple(text.split()), audio))
    for name, (_, where) in sources.items():
        if name not in texts:
            remedy = f"Add them to {folder / 'text'}, or remove them from {listed.name}."
            draft.error("audio with no transcript", f"{name} at {where}", remedy)


def _sources(draft: Draft, folder: Path) -> tuple[Path, _Sources]:
    """Return the file that lists the utterances, and their audio."""
    listed = draft.require(folder, "wav.scp", "feats.scp")
    sources: _Sources = {}
    if listed.name.lower() == "feats.scp":
        draft.notes.append("There is no wav.scp, so the features in feats.scp are used as given.")
        for name, place in read_scp(listed, draft.options.encoding).items():
            path = locate(str(place.path), folder, draft.folder, Path.cwd())
            sources[name] = (StoredFeatures(replace(place, path=path)), str(listed))
        return listed, sources
    for name, (entry, where) in draft.table(listed).items():
        sources[name] = (_recording(draft, entry, where, folder), where)
    if segments := child(folder, "segments"):
        return segments, _segments(draft, segments, sources)
    return listed, sources


def _recording(draft: Draft, entry: str, where: str, folder: Path) -> Recording | None:
    if not entry:
        draft.error("ids with no audio file", where, "Write each line as 'ID PATH'.")
        return None
    if not entry.endswith("|"):
        return draft.recording(locate(entry, folder, draft.folder))
    if (converted := _converted_file(entry[:-1])) is None:
        remedy = (
            "Run them yourself and list the files that they write. Only sph2pipe, flac, sox "
            "and cat commands that just convert one file are understood."
        )
        draft.error("shell commands, which are never run", f"{where}: {entry}", remedy)
        return None
    draft.notes.append("The commands in wav.scp were not run: their files are read directly.")
    recording = draft.recording(locate(converted[0], folder, draft.folder))
    return recording if converted[1] is None else replace(recording, channel=converted[1])


def _converted_file(command: str) -> tuple[str, int | Literal["mix"] | None] | None:
    """Return the file and channel that a plain conversion reads, or None for any other command."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        return None
    pattern = _PLAIN_OPTIONS.get(PurePosixPath(program).name)
    if pattern is None or re.search(r"[|;&<>`]|\$", " ".join(arguments)):
        return None
    files = []
    channel: int | Literal["mix"] | None = None
    while arguments:
        pair = re.fullmatch(pattern, " ".join(arguments[:2])) if len(arguments) > 1 else None
        if option := pair or re.fullmatch(pattern, arguments[0]):
            given = option.groupdict()
            channel = int(given["channel"]) - 1 if given.get("channel") else channel
            channel = "mix" if given.get("mix") else channel
        else:
            files.append(arguments[0])
        del arguments[: 2 if pair else 1]
    return (files[0], channel) if len(files) == 1 and not files[0].startswith("-") else None


def _segments(draft: Draft, path: Path, recordings: _Sources) -> _Sources:
    segments: _Sources = {}
    for name, (entry, where) in draft.table(path).items():
        segments[name] = (None, where)
        try:
            recording, start_text, end_text, *channel_text = entry.split()
            start, end = float(start_text), float(end_text)
            channel = int(" ".join(channel_text)) if channel_text else None
            sound = 0 <= start < math.inf and (start < end < math.inf or end == -1)
        except ValueError:
            sound = False
        if not sound:
            remedy = "Write 'UTTERANCE RECORDING START END' in seconds, with 0 <= START < END."
            draft.error("malformed segments", f"{where}: {name} {entry}", remedy)
        elif recording not in recordings:
            summary = "segments of recordings that wav.scp lacks"
            draft.error(summary, f"{recording} at {where}", "Add them, or remove the segments.")
        elif isinstance(whole := recordings[recording][0], Recording):
            part = replace(whole, start=start, end=None if end == -1 else end)
            segments[name] = (part if channel is None else replace(part, channel=channel), where)
    return segments
