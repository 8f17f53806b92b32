"""What the names of a table's columns say of its coordinates."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..text.hemispheres import folded, is_hemisphere, is_plain

# The words for the eastward axis, those for the northward one, and whether they are degrees.
_AXES = (
    (
        "lon long longi lng longitude longitud longitudine lange laenge langengrad laengengrad "
        "lengte lengtegraad langd lengde lengdegrad długosc delka boylam bujur долгота довгота "
        "طول 经度 経度 經度 东经 東経 東經 西经 西経 西經 경도",
        "lat lati latitude latitud latitudine breite breitengrad breedte breedtegraad bredd "
        "bredde breddegrad szerokosc sirka enlem lintang широта عرض 纬度 緯度 北纬 北緯 南纬 "
        "南緯 위도",
        True,
    ),
    (
        "easting eastings east este leste est ost ostwert rechtswert شرقی",
        "northing northings north norte nord nordwert hochwert شمالی",
        False,
    ),
    ("x", "y", False),
    ("e", "n", False),
)
_GEOGRAPHIC = [frozenset(each.split()) for each in _AXES[0][:2]]

DEGREES, MINUTES, SECONDS = range(3)
_PART_WORDS = (
    "d dd ddd deg degs degree degrees degre degres g gr gra grad grade graden grader gradi grado "
    "grados grau graus derece derajat stopnie град градус градусы درجه 度 도",
    "m mm mn min mins minut minute minuten minuter minutes minuti minuto minutos minuty dakika "
    "menit мин минута минуты دقیقه 分 분",
    "s ss sec secs second seconds seconde seconden secondes secondi seg segundo segundos sek "
    "sekunde sekunden sekunder sekundy saniye detik сек секунда секунды ثانیه 秒 초",
)
_PARTS = {word: part for part, each in enumerate(_PART_WORDS) for word in each.split()}
_PART_MARKS = (("[°º˚]", " deg "), ("[\"″”]|['′’]{2}", " sec "), (r"['′’](?!\w)", " min "))

# Words that may go with an axis and leave it a position.
_QUALIFIERS = (
    "utm|mga|amg|wgs|nad|gda|agd|etrs|ed|osgb|bng|nztm|sad|psad|sirgas|gps|coord(?:inate)?s?|pos|"
    "point|station|stn|zone|deg(?:rees?)?|decimal|dec|dd|dms|d|met(?:er|re)s?|m|km|ft|feet"
)
_OF_ANGLES = (
    f"{_QUALIFIERS}|{'|'.join(_PARTS)}|d?dm|d+mm(?:ss)?|hem|dir|ns|ew|n|e|w|north|south|east|west"
)
_LONGEST_FIRST = "|".join(sorted(_GEOGRAPHIC[0] | _GEOGRAPHIC[1], key=lambda w: (-len(w), w)))
_JOINED = (
    re.compile(rf"({_OF_ANGLES})??({_LONGEST_FIRST})({_OF_ANGLES})?"),
    re.compile(rf"({_QUALIFIERS})?(x|y|e|n|east|north)({_QUALIFIERS})?"),
)
# Words that make it something else.
_NOT_POSITION = re.compile(
    "v|vel|velocity|err|error|sd|std|sigma|acc|cor|corr|correction|gradient|tilt|t|b|h|offset"
)
_NOT_IN_STEM = ("n", "e", "w", "dec", "decimal", "arc")
_HEMISPHERE = re.compile(r"hem(?:i\w*)?|sign|ns|sn|ew|we|eo|oe|ow|wo|lo|полушарие|半球")


@dataclass(frozen=True)
class Pair:
    """Two columns that make a position; the lower its `rank`, the surer."""

    x: str
    y: str
    geographic: bool = False
    rank: int = 0


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The lower-case words of a name such as WGS84_LatD or utmx, without accents or numbers."""
    for mark, word in _PART_MARKS:
        name = re.sub(mark, word, name)
    # The letter of a zone, as in X_UTM11N, is no axis.
    bare = re.sub(r"(?i)((?:utm|zone|z)[ _]?\d\d?)[NS](?![a-z])", r"\1", name)
    name = bare if re.search(r"(?i)(?<![a-z])[xyen](?![a-z])|east|north", bare) else name
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))):
        whole = re.fullmatch(f"{_QUALIFIERS}|de|dn|me", word)
        joined = None if whole else _JOINED[0].fullmatch(word) or _JOINED[1].fullmatch(word)
        found += filter(None, joined.groups()) if joined else [word]
    return tuple(found)


