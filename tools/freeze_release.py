"""Record this version's interface and samples of its stored files, for later versions' tests."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from pathlib import Path

import headless
from headless import ROOT

RELEASED = ROOT / "tests" / "product" / "released"
# Steps that only read a sample: its parameter, the algorithm, and its other inputs.
READERS = {
    "mt.gpkg": ("SITES", "mtrotate", {"ANGLE": 30}),
    "density.tif": ("MODEL", "densityslice", {"DEPTH": 900}),
    "section.gpkg": ("SECTION", "sectionhorizon", {"THRESHOLD": -100}),
}


def interface(provider) -> dict:
    from geoinv import core

    def described(parameter) -> dict:
        optional = parameter.flags() & parameter.Flag.FlagOptional
        required = not optional and parameter.defaultValue() is None
        options = {"options": parameter.options()} if parameter.type() == "enum" else {}
        return {"type": parameter.type(), "required": required, **options}

    algorithms = {
        each.name(): {
            "parameters": {p.name(): described(p) for p in each.parameterDefinitions()},
            "outputs": [output.name() for output in each.outputDefinitions()],
        }
        for each in sorted(provider.algorithms(), key=lambda each: each.name())
    }
    for name, algorithm in algorithms.items():
        if name.startswith("workflow"):
            # Newer QGIS adds these to every model.
            algorithm["parameters"].pop("VERBOSE_LOG", None)
    return {"algorithms": algorithms, "python": core.__all__}


def read_sample(path: Path, scratch: Path) -> Path:
    """What one of `READERS` makes of a sample."""
    parameter, algorithm, others = READERS[path.name]
    output = scratch / f"from-{path.name}"
    _run(algorithm, **{parameter: path}, **others, OUTPUT=output)
    return output


def _run(algorithm: str, **parameters: object) -> None:
    import processing

    values = {key: str(v) if isinstance(v, Path) else v for key, v in parameters.items()}
    processing.run(algorithm if ":" in algorithm else f"geoinv:{algorithm}", values)


def write_samples(folder: Path, work: Path) -> None:
    """Files are named from inside `work`, since outputs record their inputs' paths."""
    from geoinv.geoinv_plugin.example_project import create_example

    create_example(work)
    os.chdir(work)
    _run("mtimport", FILE="edi/MT08.edi", OUTPUT="./mt.gpkg")
    one_loop = {"EXPRESSION": "\"site\" = 'TEM08'", "OUTPUT": "./tem.gpkg"}
    _run("native:extractbyexpression", INPUT="tem_soundings.gpkg", **one_loop)
    coarse = {"CELL_SIZE": 2000, "LAYERS": 6, "NOISE": 1}
    _run("densityinversion", GRID="residual_gravity.tif", **coarse, OUTPUT="./density.tif")
    _run(
        "densitysection", MODEL="density.tif", PROFILE="profile_line.gpkg", SECTION="./section.gpkg"
    )
    made = [read_sample(Path(name), Path()) for name in READERS]
    for path in (*READERS, "tem.gpkg", *made):
        shutil.copy(path, folder)
    shutil.copy(ROOT / "processing_provider" / "models" / "workflowdepths.model3", folder)
    os.chdir(ROOT)


if __name__ == "__main__":
    provider = headless.start()[1]
    from geoinv.core.version import VERSION

    target = RELEASED / VERSION
    target.mkdir(parents=True)
    (target / "interface.json").write_text(json.dumps(interface(provider), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as name:
        write_samples(target, Path(name))
