"""The physics and file formats. Nothing here knows QGIS or Qt."""
