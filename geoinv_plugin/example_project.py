"""The example project: an invented valley with gravity, MT and TEM surveys."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from qgis.core import (
    QgsBilinearRasterResampler,
    QgsHillshadeRenderer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

from ..core.base import GeoInvError
from ..core.example import surveys, valley
from ..core.formats.mt.edi_writer import write_edi_files
from ..core.formats.staging import CHUNK, require_room, staged
from ..processing_provider import parameters as p
from ..processing_provider.algorithm import Algorithm, Group
from ..processing_provider.layers.crs.frame import MetricFrame
from ..processing_provider.layers.crs.private import create_crs
from ..processing_provider.layers.domain.tem_soundings import write_tem_layer
from ..processing_provider.layers.raster.output import write_grid
from ..processing_provider.layers.vector.output import write_points, write_shapes
from ..processing_provider.run import Run
from ..processing_provider.styles.renderers import categorised, graduated, labelled, plain
from ..processing_provider.styles.scales import DEPTH, FIELD, Scale

# From the top of the map down: output, file, layer name, and whether it is shown.
_LAYERS = (
    ("WELLS", "wells.gpkg", "Wells", True),
    ("TEM", "tem_soundings.gpkg", "TEM soundings", False),
    ("STATIONS", "gravity_stations.gpkg", "Gravity stations", True),
    ("PROFILE", "profile_line.gpkg", "Profile line", True),
    ("FAULT", "fault.gpkg", "Fault", True),
    ("OUTCROP", "basement_outcrop.gpkg", "Basement outcrop", False),
    ("RESIDUAL", "residual_gravity.tif", "Residual gravity", False),
    ("TRUE_DEPTH", "true_depth.tif", "True depth to basement", False),
    ("GEOLOGY", "geology.gpkg", "Geology", True),
    ("DEM", "dem.tif", "DEM", True),
)
_PROJECT = "example.qgz"
_UNITS = {"Alluvium": "#fbf3c2", "Lake beds": "#e8c987", "Granite": "#e59a9a", "Gneiss": "#b7a3cf"}


def create_example(folder: Path) -> Path:
    """Write the example's data into `folder`, and a project that shows it. Returns the project."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with staged(folder) as new:
        new.mkdir(exist_ok=True)
        _write_project(new / _PROJECT, _write_data(new))
    return folder / _PROJECT


def _write_data(folder: Path) -> dict[str, str]:
    outputs = {name: str(folder / file) for name, file, _, _ in _LAYERS}
    feedback = QgsProcessingFeedback()
    parameters = {**outputs, "EDI": str(folder / "edi")}
    if not _ExampleData().create().run(parameters, QgsProcessingContext(), feedback)[1]:
        raise GeoInvError(f"The example could not be written: {feedback.textLog().strip()}")
    return outputs


def _write_project(path: Path, outputs: dict[str, str]) -> None:
    # QGIS does not check its own writes, nor can it open a GeoPackage on a full disk.
    require_room(path, CHUNK)
    project = QgsProject()
    project.setTitle("GeoInv example")
    for name, file, title, shown in _LAYERS:
        if file.endswith(".tif"):
            layer = QgsRasterLayer(outputs[name], title)
        else:
            layer = QgsVectorLayer(outputs[name], title)
        project.addMapLayer(layer, False)
        node = project.layerTreeRoot().addLayer(layer)
        node.setItemVisibilityChecked(shown)
        node.setExpanded(name == "GEOLOGY")
        if name == "GEOLOGY":
            layer.setOpacity(0.7)
            project.setCrs(layer.crs())
            view = QgsReferencedRectangle(layer.extent(), layer.crs())
            project.viewSettings().setDefaultViewExtent(view)
    whole = project.write(str(path)) and project.read(str(path))
    whole = whole and project.validCount() == len(_LAYERS)
    project.clear()  # Windows cannot move open files.
    if not whole:
        raise GeoInvError(
            f"Cannot write '{_PROJECT}'; free some room in '{tempfile.gettempdir()}', where QGIS "
            "prepares it."
        )


