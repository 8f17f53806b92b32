"""GeoInv's physics and file formats, for scripts. Nothing here knows QGIS or Qt.

The names listed here are the public API, described in docs/python.md. Submodules are private.
"""

from __future__ import annotations

import importlib
from typing import Any

_PUBLIC = {
    "errors": ("GeoInvError", "InputError", "TooLargeError", "CancelledError"),
    "progress": ("Progress",),
    "grid": ("Grid",),
    "stations": ("Stations",),
    "profile": ("Profile",),
    "profile_line": ("ProfileLine",),
    "section": ("Section",),
    "horizon": ("section_horizon", "Crossing"),
    "formats.geotiff": ("read_geotiff", "write_geotiff"),
    "formats.mt.survey": ("read_soundings",),
    "formats.mt.edi_writer": ("write_edi_files",),
    "formats.tem_files": ("read_tem",),
    "gravity.reduction": ("reduce_gravity", "Reading"),
    "gravity.corrections": ("Ellipsoid",),
    "gravity.gridding": ("grid_stations",),
    "gravity.regional": ("polynomial_regional",),
    "gravity.filters": ("upward_continuation",),
    "gravity.euler.deconvolution": ("euler_grid", "euler_profile"),
    "gravity.euler.settings": ("EulerSettings",),
    "gravity.spectral.depth": ("spectral_depth",),
    "gravity.basement.forward": ("basement_gravity",),
    "gravity.basement.inversion": ("invert_basement",),
    "gravity.basement.profile": ("invert_basement_profile",),
    "gravity.basement.law": ("DensityLaw",),
    "gravity.basement.geology": ("Geology", "Wells"),
    "gravity.basement.options": ("BasementOptions",),
    "gravity.density.inversion": ("invert_density", "DensityMethod"),
    "gravity.density.views": ("density_slice", "density_section"),
    "mt.sounding": ("Sounding",),
    "mt.strike": ("regional_strike",),
    "mt.occam1d": ("invert_mt_1d",),
    "mt.twod.forward": ("forward_2d",),
    "mt.twod.inversion": ("invert_2d",),
    "mt.twod.settings": ("DataSettings", "FitSettings"),
    "tem.inversion": ("invert_tem",),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the plugin can load without scipy and say what is missing.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
