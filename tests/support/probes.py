"""Algorithms that only read and write, to test the layer code apart from any physics."""

import numpy as np

from geoinv.core.base.errors import InputError
from geoinv.processing_provider import parameters as p
from geoinv.processing_provider.algorithm import Algorithm, Group
from geoinv.processing_provider.layers.measurements import read_stations
from geoinv.processing_provider.layers.raster.input import read_grid
from geoinv.processing_provider.layers.raster.output import write_grid
from geoinv.processing_provider.layers.vector.output import write_augmented
from geoinv.processing_provider.layers.vector.shapes import read_shapes
from geoinv.processing_provider.reports.gravity_fit import add_fit_maps, add_fit_statistics
from geoinv.processing_provider.reports.report import Report
from geoinv.processing_provider.styles.renderers import graduated, pseudocolour
from geoinv.processing_provider.styles.scales import FIELD, Scale

seen = {}


class CopyGrid(Algorithm):
    TITLE, GROUP = "Copy grid", Group.GRAVITY_DATA

    def declare(self):
        return [
            p.raster("GRID", "Grid", "-"),
            p.raster("DEM", "DEM", "-", optional=True),
            p.flag("FAIL", "Fail after writing", "-"),
            p.raster_output("OUTPUT", "Copy", "-"),
            p.report_output(),
        ]

    def execute(self, run):
        layer = seen["grid"] = read_grid(run, "GRID")
        grid = layer.grid
        if run.given("DEM"):
            bounds = (grid.west, grid.south, grid.east, grid.north)
            seen["dem"] = read_grid(
                run, "DEM", layer.frame, bounds=bounds, finest_cell=grid.cell_size
            )
        style = pseudocolour(Scale.spanning(grid.values, FIELD, "mGal"))
        write_grid(
            run, "OUTPUT", grid, layer.frame, title="A copy", style=style, layout=layer.layout
        )
        if run.wants("REPORT"):
            report = Report(run, f"Copy of {layer.name}")
            add_fit_maps(report, grid, 0.9 * grid.values)
            add_fit_statistics(report, grid.values, 0.9 * grid.values)
            report.write()
        if run.flag("FAIL"):
            raise InputError("Failed on purpose.")


class DoubleStations(Algorithm):
    TITLE, GROUP = "Double stations", Group.GRAVITY_DATA

    def declare(self):
        return [
            p.vector("STATIONS", "Stations", "-", "point"),
            p.field("FIELD", "Field", "-", "STATIONS"),
            p.vector("AREAS", "Areas", "-", "polygon", optional=True),
            p.vector_output("OUTPUT", "Doubled", "-", "point"),
        ]

    def execute(self, run):
        layer = seen["stations"] = read_stations(run)
        if run.given("AREAS"):
            seen["areas"] = read_shapes(run, "AREAS", layer.frame)
        doubled = layer.spread(2 * layer.stations.values)
        style = graduated("double", Scale.spanning(doubled, FIELD))
        columns = {"double": doubled, "row": np.arange(doubled.size)}
        write_augmented(run, "OUTPUT", layer.table, columns, title="Twice", style=style)


def copy_grid():
    return CopyGrid().create()


def double_stations():
    return DoubleStations().create()
