"""Icons and translated text."""

from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication

PLUGIN_FOLDER = Path(__file__).parents[1]


def icon_path(name: str) -> str:
    return str(PLUGIN_FOLDER / "icons" / f"{name}.svg")


def tr(text: str) -> str:
    """`text` in the user's language, where a translation is installed."""
    # Bytes, because PyQt 5 encodes a str as ASCII here.
    return str(QCoreApplication.translate("GeoInv", text.encode()))
