import shutil
from types import SimpleNamespace

import pytest
from tones import write_project

from asrfx.experiment.run import run


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tone recipe, run once. Tests must leave it as it is."""
    folder = tmp_path_factory.mktemp("finished")
    recipe = write_project(folder)
    results = run(recipe, exp=folder / "exp", jobs=2, quiet=True)
    return SimpleNamespace(folder=folder, recipe=recipe, exp=folder / "exp", results=results)


@pytest.fixture
def project(finished, tmp_path):
    """A copy of it, in another place, to change and run again."""
    folder = shutil.copytree(finished.folder, tmp_path / "project")
    recipe, exp = folder / "tones.yaml", folder / "exp"
    return SimpleNamespace(
        folder=folder,
        recipe=recipe,
        exp=exp,
        corpus=folder / "corpus",
        run=lambda *overrides, **options: run(
            recipe, **{"exp": exp, "overrides": overrides, "quiet": True} | options
        ),
    )
