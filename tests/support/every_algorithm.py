"""A small run of every algorithm, for the tests of them all and for a release's record."""

from pathlib import Path

import numpy as np
from shapely.geometry import LineString, box

from geoinv.core import Grid
from support.files import save_grid, save_points, save_shapes
from support.gravimeter_surveys import survey, write_table
from support.qgis_app import run
from support.released_python import write_decay

ALGORITHMS = Path(__file__).parents[2] / "processing_provider" / "algorithms"
NAMES = sorted(path.stem for path in ALGORITHMS.glob("*/[a-z]*.py"))
ANOMALY, HEIGHT = "آنومالی é", "hauteur ü"
ENDINGS = {"sink": ".gpkg", "rasterDestination": ".tif", "fileDestination": ".html"}
# Runs for the fields and outputs that the required inputs alone do not give. A function takes all
# algorithms' required inputs.
VARIANTS = {
    "basementforward at stations": lambda required: {
        "STATIONS": required["gridstations"]["STATIONS"]
    },
    "densitysection of the gradient": lambda _: {"QUANTITY": 1},
    "gravityreduction with curvature": lambda _: {"CURVATURE": True},
}
RUNS = [*NAMES, *VARIANTS]
# The uncertainty needs an ensemble. No output's fields need a large one, or a good fit.
QUICKLY = {
    "basementbott": {"ENSEMBLE": 2},
    "basementgaussnewton": {"ENSEMBLE": 2},
    "mtinversion2d": {"MAX_ITERATIONS": 1},
}


def gravity(x, y):
    """mGal of a light sphere 600 m down, with a little noise."""
    noise = np.random.default_rng(0).normal(0, 0.005, np.shape(x))
    return -5 * 600**3 / ((x - 502_400) ** 2 + (y - 2_802_500) ** 2 + 600**2) ** 1.5 + noise


def required_inputs(example, folder):
    """The least that each algorithm needs. The first entry is its main input."""
    blank = Grid.blank((50, 50), 500_000, 2_805_000, 100, 100)
    grid = save_grid(folder / "شبکه.tif", blank.with_values(gravity(*blank.centres())))
    depth = save_grid(folder / "عمق.tif", blank.with_values(50 - 100 * gravity(*blank.centres())))
    ground = save_grid(folder / "زمین.tif", blank.with_values(np.full(blank.shape, 500.0)))
    x, y = np.random.default_rng(1).uniform(0, 5000, (2, 250)) + np.array([[500_000], [2_800_000]])
    height = 500 + 80 * np.sin(x / 300) * np.cos(y / 400)

    def points(name, values):
        return save_points(folder / name, x, y, **{ANOMALY: values, HEIGHT: height})

    stations = {"STATIONS": points("ایستگاه.gpkg", gravity(x, y)), "FIELD": ANOMALY}
    free_air = {**stations, "STATIONS": points("free.gpkg", gravity(x, y) / 10 + 0.1 * height)}
    absolute = {**stations, "STATIONS": points("absolute.gpkg", 978_980 - 0.2 * height)}
    line = save_shapes(
        folder / "خط.gpkg", [LineString([(500_050, 2_802_500), (504_950, 2_802_500)])]
    )
    table = folder / "جدول.csv"
    table.write_text("lon,lat,g\n15.1,25.1,1.5\n15.2,25.3,2.5\n15.3,25.2,3.5\n")
    decay = write_decay(folder / "tem.csv")
    bodies = save_shapes(folder / "مدل.gpkg", [box(-500, -900, 500, -200)], **{ANOMALY: [5.0]})

    def made(algorithm, ending, output="OUTPUT", **parameters):
        path = folder / f"{algorithm}{ending}"
        run(algorithm, **parameters, **{output: path})
        return path

    def few(path, sites):
        condition = f'"site" IN ({", ".join(map(repr, sites))})'
        kept = folder / f"few {path.name}"
        run("native:extractbyexpression", INPUT=path, EXPRESSION=condition, OUTPUT=kept)
        return kept

    sites = {
        "SITES": few(
            made("mtimport", ".gpkg", INPUT=example / "edi"), ["MT06", "MT07", "MT08", "MT09"]
        )
    }
    model = {"MODEL": made("densityinversion", ".tif", **stations)}
    section = made("densitysection", ".gpkg", "SECTION", **model, PROFILE=line)
    gridded = {"GRID": grid}
    grid_only = ["contours", "eulergrid", "gridfilter", "regionalgrid", "spectraldepth"]
    return {
        **dict.fromkeys((name for name in NAMES if name.startswith("mt")), sites),
        **dict.fromkeys([*grid_only, "spectraldepthmap"], gridded),
        **dict.fromkeys(["densityinversion", "gridstations", "regionalstations"], stations),
        "basementbott": {"GRID": grid, "CONTRAST": -400},
        "basementgaussnewton": {**stations, "CONTRAST": -400},
        "basementforward": {"DEPTH": depth, "CONTRAST": -400},
        "basementprofile": {"GRID": grid, "PROFILE": line, "CONTRAST": -400},
        "eulerprofile": {"GRID": grid, "PROFILE": line},
        "gravityreduction": {**absolute, "HEIGHT_FIELD": HEIGHT},
        "gridreduction": {"GRID": grid, "DEM": ground},
        "nettleton": {**free_air, "HEIGHT_FIELD": HEIGHT},
        "densityslice": {**model, "DEPTH": 500},
        "densitysection": {**model, "PROFILE": line},
        "densityhorizon": {**model, "THRESHOLD": -50},
        "sectionhorizon": {"SECTION": section, "THRESHOLD": -50},
        "gravimeter": {"INPUT": write_table(folder / "قرائت.csv", survey())},
        "importpoints": {"INPUT": table},
        "importgrid": {"INPUT": grid},
        "mtimport": {"INPUT": example / "edi"},
        "temimport": {"INPUT": decay},
        "teminversion": {"TEM": few(example / "tem_soundings.gpkg", ["TEM08"])},
        "mtforward2d": {"MODEL": bodies, "FIELD": ANOMALY, "DISTANCES": "-900,0,900"},
    }


def main_output(provider, name, folder):
    definitions = provider.algorithm(name).destinationParameterDefinitions()
    (mandatory,) = (each for each in definitions if not each.flags() & each.Flag.FlagOptional)
    return {mandatory.name(): folder / f"خروجی é{ENDINGS.get(mandatory.type(), '')}"}


def run_with_every_layer(provider, required, case, folder):
    """Run one of `RUNS`, and give the paths of its main output and all its optional layers."""
    name = case.split()[0]
    layers = {
        each.name(): folder / f"{each.name()}{ENDINGS[each.type()]}"
        for each in provider.algorithm(name).destinationParameterDefinitions()
        if each.type() in ("sink", "rasterDestination")
    }
    outputs = {**layers, **main_output(provider, name, folder)}
    more = VARIANTS[case](required) if case in VARIANTS else {}
    run(name, **required[name], **QUICKLY.get(name, {}), **more, **outputs)
    return outputs
