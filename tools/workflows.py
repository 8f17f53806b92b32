"""The definitions of the ready-made models, from which their .model3 files are written."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource as Source,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
)
from qgis.PyQt.QtCore import QPointF

from geoinv.processing_provider import parameters as p
from geoinv.processing_provider.layers.measurements import dem_unit, gravity_unit, height_unit


@dataclass(frozen=True)
class Step:
    name: str

    def __getitem__(self, output: str) -> Source:
        return Source.fromChildOutput(self.name, output)


class Model:
    def __init__(self, title: str, description: str, *inputs) -> None:
        self.model = QgsProcessingModelAlgorithm(title, "Ready-made workflows", "workflows")
        self.model.setHelpContent({"ALG_DESC": " ".join(description.split())})
        self._inputs = [each.name() for each in inputs]
        self._row = 0
        for number, definition in enumerate(inputs):
            if definition.type() == "field":
                # Newer QGIS reads an empty default from a file as none, and offers the first field.
                definition.setGuiDefaultValueOverride("choose a field")
            box = QgsProcessingModelParameter(definition.name())
            box.setPosition(QPointF(130, 50 + 70 * number))
            self.model.addModelParameter(definition, box)
        self.model.setParameterOrder(self._inputs)

    def input(self, name: str) -> Source:
        default = self.model.parameterDefinition(name).defaultValue()
        if default is None:
            return Source.fromModelParameter(name)
        # Outside the dialog, QGIS does not pass a model's own defaults on to its steps.
        return Source.fromExpression(f"coalesce(@{name}, {default})")

    def step(self, name: str, algorithm: str, outputs: dict | None = None, **settings) -> Step:
        """A setting is a value, another step's output, or `...` for the input of the same name."""
        child = QgsProcessingModelChildAlgorithm(f"geoinv:{algorithm}")
        child.setChildId(name)
        child.setDescription(child.algorithm().displayName())
        x, y = 460 + 40 * len(self.model.childAlgorithms()), 50 + self._row
        child.setPosition(QPointF(x, y))
        # The designer of QGIS 3.22 marks a step red unless its defaults are spelt out.
        inputs = (
            each for each in child.algorithm().parameterDefinitions() if not each.isDestination()
        )
        defaults = {
            each.name(): each.defaultValue() for each in inputs if each.defaultValue() is not None
        }
        for key, value in {**defaults, **settings}.items():
            if child.algorithm().parameterDefinition(key) is None:
                raise ValueError(f"{algorithm} has no parameter {key}")
            if value is ...:
                value = self.input(key)
            source = value if isinstance(value, Source) else Source.fromStaticValue(value)
            child.addParameterSources(key, [source])
        boxes = {}
        for number, (output, title) in enumerate((outputs or {}).items()):
            box = boxes[title] = QgsProcessingModelOutput(title, title)
            box.setChildId(name)
            box.setChildOutputName(output)
            box.setPosition(QPointF(x + 330, y + 30 + 45 * number))
        child.setModelOutputs(boxes)
        self.model.addChildAlgorithm(child)
        self._row += max(100, 45 * len(boxes) + 30)
        return Step(name)


def basement() -> Model:
    model = Model(
        "Stations and DEM to basement depth",
        """Takes observed gravity to a map of the depth to basement, with contours. It reduces the
        stations with a terrain correction, removes a planar regional field and inverts the rest.
        Use it for a sedimentary basin whose survey reaches onto the basement around it. Give the
        outcrop if it is mapped: it fixes the zero level, which is otherwise the largest doubt.""",
        p.vector("STATIONS", "Gravity stations", "Points with gravity and height.", "point"),
        p.field("FIELD", "Observed gravity (mGal)", "About 980,000 mGal.", "STATIONS"),
        p.field("HEIGHT_FIELD", "Station height (m)", "Above sea level.", "STATIONS"),
        p.raster("DEM", "DEM (m)", "It should reach well beyond the stations."),
        p.number("CONTRAST", "Density contrast (kg/m³)", "Fill minus basement, such as -400."),
        p.number("DENSITY", "Density of the hills (kg/m³)", "For the reduction.", default=2670),
        p.vector("OUTCROP", "Basement outcrop", "Depth is zero here.", "polygon", optional=True),
        height_unit(),
        dem_unit(),
    )
    reduced = model.step(
        "reduce",
        "gravityreduction",
        STATIONS=...,
        FIELD=...,
        HEIGHT_FIELD=...,
        DEM=...,
        DENSITY=...,
        HEIGHT_UNIT=...,
        DEM_UNIT=...,
    )
    residual = model.step(
        "regional",
        "regionalstations",
        STATIONS=reduced["OUTPUT"],
        FIELD="complete_bouguer",
        ROBUST=True,
    )
    depth = model.step(
        "invert",
        "basementgaussnewton",
        {"OUTPUT": "Basement depth", "REPORT": "Report"},
        STATIONS=residual["OUTPUT"],
        FIELD="residual",
        CONTRAST=...,
        OUTCROP=...,
        DEM=...,
        HEIGHT_FIELD=...,
        HEIGHT_UNIT=...,
        DEM_UNIT=...,
    )
    model.step("contour", "contours", {"OUTPUT": "Depth contours"}, GRID=depth["OUTPUT"])
    return model


