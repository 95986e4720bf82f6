"""The verdicts of claims that state a gain."""

import json

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats.contingency import odds_ratio

from asrfx.cli.results import print_results
from asrfx.recipe.report_keys import Claim
from asrfx.report.claims import judge
from asrfx.report.findings import Findings
from asrfx.report.gains import grade
from asrfx.report.page import render

PAPER = {"name": "Smith (1999)", "corpus": "RM"}


def system(errors, spread=0):
    """Three repeats of twenty speakers, with a mean of `errors` in 100 words."""
    return [[errors + spread * (-1) ** s + r for s in range(20)] for r in (-1, 0, 1)]


def judged(results, **claim):
    return judge(Claim(**{"text": "", "systems": "a", "than": "b"} | claim), Findings(results))


@pytest.mark.parametrize(
    ("errors", "spread", "expected"),
    [
        (20, 2, "replicated"),  # more than was stated
        (32, 2, "replicated"),
        (36, 2, "smaller"),
        (40, 2, "ruled out"),
        (45, 2, "reversed"),
        (36, 14, "open"),
    ],
)
def test_each_verdict(make_repeated, errors, spread, expected):
    found = judged(make_repeated({"b": system(40), "a": system(errors, spread)}), gain=0.2)
    assert found.verdict == expected and bool(found.why) == (expected == "open")
    assert found.gain.low < found.gain.value == pytest.approx(1 - errors / 40)


def test_a_gain_of_a_word_or_two_is_never_ruled_out():
    assert [grade(0, 0, 1, tokens) for tokens in (200, 2000)] == ["open", "ruled out"]


def test_the_worst_comparison_decides_and_allows_for_their_number(make_repeated):
    results = make_repeated({"a": system(30, 2), "b": system(40), "c": system(30)})
    found = judged(results, than="b c", gain=0.2)
    assert (found.verdict, found.gain.value) == ("ruled out", 0)
    beyond = 1.05 * judged(results, than="c").gain.high
    assert judged(results, than="c", gain=beyond).verdict == "ruled out"
    assert "chance" not in found.why
    found = judged(results, than="b c", gain=beyond)
    assert found.verdict == "open" and "may be chance, as the worst of 2" in found.why


@pytest.mark.parametrize(("printed", "far"), [("5.0", True), ("30", False), ("90", True)])
def test_far_from_the_papers_error_rate_there_is_an_odds_ratio(make_repeated, printed, far):
    paper = PAPER | {"figures": {"theirs": {"source": "", "errors": {"b": printed}}}}
    results = make_repeated({"b": system(40), "a": system(36, 2)}, report={"paper": paper})
    odds = judged(results, gain=0.2).gain.odds
    assert bool(odds) == far
    if far:
        n = round(float(printed))
        tables = [[36, 64], [40, 60]], [[8 * n, 1000 - 8 * n], [n, 100 - n]]
        expected = [odds_ratio(table, kind="sample").statistic for table in tables]
        assert [odds.ours, odds.paper] == pytest.approx(expected)
        assert odds.low < odds.ours < odds.high


@pytest.mark.parametrize(("quiet", "expected"), [(10, "replicated"), (7, "ruled out")])
def test_a_gain_that_holds_everywhere_is_not_one_that_noise_brings(make_repeated, quiet, expected):
    def steady(errors):
        return [[errors + (-1) ** (s + r) for s in range(20)] for r in range(3)]

    a, b = {"noisy": steady(28), "quiet": steady(quiet)}, {"noisy": steady(40), "quiet": steady(10)}
    keys = {"test_sets": "noisy", "more_than_on": "quiet", "gain": 0.25}
    found = judged(make_repeated({"a": a, "b": b}), **keys)
    assert found.verdict == expected
    assert found.gain.value == pytest.approx(0.3 - (1 - quiet / 10))


@pytest.mark.parametrize(
    ("report", "gain", "expected"),
    [({"paper": PAPER}, None, "not judged"), ({}, 0.2, "not judged"), ({}, None, "contradicted")],
)
def test_synthetic_speech_judges_no_source(make_repeated, report, gain, expected):
    results = make_repeated({"b": system(20), "a": system(40, 2)}, report=report, synthetic=True)
    assert judged(results, gain=gain).verdict == expected


def test_one_repeat_judges_no_gain(make_results):
    assert judged(make_results({"b": [40] * 9, "a": [9] * 9}), gain=0.2).verdict == "not judged"


def test_the_sentences_of_a_cell_have_one_full_stop_between_them(make_repeated):
    claims = [{"text": "Ours.", "systems": "a", "than": "b"}]
    results = make_repeated({"b": system(40), "a": system(40, 2)}, report={"claims": claims})
    text = render(results, "report")[1]["claims.csv"]
    assert "]. This run would show" in text and ".." not in text


def test_the_papers_claims_stand_apart_from_controls(make_repeated, capsys):
    pair = {"systems": "a", "than": "b"}
    report = {"paper": PAPER, "claims": [{"text": "Theirs.", "gain": 0.2} | pair]}
    report["controls"] = [{"text": "Ours."} | pair]
    results = make_repeated({"b": system(40), "a": system(36, 2)}, report=report)
    page, files = render(results, "report")
    theirs, ours = json.loads(files["claims.json"])
    keys = ("text", "verdict", "paper", "control", "gain")
    assert [theirs[key] for key in keys] == ["Theirs.", "smaller", "Smith (1999)", False, 0.2]
    assert [ours[key] for key in keys] == ["Ours.", "supported", None, True, None]
    assert np.mean(theirs["ci95"]) == pytest.approx(theirs["measured_gain"]) == 0.1
    assert "Ours." not in files["claims.csv"] and "Theirs." not in files["controls.csv"]
    print_results(results)
    for text in (page, capsys.readouterr().out):
        order = ["Claims of Smith", "smaller", "Theirs.", "+10.0%", "Controls", "Ours."]
        places = [text.index(part, text.index(order[0])) for part in order]
        assert places == sorted(places)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gain": 18}, "less than or equal to 1"),
        ({"gain": 0.1, "rule": "similar_error"}, "claims no gain"),
        ({"more_than_on": "quiet"}, "under `test_sets`"),
    ],
)
def test_a_gain_that_cannot_be_judged_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Claim(text="", systems="a", than="b", **keys)
