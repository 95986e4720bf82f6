from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from asrfx.engine.journal import BlockJournal, Journal

VALUES = st.lists(st.dictionaries(st.text(), st.lists(st.floats(allow_nan=False))), max_size=5)


def spoil(path, share, flip):
    """Cut the file or flip a bit, and return the bytes before that place."""
    data = path.read_bytes()
    at = int(share * len(data))
    rest = bytes([data[at] ^ 128]) + data[at + 1 :] if flip and at < len(data) else b""
    path.write_bytes(data[:at] + rest)
    return data[:at]


@given(VALUES, st.floats(0, 1), st.booleans())
def test_a_cut_or_damaged_journal_gives_a_beginning_of_what_it_kept(
    tmp_path_factory, values, share, flip
):
    path = tmp_path_factory.mktemp("journal") / "file"
    journal = Journal(path)
    assert [journal.add(value) for value in values] == values
    sound = values[: spoil(path, share, flip).count(b"\n")]
    again = Journal(path)
    assert again.replay(9) == sound
    again.add("more")
    assert Journal(path).replay(9) == [*sound, "more"]


@given(st.lists(st.binary(max_size=9), max_size=5), st.floats(0, 1), st.booleans(), st.booleans())
def test_blocks_go_on_after_the_last_sound_one(tmp_path_factory, blocks, share, flip, in_data):
    path = tmp_path_factory.mktemp("journal") / "file"

    def attempt():
        journal = BlockJournal(path)
        kept = list(journal.replay())
        for n, block in list(enumerate(blocks))[len(kept) :]:
            journal.add(memoryview(block), n)
        assert journal.data.read_bytes() == b"".join(blocks)
        return kept

    assert attempt() == []
    before = spoil(BlockJournal(path).data if in_data else path, share, flip)
    ends = accumulate(map(len, blocks))
    n_sound = sum(end <= len(before) for end in ends) if in_data else before.count(b"\n")
    everything = [(block, n) for n, block in enumerate(blocks)]
    assert attempt() == everything[:n_sound]
    assert attempt() == everything
