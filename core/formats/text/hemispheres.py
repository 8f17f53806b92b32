"""The letters and words for north, south, east and west, which differ between languages."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

LONGITUDE, LATITUDE = 0, 1
# A hemisphere's word, as `folded` gives it, with the axis on which it stands.
Mark = tuple[int, str]

_ARABIC_FORMS = str.maketrans("يكىة", "یکیه")


def folded(text: str) -> str:
    """`text` in lower case and without accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.translate(_ARABIC_FORMS).casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


def hemisphere_word(text: str) -> str:
    """The letters of a cell such as "(W)" or "ю. ш.", as the languages list them."""
    return re.sub(r"[\W_]", "", folded(text))


@dataclass(frozen=True, eq=False)
class Language:
    """`signs` are those of its marks, and `clues` are words of a header that betray it.

    `home` (west, south, east, north) is where its reading of a shared letter is the likelier.
    """

    signs: dict[Mark, int]
    clues: frozenset[str]
    home: tuple[float, ...]

    def is_home(self, longitude: float, latitude: float) -> bool:
        west, south, east, north = self.home or (0, 0, 0, 0)
        return west < longitude < east and south < latitude < north


def _language(spellings: str, clues: str = "", home: tuple[float, ...] = ()) -> Language:
    """From its spellings of north, south, east and west, parted by slashes."""
    meanings = ((LATITUDE, 1), (LATITUDE, -1), (LONGITUDE, 1), (LONGITUDE, -1))
    signs = {
        (axis, hemisphere_word(word)): sign
        for (axis, sign), words in zip(meanings, spellings.split("/"))
        for word in words.split()
    }
    return Language(signs, frozenset(folded(clues).split()), home)


ENGLISH = _language("n north northern / s south southern / e east eastern / w west western")
_LANGUAGES = (
    ENGLISH,
    # Spanish, Portuguese, French and Italian
    _language(
        "n norte nord septentrional / s sur sul sud meridional meridionale austral australe / "
        "e l este leste est oriental orientale / o oeste ouest ovest occidental occidentale",
        "latitud longitud latitudine longitudine estación estação stazione punto ponto altura cota "
        "quota gravedad gravidade gravità gravité pesanteur anomalía nombre nome nom hemisferio",
    ),
    # German and Dutch
    _language(
        "n nord nördl nördlich nördliche nB noord / s z süd sued südl südlich südliche sB zuid "
        "ZB / o e ost östl östlich östliche öL oost / w west westl westlich westliche wL",
        "breite länge laenge breitengrad längengrad höhe hoehe schwere punkt messpunkt breedte "
        "lengte breedtegraad lengtegraad hoogte punt naam",
        home=(2, 45, 18, 56),
    ),
    # Scandinavian and Romanian
    _language(
        "n nord norr / s syd sør söder sud / ö ø e öst øst ost öster est / v väst väster vest",
        "bredd längd bredde lengde længde breddegrad lengdegrad höjd høyde højde stasjon",
        home=(4, 54, 32, 72),
    ),
    # Czech, Slovak and South Slavic, in which S is north
    _language(
        "s sš sever sjever / j jš jih juh jug / v i vd východ istok vzhod / z zd západ zahod",
        "bod výška šířka délka širina dužina",
        home=(12, 41, 23, 52),
    ),
    # Russian and Ukrainian, with the letters of the other alphabet that look the same
    _language(
        "с c сш север северная пн пнш / ю юш юг южная пд пдш / "
        "в b е вд восток восточная сх схд / з зд запад западная зх зхд"
    ),
    _language("k kuzey / g güney / d doğu / b batı bati"),
    _language("u lu utara / s ls selatan / t bt timur / b bb barat"),
    _language("pn północ / pd płd południe / wsch wschód / zach zachód"),
    _language("β βόρεια / ν νότια / α ανατολικά / δ δυτικά"),
    _language("北 北纬 北緯 / 南 南纬 南緯 / 东 東 东经 東経 東經 / 西 西经 西経 西經"),
    _language("북 북위 / 남 남위 / 동 동경 / 서 서경"),
    _language("شمال شمالی شمالا / جنوب جنوبی جنوبا / شرق شرقی شرقا / غرب غربی غربا"),
)
MARKS = frozenset(mark for language in _LANGUAGES for mark in language.signs)


def is_hemisphere(word: str) -> bool:
    return (LONGITUDE, word) in MARKS or (LATITUDE, word) in MARKS


def is_plain(word: str) -> bool:
    """Whether a hemisphere's word says so by itself; a B or a G could be any code."""
    return is_hemisphere(word) and not re.fullmatch("(?![nsewo]$)[a-z]{1,2}", word)


def meanings(mark: Mark) -> set[int]:
    """The signs that a word may have by itself: none if it is unknown, two if languages differ."""
    return {each[mark] for each in readings([mark]).values()} if mark in MARKS else set()


def readings(marks: Collection[Mark]) -> dict[Language, dict[Mark, int]]:
    """The signs of known `marks` in each language that explains most of them, commonest first."""
    scores = {each: sum(mark in each.signs for mark in marks) for each in _LANGUAGES}
    best = [each for each, score in scores.items() if score == max(scores.values())]
    return {
        language: {
            mark: next(each.signs[mark] for each in (language, *_LANGUAGES) if mark in each.signs)
            for mark in marks
        }
        for language in ([ENGLISH] if scores[ENGLISH] == len(marks) else best)
    }
