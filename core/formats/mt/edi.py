"""Read EDI, the SEG's interchange format for MT data.

Each block starts with >KEYWORD. The data are tables with a value per frequency, or cross-spectra.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base import InputError
from ...base.arrays import ComplexArray, FloatArray
from ...em.mt.sounding import ELEMENTS, MISSING, Sounding, impedance_from, mix, rotation_matrix
from .edi_positions import Options, Positions
from .values import (
    BLANK,
    OUTPUTS,
    MtFile,
    blanked,
    diagonal_errors,
    header_number,
    implied_units,
    named_units,
    standard_error,
    unfold,
)

# A comment closes with "!", on a later line if nothing else starts between, or ends with its line.
_COMMENT = re.compile(r">!(?:[^\n]*![ \t]*(?=\n)|[^!>]*!|[^\n]*)")
_START = re.compile(r"\n[ \t]*>[ \t]*(=?[ \t]*[A-Za-z][\w.]*)")
_COUNT = re.compile(r"//[ \t]*(\d{0,9})")
_OPTION = re.compile(r'"[^"\n]*"|(?<![^\s"])([A-Za-z][\w.]{0,30})[ \t]*=')
_DATA_LINE = re.compile(r"[^\n]*//[ \t]*\d+\s+[-+.\d]")
_SECTIONS = ("=MTSECT", "=SPECTRASECT", "=EMAPSECT", "=TSERIESSECT", "=OTHERSECT")
_ROTATION = re.compile(r"ROT[ \t]*=[ \t\"]*([\w.]+)", re.IGNORECASE)

_ELEMENTS = [element.upper() for element in ELEMENTS]
# Frequencies, transfer functions (n, 3, 2), their errors, and rotations, NaN where none is given.
_Arrays = tuple[FloatArray, ComplexArray, FloatArray, FloatArray]


@dataclass(frozen=True)
class _Block:
    keyword: str
    text: str

    @property
    def label(self) -> str:
        return f"block >{self.keyword[:20]}"

    @cached_property
    def options(self) -> dict[str, str]:
        """Its NAME=value pairs. A value may hold spaces, and ends with its line."""
        names = [each for each in _OPTION.finditer(self.text) if each[1]]
        ends = [each.start() for each in names[1:]] + [len(self.text)]
        options: dict[str, str] = {}
        for name, end in zip(names, ends):
            value = self.text[name.end() : end].partition("\n")[0].strip()
            quoted = value.startswith('"')
            value = value.split('"')[1] if quoted else value.partition("//")[0]
            # Free text in the middle of a line does not displace an option that starts one.
            if self.text[max(name.start() - 80, 0) : name.start()].rstrip(" \t").endswith("\n"):
                options[name[1].upper()] = value.strip()
            options.setdefault(name[1].upper(), value.strip())
        return options

    @property
    def count(self) -> int | None:
        """How many values it says that it has."""
        marker = _COUNT.search(self.text)
        return int(marker[1]) if marker and marker[1] else None

    @property
    def data(self) -> str:
        marker = _COUNT.search(self.text)
        return self.text[marker.end() :] if marker else self.text.partition("\n")[2]


def parse_edi(text: str, file: MtFile) -> list[Sounding]:
    """The sites in the file's text: nearly always one, and each in its own frame."""
    blocks = _split_blocks(text, file.name)
    _check_ending(blocks, file)
    head, layout = (_options(blocks, keyword) for keyword in ("HEAD", "=DEFINEMEAS"))
    measurements = [each for each in blocks if each.keyword in ("HMEAS", "EMEAS")]
    sections = _sections(blocks, file.name)
    positions = Positions(head, layout, file)
    # Zero cannot mean empty everywhere: it is also an angle, and the diagonal over 1D ground.
    empty = header_number(head.get("EMPTY")) or math.nan
    stated = named_units(head.get("UNITS", ""))
    soundings = []
    for section in sections:
        if section[0].keyword == "=SPECTRASECT":
            frequency, functions, errors, rotation = _spectra(section, measurements, empty, file)
            file.convert(functions, errors, stated)
        else:
            frequency, functions, errors, rotation = _Tables(section, empty, file).arrays(stated)
        sensors = _sensors(section[0], measurements, alone=len(sections) == 1)
        if np.isnan(rotation).any():
            rotation = _whole_rotation(rotation, sensors.get("HX", {}), file)
        known = frequency > 0
        if not known.any():
            raise InputError(
                f"'{file.name}' has no frequency above 0 in block >FREQ; export it again."
            )
        if not known.all():
            file.warn("Rows without a frequency above 0 in block >FREQ are left out")
        site = section[0].options.get("SECTID", "")
        if len(sections) > 1:
            place = positions.of_one_among_several(sensors)
        else:
            site, place = head.get("DATAID") or site, positions.of_only_site(sensors)
        arrays = frequency[known], functions[known], errors[known], rotation[known]
        soundings.append(file.sounding(site, *arrays, [*place, positions.elevation]))
    return soundings


