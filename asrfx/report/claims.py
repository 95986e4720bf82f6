"""Judging a claim by its rule, from the numbers of this run alone."""

from collections.abc import Callable
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from asrfx.arrays import F64
from asrfx.errors import listing
from asrfx.recipe.report_keys import Claim, Rule
from asrfx.report.findings import BOUNDS, Counts, Findings, Key
from asrfx.report.gains import WORST_FIRST, Gain, Grade, grade, printed_error
from asrfx.report.wording import change_text, reach
from asrfx.scoring.intervals import FEWEST_SPEAKERS, LEVEL, PairedResult, holm
from asrfx.scoring.ranks import correlation_interval, rank_correlation

Verdict = Grade | Literal["supported", "contradicted", "unresolved", "not judged", "not run"]

_EIGENVALUES = 10  # as many as Schafföner et al. (2003) plot
_GOOD_CORRELATION = 0.5
_FEWEST_RANKED = 4
_SAME_BOUNDS = 1e-5  # relative: two ways to one projection agree far better
_CHEAP_SHARE = 0.5
_OUTCOMES = {"supported": "passed", "contradicted": "failed"}


class Judgement(NamedTuple):
    verdict: Verdict
    evidence: list[str]
    why: str = ""  # of one that is open: what it lacks, or how much the run could have shown
    gain: Gain | None = None  # in the comparison that went worst


class _Check(NamedTuple):
    holds: bool
    fails: bool
    evidence: str
    why_open: tuple[float, str] = (0.0, "")  # the largest speaks for the claim
    gain: Gain | None = None
    grade: Grade = "open"  # if the claim states a gain
    doubted: bool = False  # alone, it would be judged worse


class _Difference(NamedTuple):
    tests: tuple[str, ...]
    than: str
    other: Counts
    result: PairedResult
    # Any one failure sinks a claim, so failures allow for their number.
    corrected_p: float
    corrected_low: float
    evidence: str


class _NotRun(Exception):
    """The run lacks something that the rule needs."""


def judge(claim: Claim, run: Findings) -> Judgement:
    """A claim is as good as the worst of its rule's checks."""
    named = _all(claim.systems + claim.than + claim.effect, run)
    try:
        if absent := [name for name in named if name not in run.systems]:
            raise _NotRun(f"Needs {listing(absent)}.")
        checks = RULES[claim.rule].checks(claim, run)
    except _NotRun as reason:
        return Judgement("not run", [], str(reason))
    evidence = [check.evidence for check in checks]
    worst = min(checks, key=lambda c: (WORST_FIRST.index(c.grade), c.gain.value if c.gain else 0))
    verdict, why = _verdict(claim, checks, worst)
    if worst.doubted:  # or the interval that is shown would belie the verdict
        why = f"This shortfall may be chance, as the worst of {len(checks)}. {why}".strip()
    if not RULES[claim.rule].by_construction:
        if run.synthetic and (claim.gain or run.settings.paper):
            verdict, why = "not judged", "Synthetic speech cannot judge what holds of real speech."
        elif any(len(run.repeats(name)) == 1 for name in named):
            verdict = "not judged"
            why = "One repeat cannot tell a method from the luck of training: set repeats to 3."
    return Judgement(verdict, evidence, why, worst.gain)


def _verdict(claim: Claim, checks: list[_Check], worst: _Check) -> tuple[Verdict, str]:
    if claim.gain:
        return worst.grade, worst.why_open[1] * (worst.grade == "open")
    if any(check.fails for check in checks):
        return "contradicted", ""
    if reasons := [check.why_open for check in checks if not check.holds]:
        return "unresolved", max(reasons)[1]
    return "supported", ""


def outcome(claim: Claim, verdict: Verdict) -> str:
    """A verdict as it is shown. What holds by construction is a check, which passes or fails."""
    return _OUTCOMES.get(verdict, verdict) if RULES[claim.rule].by_construction else verdict


def _test_sets(claim: Claim, run: Findings) -> list[str]:
    if absent := [test for test in claim.test_sets + claim.more_than_on if test not in run.tests]:
        raise _NotRun(f"Needs the test set {listing(absent)}.")
    return claim.test_sets or run.tests


