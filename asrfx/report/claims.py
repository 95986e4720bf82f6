"""Judging a claim by its rule, from the numbers of this run alone."""

from collections.abc import Callable
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from asrfx.arrays import F64
from asrfx.errors import listing
from asrfx.recipe.report_keys import Claim, Rule
from asrfx.report.findings import BOUNDS, FEWEST_SPEAKERS, LEVEL, Findings, Pair
from asrfx.scoring.intervals import PairedResult

Verdict = Literal["supported", "contradicted", "unresolved", "not run"]

_EIGENVALUES = 10  # as many as Schafföner et al. (2003) plot
_GOOD_CORRELATION = 0.5
_FEWEST_RANKED = 4
_RESAMPLES = 2_000
_CHEAP_SHARE = 0.5


class Judgement(NamedTuple):
    verdict: Verdict
    evidence: list[str]


class _Check(NamedTuple):
    holds: bool
    fails: bool
    evidence: str


class _NotRun(Exception):
    """The run lacks something that the rule needs."""


def judge(claim: Claim, run: Findings) -> Judgement:
    """Supported if every check of the rule holds, and contradicted if any fails."""
    named = [full for name in claim.systems + claim.than for full in run.members(name)]
    try:
        if absent := [name for name in named if name not in run.systems]:
            raise _NotRun(f"Needs {listing(absent)}.")
        checks = RULES[claim.rule].checks(claim, run)
    except _NotRun as reason:
        return Judgement("not run", [str(reason)])
    evidence = [check.evidence for check in checks]
    if any(check.fails for check in checks):
        return Judgement("contradicted", evidence)
    return Judgement("supported" if all(c.holds for c in checks) else "unresolved", evidence)


def p_text(p: float) -> str:
    """Rounded up, so that a p-value never seems to be on the better side of the level."""
    return f"{np.ceil(round(p * 1000, 6)) / 1000:.3f}"


def _test_sets(claim: Claim, run: Findings) -> list[str]:
    if absent := [test for test in claim.test_sets if test not in run.tests]:
        raise _NotRun(f"Needs the test set {listing(absent)}.")
    return claim.test_sets or run.tests


def _all(names: list[str], run: Findings) -> list[str]:
    return [full for name in names for full in run.members(name)]


def _chosen(name: str, run: Findings) -> str:
    """A sweep is represented by its best system on the development set, never the test set."""
    members = run.members(name)
    if (best := members[0] if len(members) == 1 else run.best_on_development(members)) is None:
        raise _NotRun(f"Choosing one system of {name} needs decode.tune.")
    return best


def _differences(claim: Claim, run: Findings) -> list[tuple[Pair, PairedResult, str]]:
    tests = _test_sets(claim, run)
    ours, others = ([_chosen(name, run) for name in side] for side in (claim.systems, claim.than))
    groups = [tuple(tests)] if claim.pooled else [(test,) for test in tests]
    pairs = [Pair(a, b, group) for group, a, b in product(groups, ours, others)]
    found = []
    for pair, result in zip(pairs, run.compare(pairs), strict=True):
        a, b = (f"{run.label(name)} ({run.error(name, *pair.tests):.2f}%)" for name in pair[:2])
        where = pair.tests[0] if len(pair.tests) == 1 else f"{len(tests)} test sets"
        gap = f"{result.difference:+.2f} [{result.low:+.2f}, {result.high:+.2f}]"
        evidence = f"{where}: {a} against {b}: {gap}, p = {p_text(result.p_value)}"
        found.append((pair, result, evidence))
    return found


def _lower_error(claim: Claim, run: Findings) -> list[_Check]:
    return [
        _Check(
            one.p_value < LEVEL and one.difference < 0,
            one.p_value < LEVEL and one.difference > 0,
            evidence,
        )
        for _, one, evidence in _differences(claim, run)
    ]


