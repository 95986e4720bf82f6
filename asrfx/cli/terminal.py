"""Tables and paragraphs that fit the terminal, in any script."""

import shutil
from collections.abc import Collection, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from asrfx.report.markup import plain

_GAP = 2  # between columns
_NARROWEST_TEXT = 16  # below this, a spare column gives way


def width() -> int:
    """COLUMNS if it is set, then the terminal's own width, and otherwise 80."""
    return shutil.get_terminal_size().columns


def print_paragraph(text: str, head: str = "") -> None:
    """Wrap `text`, indented under `head` if there is room."""
    if 0 < 2 * cell_len(head) < width():
        grid = Table.grid()
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        grid.add_row(head, plain(text))
        _print(grid)
    else:
        _print(Text(plain(f"{head.strip()} {text}").strip(), overflow="fold"))


def print_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    n_text: int = 1,
    spare: Collection[str] = (),
) -> None:
    """Print `n_text` columns of text, which wraps, and then figures, which are never cut.

    The columns named in `spare` are left out where there is no room for them.
    """
    columns = [[plain(cell) for cell in column] for column in zip(header, *rows, strict=True)]
    columns[n_text:] = [column for column in columns[n_text:] if any(column[1:])]

    def room() -> int:
        """For the text."""
        figures = sum(max(map(cell_len, column)) for column in columns[n_text:])
        return width() - figures - _GAP * (len(columns) - 1)

    wanted = min(sum(max(map(cell_len, column)) for column in columns[:n_text]), _NARROWEST_TEXT)
    for name in spare:
        if room() < wanted:
            columns = [column for column in columns if column[0] != name]
    names, *lines = zip(*columns, strict=True)
    if room() < min(wanted, 4 * n_text):  # no table fits, so each row is a paragraph
        for line in lines:
            print_paragraph("; ".join(f"{a} {b}" for a, b in zip(names, line, strict=True) if b))
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, _GAP - 1))
    for i, name in enumerate(names):
        text = i < n_text
        table.add_column(
            name, justify="left" if text else "right", no_wrap=not text, overflow="fold"
        )
    for line in lines:
        table.add_row(*line)
    _print(table)


def _print(thing: RenderableType) -> None:
    console = Console(markup=False, emoji=False, highlight=False, width=width(), height=25)
    for line in console.render_lines(thing, pad=False):
        print("".join(segment.text for segment in line).rstrip())
