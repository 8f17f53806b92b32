"""The two tutorials as steps for the desktop. The tests follow them; run this for the pictures."""

from __future__ import annotations

import tempfile
from pathlib import Path

import desktop
import package

_GEOLOGY = ("Geology", "DEM", "Fault", "Wells")


def _run(algorithm: str, **parameters: object) -> dict:
    return {"run": algorithm, "parameters": parameters}


def _picture(name: str, *layers: str) -> dict:
    return {"python": f"show_only(*{(*layers, *_GEOLOGY)!r}); save_window('{name}.png')"}


# Steps are named, and "@name:OUTPUT" is an earlier step's output.
STEPS = {
    "example": {"menu": "Load example project"},
    "reduce": _run(
        "gravityreduction",
        STATIONS="Gravity stations",
        FIELD="gravity",
        HEIGHT_FIELD="height",
        DEM="DEM",
    ),
    "basement": _run(
        "basementgaussnewton",
        STATIONS="@reduce:OUTPUT",
        FIELD="complete_bouguer",
        CONTRAST=-400,
        OUTCROP="Basement outcrop",
        WELLS="Wells",
        WELL_FIELD="basement",
    ),
    "contours": _run("contours", GRID="@basement:OUTPUT"),
    "depth picture": _picture("depth", "Contours", "Depth to basement"),
    "import": _run("mtimport", INPUT="~/GeoInv example/edi"),
    "dimensionality": _run("mtdimensionality", SITES="@import:OUTPUT"),
    "rotate": _run("mtrotate", SITES="@import:OUTPUT"),
    "shift": _run("mtstaticshift", SITES="@rotate:OUTPUT", TEM="TEM soundings"),
    "invert": _run("mtinversion2d", SITES="@shift:OUTPUT", MAX_DEPTH=4000),
    "horizon": _run("sectionhorizon", SECTION="@invert:SECTION", THRESHOLD=50),
    "viewer": {
        "python": """
section, horizon = (records[name]["layers"][0]["name"] for name in ("invert", "horizon"))
show_only(section, "Depth to basement", "Geology", "DEM", "Fault")
save_window("section.png")
show_in_viewer(section, "Geology", "Wells", ["Depth to basement", horizon], 2500)
save_window("viewer.png")
"""
    },
}
PICTURES = {
    "example-map.png": "example.png",
    "basement-dialog.png": "basement-dialog.png",
    "basement-report.png": "basement-report.png",
    "dimensionality-report.png": "dimensionality-report.png",
    "depth.png": "depth.png",
    "section.png": "section.png",
    "viewer.png": "viewer.png",
}


def save_pictures(folder: Path) -> None:
    from PIL import Image

    with tempfile.TemporaryDirectory() as name:
        home = Path(name)
        for step, record in desktop.run_plan(STEPS, home, package.build(home)).items():
            if "error" in record:
                raise RuntimeError(f"{step}: {record['error']}")
        folder.mkdir(exist_ok=True)
        for shot, picture in PICTURES.items():
            image = Image.open(home / shot).convert("RGB")
            image.crop((0, 0, image.width, min(image.height, 1050))).save(folder / picture)


if __name__ == "__main__":
    save_pictures(desktop.ROOT / "docs" / "images")
