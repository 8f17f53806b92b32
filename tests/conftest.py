import os
from pathlib import Path

import headless
import pytest
from hypothesis import HealthCheck, settings

headless.import_geoinv()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def provider():
    return headless.start()[1]


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("GEOINV_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GEOINV_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


def pytest_sessionfinish(session):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if skipped and os.environ.get("GEOINV_FORBID_SKIPS"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
