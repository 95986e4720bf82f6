import json

import pytest
from rich.cells import cell_len


@pytest.fixture
def score(cli, tmp_path):
    def run(said, heard, *flags, name="hyp"):
        (tmp_path / "ref").write_text(said, "utf-8")
        (tmp_path / name).write_text(heard, "utf-8")
        status, out, warnings = cli("score", tmp_path / "ref", tmp_path / name, *flags)
        return (json.loads(out) if "--json" in flags and not status else out), warnings

    return run


def mlf(entries):
    return "#!MLF!#\n" + "".join(f'"{name}"\n{word}\n.\n' for name, word in entries.items())


def test_ids_are_found_again_after_they_were_file_names(score):
    said = "a/1 x\nb/1 y\nc\\2 z\n50%41 w\nd/3.wav v\n"
    heard = {"a%2F1": "x", "b%2F1": "y", "c%5C2": "z", "50%41": "w", "3": "v"}
    found, warnings = score(said, "".join(f"{k} {v}\n" for k, v in heard.items()), "--json")
    assert (found["errors"], found["missing"], found["extra"]) == (0, [], [])
    assert warnings == "warning: 1 matched without folders or suffix: 3.\n"
    found, _ = score(said, mlf({f"*/{k}.rec": v for k, v in heard.items()}), "--json")
    assert found["errors"] == 0


def test_an_id_that_fits_two_references_is_given_to_neither(score):
    found, _ = score("a/1 x\nb/1 x\n2 y\n", "1 x\n2 y\n", "--json")
    assert (found["missing"], found["extra"]) == (["a/1", "b/1"], ["1"])


def test_a_pattern_is_the_reference_of_all_that_it_fits(score):
    said = mlf({"*/0_*.lab": "zero", "*/1_*.lab": "one"})
    found, _ = score(said, "0_a zero\n0_b one\n1_a one\n", "--json")
    assert (found["errors"], found["tokens"]) == (1, 3)


def test_a_ctm_is_read_in_order_of_time_and_numbers_are_not_taken_for_one(score):
    assert "(0 errors in 2" in score("u a b\n", "u 1 0.5 0.1 b 0.9\nu 1 0.0 0.5 a 0.9\n")[0]
    assert "(0 errors in 1" in score("u a\n", "u 1 0.0 0.5 a\n", name="one.ctm")[0]
    assert "(0 errors in 4" in score(*["u 1 0.0 0.5 a\n"] * 2)[0]


def test_prose_counts_as_written_unless_it_is_normalised(score):
    texts = "u “Hello,” twenty-one 3 cats.\n", "u HELLO TWENTY ONE THREE DOGS\n"
    found, warnings = score(*texts, "--json")
    assert found["errors"] == 5 and "4 errors are of punctuation" in warnings
    for pair in (texts, texts[::-1]):
        found, warnings = score(*pair, "--json", "--normalise")
        assert (found["errors"], found["tokens"], warnings) == (1, 5, "")


def test_characters_are_counted_whatever_the_spacing(score):
    texts = "u 今日はとてもいい天気ですね本当に\n", "u 今日は とても 良い 天気ですね 本当に\n"
    assert score(*texts, "--characters")[0].startswith(
        "CER 6.25% (1 errors in 16 characters: 1 sub"
    )
    assert "--characters" in score(texts[0], texts[1].replace(" ", "").replace("u", "u "))[1]
    assert "(0 errors in 3" in score("{ 三 / 3 }匹目 (u)\n", "3 匹目 (u)\n", "--characters")[0]


def test_alignments_line_up_and_speakers_add_up(score, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    (tmp_path / "spk").write_text("u s\nv t\nw s\n")
    texts = f"u 音声 b c d\nv {'long ' * 20}\nw e\n", f"u x b d f\nv {'long ' * 20}\n"
    flags = "--alignments", "--utt2spk", tmp_path / "spk"
    lines = score(*texts, *flags)[0].splitlines()
    assert lines[1:4] == ["  ref 音声 b c d *", "  hyp x    b * d f", "      S      D   I"]
    assert max(map(cell_len, lines[:-1])) <= 30
    found, _ = score(*texts, *flags, "--json")
    assert {name: one["wer"] for name, one in found["speakers"].items()} == {"s": 80, "t": 0}
    assert found["alignments"]["w"] == [["e", None]]
    (tmp_path / "spk").write_text("u s\n")
    assert "no speaker for v, w" in score(*texts, *flags)[1]
