"""The manual's figures, one file for each run, with the commit and the processor that gave them."""

import json
import platform
import re
import subprocess
from pathlib import Path

FOLDER = Path(__file__).with_name("results")


def provenance() -> dict[str, str]:
    describe = ["git", "-C", FOLDER.parent, "describe", "--always", "--exclude=*"]
    commit = subprocess.run(describe, capture_output=True, text=True, check=True).stdout.strip()
    edits = ["git", "-C", FOLDER.parents[1], "diff", "--quiet", "HEAD", "asrfx", "recipes", "conf"]
    return {"commit": commit + "-dirty" * subprocess.run(edits).returncode, "processor": _cpu()}


def _cpu() -> str:
    """A virtual machine's name for it may say little, so the family comes too."""
    if not (info := Path("/proc/cpuinfo")).exists():
        return platform.processor()
    fields = dict(re.findall(r"^([\w ]+?)\s*: (.*)", info.read_text(), re.MULTILINE))
    family = f", family {fields['cpu family']}" if "cpu family" in fields else ""
    return fields.get("model name", platform.machine()) + family


def save(name: str, record: dict) -> None:
    """A line for each row, and five digits, so that a change can be read."""
    record = json.loads(json.dumps(record), parse_float=lambda text: float(f"{float(text):.5g}"))

    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    def rows(value: object) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(map(text, value)) + "]"
        if isinstance(value, dict) and value:
            return "{\n  " + ",\n  ".join(f"{text(k)}: {text(v)}" for k, v in value.items()) + "}"
        return text(value)

    FOLDER.mkdir(exist_ok=True)
    lines = ",\n".join(f" {text(key)}: {rows(value)}" for key, value in record.items())
    (FOLDER / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", "utf-8")


def load(name: str) -> dict:
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
