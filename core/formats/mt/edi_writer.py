"""Write soundings as EDI files, in mV/km/nT."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress, distinct_names
from ...base.arrays import ComplexArray, FloatArray
from ...base.version import VERSION
from ...em.mt.sounding import ELEMENTS, Sounding
from ..staging import staged

_EMPTY = 1e32
_SIGNATURE = 'FILEBY="GeoInv"'
_CHANNELS = ("HX", "HY", "HZ", "EX", "EY")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)


def write_edi_files(
    soundings: Sequence[Sounding],
    folder: Path | str,
    *,
    remarks: Sequence[str] = (),
    progress: Progress = DEFAULT_PROGRESS,
) -> list[Path]:
    """Write an EDI file for each site, with impedances in mV/km/nT.

    An earlier export is replaced, but a file from another program never is.

    Parameters
    ----------
    soundings : sequence of Sounding
    folder : path
        Made if need be. Each file is named after its site.
    remarks : sequence of str, optional
        Lines for the >INFO block.
    progress : Progress, optional

    Returns
    -------
    list of Path
        In the order of the sites.
    """
    paths = edi_paths(soundings, Path(folder))
    Path(folder).parent.mkdir(parents=True, exist_ok=True)
    with staged(folder) as new:
        new.mkdir(exist_ok=True)
        for done, (path, sounding) in enumerate(zip(paths, soundings)):
            progress.advance(done / len(paths))
            (new / path.name).write_text(edi_text(sounding, remarks), encoding="utf-8")
    return paths


def edi_file_names(soundings: Sequence[Sounding]) -> list[str]:
    """Names that differ from each other and that every system allows."""
    stems = [re.sub(r"[^\w+-]", "_", each.name)[:60] or "site" for each in soundings]
    stems = [f"{stem}_" if _WINDOWS_DEVICES.match(stem) else stem for stem in stems]
    return [f"{stem}.edi" for stem in distinct_names(stems)]


def edi_paths(soundings: Sequence[Sounding], folder: Path) -> list[Path]:
    """Only an earlier export may be replaced: a field file holds notes that the layer lacks."""
    if folder.is_file():
        raise InputError(f"The output '{folder}' is a file; name a folder.")
    paths = [folder / name for name in edi_file_names(soundings)]
    for path in paths:
        if path.is_file():
            with path.open("rb") as file:
                if _SIGNATURE.encode() not in file.read(2000):
                    raise InputError(
                        f"The export would replace '{path}', which GeoInv did not write; choose "
                        "another folder."
                    )
    return paths


def edi_text(sounding: Sounding, remarks: Sequence[str] = ()) -> str:
    lines = [*_header(sounding, remarks), *_block("FREQ", sounding.frequency)]
    lines += _block("ZROT", sounding.rotation)
    for element, (row, column) in ELEMENTS.items():
        headings = [f"Z{element.upper()}{ending} ROT=ZROT" for ending in ("R", "I", ".VAR")]
        lines += _parts(
            headings, sounding.impedance[:, row, column], sounding.impedance_error[:, row, column]
        )
    if np.isfinite(sounding.tipper).any():
        lines += _block("TROT", sounding.rotation)
        for axis, values, errors in zip("XY", sounding.tipper.T, sounding.tipper_error.T):
            headings = [f"T{axis}{ending}.EXP ROT=TROT" for ending in ("R", "I", "VAR")]
            lines += _parts(headings, values, errors)
    return "\n".join([*lines, ">END", ""])


def _header(sounding: Sounding, remarks: Sequence[str]) -> list[str]:
    name, place = _one_line(sounding.name).replace('"', "'"), []
    if sounding.placed:
        place = [
            f"LAT={_sexagesimal(sounding.latitude)}",
            f"LONG={_sexagesimal(sounding.longitude)}",
        ]
    if math.isfinite(sounding.elevation):
        place.append(f"ELEV={sounding.elevation:.10g}")
    head = [_SIGNATURE, f'DATAID="{name}"', *place, "UNITS=M", 'STDVERS="SEG 1.0"']
    head += [f'PROGVERS="{VERSION}"', f"EMPTY={_EMPTY:.1E}"]
    info = ["Impedances are in mV/km/nT, with time as exp(+iwt).", *map(_one_line, remarks)]
    layout = ["MAXCHAN=5", "UNITS=M", "REFTYPE=CART", *(f"REF{each}" for each in place)]
    section = [f'SECTID="{name}"', f"NFREQ={len(sounding)}"]
    section += [f"{channel}={number}.001" for number, channel in enumerate(_CHANNELS, 1)]
    return [
        *_options("HEAD", head),
        *_options("INFO", [each.replace(">", " ") for each in info]),
        *_options("=DEFINEMEAS", layout),
        ">HMEAS ID=1.001 CHTYPE=HX X=0 Y=0 Z=0 AZM=0",
        ">HMEAS ID=2.001 CHTYPE=HY X=0 Y=0 Z=0 AZM=90",
        ">HMEAS ID=3.001 CHTYPE=HZ X=0 Y=0 Z=0 AZM=0",
        ">EMEAS ID=4.001 CHTYPE=EX X=-50 Y=0 Z=0 X2=50 Y2=0 Z2=0",
        ">EMEAS ID=5.001 CHTYPE=EY X=0 Y=-50 Z=0 X2=0 Y2=50 Z2=0",
        "",
        *_options("=MTSECT", section),
    ]


def _options(keyword: str, options: Sequence[str]) -> list[str]:
    return [f">{keyword}", *(f"  {each}" for each in options), ""]


def _parts(headings: Sequence[str], values: ComplexArray, errors: FloatArray) -> list[str]:
    columns = (values.real, values.imag, errors**2)
    return [line for heading, column in zip(headings, columns) for line in _block(heading, column)]


def _block(heading: str, values: FloatArray) -> list[str]:
    words = [f"{each:19.11E}" for each in np.nan_to_num(values, nan=_EMPTY).tolist()]
    rows = ("".join(words[start : start + 4]) for start in range(0, len(words), 4))
    return [f">{heading} //{len(words)}", *rows]


def _sexagesimal(degrees: float) -> str:
    minutes, seconds = divmod(round(abs(degrees) * 3600, 6), 60)
    return f"{'-' * (degrees < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"


def _one_line(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
