"""Read MT files of any supported format, singly or by the folder."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...base import (
    DEFAULT_PROGRESS,
    InputError,
    Progress,
    TooLargeError,
    choose,
    distinct_names,
    listed,
)
from ...em.mt.sounding import OFF_DIAGONAL, Sounding
from ...em.sites import shared_positions, warn_of_shared_positions
from ...spatial.projection import WGS84, CoordinateSystem
from ..folders import HEADER_BYTES, FileKind, read_each
from ..georeference import proj_system
from ..text.parsing import MEGABYTE, decode
from .edi import parse_edi
from .emtf_xml import parse_emtf_xml
from .j_file import parse_j_file
from .values import UNIT_FACTORS, MtFile
from .z_file import parse_z_file

MAX_FILE_BYTES = 20 * MEGABYTE
_Parser = Callable[[str, MtFile], list[Sounding]]
_PARSERS: dict[str, _Parser] = {
    ".edi": parse_edi,
    ".xml": parse_emtf_xml,
    ".j": parse_j_file,
    **dict.fromkeys((".zmm", ".zrr", ".zss"), parse_z_file),
}
_SIGNATURES: dict[str, _Parser] = {
    r"<EM_TF\b": parse_emtf_xml,
    r"(?i:^[ \t]*>[ \t]*(?:HEAD|=[ \t]*(?:MT|SPECTRA)SECT)\b)": parse_edi,
    r"(?i:^[ \t]*(?:TRANSFER FUNCTIONS IN|orientations and tilts))": parse_z_file,
    r"^[ \t]*(?:[ZR](?:XX|XY|YX|TE|TM)|TZX)\b.*\n\s*\d+[ \t]*$": parse_j_file,
}
_ANY_SIGNATURE = re.compile("|".join(f"({each})" for each in _SIGNATURES), re.MULTILINE)
_MT_FILES = FileKind("MT", tuple(_PARSERS), lambda start: _parser_of(start) is not None)
# Median apparent resistivities (ohm·m) beyond these suggest the wrong impedance unit.
_PLAUSIBLE = (0.02, 3e5)
# Noise and 3D ground put fewer than this fraction of the phases into one wrong quadrant.
_MOST = 0.7


def read_soundings(
    source: Path | str | Sequence[Path | str],
    *,
    units: str | None = None,
    conjugate: bool = False,
    progress: Progress = DEFAULT_PROGRESS,
) -> list[Sounding]:
    """Read MT sites from EDI, EMTF XML, J and Z files.

    A bad file among good ones is skipped with a warning. Each site keeps the axes of its file,
    and a repeated name gets _2, _3 and so on. Positions on another declared datum are taken to
    WGS 84, which needs pyproj.

    Parameters
    ----------
    source : path or sequence of paths
        Files, folders or ZIP archives; the files in them are told by their content. Of a folder
        without MT files, the subfolders are read.
    units : {"mV/km/nT", "ohm", "m/s"}, optional
        Of the impedances in the files; by default what each file implies or states.
    conjugate : bool
        For files in which time goes as exp(-iωt).
    progress : Progress, optional

    Returns
    -------
    list of Sounding
    """
    sources = [source] if isinstance(source, (str, Path)) else source
    return read_mt_files([Path(each) for each in sources], units, conjugate, _pyproj, progress)


def read_mt_files(
    sources: Sequence[Path],
    units: str | None,
    conjugate: bool,
    library: Callable[[], CoordinateSystem | None],
    progress: Progress,
) -> list[Sounding]:
    """As `read_soundings`. `library` gives any CRS of the library that is to shift datums."""
    units = None if units is None else choose(units, UNIT_FACTORS, "impedance unit")
    files = read_each(
        sources, _MT_FILES, lambda path, name: _read(path, MtFile(name, units), conjugate), progress
    )
    found = _spread([(file, each) for file, sites in files for each in sites])
    found = [(file, _on_wgs84(each, file, library)) for file, each in found]
    # A message is logged once, with all the files that it concerns.
    for log, kind in ((progress.note, "notes"), (progress.warn, "warnings")):
        names: dict[str, dict[str, None]] = {}
        for file, _ in files:
            for message in getattr(file, kind):
                names.setdefault(message, {})[file.name] = None
        for message, concerned in names.items():
            log(f"{message}: {listed(list(concerned))}.")
    sites = [(each.name, each.longitude, each.latitude) for _, each in found]
    titles, longitudes, latitudes = zip(*sites)
    warn_of_shared_positions(titles, longitudes, latitudes, progress)
    return _named_apart([(file.name, each) for file, each in found], progress)


def _pyproj() -> CoordinateSystem | None:
    try:
        return proj_system(None)
    except ModuleNotFoundError:
        return None


def _spread(found: list[tuple[MtFile, Sounding]]) -> list[tuple[MtFile, Sounding]]:
    """Sites whose files all repeat one reference point go to their sensors' offsets from it."""
    longitudes, latitudes = zip(*((each.longitude, each.latitude) for _, each in found))
    found = list(found)
    for group in shared_positions(longitudes, latitudes):
        moved = {index: place for index in group if (place := found[index][0].by_offset)}
        if len(set(map(tuple, moved.values()))) > 1:
            for index, (longitude, latitude) in moved.items():
                file, site = found[index]
                file.note("Sites that share a position stand at their sensors' offsets from it")
                found[index] = file, replace(site, longitude=longitude, latitude=latitude)
    return found


