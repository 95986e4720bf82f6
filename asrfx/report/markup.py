"""A table, and its CSV, Markdown and LaTeX. Whatever is not a `Number` stays text in each."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import NamedTuple


class Number(NamedTuple):
    text: str
    strong: bool = False
    spread: str = ""  # of a mean: the standard deviation between repeats


class Interval(NamedTuple):
    low: str
    high: str

    @property
    def text(self) -> str:
        return f"[{self.low}, {self.high}]"


Cell = str | list[str] | Number | Interval  # a list holds lines of text


class Column(NamedTuple):
    name: str
    group: str = ""  # a heading over neighbouring columns
    numeric: bool = True
    paper: bool = False  # whether it holds printed figures, and not ours
    aside: bool = False  # whether the page shows it in a second table


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    corpus: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = field(default_factory=list)

    @property
    def caption(self) -> str:
        return f"{self.title}. Corpus: {self.corpus}."

    @property
    def groups(self) -> list[tuple[Column, int]]:
        """The first column under each heading, and how many it spans. Empty with no headings."""
        runs = [list(run) for _, run in groupby(self.columns, lambda column: column.group)]
        return [(run[0], len(run)) for run in runs] if any(c.group for c in self.columns) else []


def plain(text: str) -> str:
    """One line, with no control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def _text(cell: Cell) -> str:
    if isinstance(cell, Number | Interval):
        return cell.text
    if isinstance(cell, str):
        return plain(cell)
    return plain(". ".join([*(line.removesuffix(".") for line in cell[:-1]), *cell[-1:]]))


def as_csv(table: Table) -> str:
    """Intervals and means with a spread take two columns, and every row names the corpus."""

    def endings(i: int) -> tuple[str, ...]:
        cells = [row[i] for row in table.rows]
        if any(isinstance(cell, Interval) for cell in cells):
            return ", low", ", high"
        return ("", ", SD") if any(isinstance(c, Number) and c.spread for c in cells) else ("",)

    def fields(cell: Cell) -> tuple[str, str]:
        if isinstance(cell, Interval):
            return cell
        if isinstance(cell, Number):
            return cell.text, cell.spread
        return _spreadsheet_text(_text(cell)), ""

    ends = [endings(i) for i in range(len(table.columns))]
    names = [f"{c.group}: {c.name}" if c.group else c.name for c in table.columns]
    header = [name + end for name, some in zip(names, ends, strict=True) for end in some]
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_spreadsheet_text, [*header, "Corpus of this run"]))
    for row in table.rows:
        cells = [fields(cell)[: len(some)] for cell, some in zip(row, ends, strict=True)]
        writer.writerow([*chain(*cells), _spreadsheet_text(table.corpus)])
    return stream.getvalue()


def _spreadsheet_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula."""
    text = plain(text)
    return "'" * unicodedata.normalize("NFKC", text).lstrip().startswith(tuple("=+-@")) + text


def as_markdown(table: Table) -> str:
    def cell(one: Cell) -> str:
        if isinstance(one, Number):
            text = f"**{one.text}**" if one.strong else one.text
            return f"{text} ± {one.spread}" if one.spread else text
        return one.text if isinstance(one, Interval) else _markdown_text(_text(one))

    # Markdown has no spanning headings, and the caption names our corpus.
    header = [f"{c.group}: {c.name}" if c.group else c.name for c in table.columns]
    header = [
        name if c.paper or table.corpus not in c.group else c.name
        for name, c in zip(header, table.columns, strict=True)
    ]
    lines = [
        [cell(name) for name in header],
        ["---:" if column.numeric else ":---" for column in table.columns],
        *([cell(one) for one in row] for row in table.rows),
    ]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    notes = [f"Note: {_markdown_text(note)}" for note in table.notes]
    return "\n\n".join([f"Table: {_markdown_text(table.caption)}", body, *notes]) + "\n"


def _markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis. A colon or dot could make a link of an address.
    special = r"[\\`*\[\]|~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."
    text = re.sub(special, r"\\\g<0>", plain(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_latex(table: Table) -> str:
    def cell(one: Cell) -> str:
        if isinstance(one, Number | Interval):
            text = one.text.replace("-", "$-$").replace("[", "{[}")
            if isinstance(one, Number):
                text = rf"\textbf{{{text}}}" if one.strong else text
                text += rf" $\pm$ {one.spread}" * bool(one.spread)
            return text
        return _latex_text(_text(one))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def alignment(i: int) -> str:
        long = any(len(_text(row[i])) > 50 for row in table.rows)
        return r"p{0.4\linewidth}" if long else "r" if table.columns[i].numeric else "l"

    headings, rules, start = [], "", 1
    for first, span in table.groups:
        headings.append(rf"\multicolumn{{{span}}}{{c}}{{{_latex_text(first.group)}}}")
        rules += rf"\cmidrule(lr){{{start}-{start + span - 1}}}" * bool(first.group)
        start += span
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_latex_text(table.caption)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{''.join(map(alignment, range(len(table.columns))))}}}",
        r"\toprule",
        *([line(headings), rules] if headings else []),
        line([_latex_text(column.name) for column in table.columns]),
        r"\midrule",
        *(line([cell(one) for one in row]) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
    ]
    if notes := _latex_text(" ".join(table.notes)):
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
    return "\n".join([*lines, r"\end{table*}", ""])


_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after \\ these would start an argument
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "±": r"\ensuremath{\pm}",
        "→": r"\ensuremath{\rightarrow}",
        "Δ": r"\ensuremath{\Delta}",
    }
)


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", plain(text).translate(_LATEX))