def _split_blocks(text: str, name: str) -> list[_Block]:
    """The blocks in order. Free text after >INFO is passed over, whatever it looks like."""
    pieces = _START.split("\n" + _COMMENT.sub(_unless_quoted, text))
    blocks: list[_Block] = []
    for word, body in zip(pieces[1::2], pieces[2::2]):
        keyword = "".join(word.upper().split())
        in_info = bool(blocks) and blocks[-1].keyword == "INFO"
        resumes = keyword in ("=DEFINEMEAS", *_SECTIONS)
        if not in_info or resumes or (keyword == "FREQ" and _DATA_LINE.match(body)):
            blocks.append(_Block(keyword, body))
    if not any(each.keyword in ("HEAD", "FREQ", *_SECTIONS) for each in blocks):
        raise InputError(f"'{name}' has no block >HEAD, so it is not an EDI file; choose another.")
    return blocks


def _unless_quoted(comment: re.Match[str]) -> str:
    before = comment.string[max(comment.start() - 200, 0) : comment.start()]
    return comment[0] if before.rpartition("\n")[2].count('"') % 2 else ""


def _check_ending(blocks: Sequence[_Block], file: MtFile) -> None:
    """Without >END, a file passes only if it stops cleanly after its impedances."""
    if any(each.keyword == "END" for each in blocks):
        return
    last, keywords = blocks[-1], {each.keyword for each in blocks}
    whole = last.count == len(last.data.split()) and last.text[-1].isspace()
    if not (whole and keywords & {"ZYYI", "PHSYX", "SPECTRA"}):
        raise InputError(f"'{file.name}' is cut off in {last.label}; get a complete copy.")
    file.warn(f"There is no >END after {last.label}, so later blocks may have been cut off")


def _options(blocks: Sequence[_Block], keyword: str) -> dict[str, str]:
    return next((each.options for each in blocks if each.keyword == keyword), {})


def _sections(blocks: Sequence[_Block], name: str) -> list[list[_Block]]:
    """Each section's blocks, headed by its own. Spectra count only if there are no tables."""
    sections = [[_Block("=MTSECT", "")]]
    for block in blocks:
        if block.keyword in _SECTIONS:
            sections.append([])
        sections[-1].append(block)
    if not any(each.keyword == "FREQ" for each in sections[0]):
        del sections[0]
    for kinds in (("=MTSECT", "=EMAPSECT"), ("=SPECTRASECT",)):
        if chosen := [each for each in sections if each[0].keyword in kinds]:
            return chosen
    raise InputError(
        f"'{name}' has no block >=MTSECT or >=SPECTRASECT; export it again with impedances."
    )