def _on_wgs84(
    site: Sounding, file: MtFile, library: Callable[[], CoordinateSystem | None]
) -> Sounding:
    if not (file.datum and site.placed and (site.longitude or site.latitude)):
        return site
    system, code = library(), re.fullmatch(r"(?i)(?:EPSG\W*)?(\d{4})", file.datum)
    datum = system and system.parse(f"EPSG:{code[1]}" if code else file.datum)
    if not (datum and datum.geographic):
        cause = "is unknown" if system else "needs pyproj"
        file.warn(f"The datum '{file.datum[:40]}' {cause}, so the position is taken as on WGS 84")
        return site
    x, y = np.array([[site.longitude], [site.latitude]])
    x, y = datum.transform(x, y, datum.create(WGS84))
    file.note(f"The position was taken from {file.datum} to WGS 84")
    return replace(site, longitude=float(x[0]), latitude=float(y[0]))


def _parser_of(text: str) -> _Parser | None:
    """That of the first signature in the text: one format may quote another in its notes."""
    found = _ANY_SIGNATURE.search(text)
    return list(_SIGNATURES.values())[found.lastindex - 1] if found and found.lastindex else None


def _read(path: Path, file: MtFile, conjugate: bool) -> tuple[MtFile, list[Sounding]]:
    text, soundings = _text(path), []
    parser = _parser_of(text[:HEADER_BYTES]) or _PARSERS.get(path.suffix.lower())
    if parser is None:
        raise InputError(f"'{path.name}' is not an EDI, EMTF XML, J or Z file; choose another.")
    with np.errstate(all="ignore"):
        for site in parser(text, file):
            if conjugate:
                site = replace(site, impedance=site.impedance.conj(), tipper=site.tipper.conj())
            _review(site, file)
            soundings.append(site)
    return file, soundings


def _text(path: Path) -> str:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"'{path.name}' is over {MAX_FILE_BYTES // MEGABYTE} MB, too large for a file of MT "
            "transfer functions; check that it is the right one."
        )
    data = path.read_bytes()
    # Fortran writes unset text as zero bytes. Far more of them mean UTF-16, or no text at all.
    if 0 in data and data.count(0) < len(data) / 10:
        data = data.replace(b"\x00", b" ")
    quiet = DEFAULT_PROGRESS.part(0, 1, quiet=True)
    return decode(data, path.name, progress=quiet).replace("\xa0", " ")


def _review(sounding: Sounding, file: MtFile) -> None:
    """Point out what reads well but is probably wrong."""
    if not sounding.placed:
        file.warn("There is no position, so the site is in the table but not on the map")
    elif sounding.longitude == sounding.latitude == 0:
        file.warn("The position is 0°, 0°, which usually means no position was entered")
    modes = sounding.impedance[OFF_DIAGONAL] * [1, -1]
    known = np.isfinite(modes)
    if not known.any():
        file.warn("There is no impedance")
        return
    resistivity = statistics.median(sounding.resistivity[OFF_DIAGONAL][known].tolist())
    if not _PLAUSIBLE[0] < resistivity < _PLAUSIBLE[1]:
        size = "low" if resistivity < 1 else "high"
        file.warn(f"Resistivities are implausibly {size}; check the impedance units")
    if np.count_nonzero((modes.real > 0) & (modes.imag < 0)) > _MOST * np.count_nonzero(known):
        file.warn("Phases are mostly negative; check whether time goes as exp(-iωt)")
    elif (((modes.real < 0) & (modes.imag < 0)).sum(axis=0) > _MOST * known.sum(axis=0)).any():
        file.warn("The xy or yx phase is 180° from its usual quadrant; check for a reversed sensor")
    if np.isnan(sounding.impedance_error[OFF_DIAGONAL]).all(axis=0).any():
        file.note("The xy or yx impedance has no errors")


def _named_apart(found: list[tuple[str, Sounding]], progress: Progress) -> list[Sounding]:
    soundings, files = [], {each.name.casefold(): file for file, each in reversed(found)}
    for (file, sounding), name in zip(found, distinct_names([each.name for _, each in found])):
        if name != sounding.name:
            progress.warn(
                f"The site in '{file}' has the same name, '{sounding.name}', as the one in "
                f"'{files[sounding.name.casefold()]}'; it is called '{name}'."
            )
            sounding = replace(sounding, name=name)
        soundings.append(sounding)
    return soundings
