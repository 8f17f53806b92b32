"""CRSs and transforms that do not depend on the threads of other algorithms.

QGIS's own algorithms make CRSs in workers, and QGIS strips them when the workers end, as
`threads.py` explains. They reach us in those algorithms' memory layers and through QGIS's caches.
The caches are cleared only once they prove damaged: workers would refill them with more such CRSs.
"""

from __future__ import annotations

from collections.abc import Callable

from qgis.core import (
    QgsCoordinateReferenceSystem as Crs,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsMapLayer,
    QgsVectorLayer,
)

from ....core.base import InputError


def private_crs(crs: Crs, layer: QgsMapLayer | None = None) -> Crs:
    """A copy that is in no cache, and so is never stripped. `layer` is the one that has `crs`."""
    if not crs.isValid():
        return crs
    if not _stripped(crs):
        copy = Crs(crs)
    elif crs.authid():
        copy = _unstripped(lambda: Crs(crs.authid()))
    elif layer is not None and "crs=wkt:" in layer.source():
        copy = _unstripped(lambda: QgsVectorLayer(layer.source(), "", layer.providerType()).crs())
    else:
        Crs.invalidateCache()
        subject = "one of the inputs" if layer is None else f"'{layer.name()}'"
        raise InputError(f"QGIS has lost the CRS of {subject}; set its CRS again.")
    # Copies share their PROJ object until one is changed.
    copy.setCoordinateEpoch(0)
    copy.setCoordinateEpoch(crs.coordinateEpoch())
    return copy


def create_crs(definition: str) -> Crs:
    """From WKT, a PROJ string or an authority's code."""
    make = Crs.fromWkt if "[" in definition else Crs.fromProj if definition[:5] == "+proj" else Crs
    return private_crs(_unstripped(lambda: make(definition)))


def create_transform(
    source: Crs, target: Crs, context: QgsCoordinateTransformContext
) -> QgsCoordinateTransform:
    transform = QgsCoordinateTransform(source, target, context)
    # One from the cache has CRSs of its own. With a stripped one it is valid and does nothing.
    if _stripped(transform.sourceCrs()) or _stripped(transform.destinationCrs()):
        QgsCoordinateTransform.invalidateCache()
        return QgsCoordinateTransform(source, target, context)
    return transform


def replace_crs(layer: QgsMapLayer, crs: Crs) -> None:
    """A new memory layer has its CRS from the cache, or WGS 84 if it was given none."""
    # Newer QGIS ignores a CRS that equals the present one.
    layer.setCrs(Crs())
    layer.setCrs(private_crs(crs))


def _unstripped(make: Callable[[], Crs]) -> Crs:
    if _stripped(make()):
        Crs.invalidateCache()
    return make()


def _stripped(crs: Crs) -> bool:
    return bool(crs.isValid() and not crs.toWkt(Crs.WktVariant.WKT_PREFERRED))
