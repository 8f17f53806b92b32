"""Units of gravity, length and density, as files spell them and as field names hint at them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from .arrays import FloatArray
from .choices import choose
from .progress import Progress

_METRE = r"m(?:et(?:er|re|ro|ri)s?)?"
_FOOT = r"ft|feet|foot|pies|pieds?|pes|fuss|piedi"
_PER_SECOND_SQUARED = r"(?:per)?(?:s(?:ec(?:ond)?)?(?:2|squared)|ss)"
# A unit is at most this many words of a name, as in "um per s 2".
_MAX_WORDS = 4
# Among the words of a name, these are as likely to be someone's initials.
_AMBIGUOUS = ("dm", "cm", "mm")
# Names such as ELEVFT and GRAVUGAL; "drift" and "Portugal" must not count.
_GLUED = re.compile(
    r"(?:elev(?:ation)?|alt(?:itude)?|h|ht|hgt|height|z|depth)(ft|feet)"
    r"|(?:obs)?(?:g|gz|grav|gravity|anom|anomaly|bouguer|[cs]?ba|faa?)((?:m|u|micro)gal)"
)
# Gradients, magnetic fields, angles and resistivities.
_OTHER = re.compile(r"(?i)(/|per )\s*k?m$|^(nT|nanoteslas?|E|E[oö]tv[oö]s|°|degrees?|ohm\W?m)$")


@dataclass(frozen=True, eq=False)
class Dimension:
    """What a value measures. `units` holds each unit's factor and a pattern of its spellings.

    GeoInv works in the first unit. Saved models hold a unit's position, so new ones go last.
    """

    name: str
    units: Mapping[str, tuple[float, str]]

    @property
    def standard(self) -> str:
        return next(iter(self.units))

    def factor(self, unit: str) -> float:
        """What turns a value in `unit` into one in the standard unit."""
        return self.units[unit][0]

    def spelt(self, text: str) -> str:
        """The unit that `text` spells, such as "µm/s²" for "um s-2"; empty for any other."""
        letters = "".join(_words(text))
        forms = ((unit, form) for unit, (_, form) in self.units.items())
        return next((unit for unit, form in forms if re.fullmatch(form, letters)), "")

    def declared(self, label: str) -> str:
        """The unit in a band's `label`, which may say more, as "feet above NAVD88" does."""
        other = _OTHER.search(label) or any(each.spelt(label) for each in _DIMENSIONS)
        return self.spelt(label) or ("" if other else self.in_name(label))

    def excludes(self, label: str) -> bool:
        """Whether `label` is a unit of something else, rather than free text such as "unknown"."""
        return not self.declared(label) and bool(dimension_of(label) or _OTHER.search(label))

    def chosen(self, given: str) -> str:
        """The unit that a script asks for, in any spelling."""
        return choose(self.spelt(str(given)) or given, self.units, "unit")

    def in_name(self, name: str) -> str:
        """The unit in a field's name, as in "elev_ft" or "BA (µm/s²)", if it has just one."""
        for bracketed in re.findall(r"[(\[]([^()\[\]]+)[)\]]", name)[::-1]:
            if unit := self.spelt(bracketed):
                return unit
        words = _words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
        found: set[str] = set()
        start = 0
        while start < len(words):
            glued = _GLUED.fullmatch(words[start])
            runs = [(1, glued[1] or glued[2])] if glued else []
            longest = min(_MAX_WORDS, len(words) - start)
            runs += [(size, "".join(words[start : start + size])) for size in range(longest, 0, -1)]
            known = ((size, self.spelt(text)) for size, text in runs if text not in _AMBIGUOUS)
            size, unit = next((each for each in known if each[1]), (1, ""))
            found, start = found | {unit}, start + size
        found.discard("")
        return found.pop() if len(found) == 1 else ""


GRAVITY = Dimension(
    "gravity",
    {
        "mGal": (1.0, r"m(?:ill?i)?gal(?:s|es)?"),
        "µm/s²": (0.1, rf"(?:um|micro{_METRE}){_PER_SECOND_SQUARED}|gu|gravityunits?"),
        "µGal": (1e-3, r"(?:u|mi[ck]ro)gal(?:s|es)?"),
        "nm/s²": (1e-4, rf"(?:nm|nano{_METRE}){_PER_SECOND_SQUARED}"),
        "Gal": (1e3, rf"gals?|cm{_PER_SECOND_SQUARED}"),
        "m/s²": (1e5, rf"{_METRE}{_PER_SECOND_SQUARED}"),
    },
)
LENGTH = Dimension(
    "length",
    {
        "m": (1.0, rf"{_METRE}(?:a?m?sl|ahd)?"),
        # The US survey foot is longer by 2 mm in a kilometre of height.
        "ft": (0.3048, rf"(?:us)?(?:survey|international|intl)?(?:{_FOOT})(?:us)?(?:a?m?sl)?"),
        "km": (1000.0, r"km|kilomet(?:er|re|ro)s?"),
        "dm": (0.1, r"dm|decimet(?:er|re)s?"),
        "cm": (0.01, r"cm|centimet(?:er|re)s?"),
        "mm": (0.001, r"mm|millimet(?:er|re)s?"),
        "fathoms": (1.8288, r"fathoms?"),
    },
)
DENSITY = Dimension(
    "density",
    {"kg/m³": (1.0, r"kg(?:per)?m3"), "g/cm³": (1000.0, r"gm?(?:per)?(?:cm3|cc)|t(?:per)?m3")},
)
_DIMENSIONS = (GRAVITY, LENGTH, DENSITY)


def dimension_of(unit: str) -> Dimension | None:
    return next((each for each in _DIMENSIONS if each.declared(unit)), None)


def to_standard(
    values: FloatArray,
    dimension: Dimension,
    subject: str,
    progress: Progress,
    *,
    declared: str = "",
    chosen: str = "",
) -> FloatArray:
    """`values` in the standard unit, from the `chosen` one or else the `declared` one, if any.

    `subject` opens the log's sentence, as "The field 'g' of 'stations'" does.
    """
    unit = chosen or declared
    if chosen and declared and chosen != declared:
        progress.warn(f"{subject} is labelled {declared}, but is read as {chosen}, as chosen.")
    if unit in ("", dimension.standard):
        return values
    reason = "as chosen" if chosen else "as labelled"
    progress.note(f"{subject} is in {unit}, {reason}, and is converted to {dimension.standard}.")
    return values * dimension.factor(unit)


def _words(text: str) -> list[str]:
    """In lower case and without accents; µ becomes u, and ² becomes 2."""
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