class _ExampleData(Algorithm):
    """Writes the files. An algorithm, though not in the toolbox, to share the writers."""

    TITLE = "Example data"
    GROUP = Group.GRAVITY_DATA

    def name(self) -> str:
        return "example_data"

    def declare(self) -> list[p.Definition]:
        layers = [
            p.raster_output(name, name, "")
            if file.endswith(".tif")
            else p.vector_output(name, name, "", "table")
            for name, file, _, _ in _LAYERS
        ]
        return [*layers, p.folder_output("EDI", "EDI", "")]

    def execute(self, run: Run) -> None:
        crs = create_crs(valley.CRS)
        frame = MetricFrame(crs, 1.0, 1.0, crs, run.context.transformContext())
        _write_geology(run, frame)
        _write_gravity(run, frame)
        sites = surveys.mt_survey(frame.to_degrees, run.progress.part(0.5, 1, quiet=True))
        write_edi_files(sites, run.outputs.stage("EDI"))
        loops = surveys.tem_survey()
        places = [each.x for each in loops], [each.y for each in loops]
        write_tem_layer(run, "TEM", loops, places, crs, "TEM soundings")


def _write_geology(run: Run, frame: MetricFrame) -> None:
    outcrop = valley.basement_outcrop()
    colours = categorised("unit", {unit: (unit, colour) for unit, colour in _UNITS.items()})
    hatch, red = plain("#6b5b7b", style="b_diagonal"), plain("#b3292f", line_width="0.8")
    line, area = "LineString", "MultiPolygon"
    for name, title, shapes, kind, style in (
        ("GEOLOGY", "Geology", {**valley.basin_fill(), **outcrop}, area, colours),
        ("OUTCROP", "Basement outcrop", outcrop, area, hatch),
        ("FAULT", "Fault", {"West Fault": valley.fault()}, line, red),
        ("PROFILE", "Profile line", {"A": valley.line_across()}, line, plain("#22262b")),
    ):
        names = {"unit" if kind == area else "name": list(shapes)}
        write_shapes(run, name, frame, list(shapes.values()), kind, names, title, style)
    wells = surveys.wells()
    columns = {"name": [f"W{n + 1}" for n in range(len(wells))], "basement": wells.values}
    style = labelled(plain("#ffffff", size="3", outline_width="0.6"), "name")
    write_points(run, "WELLS", frame, wells.easting, wells.northing, columns, "Wells", style)


def _write_gravity(run: Run, frame: MetricFrame) -> None:
    survey = surveys.gravity_survey(frame.to_degrees, run.progress.part(0, 0.5, quiet=True))
    stations = survey.stations
    columns = {
        "gravity": stations.values,
        "height": stations.elevation,
        "anomaly": survey.bouguer,
        "station": np.arange(len(stations)) + 1,
    }
    dots = graduated("anomaly", Scale.spanning(survey.bouguer, FIELD, "mGal"), size="1.5")
    places = stations.easting, stations.northing
    write_points(run, "STATIONS", frame, *places, columns, "Gravity stations", dots)
    for name, title, grid, palette, unit in (
        ("RESIDUAL", "Residual gravity", survey.residual, FIELD, "mGal"),
        ("TRUE_DEPTH", "True depth to basement", survey.true_depth, DEPTH, "m"),
    ):
        write_grid(run, name, grid, frame, title, Scale.spanning(grid.values, palette, unit))
    write_grid(run, "DEM", survey.dem, frame, "DEM", _hillshade)


def _hillshade(layer: QgsRasterLayer) -> None:
    layer.setRenderer(QgsHillshadeRenderer(layer.dataProvider(), 1, 315, 45))
    layer.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())
    layer.brightnessFilter().setBrightness(45)
