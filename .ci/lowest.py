"""Print pip constraints that hold each library at the lowest version in pyproject.toml."""

import re
import sys
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [wanted for name, wanted in project["optional-dependencies"].items() if name != "dev"]
for requirement in chain(project["dependencies"], *extras):
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?[>=]=([\w.]+)", requirement):
        print(*bound.groups(), sep="==")
    elif not requirement.startswith("asrfx["):
        sys.exit(f"pyproject.toml gives {requirement} no lowest version.")
