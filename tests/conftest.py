import os
from pathlib import Path

import pytest


def unavailable(reason):
    """Skip a test whose system software or outside data is missing; in CI that is a failure."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of public test files."""
    folder = os.environ.get("FIELDTRACE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("FIELDTRACE_DATA does not name the folder of public test files")
    return Path(folder)
