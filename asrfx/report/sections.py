"""The report's tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

from asrfx.errors import counted
from asrfx.recipe.report_keys import Figures
from asrfx.report.claims import RULES, judge, p_text
from asrfx.report.findings import BOUNDS, FEWEST_SPEAKERS, LEVEL, Findings, Pair
from asrfx.report.markup import Cell, Column, Interval, Number, Table

_NOT_RUN = "not run"
_CONFUSIONS = 20
_SYSTEM = Column("System", numeric=False)


def claims(run: Findings) -> Iterator[Table]:
    if stated := run.settings.claims:
        columns = [Column(name, numeric=False) for name in ("Claim", "Verdict", "Evidence")]
        rows: list[list[Cell]] = [[claim.text, *judge(claim, run)] for claim in stated]
        notes = [RULES[rule].explanation for rule in dict.fromkeys(c.rule for c in stated)]
        whose = f" of {run.settings.paper.name}" if run.settings.paper else ""
        title = f"Claims{whose}, judged on this run alone"
        yield Table("claims", title, run.corpus, columns, rows, notes)


def errors(run: Findings) -> Iterator[Table]:
    """The recipe's own layouts, all test sets side by side, and then each test set in full."""
    yield from _grids(run)
    if len(run.tests) > 1:
        yield _overview(run)
    for test in run.tests:
        yield _test_set(run, test)


def _ours(run: Findings) -> str:
    return f"This run on {run.corpus}"


def _theirs(run: Findings) -> str:
    paper = run.settings.paper
    return f"{paper.name} on {paper.corpus}" if paper else ""


def _printed(value: Decimal | None) -> Cell:
    return "" if value is None else Number(f"{value:f}")


def _error(run: Findings, system: str, test: str) -> Cell:
    if (system, test) not in run.rows:
        return _NOT_RUN
    return Number(f"{run.error(system, test):.2f}")


def _lowest_in_bold(rows: list[list[Cell]], columns: Sequence[int]) -> None:
    for i in columns:
        numbers = [(row, cell) for row in rows if isinstance(cell := row[i], Number)]
        values = [float(cell.text) for _, cell in numbers]
        for (row, cell), value in zip(numbers, values, strict=True):
            row[i] = Number(cell.text, value == min(values) < max(values))


def _shown_systems(run: Findings, printed: Sequence[Figures]) -> list[str]:
    """Those that ran and those that the paper has, in the recipe's order."""
    in_paper = [name for figures in printed for name in figures.errors]
    ordered = dict.fromkeys([*run.planned, *in_paper])
    return [name for name in ordered if name in run.systems or name in in_paper]


def _overview(run: Findings) -> Table:
    printed = run.settings.paper.figures if run.settings.paper else {}
    columns = [
        _SYSTEM,
        *(Column(test, _ours(run)) for test in run.tests),
        *(Column(test, _theirs(run), paper=True) for test in printed),
    ]
    rows: list[list[Cell]] = [
        [
            run.label(name),
            *(_error(run, name, test) for test in run.tests),
            *(_printed(figures.errors.get(name)) for figures in printed.values()),
        ]
        for name in _shown_systems(run, list(printed.values()))
    ]
    _lowest_in_bold(rows, range(1, len(columns)))
    return Table("overview", f"{run.measure} (%) on each test set", run.corpus, columns, rows)


def _grids(run: Findings) -> Iterator[Table]:
    for name, grid in run.settings.tables.items():
        for test in run.tests:
            printed = run.printed(test)
            columns = [_SYSTEM, *(Column(column, _ours(run)) for column in grid.columns)]
            for paper_test, figures in printed.items():
                source = f", {figures.source}" if len(printed) == 1 else f", {paper_test}"
                columns += [Column(c, _theirs(run) + source, paper=True) for c in grid.columns]
            rows: list[list[Cell]] = [
                [
                    label,
                    *(_error(run, system, test) if system else "" for system in systems),
                    *(_printed(f.errors.get(s or "")) for f in printed.values() for s in systems),
                ]
                for label, systems in grid.rows.items()
            ]
            title = f"{grid.title}: {run.measure.lower()} (%) on {test}"
            yield Table(f"table_{name}_{test}", title, run.corpus, columns, rows)


