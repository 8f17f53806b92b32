"""What a table's heading says of its columns: their units, and the value that marks a gap."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from ...base.units import GRAVITY, LENGTH, dimension_of
from ..text.parsing import parse_number, plain_digits
from .coordinates import is_geographic, named_pairs

# A heading is searched in this many of its lines, up to so many characters each.
_MAX_LINES, _MAX_LENGTH = 500, 500

_GAP = (
    r"(?:gap|no.?data|missing|null|dummy|fill|blank|undefined|absent|nulo|sin dato|sem dado|"
    r"manquante?|fehlwerte?|нет данных)"
)
_NUMBER = r"([+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_GAP_FORMS = (
    rf"(?<![a-z]){_GAP}(?P<sure>[ _]?(?:data[ _]?)?(?:value|flag|code))?s?"
    rf"(?:[\s:=,;\"]|data|is|are|as|by|with|set to|given|\b[a-z]+ed\b)+"
    rf"(?P<value>{_NUMBER})(?![\w.]| \w)",
    rf"(?<![\w.-])(?P<value>{_NUMBER})\s*(?P<sure>=|means|indicates|denotes|marks)\s*(?:a )?{_GAP}",
)
_IN_UNIT = (
    r"(?:[\s,;:=\"]|\b(?:values?|units?|are|is|given)\b)+([^\s,;()\"]+)\W*$",
    r"(?: units?)? *(?:[:=]|\be[nm]\b) *([^\s,;()\"]+)",
    r"[^,;()\[\]]{0,40}?[(\[]([^()\[\]]+)[)\]]",
    r"(?:(?! and )[^,;()\[\]]){0,40}?\bin ([^\s,;()]+)",
)
# What a heading may call a column, with the names that such a column has.
_SUBJECTS = (
    (r"elevations?|heights?|altitudes?", r"(?:elev|alt|height|hgt)[a-z]*|h|z", LENGTH),
    (r"depths?", r"depth", LENGTH),
    (r"gravity|anomal(?:y|ies)", r"\w*(?:grav|anom|boug)\w*|g|g?_?obs\w*|[cs]?ba|faa?", GRAVITY),
)
# Not "instrument height".
_STARTS = r"(?:^\W*|[,;.:]\s*|\b(?:all|and|station|ground) )"


def heading_lines(lines: Iterable[str]) -> list[str]:
    return [plain_digits(line[:_MAX_LENGTH]) for line in lines][:_MAX_LINES]


def declared_gaps(lines: Iterable[str]) -> list[float]:
    """The numbers that lines such as "gapvalue 9999999" and "-1 = no data" declare."""
    gaps = []
    for line in heading_lines(lines):
        for found in filter(None, (re.search(form, line, re.IGNORECASE) for form in _GAP_FORMS)):
            value = parse_number(found["value"].replace(",", "."))
            # "Missing: 3" may count stations.
            if value is not None and (found["sure"] or not 0 <= value < 99):
                gaps.append(value)
    return gaps


def possible_gaps(lines: Iterable[str]) -> list[float]:
    """Numbers of one repeated digit, such as -777 and 99.99, in a heading of any language."""
    found = re.findall(rf"(?<![\w.,]){_NUMBER}", "\n".join(heading_lines(lines)))
    form = r"(?:-|(?=\d{3}|\d\d[.,][1-9]))([1-9])\1+(?:[.,](?:\1+|0+))?"
    return [float(each.replace(",", ".")) for each in found if re.fullmatch(form, each)]


def unit_in_brackets(name: str) -> str:
    """The known unit in a name such as "Elevation (ft)", as it is spelt there."""
    return next(filter(dimension_of, re.findall(r"[(\[]([^()\[\]]+)[)\]]", name)[::-1]), "")


def declared_units(own: Mapping[str, str], preamble: Sequence[str]) -> dict[str, str]:
    """Each column's unit: its `own` from a row or a definition, its name's, or the heading's."""
    lines = [line for line in heading_lines(preamble) if not _names_columns(line, own)]
    pairs = named_pairs(list(own))
    axes = {name for pair in pairs for name in (pair.x, pair.y)}
    units = {}
    for name, given in own.items():
        unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", given).strip("- ") or unit_in_brackets(name)
        if lines and not (unit or is_geographic(name) or _has_unit(name)):
            said = [_said(lines, re.escape(name))]
            for subject, names, dimension in _SUBJECTS:
                if re.fullmatch(names, name, re.IGNORECASE):
                    said += filter(dimension.spelt, [_said(lines, subject)])
            if name in axes:
                said += filter(LENGTH.spelt, [_said(lines, "coordinates")])
            elif len(own) == len(axes) + 1:
                said += filter(GRAVITY.spelt, [_said(lines, "units?")])
            unit = next(filter(None, said), "")
        if unit:
            units[name] = unit
    return units


def _has_unit(name: str) -> bool:
    return bool(LENGTH.in_name(name) or GRAVITY.in_name(name))


def _names_columns(line: str, names: Iterable[str]) -> bool:
    """Whether `line` is the header, in which the next column's name is no unit."""
    found = [name.split()[0] in line for name in names]
    return 2 * sum(found) > len(found) and not re.search(r"\b(?:in|en|em)\b|[:=]", line)


def _said(lines: Sequence[str], subject: str) -> str:
    """The unit that `lines` give for `subject`, as in "Heights are in feet"."""
    start = rf"(?i){_STARTS}(?:\d+\W+)?(?:{subject})(?!\w)"
    lines = list(filter(re.compile(subject, re.IGNORECASE).search, lines))
    units = (unit for line in lines for form in _IN_UNIT for unit in re.findall(start + form, line))
    return next(filter(dimension_of, (unit.rstrip(".") for unit in units)), "")
