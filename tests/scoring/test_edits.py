import random
import re
import shutil
import subprocess

import pytest

from asrfx.formats.transcripts import read_transcripts, write_trn
from asrfx.scoring.edits import ErrorCounts, align_words, characters, count_errors, in_blocks


def test_counts_and_alignment():
    reference, hypothesis = ["a", "b", "c", "d", "e"], ["b", "x", "d", "e", "f"]
    pairs = [("a", None), ("b", "b"), ("c", "x"), ("d", "d"), ("e", "e"), (None, "f")]
    assert align_words(reference, hypothesis) == pairs
    total = count_errors(reference, hypothesis) + count_errors(reference, tuple(reference))
    assert (total, total.errors, total.wer) == (ErrorCounts(10, 1, 1, 1, 2, 1), 3, 30.0)


def test_empty_strings():
    assert count_errors([], []) == ErrorCounts(sentences=1)
    assert count_errors(["a"], []).deletions == count_errors([], ["a"]).insertions == 1


@pytest.mark.skipif(not shutil.which("sctk"), reason="install Debian's sctk to compare with sclite")
def test_alignments_agree_with_sclite(tmp_path):
    generator = random.Random(0)
    references, hypotheses = (
        {
            f"s_{k}": generator.choices("abcdef"[: 2 + k % 5], k=generator.randrange(15))
            for k in range(1500)
        }
        for _ in range(2)
    )
    write_trn(tmp_path / "ref", references)
    write_trn(tmp_path / "hyp", hypotheses)
    command = [
        "sctk",
        "sclite",
        "-r",
        "ref",
        "trn",
        "-h",
        "hyp",
        "trn",
        "-i",
        "rm",
        "-o",
        "sgml",
        "stdout",
    ]
    report = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    paths = dict(re.findall(r'<PATH id="\((\w+)\)".*\n(.*)\n', report))
    assert paths.keys() == references.keys()
    for name, path in paths.items():
        steps = re.findall(r'([CSDI]),(?:"(\w)")?,(?:"(\w)")?', path)
        pairs = [(said or None, heard or None) for _, said, heard in steps]
        assert align_words(references[name], hypotheses[name]) == pairs
        counts = count_errors(references[name], hypotheses[name])
        found = [counts.substitutions, counts.deletions, counts.insertions]
        assert found == [sum(step[0] == letter for step in steps) for letter in "SDI"]


def test_hvites_output_scores_as_in_hresults(shared):
    references = read_transcripts(shared / "corpora/an4/etc/an4_test.transcription")
    heard = read_transcripts(shared / "reference/htk/model/test.recognised.mlf")
    total = sum((count_errors(references[name], heard[name]) for name in references), ErrorCounts())
    assert (total.tokens, total.substitutions, total.deletions, total.insertions) == (
        773,
        69,
        11,
        7,
    )


def test_characters_ignore_spacing_and_how_marks_were_typed():
    assert characters(["か\u3099っ", "こう"]) == characters(["がっこう"]) == list("がっこう")
    assert characters(["می\u200cرود", "a\u3000b"]) == list("میرودab")


@pytest.mark.parametrize("n", [0, 1, 39, 40, 41, 1000])
def test_blocks_are_even_runs_that_lose_nothing(n):
    utterances = [ErrorCounts(tokens=i, sentences=1) for i in range(n)]
    blocks = in_blocks(utterances)
    assert len(blocks) == min(n, 40)
    assert sum(blocks, ErrorCounts()) == sum(utterances, ErrorCounts())
    assert {block.sentences for block in blocks} <= {n // 40, n // 40 + 1}