def _test_set(run: Findings, test: str) -> Table:
    ran, printed = [name for name in run.systems if (name, test) in run.rows], run.printed(test)
    others = [name for name in ran if name != run.baseline] if run.baseline in ran else []
    pairs = [Pair(name, run.baseline, (test,)) for name in others]
    compared = dict(zip(others, run.compare(pairs), strict=True))
    bounded = any(run.bounds(name, test) for name in ran)
    bound_names = [f"Bound: {name.lower()}" for name in BOUNDS.values()]

    names = ["Error %", "95% interval"]
    names += ["Change", "95% interval of change", "Relative %", "p"] * bool(compared)
    columns = [_SYSTEM, *(Column(name, _ours(run)) for name in names + bound_names * bounded)]
    ranked = [1, *range(1 + len(names), len(columns))]
    n_ours = len(columns)
    for paper_test, figures in printed.items():
        if len(printed) == 1:
            own = ["Error %", *bound_names * bool(figures.bounds)]
            columns += [Column(n, f"{_theirs(run)}, {figures.source}", paper=True) for n in own]
        else:
            columns.append(Column(f"Error %, {paper_test}", _theirs(run), paper=True))

    rows = []
    for name in _shown_systems(run, list(printed.values())):
        row: list[Cell] = [run.label(name), _error(run, name, test)]
        if name in ran:
            row.append(Interval(*(f"{end:.1f}" for end in run.interval(name, test))))
            if one := compared.get(name):
                base = run.error(run.baseline, test)
                row += [
                    Number(f"{one.difference:+.2f}"),
                    Interval(f"{one.low:+.1f}", f"{one.high:+.1f}"),
                    Number(f"{100 * one.difference / base:+.1f}") if base else "",
                    Number(p_text(one.p_value), one.p_value < LEVEL),
                ]
            elif compared:
                row += ["baseline", "", "", ""]
            bounds = run.bounds(name, test)
            row += [Number(f"{bounds[key]:#.3g}") for key in BOUNDS if bounds]
        row += [""] * (n_ours - len(row))
        for figures in printed.values():
            row.append(_printed(figures.errors.get(name)))
            if figures.bounds and len(printed) == 1:
                row += map(_printed, figures.bounds.get(name) or (None,) * len(BOUNDS))
        rows.append(row)
    _lowest_in_bold(rows, [*ranked, *range(n_ours, len(columns))])

    totals = run.counts(ran[0], [test])[1]
    notes = [f"{totals.sum():,.0f} {run.unit}s from {counted(len(totals), 'speaker')}."]
    if (folds := run.results["corpus"]["folds"]) > 1:
        notes.append(f"Errors are pooled over {folds} folds; all else is from the first fold.")
    notes.append("Intervals resample speakers. The lowest figure of a column is in bold.")
    if compared:
        notes.append(
            f"Change is in points from {run.label(run.baseline)}. p is from a paired test over "
            f"speakers, with Holm's correction for the {len(compared)} in this table, and in bold "
            f"below {LEVEL}; the intervals are not corrected."
        )
    elif run.baseline not in ran:
        notes.append(f"The baseline, {run.baseline}, was not run, so there are no paired tests.")
    if compared and len(totals) < FEWEST_SPEAKERS:
        notes.append(f"With under {FEWEST_SPEAKERS} speakers, no p can fall below {LEVEL}.")
    if bounded:
        notes.append("Bounds summarise the Chernoff bounds of all pairs of classes in training.")
    if printed:
        notes.append("The paper's figures are as printed, and come from its corpus and systems.")
    return Table(f"errors_{test}", f"{run.measure} on {test}", run.corpus, columns, rows, notes)


def selection(run: Findings) -> Iterator[Table]:
    """For each sweep over m: what each criterion chooses, and at what cost (Sakai's Table 5)."""
    sweeps: dict[str, list[str]] = {}
    for name, row in run.systems.items():
        if "m" in row["sweep"] and all(run.bounds(name, test) for test in run.tests):
            sweeps.setdefault(run.origin(name), []).append(name)
    for origin, candidates in sweeps.items():
        if len(candidates) > 1:
            yield _choices(run, origin, candidates)
            yield _cost(run, origin, candidates)


def _choices(run: Findings, origin: str, candidates: list[str]) -> Table:
    chosen: dict[str, list[str]] = {
        f"Lowest bound: {label.lower()}": [
            min(candidates, key=lambda name: run.bounds(name, test)[key]) for test in run.tests
        ]
        for key, label in BOUNDS.items()
    }
    if best := run.best_on_development(candidates):
        chosen["Fewest errors on the development set"] = [best] * len(run.tests)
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
            rows[-1] += [run.label(name), _error(run, name, test)]
    title = f"The choice of m among the {len(candidates)} systems of {origin}"
    return Table(f"choice_{origin}", title, run.corpus, columns, rows)


def _cost(run: Findings, origin: str, candidates: list[str]) -> Table:
    cost = run.selection_cost(candidates)
    statistics, projections, training, tuning, bounds = (Number(f"{s:.1f}") for s in cost)
    names = ["Statistics", "Projections", "Training", "Development set", "Bounds", "Total"]
    columns = [Column("Method", numeric=False), *(Column(f"{n} (s)", _ours(run)) for n in names)]
    totals = Number(f"{cost.by_recognition:.1f}"), Number(f"{cost.by_bounds:.1f}")
    rows: list[list[Cell]] = [
        ["By recognition", statistics, projections, training, tuning, "", totals[0]],
        ["By the bounds", statistics, projections, "", "", bounds, totals[1]],
    ]
    notes = ["Processor seconds. Statistics are all the class statistics of the run."]
    if run.settings.paper and (hours := run.settings.paper.selection_hours):
        columns.append(Column("Total (hours)", f"{_theirs(run)}, {hours.source}", paper=True))
        notes.append("The paper's totals do not count the projections.")
        rows[0].append(_printed(hours.by_recognition))
        rows[1].append(_printed(hours.by_bounds))
    title = f"The cost of choosing m among the {len(candidates)} systems of {origin}"
    return Table(f"cost_{origin}", title, run.corpus, columns, rows, notes)