def _sensors(head: _Block, measurements: Sequence[_Block], alone: bool) -> dict[str, Options]:
    """The options of those that a section names, or of the first if it is `alone`."""
    listed = [header_number(word) for word in head.data.split()[:10]] if head.count else []
    sensors: dict[str, Options] = {}
    for kind in ("HX", "EX", "EY"):
        likely = (each.options for each in measurements if kind in each.text.upper())
        own = [each for each in likely if each.get("CHTYPE", "").upper() == kind]
        wanted = [header_number(head.options.get(kind)), *listed]
        named = [each for key in wanted for each in own if header_number(each.get("ID")) == key]
        if chosen := named or (own if alone or kind == "HX" else []):
            sensors[kind] = chosen[0]
    return sensors


def _whole_rotation(listed: FloatArray, coil: Options, file: MtFile) -> FloatArray:
    """Gaps take the file's usual angle or, if it lists none, the azimuth of the sensor."""
    if not np.isnan(listed).all():
        return np.nan_to_num(listed, nan=float(np.nanmedian(listed)))
    azimuth = np.nan_to_num(header_number(coil.get("AZM")))
    if azimuth:
        file.note("No rotation is listed, so the azimuth of the Hx sensor is taken for it")
    return np.full(listed.size, azimuth)


class _Tables:
    """The data blocks of one >=MTSECT, by keyword less any ".EXP"."""

    def __init__(self, section: Sequence[_Block], empty: float, file: MtFile) -> None:
        self._file, self._empty = file, empty
        self._blocks = {_plain(each.keyword): each for each in reversed(section)}
        if "FREQ" not in self._blocks:
            raise file.damaged(section[0].label, "no block >FREQ follows it")
        self.frequency = blanked(self._read(self._blocks["FREQ"]), empty)

    def arrays(self, stated: str) -> _Arrays:
        """Impedances are in the unit that the file's resistivities reveal, or else as `stated`."""
        has_impedance = any(f"Z{element}R" in self._blocks for element in _ELEMENTS)
        if has_impedance:
            impedance, error = self._impedance()
            rotation = self._rotation("ZXYR", "ZROT", "RHOROT")
        else:
            impedance, error = self._from_resistivity()
            rotation = self._rotation("RHOXY", "RHOROT", "ZROT")
        tipper, tipper_error = self._tipper()
        if np.isnan(impedance).all() and np.isnan(tipper).all():
            raise InputError(
                f"'{self._file.name}' has no values in block >ZXYR, >RHOXY or their kin; export it "
                "again with impedances."
            )
        own = self._rotation("TXR", "TROT")
        rotation = own if np.isnan(impedance).all() else rotation
        turn = np.where(np.isnan(rotation), 0, rotation) - own
        if (turn % 360 > 0).any():
            tipper, tipper_error = mix(rotation_matrix(np.nan_to_num(turn)), tipper, tipper_error)
            self._file.note("The tipper was turned into the frame of the impedance")
        functions = np.hstack([impedance, tipper]).reshape(-1, 3, 2)
        errors = np.hstack([error, tipper_error]).reshape(-1, 3, 2)
        if has_impedance:
            if "RHOXY" in self._blocks:
                listed = blanked(self._column("RHOXY"), self._empty)
                stated = implied_units(functions[:, 0, 1], listed, self.frequency) or stated
            self._file.convert(functions, errors, stated)
        else:
            self._file.note("There are only resistivities and phases, which cannot be rotated")
        return self.frequency, functions, errors, rotation

    def _impedance(self) -> tuple[ComplexArray, FloatArray]:
        for each in _ELEMENTS:
            self._require(f"Z{each}VAR", f"Z{each}R")
        real, imaginary, variance = self._parts(_ELEMENTS, "Z{}R", "Z{}I", "Z{}VAR")
        impedance = real + 1j * imaginary
        # Only the diagonal can truly be 0, and not with the rest. -999 alone may be a value too.
        impedance[~impedance.any(axis=1)] = MISSING
        impedance[impedance == complex(BLANK, BLANK)] = MISSING
        return impedance, standard_error(variance)

    def _from_resistivity(self) -> tuple[ComplexArray, FloatArray]:
        resistivity, phase, resistivity_error, phase_error = self._parts(
            _ELEMENTS, "RHO{}", "PHS{}", "RHO{}ERR", "PHS{}ERR"
        )
        resistivity[(resistivity <= 0) | (phase == BLANK)] = np.nan
        unfold(phase[:, 1], phase[:, 2], self._file)
        impedance = impedance_from(resistivity, phase, self.frequency[:, None])
        # Programs agree on the unit of the phase error, but not on that of the resistivity's.
        relative = np.where(
            phase_error > 0, np.radians(phase_error), resistivity_error / (2 * resistivity)
        )
        return impedance, np.abs(impedance) * relative

    def _tipper(self) -> tuple[ComplexArray, FloatArray]:
        real, imaginary, variance = self._parts("XY", "T{}R", "T{}I", "T{}VAR")
        tipper = real + 1j * imaginary
        # Zeros with no variance at all stand in for a vertical field that was not recorded.
        tipper[~tipper.any(axis=1) & ~variance.any(axis=1)] = MISSING
        tipper[real == BLANK] = MISSING
        return tipper, standard_error(variance)

    def _rotation(self, user: str, *usual: str) -> FloatArray:
        """The angles that the block `user` refers to, or else those of the usual blocks."""
        reference = (
            _ROTATION.search(self._blocks[user].text[:200]) if user in self._blocks else None
        )
        named = reference[1].upper() if reference else ""
        if named == "NORTH":
            return np.zeros(self.frequency.size)
        keyword = next((each for each in (_plain(named), *usual) if each in self._blocks), "")
        block = self._blocks.get(keyword)
        if block is not None and block.count == 1 and self._read(block).size == 1:
            return blanked(np.repeat(self._read(block), self.frequency.size), self._empty)
        return blanked(self._column(keyword), self._empty)

    def _parts(self, elements: Sequence[str], *patterns: str) -> FloatArray:
        """By pattern of keyword, frequency and element. The first two patterns come as a pair."""
        keywords = [[pattern.format(each) for each in elements] for pattern in patterns]
        for first, second in zip(*keywords[:2]):
            self._require(first, second)
            self._require(second, first)
        values = np.array([[self._column(each) for each in row] for row in keywords])
        return blanked(values, self._empty).swapaxes(1, 2)

    def _require(self, keyword: str, partner: str) -> None:
        if keyword in self._blocks and partner not in self._blocks:
            fault = f"its partner >{partner} is missing"
            raise self._file.damaged(self._blocks[keyword].label, fault)

    def _column(self, keyword: str) -> FloatArray:
        """NaN throughout if there is no such block."""
        block, wanted = self._blocks.get(keyword), self.frequency.size
        if block is None:
            return np.full(wanted, np.nan)
        numbers = self._read(block)
        if numbers.size == wanted:
            return numbers
        found, frequencies = numbers.size, self._blocks["FREQ"]
        if found == frequencies.count:
            block, found, wanted = frequencies, wanted, found
        raise self._file.damaged(block.label, f"it has {found} values instead of {wanted}")

    def _read(self, block: _Block) -> FloatArray:
        return self._file.spelled_numbers(block.data, block.label)


