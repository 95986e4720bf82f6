import gzip
import hashlib
import io
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from asrfx.corpora import words
from asrfx.corpora.downloads import DOWNLOADS, Download
from asrfx.corpora.layouts import read_corpus
from asrfx.corpora.obtain import obtain
from asrfx.corpora.options import CorpusOptions
from asrfx.engine.progress import Console
from asrfx.errors import InputError
from asrfx.experiment.corpus import prepare_corpus
from asrfx.recipe.loading import load_recipe
from asrfx.text.pronunciations import english_lexicon

RNG = np.random.default_rng(0)
DIGEST = hashlib.sha256(b"wav/a.wav\0" + hashlib.sha256(b"sound").digest()).hexdigest()


def archive(files, links=(), top="top"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, target in links:
            member = tarfile.TarInfo(f"top/{name}")
            member.type, member.linkname = tarfile.SYMTYPE, target
            tar.addfile(member)
        for name, data in files.items():
            member = tarfile.TarInfo(f"{top}/{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.body is None or self.server.requests in self.server.dropped:
            return  # hang up
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.files.get(self.path, self.server.body))

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    """Serve "an4" from loopback."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.files = 0, 200, {}
        server.dropped = ()
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        server.body = archive({"wav/a.wav": b"sound", "setup.py": b"unwanted"})
        url = f"http://127.0.0.1:{server.server_port}/an4.tar.gz"
        monkeypatch.setitem(DOWNLOADS, "an4", (Download(url, 65, r".+\.wav", DIGEST),))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return [path.relative_to(folder).as_posix() for path in paths]


@pytest.mark.parametrize("progress", [False, True])
def test_runs_at_once_download_once(server, tmp_path, progress):
    with ThreadPoolExecutor(3) as pool:
        (folder,) = set(pool.map(lambda _: obtain("an4", tmp_path, progress=progress), range(3)))
    assert (files_in(folder), server.requests) == (["wav/a.wav"], 1)


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, None, "connection failed"),
        (404, b"", "answered 404"),
        (200, b"<html>Sign in to the network</html>", "damaged archive"),
        (200, archive({"wav/a.wav": bytes(range(256)) * 99})[:200], "damaged archive"),
        (200, archive({"wav/a.wav": b"other"}), "digest"),
    ],
    ids=["offline", "gone", "portal", "cut", "changed"],
)
def test_a_failure_leaves_nothing_and_offers_a_local_copy(server, tmp_path, status, body, cause):
    server.status, server.body = status, body
    with pytest.raises(InputError, match=f"(?s){cause}.*--corpus DIR.*CORPUS=DIR"):
        obtain("an4", tmp_path, progress=False)
    assert files_in(tmp_path) == []


def test_a_download_is_tried_again_and_keeps_what_arrived(server, tmp_path, monkeypatch):
    url, digest = DOWNLOADS["an4"][0].url, hashlib.md5(server.body).hexdigest()
    sources = tuple(Download(url + name, 1, None, digest, "md5") for name in "ab")
    monkeypatch.setitem(DOWNLOADS, "an4", sources)
    server.dropped = (1, 3, 4, 5)
    with pytest.raises(InputError, match="gzb could not be downloaded"):
        obtain("an4", tmp_path)
    folder = obtain("an4", tmp_path)
    assert sorted(files_in(tmp_path)) == [f"{folder.name}/an4.tar.gz{name}" for name in "ab"]
    assert server.requests == 6


def test_a_download_says_its_size_in_one_line(server, tmp_path, capsys):
    obtain("an4", tmp_path)
    assert capsys.readouterr().err == "Downloading an4, about 65 MB, from 127.0.0.1.\n"
    obtain("an4", tmp_path)
    assert capsys.readouterr().err == ""


def test_an_archive_is_checked_by_its_published_checksum(server, tmp_path, monkeypatch):
    clips = {"yes/0a_nohash_0.wav": b"sound", "_silence_/1.wav": b"", "LICENSE": b"terms"}
    server.body = archive(clips, top=".")
    source = replace(DOWNLOADS["speech_commands"][0], url=DOWNLOADS["an4"][0].url)
    monkeypatch.setitem(DOWNLOADS, "speech_commands", (source,))
    with pytest.raises(InputError, match="digest differs"):
        obtain("speech_commands", tmp_path)
    assert files_in(tmp_path) == []
    source = replace(source, digest=hashlib.sha256(server.body).hexdigest())
    monkeypatch.setitem(DOWNLOADS, "speech_commands", (source,))
    assert set(files_in(obtain("speech_commands", tmp_path))) == {"yes/0a_nohash_0.wav", "LICENSE"}


def test_mini_librispeech_is_put_together_from_four_files(server, tmp_path, monkeypatch, capsys):
    def part(name, speaker):
        stem = f"{name}/{speaker}/5/{speaker}-5"
        files = {f"{stem}-0.flac": b"", f"{stem}.trans.txt": f"{speaker}-5-0 A".encode()}
        return archive(files | {"LICENSE.TXT": b"terms"}, top="LibriSpeech")

    arpa = b"\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 A\n\\end\\\n"
    bodies = [part("train-clean-5", 1), part("dev-clean-2", 2), b"A AH0\n", gzip.compress(arpa)]
    serve(server, monkeypatch, "librispeech", bodies)
    corpus = read_corpus(obtain("librispeech", tmp_path))
    assert [u.speaker for u in corpus.train + corpus.tests["test"]] == ["1", "2"]
    assert corpus.lexicon["A"] == (("AH",),) and "A" in corpus.grammar.words
    assert capsys.readouterr().err == "Downloading librispeech, about 478 MB, from 127.0.0.1.\n"


def sound(kind):
    soundfile.write(buffer := io.BytesIO(), RNG.normal(0, 0.1, 8000), 16000, format=kind)
    return buffer.getvalue()


def serve(server, monkeypatch, name, bodies):
    """In place of each of a corpus's published files."""
    sources = []
    for source, body in zip(DOWNLOADS[name], bodies, strict=True):
        server.files[path := "/" + source.url.rpartition("/")[2]] = body
        check = "sha256" if source.check == "contents" else source.check
        url, digest = f"http://127.0.0.1:{server.server_port}{path}", hashlib.new(check, body)
        sources.append(replace(source, url=url, digest=digest.hexdigest(), check=check))
    monkeypatch.setitem(DOWNLOADS, name, tuple(sources))


def test_arabic_commands_come_with_a_cabin_that_the_recipe_finds(server, tmp_path, monkeypatch):
    clips = {
        f"dataset/{word}/{speaker:08d}_NO_01.wav": sound("WAV")
        for word in ("zoom in", "no", "unheard of")
        for speaker in range(1, 13)
    }
    serve(server, monkeypatch, "arabic_commands", [archive(clips), sound("WAV"), sound("WAV")])
    corpus = read_corpus(folder := obtain("arabic_commands", tmp_path))
    speakers = {name: sorted({int(u.speaker) for u in us}) for name, us in corpus.splits.items()}
    assert speakers == {"train": [1, 5, 6, 9, 11], "dev": [2, 7, 8, 12], "test": [3, 4, 10]}
    assert corpus.lexicon == {"no": (("l", "aː"),), "zoom_in": (("t", "a", "k", "b", "iː", "r"),)}
    assert any("unheard of" in note for note in corpus.notes)

    folds = prepare_corpus(folder, load_recipe("arabic_mlt").settings, Console(quiet=True)).folds
    far = [u.audio.response.path for fold in folds for u in fold.corpus.tests["far_60mph"]]
    assert len(far) == 24 and set(far) == set((folder / "cabin").glob("2002 Sedan Speakers *"))
    assert not any(u.audio.response for u in folds[0].corpus.tests["near_60mph"])


def test_the_commands_task_joins_two_archives_and_needs_no_setting(server, tmp_path, monkeypatch):
    stem = "train-clean-5/1/5/1-5"
    sentence = {f"{stem}-0.flac": sound("FLAC"), f"{stem}.trans.txt": b"1-5-0 THE SNARFLE"}
    clips = {
        f"{word}/{n:08x}_nohash_0.wav": sound("WAV") for word in ("yes", "no") for n in range(7)
    }
    bodies = [archive(sentence, top="LibriSpeech"), archive(clips, top=".")]
    serve(server, monkeypatch, "librispeech_commands", bodies)
    few = english_lexicon(["the", "snarl", "raffle", "sniffle"])  # G2P takes seconds on them all
    monkeypatch.setattr(words, "english_lexicon", lambda w=None: english_lexicon(w) if w else few)

    corpus = read_corpus(folder := obtain("librispeech_commands", tmp_path))
    ranks = {
        name: sorted({int(u.speaker) for u in split if len(u.words) == 1})
        for name, split in corpus.splits.items()
    }
    assert ranks == {"train": [1, 6], "dev": [0, 5], "test": [2, 3, 4]}
    assert (corpus.grammar, len(corpus.vocabulary)) == ("list", 100)
    assert {"YES", "DIDN'T"} < set(corpus.vocabulary) and "SNARFLE" in corpus.lexicon
    assert len(read_corpus(folder, CorpusOptions(unknown_words="skip")).train) == 4
    assert read_corpus(folder, units="letters").vocabulary == corpus.vocabulary

    def tests_of(name):
        recipe = load_recipe(name).settings
        return prepare_corpus(folder, recipe, Console(quiet=True)).folds[0].corpus.tests

    close, far = (tests := tests_of("censrec3_plda"))["close_talking"], tests["hands_free"]
    assert len(tests) == 2 and {(u.audio.snr_db, u.audio.reverb_seconds) for u in far} == {
        (10, 0.1)
    }
    assert [u.audio.source for u in far] == [u.audio for u in close] and len(close) == 6
    assert len(tests_of("car_mlt")) == 6  # a recipe's own conditions take their place


def test_members_cannot_leave_the_folder(server, tmp_path):
    files = {"wav/a.wav": b"sound", "../../out.wav": b"x", f"{tmp_path}/absolute.wav": b"x"}
    server.body = archive(files, links=[("wav", str(tmp_path)), ("link.wav", str(tmp_path))])
    folder = obtain("an4", tmp_path / "data", progress=False)
    assert files_in(tmp_path) == [f"data/{folder.name}/wav/a.wav"]


def test_a_killed_download_is_redone_and_other_folders_are_kept(server, tmp_path, put):
    put(f".an4-{DIGEST[:8]}.partial/wav/half.wav", "")
    mine = put("an4/mine.txt", "kept")
    assert files_in(obtain("an4", tmp_path, progress=False)) == ["wav/a.wav"]
    assert mine.read_text() == "kept"


def test_bad_requests(tmp_path, put):
    with pytest.raises(InputError, match="Use one of an4"):
        obtain("an5", tmp_path)
    with pytest.raises(InputError, match="size is 0"):
        obtain("timit", tmp_path, size=0)
    with pytest.raises(InputError, match="could not be written"):
        obtain("timit", put("a-file", "") / "data")
