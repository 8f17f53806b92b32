"""This tree as the package `geoinv`, and a real QGIS without a screen in this process."""

import atexit
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def import_geoinv():
    """The repository's root is the package, whatever the folder is called."""
    if "geoinv" not in sys.modules:
        spec = importlib.util.spec_from_file_location("geoinv", ROOT / "__init__.py")
        sys.modules["geoinv"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["geoinv"])


@functools.cache
def start():
    """The application, in a clean profile, and GeoInv's provider."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    profile = os.environ["QGIS_CUSTOM_CONFIG_PATH"] = tempfile.mkdtemp(prefix="geoinv-profile-")
    atexit.register(shutil.rmtree, profile, ignore_errors=True)
    from qgis.core import QgsApplication

    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    import_geoinv()
    from processing.core.Processing import Processing

    from geoinv.processing_provider.provider import GeoInvProvider

    Processing.initialize()
    provider = GeoInvProvider()
    provider.register()
    return application, provider
