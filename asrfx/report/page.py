"""Putting the tables and plots together as one page, and naming their files."""

import re
from pathlib import Path
from typing import Any

import jinja2
import yaml

from asrfx.report.details import details
from asrfx.report.findings import Findings
from asrfx.report.markup import Interval, Number, as_csv, as_latex, as_markdown
from asrfx.report.sections import claims, errors
from asrfx.report.selection import selection

_WRITERS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}
_MOST_ROWS = 200  # of a table on the page; its files have all


def render(results: dict[str, Any], folder: str) -> tuple[str, dict[str, str]]:
    """Return the page, and the text of each file that it expects in `folder` beside it."""
    run = Findings(results)
    by_section = {kind.__name__: list(kind(run)) for kind in (claims, errors, selection, details)}
    plots = []
    if run.has_plots:  # matplotlib takes as long to load as a small task to train
        from asrfx.report.plots import draw_plots

        plots = draw_plots(run)

    all_tables = [table for section in by_section.values() for table in section]
    stems = _file_stems([table.name for table in all_tables] + [plot.name for plot in plots])
    texts = {f"{stems[plot.name]}.svg": plot.svg for plot in plots}
    for table in all_tables:
        texts |= {f"{stems[table.name]}.{kind}": write(table) for kind, write in _WRITERS.items()}

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests |= {
        "figure": lambda cell: isinstance(cell, Number),
        "interval": lambda cell: isinstance(cell, Interval),
    }
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    recipe = {key: value for key, value in results["settings"].items() if key != "report"}
    page = template.render(
        run=run,
        results=results,
        paper=run.settings.paper,
        plots=plots,
        stems=stems,
        folder=folder,
        most_rows=_MOST_ROWS,
        recipe=yaml.safe_dump(
            recipe, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
        ),
        **by_section,
    )
    return page, texts


def _file_stems(names: list[str]) -> dict[str, str]:
    """Names that are safe in a link and in TeX, and distinct whatever the letter case."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name)[:60]
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "_"
        stems[name] = stem
    return stems
