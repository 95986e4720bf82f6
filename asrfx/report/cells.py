"""Headings, cells and notes that the report's tables share."""

from decimal import Decimal

from asrfx.report.findings import Findings
from asrfx.report.markup import Cell, Column, Number

SYSTEM = Column("System", numeric=False)


def ours(run: Findings) -> str:
    return f"This run on {run.corpus}"


def theirs(run: Findings) -> str:
    paper = run.settings.paper
    return f"{paper.name} on {paper.corpus}" if paper else ""


def as_printed(value: Decimal | None) -> Cell:
    return "" if value is None else Number(f"{value:f}")


def error_cell(run: Findings, system: str, test: str, *, strong: bool = False) -> Cell:
    if (system, test) not in run.rows:
        return "failed" if system in run.failures else "not run"
    counts = run.counts((system, test))
    spread = "" if counts.spread is None else f"{counts.spread:.2f}"
    return Number(f"{counts.mean:.2f}", strong, spread)


def means_note(run: Findings) -> list[str]:
    return ["Errors are means over repeats, ± the standard deviation between them."] * run.repeated
