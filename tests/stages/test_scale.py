"""The decoder's weights, and bounds on each step's error, on AN4."""

import pytest

import asrfx


@pytest.fixture(scope="module")
def an4(shared, tmp_path_factory):
    exp = tmp_path_factory.mktemp("an4")

    def run(*overrides, only):
        options = {"corpus": shared / "corpora/an4", "exp": exp, "quiet": True}
        results = asrfx.run("an4_baseline", overrides=overrides, only=only, **options)
        return {row["name"]: row for row in results["systems"]}

    return run


def test_lda_with_mllt_and_then_sat_each_lower_the_error(an4):
    """They make about 8.2 and 6.1. With a step that does nothing, they make 9.4 and 8.0."""
    rows = an4("repeats=3", only=["lda_mllt", "sat"])
    assert rows["lda_mllt"]["mean_wer"] < 8.9 and rows["sat"]["mean_wer"] < 7.0


def test_tuning_ends_in_one_place_from_any_start(an4):
    sweep = "systems.any={from: tri, decode: {grammar: bigram, grammar_weight: [6, 20, 1000]}}"
    rows = [row for name, row in an4(sweep, only="any").items() if name.startswith("any")]
    for key in ("grammar_weight", "beam"):
        found = [row["search"][key] for row in rows]
        assert max(found) < 1.2 * min(found), key
    assert max(row["wer"] for row in rows) - min(row["wer"] for row in rows) < 1.5
