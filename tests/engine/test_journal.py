from hypothesis import given
from hypothesis import strategies as st

from asrfx.engine.journal import Journal

VALUES = st.lists(st.dictionaries(st.text(), st.lists(st.floats(allow_nan=False))), max_size=5)


@given(VALUES, st.floats(0, 1), st.booleans())
def test_a_cut_or_damaged_journal_gives_a_beginning_of_what_it_kept(
    tmp_path_factory, values, share, flip
):
    path = tmp_path_factory.mktemp("journal") / "file"
    journal = Journal(path)
    assert [journal.add(value) for value in values] == values
    data = path.read_bytes()
    at = int(share * len(data))
    rest = bytes([data[at] ^ 128]) + data[at + 1 :] if flip and at < len(data) else b""
    path.write_bytes(data[:at] + rest)
    sound = values[: data[:at].count(b"\n")]
    again = Journal(path)
    assert again.replay(9) == sound
    again.add("more")
    assert Journal(path).replay(9) == [*sound, "more"]