def _all(names: list[str], run: Findings) -> list[str]:
    return list(dict.fromkeys(full for name in names for full in run.members(name)))


def _rows(name: str, tests: tuple[str, ...], claim: Claim, run: Findings) -> list[Key]:
    """A sweep is represented by its best system on the development set, never the test set."""
    members, rows = run.members(name), []
    for test in tests:
        best = members[0] if len(members) == 1 else run.best_on_development(members)
        if best is None:
            raise _NotRun(f"Choosing one system of {name} needs decode.tune.")
        if claim.choose_by_condition and run.condition(best, test):
            best = run.best_on_development(members, test) or best
        if (best, test) not in run.rows:
            raise _NotRun(f"Needs {best} on {test}.")
        rows.append((best, test))
    return rows


def _differences(claim: Claim, run: Findings) -> list[_Difference]:
    def described(rows: list[Key]) -> str:
        labels = " or ".join(dict.fromkeys(run.label(name) for name, _ in rows))
        return f"{labels} ({run.counts(*rows).mean:.2f}%)"

    tests, found = _test_sets(claim, run), []
    groups = [tuple(tests)] if claim.pooled else [(test,) for test in tests]
    comparisons = list(product(groups, claim.systems, claim.than))
    for group, name, than in comparisons:
        a, b = (_rows(one, group, claim, run) for one in (name, than))
        where = group[0] if len(group) == 1 else f"{len(group)} test sets"
        evidence, other = f"{where}: {described(a)} against {described(b)}", run.counts(*b)
        weights: list[float] = []
        if elsewhere := tuple(claim.more_than_on):
            c, d = (_rows(one, elsewhere, claim, run) for one in (name, than))
            evidence += f", less the share on {listing(elsewhere)}, where {described(c)} stands "
            evidence += f"against {described(d)}"
            a, b, weights = a + d, b + c, _weights(other, run.counts(*d), len(a), len(c))
        result = run.compare(a, b, LEVEL, weights)
        evidence += f": {change_text(result)}"
        if (words := run.beside) and not elsewhere:
            evidence += f"; in {words.unit}s {change_text(words.compare(a, b))}"
        low = run.compare(a, b, LEVEL / len(comparisons), weights).low
        found.append(_Difference(group, than, other, result, result.p_value, low, evidence))
    corrected = holm([one.result.p_value for one in found])
    return [one._replace(corrected_p=p) for one, p in zip(found, corrected, strict=True)]


def _weights(here: Counts, there: Counts, n_here: int, n_there: int) -> list[float]:
    """Under these, a share of the errors counts alike in both places, in the points of `here`."""
    scale = 1 + there.totals.sum() / max(here.totals.sum(), 1)
    share = here.errors.sum(1).mean() / max(there.errors.sum(1).mean(), 1)
    return [float(scale)] * n_here + [float(scale * share)] * n_there


def _lower_error(claim: Claim, run: Findings) -> list[_Check]:
    checks = []
    for found in _differences(claim, run):
        one, evidence, rate = found.result, found.evidence, found.other.mean
        holds = one.p_value < LEVEL and one.difference < 0
        fails = found.corrected_p < LEVEL and one.difference > 0
        doubted = one.difference > 0 and one.p_value < LEVEL and not fails
        gain, graded = Gain.of(one, rate) if rate else None, WORST_FIRST[0]
        if claim.gain:
            stated, tokens = claim.gain * rate, found.other.totals.sum()
            graded = grade(-one.high, -found.corrected_low, stated, tokens)
            doubted = graded != grade(-one.high, -one.low, stated, tokens)
            evidence += f"; the stated gain would be {-stated:+.2f}"
            if gain and not claim.more_than_on:
                gain = gain.with_odds(claim.gain, rate, printed_error(run, found.than, found.tests))
        evidence += "; the shortfall does not survive correction within the claim" * doubted
        why = one.detectable, f"{reach(one.detectable)}."
        checks.append(_Check(holds, fails, evidence, why, gain, graded, doubted))
    return checks