def angle_part(name: str) -> int | None:
    """Whether a column is named as the degrees, the minutes or the seconds of an angle, alone."""
    found = words(name)
    # In "Lat (°S)" and "lat_min_s" the s is south.
    parts = {_PARTS[word] for word in found if word in _PARTS and word != "s"}
    return SECONDS if not parts and "s" in found else parts.pop() if len(parts) == 1 else None


def bare_part(name: str) -> int | None:
    """As `angle_part`, for a name that says nothing else."""
    return None if stem(name) else angle_part(name)


def stem(name: str) -> set[str]:
    """The words that the columns of one angle have in common."""
    return {word for word in words(name) if word not in _PARTS and word not in _NOT_IN_STEM}


def axis_named(name: str) -> int | None:
    """LONGITUDE or LATITUDE, if `name` has a word for one."""
    return next((axis for axis in (0, 1) if _GEOGRAPHIC[axis].intersection(words(name))), None)


def is_geographic(name: str) -> bool:
    return axis_named(name) is not None and _may_be_position(name, True)


def names_hemisphere(name: str) -> bool:
    """Whether a column is called hemisphere, NS, E/W or the like."""
    found = [word for word in words(name) if not any(word in each for each in _GEOGRAPHIC)]
    opposites = len(found) == 2 and all(map(is_hemisphere, found))
    return opposites or (len(found) == 1 and bool(_HEMISPHERE.fullmatch(found[0])))


def named_pairs(names: Sequence[str]) -> list[Pair]:
    """Every pair of columns whose names differ only as easting and northing do."""
    pairs = []
    for eastward, northward, geographic in _AXES:
        xs, ys = (_on_axis(names, axis.split(), geographic) for axis in (eastward, northward))
        for x, rest in xs.items():
            partners = [y for y in ys if y != x and ys[y] == rest]
            if not partners and geographic and len(xs) == len(ys) == 1:
                partners = list(ys)
            # Longitude goes with latitude, not lat_s, and X_NAD27 with Y_NAD27, not Y_NAD83.
            partners.sort(key=lambda y: angle_part(y) != angle_part(x))
            partners.sort(key=lambda y: re.findall(r"\d+", y) != re.findall(r"\d+", x))
            known = _OF_ANGLES if geographic else _QUALIFIERS
            strange = [word for word in rest if not re.fullmatch(f"{known}|z", word)]
            if partners and not (strange and eastward == "e"):
                # Beside x and y, dx and dy are differences.
                weak = eastward == "e" or strange or (rest == ["d"] and words(x)[0] == "d")
                rank = 2 if strange and not geographic else int(bool(weak))
                pairs.append(Pair(x, partners[0], geographic, rank))
    return pairs


def is_distance(name: str) -> bool:
    """Whether a column gives the position along a profile."""
    return "".join(words(name)[:1]) in ("distance", "dist", "chainage", "x", "فاصله")


def in_kilometres(name: str, unit: str) -> bool:
    return any(re.fullmatch(r"km|kilomet(?:er|re)s?", word) for word in words(f"{name} {unit}"))


def _may_be_position(name: str, geographic: bool) -> bool:
    found = words(name)
    # Beside a latitude, g and grad are degrees.
    if any(map(_NOT_POSITION.fullmatch, found)) or (not geographic and {"g", "grad"} & set(found)):
        return False
    # But an m may be metres, and an s south.
    later = any(_PARTS.get(word) and len(word) > 1 for word in found)
    return not (later and angle_part(name))


def _on_axis(names: Iterable[str], axis: list[str], geographic: bool) -> dict[str, list[str]]:
    """The columns named after `axis`, each with the other words of its name but a hemisphere."""
    return {
        name: [w for w in words(name) if w not in axis and not (geographic and is_plain(w))]
        for name in names
        if set(words(name)) & set(axis) and _may_be_position(name, geographic)
    }
