import pytest

from support import qgis_app


@pytest.fixture(scope="session", autouse=True)
def provider():
    return qgis_app.start()[1]
