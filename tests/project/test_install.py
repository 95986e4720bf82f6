"""What a wheel holds is enough to run, from anywhere, with nothing writable beside the code."""

import os
import subprocess
import sys
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from asrfx.recipe.sources import shipped_recipes

ROOT = Path(__file__).parents[2]


def test_a_wheel_finds_its_recipes_and_templates_and_survives_without_a_kernel_cache(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, site], check=True)
    sources = {p.relative_to(ROOT) for p in (ROOT / "asrfx").rglob("*") if p.is_file()}
    assert [p for p in sources if "__pycache__" not in p.parts and not (site / p).is_file()] == []

    # A file where each cache folder would go blocks even the superuser.
    for package in (site / "asrfx").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    environment |= {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}
    (tmp_path / "ref").write_text("u a b\n")
    script = (
        "import asrfx.cli.main as cli, asrfx.recipe.loading as recipe;"
        f"[recipe.load_recipe(name) for name in {list(shipped_recipes())}];"
        "print(cli.__file__); cli.main()"
    )
    command = [sys.executable, "-c", script, "score", "ref", "ref", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site)) and '"tokens": 2' in done.stdout
