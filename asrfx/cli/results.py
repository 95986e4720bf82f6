"""Results on standard output."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from asrfx.errors import counted


def _print(title: str, header: list[str], rows: list[list[str]], n_left: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, name in enumerate(header):
        table.add_column(name, justify="left" if i < n_left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False, width=250)
    console.print(title)
    console.print(table)


def print_results(results: dict[str, Any]) -> None:
    corpus = results["corpus"]
    source = corpus["name"] + (" (SYNTHETIC speech)" if corpus["synthetic"] else "")
    for test in dict.fromkeys(row["test_set"] for row in results["systems"]):
        systems = [row for row in results["systems"] if row["test_set"] == test]
        bounded = any(row["bounds"] for row in systems)
        header = [
            "System",
            "Error %",
            "95% interval",
            "Sub",
            "Del",
            "Ins",
            "Sentence %",
            "Gaussians",
        ]
        rows = [
            [
                row["name"],
                f"{row['wer']:.2f}",
                "{:.1f} to {:.1f}".format(*row["ci95"]),
                *(str(row[key]) for key in ("substitutions", "deletions", "insertions")),
                f"{100 * row['sentence_errors'] / row['sentences']:.1f}",
                str(row["training"]["gaussians"]),
                *(f"{value:#.3g}" for value in (row["bounds"] or {}).values()),
            ]
            for row in systems
        ]
        speakers = counted(len(systems[0]["speakers"]), "speaker")
        size = f"{counted(systems[0]['tokens'], corpus['unit'])}, {speakers}"
        title = f"{results['recipe']} on {source}, {test}: {size}"
        _print(title, header + ["Bound: sum", "max", "sum of max"] * bounded, rows)


def print_stages(results: dict[str, Any], *, dry_run: bool) -> None:
    verb = "would run" if dry_run else "ran"
    rows = [
        [
            s["name"],
            s["system"] or "",
            s["part"],
            "reused" if s["cached"] else f"{verb}: {s['reason']}",
        ]
        for s in results["stages"]
    ]
    corpus = results["corpus"]
    title = f"{results['recipe']} on {corpus['name']}" + " (SYNTHETIC speech)" * corpus["synthetic"]
    _print(title, ["Stage", "System", "Part", "State"], rows, n_left=4)