def _similar_error(claim: Claim, run: Findings) -> list[_Check]:
    checks = []
    for pair, one, evidence in _differences(claim, run):
        margin = claim.margin * run.error(pair.other, *pair.tests)
        enough = run.counts(pair.other, pair.tests).shape[1] >= FEWEST_SPEAKERS
        inside = enough and -margin < one.low and one.high < margin
        outside = one.p_value < LEVEL and (one.low > margin or one.high < -margin)
        checks.append(_Check(inside, outside, f"{evidence}; margin {margin:.2f}"))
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
    if len(systems) < _FEWEST_RANKED or not all(run.bounds(s, t) for s in systems for t in tests):
        raise _NotRun(f"Needs the bounds of {_FEWEST_RANKED} systems or more.")
    for test in tests:
        errors = np.array([run.counts(name, [test])[0] for name in systems]).T  # by speaker
        bounds = np.array([[run.bounds(name, test)[key] for name in systems] for key in BOUNDS])
        n = len(errors)
        draws = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES)
        resampled = _unit_ranks(draws @ errors) @ _unit_ranks(bounds)[0]
        tail = LEVEL / 2 / len(tests)
        low, high = np.quantile(resampled, [tail, 1 - tail])
        of_sum, *others = _unit_ranks(bounds) @ _unit_ranks(errors.sum(axis=0)[None])[0]
        evidence = (
            f"{test}: rank correlation {of_sum:.2f} [{low:.2f}, {high:.2f}] over {len(systems)} "
            "systems; {:.2f} and {:.2f} by the other two bounds".format(*others)
        )
        # Equal error counts have no order, which is no evidence against the bounds.
        enough = n >= FEWEST_SPEAKERS and np.ptp(errors.sum(axis=0)) >= len(systems)
        holds, fails = low > _GOOD_CORRELATION, high < _GOOD_CORRELATION
        checks.append(_Check(bool(enough and holds), bool(enough and fails), evidence))
    return checks


def _unit_ranks(values: F64) -> F64:
    """Each row's ranks, centred and of unit length, so that dot products are Spearman's ρ."""
    ranks = np.stack([np.sign(column[:, None] - values).sum(axis=1) for column in values.T], 1)
    return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1.0)


def _cheaper_selection(claim: Claim, run: Findings) -> list[_Check]:
    systems = _all(claim.systems, run)
    cost = run.selection_cost(systems)
    if not cost.bounds:
        raise _NotRun("Needs the recipe's key `bounds`.")
    evidence = (
        f"{cost.by_bounds:.1f} s by the bounds and {cost.by_recognition:.1f} s by recognition, "
        f"for {len(systems)} candidates"
    )
    share = cost.by_bounds / cost.by_recognition
    return [_Check(share <= _CHEAP_SHARE, share >= 1, evidence)]


class _Rule(NamedTuple):
    checks: Callable[[Claim, Findings], list[_Check]]
    explanation: str


RULES: dict[Rule, _Rule] = {
    "lower_error": _Rule(
        _lower_error,
        f"A lower error is supported if every difference is negative with p < {LEVEL}, and "
        f"contradicted if any is positive with p < {LEVEL}. Holm's correction covers the "
        "comparisons of one claim. A sweep is represented by its best system on the development "
        "set.",
    ),
    "similar_error": _Rule(
        _similar_error,
        "A similar error is supported if every interval lies within the margin, and contradicted "
        f"if any lies wholly beyond it with p < {LEVEL}.",
    ),
    "larger_eigenvalues": _Rule(
        _larger_eigenvalues,
        f"Larger eigenvalues are supported if the first {_EIGENVALUES} are all larger, and "
        "contradicted if they are all smaller.",
    ),
    "likelihood_rises": _Rule(
        _likelihood_rises,
        "A rising likelihood is supported if it rises at every step, and contradicted if it ends "
        "no higher than it began. It is measured on the training speech.",
    ),
    "bounds_rank_errors": _Rule(
        _bounds_rank_errors,
        "The bounds' ranking is supported if Spearman's correlation of the summed bound with error "
        f"lies above {_GOOD_CORRELATION} throughout its interval over speakers, and contradicted "
        "if it lies below throughout.",
    ),
    "cheaper_selection": _Rule(
        _cheaper_selection,
        f"Cheaper selection is supported at {_CHEAP_SHARE:.0%} of the processor time or less, and "
        "contradicted if it saves none.",
    ),
}
