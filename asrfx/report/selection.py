"""The tables on choosing m."""

from collections.abc import Iterator

from asrfx.report.cells import as_printed, error_cell, means_note, ours, theirs
from asrfx.report.findings import BOUNDS, Findings
from asrfx.report.markup import Cell, Column, Number, Table


def selection(run: Findings) -> Iterator[Table]:
    """For each sweep over m: what each criterion chooses, and at what cost (Sakai's Table 5)."""
    sweeps: dict[str, list[str]] = {}
    for name, row in run.systems.items():
        if "m" in row["sweep"] and all((name, test) in run.rows for test in run.tests):
            sweeps.setdefault(run.origin(name), []).append(name)
    for origin, candidates in sweeps.items():
        if len(candidates) > 1:
            bounded = all(run.bounds(name, test) for name in candidates for test in run.tests)
            yield _choices(run, origin, candidates, bounded)
            if bounded:
                yield _cost(run, origin, candidates)


def _choices(run: Findings, origin: str, candidates: list[str], bounded: bool) -> Table:
    chosen: dict[str, list[str]] = {
        f"Lowest bound: {label.lower()}": [
            min(candidates, key=lambda name: run.bounds(name, test)[key]) for test in run.tests
        ]
        for key, label in BOUNDS.items()
        if bounded
    }
    if best := run.best_on_development(candidates):
        chosen["Fewest errors on the development set"] = [best] * len(run.tests)
        if len(run.tests) > 1 and any(run.condition(best, test) for test in run.tests):
            chosen["Fewest errors on the development set, by condition"] = [
                run.best_on_development(candidates, test) or best for test in run.tests
            ]
    chosen["Fewest errors on the test set (an oracle)"] = [
        min(candidates, key=lambda name: run.error(name, test)) for test in run.tests
    ]
    columns = [Column("Chosen by", numeric=False)]
    for test in run.tests:
        columns += [Column("System", test, numeric=False), Column("Error %", test)]
    rows: list[list[Cell]] = []
    for criterion, names in chosen.items():
        rows.append([criterion])
        for name, test in zip(names, run.tests, strict=True):
            rows[-1] += [run.label(name), error_cell(run, name, test)]
    title = f"The choice of m among the {len(candidates)} systems of {origin}"
    return Table(f"choice_{origin}", title, run.corpus, columns, rows, means_note(run))


def _cost(run: Findings, origin: str, candidates: list[str]) -> Table:
    cost = run.selection_cost(candidates)
    statistics, projections, training, tuning, bounds = (Number(f"{s:.1f}") for s in cost)
    names = ["Statistics", "Projections", "Training", "Development set", "Bounds", "Total"]
    columns = [Column("Method", numeric=False), *(Column(f"{n} (s)", ours(run)) for n in names)]
    totals = Number(f"{cost.by_recognition:.1f}"), Number(f"{cost.by_bounds:.1f}")
    rows: list[list[Cell]] = [
        ["By recognition", statistics, projections, training, tuning, "", totals[0]],
        ["By the bounds", statistics, projections, "", "", bounds, totals[1]],
    ]
    notes = ["Processor seconds of one repeat. Statistics are all its class statistics."]
    if run.settings.paper and (hours := run.settings.paper.selection_hours):
        columns.append(Column("Total (hours)", f"{theirs(run)}, {hours.source}", paper=True))
        notes.append("The paper's totals do not count the projections.")
        rows[0].append(as_printed(hours.by_recognition))
        rows[1].append(as_printed(hours.by_bounds))
    title = f"The cost of choosing m among the {len(candidates)} systems of {origin}"
    return Table(f"cost_{origin}", title, run.corpus, columns, rows, notes)
