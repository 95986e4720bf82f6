"""Write the manual's tables from benchmarks/results: `make tables`.

A page asks for one with a line such as `<!-- timings: an4 fsdd -->`, which names a function of
`error_tables` or `time_tables`, and its arguments. The table runs to the next blank line.
"""

import re
import shlex
from pathlib import Path

import error_tables
import time_tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs/results.md", ROOT / "docs/performance.md"]
_TABLES = vars(error_tables) | vars(time_tables)
_PLACE = re.compile(r"^(<!-- (\w+):(.*)-->\n)(?:\|.*\n)*", re.MULTILINE)


def filled(page: str) -> str:
    def table(place: re.Match) -> str:
        headings, *rows = _TABLES[place[2]](*shlex.split(place[3]))
        columns = zip(*rows, strict=True)
        numeric = [all(re.fullmatch(r"[-−+\d.,%±()\[\] ]*", x) for x in one) for one in columns]
        rule = "|" + "".join("---:|" if right else "---|" for right in numeric) + "\n"
        first, *others = (
            f"| {' | '.join(row)} |\n".replace("  ", " ") for row in [headings, *rows]
        )
        return "".join([place[1], first, rule, *others])

    return _PLACE.sub(table, page)


def write() -> None:
    for path in PAGES:
        path.write_text(filled(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    write()
