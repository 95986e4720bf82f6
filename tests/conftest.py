import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from tones import write_project

import asrfx

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real speech and real HTK output, which is kept outside the project."""
    folder = os.environ.get("ASRFX_SHARED")
    if not folder:
        pytest.skip("set ASRFX_SHARED to the folder that holds corpora/ and reference/")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tone recipe, run once. Tests must leave it as it is."""
    folder = tmp_path_factory.mktemp("finished")
    recipe = write_project(folder)
    results = asrfx.run(recipe, exp=folder / "exp", jobs=2, quiet=True)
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
        run=lambda *overrides, **options: asrfx.run(
            recipe, **{"exp": exp, "overrides": overrides, "quiet": True} | options
        ),
    )


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("CI"):
        print("\nno test may skip in CI")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
