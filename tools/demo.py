"""Generate the example survey, invert it with qgis_process, and save a project and its map."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import desktop
import headless
import package
from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF


def invert(folder: Path) -> dict:
    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        desktop.make_profile(home, package.build(home))
        parameters = {
            "STATIONS": folder / "gravity_stations.gpkg",
            "FIELD": "anomaly",
            "OUTCROP": folder / "basement_outcrop.gpkg",
            "CONTRAST": -400,
            "OUTPUT": folder / "depth.tif",
            "REPORT": folder / "report.html",
        }
        results = desktop.run_algorithm(home, "geoinv:basementgaussnewton", parameters)
        contours = {"GRID": folder / "depth.tif", "OUTPUT": folder / "contours.gpkg"}
        desktop.run_algorithm(home, "geoinv:contours", contours)
    return results


def add_results(project: QgsProject, folder: Path) -> None:
    tree = project.layerTreeRoot()
    (stations,) = project.mapLayersByName("Gravity stations")
    tree.findLayer(stations).setItemVisibilityChecked(False)
    below_lines = 1 + [node.name() for node in tree.children()].index("Fault")
    for layer in (
        QgsRasterLayer(str(folder / "depth.tif"), "Depth to basement"),
        QgsVectorLayer(str(folder / "contours.gpkg"), "Depth contours (m)"),
    ):
        tree.insertLayer(below_lines, project.addMapLayer(layer, False))


def save_map(project: QgsProject, path: Path) -> None:
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.setName("Depth to basement")
    layout.pageCollection().page(0).setPageSize(QgsLayoutSize(285, 180))
    view, legend, bar = (
        kind(layout) for kind in (QgsLayoutItemMap, QgsLayoutItemLegend, QgsLayoutItemScaleBar)
    )
    for item, place in (
        (view, (5, 5, 185, 170)),
        (legend, (192, 5, 60, 170)),
        (bar, (8, 160, 50, 12)),
    ):
        layout.addLayoutItem(item)
        item.attemptSetSceneRect(QRectF(*place))
    view.setLayers(project.layerTreeRoot().checkedLayers())
    view.zoomToExtent(project.mapLayersByName("Geology")[0].extent())
    legend.setLinkedMap(view)
    legend.setAutoUpdateModel(False)
    entries = legend.model().rootGroup()
    for node in entries.findLayers():
        if not node.isVisible() or node.name() == "DEM":
            entries.removeChildNode(node)
    bar.setLinkedMap(view)
    bar.applyDefaultSize(bar.guessUnits())
    project.layoutManager().addLayout(layout)
    if not QgsLayoutExporter(layout).renderPageToImage(0, dpi=140).save(str(path)):
        sys.exit(f"Cannot write {path}")


def main(folder: Path) -> None:
    headless.start()
    from geoinv.geoinv_plugin.example_project import create_example

    path = create_example(folder)
    results = invert(folder)
    project = QgsProject.instance()
    project.read(str(path))
    add_results(project, folder)
    save_map(project, folder / "map.png")
    project.write()
    project.clear()
    print(
        f"Deepest basement {results['MAX_DEPTH']:,.0f} m, at a misfit of {results['RMS']:.2f} mGal."
    )
    print(f"Project: {path}\nMap:     {folder / 'map.png'}\nReport:  {results['REPORT']}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