def details(run: Findings) -> Iterator[Table]:
    yield _systems(run)
    for test in run.tests:
        ran = [name for name in run.systems if (name, test) in run.rows]
        yield _edits(run, test, ran)
        yield _speakers(run, test, ran)
        yield _confusions(run, test, ran)
    yield _time(run)


def _systems(run: Findings) -> Table:
    names = ["Dimensions", "States", "Gaussians", "Grammar weight", "Insertion penalty"]
    columns = [_SYSTEM, Column("Name", numeric=False), *map(Column, names)]
    columns += [Column("Development error %"), Column("Projection", numeric=False)]
    rows: list[list[Cell]] = []
    for name, row in run.systems.items():
        search, transform = row["search"], row["transform"] or {}
        dev = search.get("dev_tokens") and 100 * search["dev_errors"] / search["dev_tokens"]
        steps = f"{n} iterations, " if (n := transform.get("iterations")) else ""
        rows.append(
            [
                run.label(name),
                name,
                *(Number(str(row["training"][key])) for key in ("dim", "states", "gaussians")),
                *(Number(f"{search[key]:.1f}") for key in ("grammar_weight", "insertion_penalty")),
                "" if dev is None else Number(f"{dev:.2f}"),
                steps + transform.get("stop", ""),
            ]
        )
    return Table("systems", "Model sizes and search settings", run.corpus, columns, rows)


def _edits(run: Findings, test: str, ran: list[str]) -> Table:
    unit = run.results["corpus"]["unit"].capitalize()
    keys = ("tokens", "substitutions", "deletions", "insertions", "sentences", "sentence_errors")
    names = (f"{unit}s", "Substitutions", "Deletions", "Insertions", "Strings", "Wrong strings")
    rows: list[list[Cell]] = [
        [run.label(name), *(Number(str(run.rows[name, test][key])) for key in keys)] for name in ran
    ]
    columns = [_SYSTEM, *map(Column, names)]
    return Table(f"counts_{test}", f"Error counts on {test}", run.corpus, columns, rows)


def _speakers(run: Findings, test: str, ran: list[str]) -> Table:
    counts = [run.by_speaker(name, test) for name in ran]
    columns = [Column("Speaker", numeric=False), Column(f"{run.unit.capitalize()}s")]
    columns += [Column(run.label(name)) for name in ran]
    rows: list[list[Cell]] = [
        [
            speaker,
            Number(str(total)),
            *(Number(f"{100 * one[speaker][0] / total:.1f}") if total else "" for one in counts),
        ]
        for speaker, (_, total) in counts[0].items()
    ]
    title = f"{run.measure} (%) by speaker on {test}"
    return Table(f"speakers_{test}", title, run.corpus, columns, rows)


def _confusions(run: Findings, test: str, ran: list[str]) -> Table:
    counts = [
        Counter({(said, heard): n for said, heard, n in run.rows[name, test]["confusions"]})
        for name in ran
    ]
    columns = [Column(name, numeric=False) for name in ("Kind", "Reference", "Recognised")]
    columns += [Column(run.label(name)) for name in ran]
    rows: list[list[Cell]] = [
        [
            "insertion" if said is None else "deletion" if heard is None else "substitution",
            said or "",
            heard or "",
            *(Number(str(n)) if (n := one[said, heard]) else "" for one in counts),
        ]
        for (said, heard), _ in sum(counts, Counter()).most_common(_CONFUSIONS)
    ]
    notes = ["A cell is empty where the error is not among that system's commonest."]
    title = f"The commonest errors on {test}"
    return Table(f"confusions_{test}", title, run.corpus, columns, rows, notes)


def _time(run: Findings) -> Table:
    seconds: dict[str | None, dict[str, float]] = {}
    totals: dict[str, float] = {}
    for stage in run.results["stages"]:
        for sums in (seconds.setdefault(stage["system"], {}), totals):
            sums[stage["name"]] = sums.get(stage["name"], 0.0) + stage["cpu_seconds"]
    labelled = [(run.label(name) if name else "Shared", sums) for name, sums in seconds.items()]
    rows: list[list[Cell]] = [
        [
            label,
            *(Number(f"{sums[stage]:.1f}") if stage in sums else "" for stage in totals),
            Number(f"{sum(sums.values()):.1f}"),
        ]
        for label, sums in [*labelled, ("Total", totals)]
    ]
    notes = [
        "A reused stage shows what it cost when it ran. A stage that several systems share is "
        "booked to the first."
    ]
    columns = [_SYSTEM, *map(Column, [*totals, "Total"])]
    return Table("time", "Processor seconds by stage", run.corpus, columns, rows, notes)