def _margins(claim: Claim, found: _Difference, run: Findings) -> tuple[float, float, str]:
    """The least and the most that the margin may be, in points, and where it comes from."""
    if not claim.effect:
        margin = claim.share * found.other.mean
        return margin, margin, f"margin {margin:.2f}"
    a, b = (_rows(name, found.tests, claim, run) for name in claim.effect)
    effect = run.compare(a, b)
    least, most = sorted(claim.share * abs(end) for end in (effect.low, effect.high))
    source = f"the effect of {claim.effect[0]} over {claim.effect[1]}, {change_text(effect)}"
    if effect.p_value >= LEVEL or effect.low * effect.high <= 0:
        return 0.0, most, f"no margin follows from {source}"
    return least, most, f"margin {least:.2f} to {most:.2f} from {source}"


def _within_margin(claim: Claim, run: Findings) -> list[_Check]:
    checks = []
    for found in _differences(claim, run):
        one, (least, most, source) = found.result, _margins(claim, found, run)
        # Only `similar_error` minds a difference in its systems' favour.
        both_ways = claim.rule == "similar_error"
        farthest = max(one.high, -one.low) if both_ways else one.high
        nearest = max(one.low, -one.high) if both_ways else one.low
        holds = farthest < least and bool(np.isfinite(one.detectable))
        fails = nearest > most and found.corrected_p < LEVEL
        why = f"{reach(one.detectable)}, against a margin of {least:.2f}."
        if claim.effect and not least:
            why = f"{reach(one.detectable)}; the effect that sets the margin is itself unresolved."
        checks.append(_Check(holds, fails, f"{found.evidence}; {source}", (one.detectable, why)))
    return checks


def _larger_eigenvalues(claim: Claim, run: Findings) -> list[_Check]:
    def leading(name: str) -> F64:
        if not (values := (run.systems[name]["transform"] or {}).get("eigenvalues")):
            raise _NotRun(f"Needs a transform in {name}.")
        return np.array(values[:_EIGENVALUES])

    checks = []
    for a, b in product(_all(claim.systems, run), _all(claim.than, run)):
        n = min(len(leading(a)), len(leading(b)))
        ours, theirs = leading(a)[:n], leading(b)[:n]
        evidence = (
            f"{run.label(a)} exceeds {run.label(b)} in {(ours > theirs).sum()} of the first {n}; "
            f"sums {ours.sum():.1f} and {theirs.sum():.1f}"
        )
        checks.append(_Check(bool((ours > theirs).all()), bool((ours < theirs).all()), evidence))
    return checks


def _likelihood_rises(claim: Claim, run: Findings) -> list[_Check]:
    checks = []
    for name in _all(claim.systems, run):
        if len(curve := sorted(run.directions_curve(name))) < 2:
            raise _NotRun(f"Needs an MLT model in {name}, with more directions than dimensions.")
        steps = np.diff([likelihood for _, likelihood in curve])
        span = f"from {curve[0][0]} to {curve[-1][0]} directions"
        evidence = f"{run.label(name)}: {steps.sum():+.2f} per frame {span}"
        checks.append(_Check(bool((steps > 0).all()), bool(steps.sum() <= 0), evidence))
    return checks


def _bounds_rank_errors(claim: Claim, run: Findings) -> list[_Check]:
    systems, tests, checks = _all(claim.systems, run), _test_sets(claim, run), []
    needs = _NotRun(f"Needs the bounds of {_FEWEST_RANKED} different systems or more.")
    if not all((s, t) in run.rows and run.bounds(s, t) for s in systems for t in tests):
        raise needs
    for test in tests:
        distinct = _distinct_projections(systems, test, run)
        if len(distinct) < _FEWEST_RANKED:
            raise needs
        counts = [run.counts((name, test)) for name in distinct]
        bounds = np.array([*distinct.values()]).T  # (3, n_systems)
        tables, totals = [one.errors for one in counts], counts[0].totals
        low, high = correlation_interval(bounds[0], tables, totals, LEVEL / len(tests))
        of_sum, *others = rank_correlation(bounds, np.array([one.mean for one in counts]).round(9))
        evidence = (
            f"{test}: rank correlation {of_sum:.2f} [{low:.2f}, {high:.2f}] over {len(distinct)} "
            "systems; {:.2f} and {:.2f} by the other two bounds".format(*others)
        )
        if twins := [run.label(name) for name in systems if name not in distinct]:
            evidence += f"; not counted again: {listing(twins)}"
        why = f"On {test}, the correlation may be anything from {low:.2f} to {high:.2f}."
        if not (enough := len(totals) >= FEWEST_SPEAKERS):
            why = f"Ranking needs {FEWEST_SPEAKERS} speakers."
        holds, fails = enough and low > _GOOD_CORRELATION, enough and high < _GOOD_CORRELATION
        checks.append(_Check(holds, fails, evidence, (high - low, why)))
    return checks


