import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real speech and real HTK output, which is kept outside the project."""
    folder = os.environ.get("ASRFX_SHARED")
    if not folder:
        pytest.skip("set ASRFX_SHARED to the folder that holds corpora/ and reference/")
    return Path(folder).resolve()


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("CI"):
        print("\nno test may skip in CI")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