def quick_depths() -> Model:
    model = Model(
        "Grid to Euler and spectral depths",
        """Gives two quick depth estimates that need no density: Euler solutions, which mark edges
        and compact bodies, and the mean depth from the power spectrum. A plane is removed first.
        Use it for a first look. Expect the two to differ, since they assume different sources.""",
        p.raster("GRID", "Gravity grid (mGal)", "A Bouguer or residual anomaly."),
    )
    residual = model.step("regional", "regionalgrid", GRID=...)
    model.step("euler", "eulergrid", {"OUTPUT": "Euler depths"}, GRID=residual["OUTPUT"])
    outputs = {"OUTPUT": "Spectrum", "REPORT": "Report"}
    model.step("spectrum", "spectraldepth", outputs, GRID=residual["OUTPUT"])
    return model


def density() -> Model:
    model = Model(
        "Stations to density model, slices and section",
        """Inverts a Bouguer or residual anomaly for the smoothest 3D density model that fits it,
        then cuts two slices and a section on one colour scale. Use it where the sources are bodies
        rather than one basin. The model is smooth: it shows where mass is, not sharp edges.""",
        p.vector("STATIONS", "Gravity stations", "Points with a gravity anomaly.", "point"),
        p.field("FIELD", "Anomaly (mGal)", "A Bouguer or residual anomaly.", "STATIONS"),
        p.vector("PROFILE", "Line of the section", "It may bend.", "line"),
        p.number("UPPER", "Depth of the upper slice (m)", "Below the ground.", default=300),
        p.number("LOWER", "Depth of the lower slice (m)", "Below the ground.", default=1000),
        gravity_unit(),
    )
    outputs = {"OUTPUT": "Block model", "REPORT": "Report"}
    blocks = model.step(
        "invert", "densityinversion", outputs, STATIONS=..., FIELD=..., GRAVITY_UNIT=...
    )["OUTPUT"]
    for name in ("UPPER", "LOWER"):
        outputs, depth = {"OUTPUT": f"{name.title()} slice"}, model.input(name)
        model.step(name.lower(), "densityslice", outputs, MODEL=blocks, DEPTH=depth)
    model.step("cut", "densitysection", {"SECTION": "Density section"}, MODEL=blocks, PROFILE=...)
    return model


def magnetotellurics() -> Model:
    model = Model(
        "EDI folder to 2D section and horizon",
        """Imports a line of MT sites, rotates them to the estimated strike, masks bad data,
        corrects static shifts, inverts in 2D and traces where the resistivity rises through a
        threshold. Use it for one line that crosses the strike. Without TEM soundings the shifts
        are judged from neighbouring sites and refined in the inversion.
        A line of 60 sites takes some minutes.""",
        p.folder("INPUT", "Folder of EDI files", "The sites of one line."),
        p.vector("TEM", "TEM soundings", "From 'Import TEM soundings'.", "point", optional=True),
        p.number(
            "THRESHOLD",
            "Resistivity of the horizon (ohm·m)",
            "About the geometric mean of the cover's and the basement's.",
            default=50,
        ),
    )
    sites = model.step("import", "mtimport", INPUT=...)
    rotated = model.step("rotate", "mtrotate", SITES=sites["OUTPUT"])
    masked = model.step("mask", "mtmask", SITES=rotated["OUTPUT"])
    outputs = {"OUTPUT": "Corrected MT sites"}
    corrected = model.step("shift", "mtstaticshift", outputs, SITES=masked["OUTPUT"], TEM=...)
    section = model.step(
        "invert",
        "mtinversion2d",
        {"SECTION": "Resistivity section", "REPORT": "Report"},
        SITES=corrected["OUTPUT"],
        STRIKE=rotated["ROTATION"],
        STATIC_SHIFTS=Source.fromExpression("@TEM IS NULL"),
    )
    model.step(
        "trace",
        "sectionhorizon",
        {"OUTPUT": "MT horizon"},
        SECTION=section["SECTION"],
        THRESHOLD=...,
        CROSSING=1,
    )
    return model


def write_all(folder: Path) -> None:
    for name, build in (
        ("workflowbasement", basement),
        ("workflowdepths", quick_depths),
        ("workflowdensity", density),
        ("workflowmt", magnetotellurics),
    ):
        build().model.toFile(str(folder / f"{name}.model3"))