def _plain(keyword: str) -> str:
    return keyword.removesuffix(".EXP").replace(".", "")


def _spectra(
    section: Sequence[_Block], measurements: Sequence[_Block], empty: float, file: MtFile
) -> _Arrays:
    """The arrays of a sounding from a >=SPECTRASECT block and those after it.

    With outputs E, inputs H and references R, the transfer function is <E R*> <H R*>⁻¹. Without
    a remote reference R is H.
    """
    kinds = _channel_kinds(section[0], measurements, file)
    blocks = [each for each in section if each.keyword == "SPECTRA"]
    promised = header_number(section[0].options.get("NFREQ"))
    if not blocks or len(blocks) < promised:
        raise file.damaged(section[0].label, f"only {len(blocks)} >SPECTRA blocks follow it")
    packed = np.array([_packed(each, len(kinds), empty, file) for each in blocks])
    frequency, rotation, averages = (
        np.array([header_number(each.options.get(option)) for each in blocks])
        for option in ("FREQ", "ROTSPEC", "AVGT")
    )
    if np.isnan(frequency).any():
        raise file.damaged(blocks[0].label, "one such block has no FREQ")
    functions, errors = np.full((len(blocks), 3, 2), MISSING), np.full((len(blocks), 3, 2), np.nan)
    present = [row for row, kind in enumerate(OUTPUTS) if kind in kinds]
    inputs = [kinds.index("HX"), kinds.index("HY")]
    outputs = [kinds.index(OUTPUTS[row]) for row in present]
    references = [at for at in range(len(kinds)) if at not in inputs + outputs]
    references = [at for at in references if not kinds[at].endswith("Z")][:2]
    functions[:, present], errors[:, present] = _estimate(
        _unpacked(packed), outputs, inputs, references if len(references) == 2 else inputs
    )
    errors /= np.sqrt(np.where(averages > 0, averages, np.nan))[:, None, None]
    file.note("Impedances were computed from cross-spectra")
    return frequency, functions, errors, rotation