def _distinct_projections(systems: list[str], test: str, run: Findings) -> dict[str, list[float]]:
    """The bounds of each system that has no earlier twin, as m = 1 has in LDA.

    Twins are known by their bounds, since rounding alone can part their errors.
    """
    distinct: dict[str, list[float]] = {}
    for name in systems:
        bounds = [run.bounds(name, test)[key] for key in BOUNDS]
        if not any(np.allclose(bounds, one, _SAME_BOUNDS, 0) for one in distinct.values()):
            distinct[name] = bounds
    return distinct


def _cheaper_selection(claim: Claim, run: Findings) -> list[_Check]:
    systems = _all(claim.systems, run)
    cost = run.selection_cost(systems)
    if not cost.bounds:
        raise _NotRun("Needs the recipe's key `bounds`.")
    evidence = (
        f"{cost.by_bounds:.1f} s by the bounds and {cost.by_recognition:.1f} s by recognition, "
        f"for {len(systems)} candidates"
    )
    share = cost.by_bounds / max(cost.by_recognition, 1e-9)
    why = share, f"It takes {share:.0%} of the time."
    return [_Check(share <= _CHEAP_SHARE, share >= 1, evidence, why)]


class _Rule(NamedTuple):
    checks: Callable[[Claim, Findings], list[_Check]]
    explanation: str
    by_construction: bool = False


GAINS = (
    "A gain is the share of errors removed. By its 95% interval, a stated gain is replicated "
    "(above zero, and reaching it), smaller (between the two), ruled out (holding zero, and below "
    "it), reversed (below zero) or open (holding both). The odds ratio is given where the error "
    "rate is over twice the paper's, or under half of it."
)
_MARGIN = (
    "A margin that is a share of an effect is taken from the near end of that effect's interval "
    "to support a claim, and from the far end to contradict it."
)
RULES: dict[Rule, _Rule] = {
    "lower_error": _Rule(
        _lower_error,
        f"A lower error is supported if every difference of means is negative with p < {LEVEL}, "
        f"and contradicted if any is positive with p < {LEVEL} after Holm's correction within the "
        "claim. A sweep is represented by its best system on the development set.",
    ),
    "similar_error": _Rule(
        _within_margin,
        "A similar error is supported if every interval lies within the margin, and contradicted "
        f"if any lies wholly beyond it with p < {LEVEL}. {_MARGIN}",
    ),
    "no_higher_error": _Rule(
        _within_margin,
        "No higher error is supported if every interval lies below the margin, and contradicted "
        f"if any lies wholly above it with p < {LEVEL}. {_MARGIN}",
    ),
    "larger_eigenvalues": _Rule(
        _larger_eigenvalues,
        "Dividing classes further can only add to the scatter between them, so the first "
        f"{_EIGENVALUES} eigenvalues should all be larger.",
        by_construction=True,
    ),
    "likelihood_rises": _Rule(
        _likelihood_rises,
        "More directions can only fit the training speech better, so its likelihood should rise "
        "at every step.",
        by_construction=True,
    ),
    "bounds_rank_errors": _Rule(
        _bounds_rank_errors,
        "The bounds' ranking is supported if Spearman's correlation of the summed bound with mean "
        f"error lies above {_GOOD_CORRELATION} throughout its interval, and contradicted if it "
        "lies below throughout. Systems with the same bounds count once.",
    ),
    "cheaper_selection": _Rule(
        _cheaper_selection,
        f"Cheaper selection is supported at {_CHEAP_SHARE:.0%} of the processor time or less, and "
        "contradicted if it saves none.",
    ),
}
