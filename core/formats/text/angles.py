"""An angle in one piece of text, with any marks for its degrees, minutes and seconds."""

from __future__ import annotations

import functools
import math
import re

from .hemispheres import LATITUDE, LONGITUDE, hemisphere_word, is_hemisphere, meanings
from .parsing import parse_number, plain_digits

_FRACTION = r"(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"(?P<before>[^\W\d_][^\d+-]{{0,12}})?(?P<sign>[+-]?) ?(?P<degrees>\d+{_FRACTION})"
    rf"(?:(?P<first>\D{{1,9}})(?P<minutes>\d\d?{_FRACTION})"
    rf"(?:(?P<second>\D{{1,9}})(?P<seconds>\d\d?{_FRACTION}))?)?(?P<after>\D{{0,24}})"
)
# With what a wrong code page, or a keyboard without the sign, makes of them.
_DEGREE_MARK = r"[ÂВ]?[°º˚⁰∘^*?\ufffd度도]|(?i:deg(?:rees?)?|grad|град|درجه)\.?|d\b"
_MINUTE_MARK = r"['′‘´`ʹʼ?\ufffd分분]|(?i:min(?:utes?)?|мин|دقیقه)\.?|m"
_SECOND_MARK = r"['′‘´`ʹʼ\"″”“ʺ¨?\ufffd秒초]{1,2}|(?i:se[cgk](?:onds?)?|сек|ثانیه)\.?"
_BETWEEN = [
    re.compile(rf" *(?:{_DEGREE_MARK}|[oD:_-]|(?P<word>[NSEW]))?,? *"),
    re.compile(rf" *(?:{_MINUTE_MARK}|[M:_-])?,? *"),
]
_ENDINGS = [re.compile(rf" *(?:{mark})?") for mark in (_DEGREE_MARK, _MINUTE_MARK, _SECOND_MARK)]
_DOTTED = re.compile(r"(?<![\d.])(\d{1,3})\.(\d\d)\.(\d\d(?:[.,]\d+)?)(?![\d.])")
# Astronomers and surveyors put the mark above the decimal point: 30".5.
_MARK_FIRST = re.compile(r"(?<=\d)([°'\"′″]+)(\.\d+)(?=\D*$)")


def split_angle(text: str) -> tuple[float, str] | None:
    """The degrees that `text` spells, signed as written, and its hemisphere's word, if any."""
    number = parse_number(text)
    if number is not None:
        return number, ""
    text = _MARK_FIRST.sub(r"\2\1", _DOTTED.sub(r"\1 \2 \3", plain_digits(text).strip()))
    found = _ANGLE.fullmatch(text)
    if found is None:
        return None
    written = filter(None, found.group("degrees", "minutes", "seconds"))
    parts = [float(each.replace(",", ".")) for each in written]
    gaps = filter(None, found.group("first", "second"))
    marks = [form.fullmatch(gap) for form, gap in zip(_BETWEEN, gaps)]
    # Rounding leaves 60 seconds.
    if not all(marks) or any(part % 1 for part in parts[:-1]) or max(parts[1:], default=0) > 60:
        return None
    after = _ENDINGS[len(parts) - 1].sub("", found["after"], 1)
    # In 34d12m30s the s is not south.
    after = after.removeprefix({"m": "s", "M": "S"}.get((found["second"] or "").strip(), ""))
    places = found["before"], marks[0]["word"] if marks and marks[0] else "", after
    words = [hemisphere_word(each) for each in places if each and each.strip()]
    if len(words) > 1 or not all(map(is_hemisphere, words)) or (marks and parts[0] > 360):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if found["sign"] == "-" else size, "".join(words)


# An EDI file gives its position twice.
@functools.lru_cache(maxsize=2)
def parse_angle(text: str) -> float | None:
    """Degrees from 34.5, 34.5S, -0:07:28 or 34°12'30"S.

    None if `text` is none of these, or if its hemisphere depends on the language, as O does.
    """
    degrees, word = split_angle(text) or (None, "")
    if degrees is None or not word:
        return degrees
    signs = meanings((LONGITUDE, word)) | meanings((LATITUDE, word))
    if len(signs) > 1:
        return None
    return math.copysign(degrees, -1) if signs == {-1} else degrees