def _channel_kinds(head: _Block, measurements: Sequence[_Block], file: MtFile) -> list[str]:
    """HX, EY and so on for each row of the matrices. The first of each kind is the local one."""
    kinds: dict[Any, str] = {}
    for each in measurements:
        kinds.setdefault(_key(each.options.get("ID", "")), each.options.get("CHTYPE", "").upper())
    listed = [kinds.get(_key(word), "") for word in head.data.split()]
    if "" in listed or not {"HX", "HY"} <= set(listed) or not set(OUTPUTS) & set(listed):
        raise file.damaged(head.label, "its channels do not match the >HMEAS and >EMEAS blocks")
    return listed


def _key(identifier: str) -> Any:
    """Numbers are compared as such, since programs pad them differently."""
    number = header_number(identifier)
    return identifier if np.isnan(number) else number


def _packed(block: _Block, channels: int, empty: float, file: MtFile) -> FloatArray:
    label = f"{block.label} for {header_number(block.options.get('FREQ')):g} Hz"
    numbers = file.numbers(block.data, label, empty)
    if numbers.size != channels**2:
        raise file.damaged(label, f"it has {numbers.size} values instead of {channels**2}")
    return numbers.reshape(channels, channels)


def _unpacked(packed: FloatArray) -> ComplexArray:
    """<A B*> for each pair. Real parts are stored below the diagonal, imaginary parts above."""
    below, above = np.tril(packed, -1), np.triu(packed, 1)
    return np.tril(packed) + below.swapaxes(1, 2) + 1j * (above.swapaxes(1, 2) - above)


def _estimate(
    spectra: ComplexArray, outputs: list[int], inputs: list[int], references: list[int]
) -> tuple[ComplexArray, FloatArray]:
    """The transfer functions, and their errors for a single average."""

    def power(rows: list[int], columns: list[int]) -> ComplexArray:
        return spectra[:, rows][:, :, columns]

    def adjoint(matrices: ComplexArray) -> ComplexArray:
        return matrices.conj().swapaxes(1, 2)

    (a, b), (c, d) = np.moveaxis(power(inputs, references), 0, -1)
    with np.errstate(all="ignore"):
        inverse = np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), -1, 0)
        functions = power(outputs, references) @ inverse
        explained = functions @ power(inputs, outputs)
        residual = power(outputs, outputs) - explained - adjoint(explained)
        residual += functions @ power(inputs, inputs) @ adjoint(functions)
        signal = adjoint(inverse) @ power(references, references) @ inverse
        # A channel that recorded nothing has no transfer function, rather than one of zero.
        functions[np.einsum("nii->ni", power(outputs, outputs)) == 0] = MISSING
        return functions, diagonal_errors(residual, signal)
