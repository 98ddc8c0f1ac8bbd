import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data that HELIOBEAM_TEST_DATA names."""
    folder = os.environ.get("HELIOBEAM_TEST_DATA")
    if not folder:
        pytest.skip("HELIOBEAM_TEST_DATA is not set")
    return Path(folder).resolve()
