"""Read EMTF XML.

Archives hold files whose citations are not well-formed XML. So only the <Data> element goes
through the parser, which thus never sees an entity declaration either; the few values needed
from the rest are picked out of the text.
"""

from __future__ import annotations

import html
import re
from xml.parsers import expat

import numpy as np

from ...base import InputError
from ...base.arrays import FloatArray
from ...base.units import LENGTH
from ...em.mt.sounding import MISSING, Sounding
from .values import (
    INPUTS,
    OUTPUTS,
    UNIT_FACTORS,
    MtFile,
    elevation_from,
    from_channels,
    header_number,
    named_units,
    standard_error,
)


def parse_emtf_xml(text: str, file: MtFile) -> list[Sounding]:
    """The site in the file's text, in its own frame and with time as exp(+iωt)."""
    data = _DataReader(file)
    data.read(text)
    # The position and the frame may come after the data.
    if "<EM_TF" in text and "</EM_TF" not in text:
        raise InputError(f"'{file.name}' is cut off after block <Data>; get a complete copy.")
    functions, variances = np.array(data.functions), np.array(data.variances)
    if "-" in _element(text, "SignConvention")[1]:
        functions = functions.conj()
        file.note("Values were conjugated, as time is stated to go as exp(-iωt)")
    # The remote site is described in the same words as the local one.
    site = _element(text.replace(_element(text, "ProcessingInfo")[1], "", 1), "Site")[1]
    attributes, kind = _element(site, "Orientation")
    rotation = header_number(_attribute(attributes, "angle_to_geographic_north"))
    if "layout" in kind.lower() or np.isnan(rotation):
        azimuths = np.nan_to_num([_azimuth(text, each) for each in (*INPUTS, *OUTPUTS[:2])])
        rotation = azimuths[0]
        electric = from_channels(azimuths[2:], rotation)
        magnetic = np.linalg.inv(from_channels(azimuths[:2], rotation))
        if not np.allclose([electric, magnetic], np.eye(2)):
            functions, variances = functions @ magnetic, variances @ magnetic**2
            functions[:, :2] = electric @ functions[:, :2]
            variances[:, :2] = electric**2 @ variances[:, :2]
    longitude, latitude, name = (_element(site, tag)[1] for tag in ("Longitude", "Latitude", "Id"))
    attributes, height = _element(site, "Elevation")
    elevation = elevation_from(height, LENGTH.spelt(_attribute(attributes, "units")))
    place = [*file.position(longitude, latitude, "block <Location>"), elevation]
    file.declare_datum(_attribute(_element(site, "Location")[0], "datum"))
    frequency, errors = np.array(data.frequency), standard_error(variances)
    return [file.sounding(html.unescape(name), frequency, functions, errors, rotation, place)]


class _DataReader:
    """Gathers, for each period, values and variances with the rows Ex, Ey, Hz."""

    def __init__(self, file: MtFile) -> None:
        self._file = file
        self._matrix, self._factor, self._text = "", 1.0, ""
        self._attributes: dict[str, str] = {}
        self.frequency: list[float] = []
        self.functions: list[np.ndarray] = []
        self.variances: list[FloatArray] = []

    def read(self, text: str) -> None:
        starts = [each.start() for each in re.finditer(r"<Data[\s>]", text)]
        if not starts:
            raise InputError(
                f"'{self._file.name}' has no block <Data>, so it is cut off or is not EMTF XML; "
                "get a complete copy."
            )
        body, end, _ = text[starts[-1] :].partition("</Data>")
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        try:
            parser.Parse(body + end, True)
        except expat.ExpatError as error:
            fault = expat.ErrorString(error.code) if end else "it is cut off"
            raise self._file.damaged(self._block, fault) from None
        if not np.isfinite(self.functions).any():
            raise self._file.damaged("block <Data>", "it has no impedance or tipper")

    @property
    def _block(self) -> str:
        return f"block <Period> {1 / self.frequency[-1]:g}" if self.frequency else "block <Data>"

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._attributes, self._text = tag.upper(), attributes, ""
        if tag == "PERIOD":
            value = header_number(attributes.get("value"))
            if not value > 0:
                raise self._file.damaged("block <Period>", "one has no value above 0")
            self.frequency.append(value if attributes.get("units") == "Hz" else 1 / value)
            self.functions.append(np.full((3, 2), MISSING))
            self.variances.append(np.full((3, 2), np.nan))
        elif tag != "VALUE":
            self._matrix = tag
            if tag == "Z":
                stated = named_units(attributes.get("units", ""))
                self._factor = UNIT_FACTORS[self._file.units or stated]

    def _characters(self, text: str) -> None:
        self._text += text

    def _end(self, tag: str) -> None:
        wanted = self._matrix in ("Z", "T", "Z.VAR", "T.VAR") and self.frequency
        if not (wanted and tag.upper() == "VALUE"):
            return
        row, column = (self._attributes.get(key, "").upper() for key in ("output", "input"))
        numbers = self._file.numbers(self._text, self._block)
        is_variance = self._matrix.endswith("VAR")
        if row not in OUTPUTS or column not in INPUTS or numbers.size != 2 - is_variance:
            raise self._file.damaged(self._block, f"a value of <{self._matrix}> is incomplete")
        at, factor = (OUTPUTS.index(row), INPUTS.index(column)), 1 if row == "HZ" else self._factor
        if is_variance:
            self.variances[-1][at] = numbers[0] * factor**2
        else:
            self.functions[-1][at] = complex(*numbers) * factor


def _element(text: str, tag: str) -> tuple[str, str]:
    """The attributes and the content of the first such element; empty if there is none."""
    start = re.search(rf"<{tag}(\s[^<>]*)?>", text)
    if start is None:
        return "", ""
    attributes = start[1] or ""
    content = "" if attributes.endswith("/") else text[start.end() :].partition(f"</{tag}>")[0]
    return attributes, content.strip()


def _attribute(attributes: str, key: str) -> str:
    found = re.search(rf"\b{key}\s*=\s*[\"']([^\"']*)", attributes)
    return found[1] if found else ""


def _azimuth(text: str, channel: str) -> float:
    for attributes in re.findall(r"<(?:Magnetic|Electric)(\s[^<>]*)>", text):
        if _attribute(attributes, "name").upper() == channel:
            return header_number(_attribute(attributes, "orientation"))
    return np.nan
