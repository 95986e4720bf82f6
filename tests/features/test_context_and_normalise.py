import numpy as np
import pytest
import python_speech_features
from hypothesis import given
from hypothesis import strategies as st

from asrfx.arrays import offsets_of, owners
from asrfx.features.context import add_deltas, splice, splice_and_project
from asrfx.features.front_end import FrontEnd
from asrfx.features.normalise import apply_normalisers, moments, normalisers

lengths = st.lists(st.integers(0, 14), max_size=5)


def utterances(lengths, dim=3):
    offsets = offsets_of(lengths)
    return np.random.default_rng(0).normal(5, 3, (offsets[-1], dim)).astype(np.float32), offsets


@given(lengths, st.integers(0, 3), st.integers(1, 3))
def test_deltas_match_python_speech_features(lengths, order, window):
    frames, offsets = utterances(lengths)
    found = add_deltas(frames, offsets, order, window)
    assert found.shape == (len(frames), 3 * (order + 1))
    for u in np.flatnonzero(lengths):
        levels = [frames[offsets[u] : offsets[u + 1]]]
        for _ in range(order):
            levels.append(python_speech_features.delta(levels[-1], window))
        np.testing.assert_allclose(found[offsets[u] : offsets[u + 1]], np.hstack(levels), atol=1e-5)


@given(lengths, st.sampled_from([1, 3, 11]))
def test_splicing_matches_indexing(lengths, width):
    frames, offsets = utterances(lengths)
    owner = owners(offsets)[:, None]
    rows = np.arange(len(frames))[:, None] + np.arange(width) - width // 2
    expected = frames[np.clip(rows, offsets[owner], offsets[owner + 1] - 1)]
    np.testing.assert_array_equal(splice(frames, offsets, width), expected.reshape(-1, 3 * width))
    for dim in (2, 16, 19):
        matrix = np.random.default_rng(dim).normal(size=(dim, 3 * width))
        found = splice_and_project(frames, offsets, width, matrix)
        np.testing.assert_allclose(found, expected.reshape(-1, 3 * width) @ matrix.T, atol=1e-4)


@pytest.mark.parametrize("offsets", [[0, 9], [1, 5], [0, 7, 5], []])
def test_offsets_that_do_not_fit_are_refused(offsets):
    with pytest.raises(ValueError, match="offsets"):
        splice(np.zeros((5, 2)), np.array(offsets))


@pytest.mark.parametrize("per", ["utterance", "speaker"])
@pytest.mark.parametrize("mode", ["none", "mean", "mean_variance"])
def test_normalisation(mode, per):
    frames, offsets = utterances([9, 0, 1, 20, 6], dim=13)
    frames[:, 0] = 7.3
    speakers = np.array([4, 9, 2, 4, 2], np.int32)
    front_end = FrontEnd(normalise=mode, normalise_per=per)
    shift, scale = normalisers(moments(frames, offsets), speakers, front_end)
    groups = speakers[owners(offsets)] if per == "speaker" else owners(offsets)
    expected = frames.astype(float)
    for group in set(groups) if mode != "none" else ():
        centred = expected[groups == group] - expected[groups == group].mean(axis=0)
        deviation = centred.std(axis=0) * (mode == "mean_variance")
        expected[groups == group] = centred / np.where(deviation > 1e-6, deviation, 1)
    if (mode, per) == ("mean", "utterance"):
        expected[:, -1] = frames[:, -1]
    np.testing.assert_allclose(
        apply_normalisers(frames, offsets, shift, scale), expected, atol=1e-5
    )
