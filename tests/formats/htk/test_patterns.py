from fnmatch import fnmatchcase

from hypothesis import given
from hypothesis import strategies as st

from asrfx.formats.htk.labels import entry_finder
from asrfx.formats.transcripts import read_mlf_words


def test_a_file_takes_the_first_entry_that_fits(tmp_path):
    names = ["*/0_ann.lab", "*/0_*.lab", "*/0_bob.lab", "*/yes/*.lab", "*/no/*.lab", "*/?_%.lab"]
    entries = "".join(f'"{name}"\nw{n}\n.\n' for n, name in enumerate(names))
    (tmp_path / "mlf").write_text("#!MLF!#\n" + entries)
    find = entry_finder(read_mlf_words(tmp_path / "mlf"))
    files = ["a/0_ann.wav", "0_bob.wav", "/c/yes/1.wav", "no/1.wav", "7_x.wav", "eyes/10_x.wav"]
    assert list(map(find, files)) == [("w0",), ("w1",), ("w3",), ("w4",), ("w5",), None]


@given(st.text("ab*?", max_size=5), st.lists(st.text("ab", min_size=1, max_size=3), min_size=1))
def test_patterns_match_as_the_shells_do(pattern, parts):
    path = "/" + "/".join(parts)
    found = entry_finder({f"*/{pattern}?": True})(f"{path}.wav")
    assert bool(found) == fnmatchcase(path, f"*/{pattern}?")
