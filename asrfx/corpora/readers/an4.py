"""AN4, in its Sphinx layout. The grammar is a flat loop over the dictionary."""

from pathlib import Path, PurePosixPath

from asrfx.corpora.corpus import Corpus, Utterance
from asrfx.corpora.draft import Draft
from asrfx.corpora.lookup import child, locate
from asrfx.corpora.options import CorpusOptions
from asrfx.formats.lexicon import read_lexicon


def matches(folder: Path) -> bool:
    return child(folder, "etc/an4_train.fileids") is not None


def read(folder: Path, options: CorpusOptions) -> Corpus:
    draft = Draft(folder, options)
    audio_folder = draft.require(folder, "wav")
    for split in ("train", "test"):
        listed = draft.require(folder, f"etc/an4_{split}.fileids")
        stems = {PurePosixPath(stem).name: stem for stem in draft.table(listed)}
        transcription = draft.require(folder, f"etc/an4_{split}.transcription")
        remedy = "Each line of a .fileids file needs one line 'WORDS (id)' in its .transcription."
        for number, line in draft.rows(transcription):
            *words, bracketed = line.split()
            name = bracketed.strip("()")
            if (stem := stems.pop(name, None)) is None:
                draft.error("transcripts with no audio", f"{transcription}:{number}", remedy)
                continue
            guesses = (locate(stem + suffix, audio_folder) for suffix in (".wav", ".sph"))
            path = next(filter(Path.is_file, guesses), None) or audio_folder / f"{stem}.wav"
            draft.add(split, Utterance(name, path.parent.name, tuple(words), draft.recording(path)))
        for name in stems:
            draft.error("audio with no transcript", f"{name} in {listed}", remedy)
    lexicon = read_lexicon(draft.require(folder, "etc/an4.dic"), options.encoding, draft.notes)
    return draft.finish("an4", lexicon, "loop")
