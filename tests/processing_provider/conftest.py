import pytest


@pytest.fixture(autouse=True, scope="session")
def running_qgis(provider):
    """Layers and CRSs need a started QGIS."""
