"""Writing the report of a run, which depends on results.json alone."""

import csv
from pathlib import Path
from typing import Any

from asrfx.experiment.files import replacing


def write_report(results: dict[str, Any], folder: Path) -> None:
    """Write the report's files into the folder that holds results.json."""
    speech = "synthetic" if results["corpus"]["synthetic"] else "real"
    (folder / "tables").mkdir(exist_ok=True)
    with replacing(folder / "tables/overview.csv") as path, path.open("w", newline="") as stream:
        rows = ([r["name"], r["test_set"], r["wer"], speech] for r in results["systems"])
        csv.writer(stream).writerows([["system", "test set", "error %", "speech"], *rows])
