"""Text files in any common encoding, and numbers and lists as people write them."""

from __future__ import annotations

import codecs
import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress, TooLargeError
from ...base.arrays import FloatArray

MEGABYTE = 1_000_000
MAX_TEXT_BYTES = 500 * MEGABYTE

# UTF-32 comes first: its mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a ZIP archive; save it as CSV text or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document; save it as CSV text",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF": "a PDF document; ask for the data as text",
    b"SQLite format": "a GeoPackage or another database; add it to QGIS as a layer",
    b"!CBD": "a Geosoft database; export it as XYZ or CSV text",
}
# Each code page with the letters that are commonest in its languages.
_CODE_PAGES = {
    "cp1256": "اليمونردهتبسعش",
    "cp1251": "оеаинтсрвлкмдп",
}
_LOOKALIKES = str.maketrans(
    {"\u066b": ".", "\u066c": None, "\uff0e": ".", "\uff0b": "+"}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u061c\u202a\u202b\u202c\ufeff")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {"\u2019": "'"}
)
# Persian writes a slash as its decimal mark; dates have two.
_PERSIAN_DECIMAL = re.compile(r"(?<![\d/])([۰-۹]+)/([۰-۹]+)(?![\d/])")
# What programs and people write for a missing number; those with # are a spreadsheet's errors.
_BLANK = re.compile(
    r"|--?|[.?]|n/?a|n\.a\.|null|none|-?(?:nan|inf|infinity)|#n/a|#name\?"
    r"|#(?:value|div/0|ref|num|null)!"
)

_MAX_ITEMS = 10_000


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d?\d?(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$)"
    digits = rf"(?:(?P<whole>{whole})(?:[{decimal}](?P<part>\d*))?|[{decimal}](?P<only>\d+))"
    return re.compile(rf"(?P<sign>[+-]?){digits}(?:[eEdD](?P<power>[+-]?\d+))?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def require_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"'{path}' does not exist; check the path.")


def read_text(
    path: Path,
    *,
    limit: int = MAX_TEXT_BYTES,
    encoding: str = "",
    progress: Progress = DEFAULT_PROGRESS,
) -> str:
    """The text of a file of at most `limit` bytes, with every line ending as "\\n".

    Unicode is recognised. A legacy code page is guessed unless `encoding` names it, and the
    guess is noted. Empty and binary files are refused by name.
    """
    if path.is_dir():
        raise InputError(f"'{path.name}' is a folder; choose a file.")
    size = path.stat().st_size
    if size > limit:
        raise TooLargeError(
            f"'{path.name}' has {size / MEGABYTE:,.0f} MB, more than the {limit / MEGABYTE:,.0f} "
            "MB allowed for such a file; check that it is the right one, or split it."
        )
    return decode(path.read_bytes(), path.name, encoding=encoding, progress=progress)


def decode(
    data: bytes, name: str, *, encoding: str = "", progress: Progress = DEFAULT_PROGRESS
) -> str:
    """As `read_text`, for the bytes of the file `name`."""
    for start, advice in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"'{name}' is {advice}.")
    encoding = _wide_encoding(data) or encoding
    if encoding:
        text = _decode_as(data, name, encoding)
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, guess = _decode_legacy(data)
            if not _is_binary(text):
                progress.note(f"'{name}' is not valid Unicode; its text is read as {guess}.")
    # DOS marks the end of a file with Ctrl-Z, and some loggers pad it, or its texts, with zeros.
    text = text.rstrip("\x1a\x00")
    if _is_binary(text):
        raise InputError(f"'{name}' is not a text file, or is damaged; check that it is the one.")
    text = text.replace("\ufeff", "").replace("\x00", "")
    if not text or text.isspace():
        raise InputError(f"'{name}' is empty; get a new copy of it.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number that `text` spells with the decimal mark "." or ",", or None if it is not one.

    It takes digits of any script, typographic minus signs, Fortran's 1.0D+03, accountants'
    (1.5) and 1.5-, and thousands grouped by the other mark, a space or an apostrophe.
    """
    text = plain_digits(text).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    parts = _NUMBERS[decimal].fullmatch(text)
    if parts is None:
        return None
    whole = re.sub(r"\D", "", parts["whole"] or "0")
    fraction = parts["part"] or parts["only"] or ""
    number = float(f"{parts['sign']}{whole}.{fraction}e{parts['power'] or 0}")
    return number if math.isfinite(number) else None


def plain_digits(text: str) -> str:
    """`text` with ASCII digits, signs and spaces in place of those of other scripts."""
    if text.isascii():
        return text
    text = _PERSIAN_DECIMAL.sub(r"\1.\2", text.translate(_LOOKALIKES))
    return re.sub(r"(?![0-9])\d", lambda digit: str(unicodedata.decimal(digit[0])), text)


def is_blank(text: str) -> bool:
    """Whether a cell among numbers says that it has none: empty, *, NaN, N/A and the like."""
    return bool(_BLANK.fullmatch(plain_digits(text).strip().strip("*").lower()))


def check_last_value(values: Sequence[str], text: str, name: str, progress: Progress) -> None:
    """Notice a file whose `text` stops within the last of `values`, by its missing digits."""
    if len(values) < 4 or text[-1:].isspace() or not (text and text.endswith(values[-1])):
        return
    if re.match(r"\s*(?:[*#a-zA-Z]|-9999)", values[-1]):
        return  # A dummy is as short as it likes.
    *others, last = (len(re.sub(r"^[^.,]*", "", value.strip())) for value in values[-500:])
    if last < min(others) and parse_number(values[-2].replace(",", ".")) is not None:
        message = (
            f"'{name}' seems cut off in its last value ('{values[-1].strip()}'); get a complete "
            "copy or, if it is whole, end its last line with Enter."
        )
        # Among few values, a shorter one may be chance.
        if len(others) >= 50 and others.count(min(others)) > len(others) / 2:
            raise InputError(message)
        progress.warn(message)


def _wide_encoding(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each ASCII character.
    even, odd = data[:4000:2], data[1:4000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.25 * len(zeros) and other.count(0) < 0.02 * len(other):
            return encoding
    return ""


def _decode_as(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(
            f"The encoding '{encoding}' is unknown; give one such as UTF-8 or cp1256."
        ) from None
    except UnicodeError:
        raise InputError(
            f"'{name}' is not valid {encoding} text; it may be cut off, or in another encoding."
        ) from None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """The text, and the name of the encoding that was guessed."""
    text = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    start = text[: 2 * MEGABYTE]
    if len(re.findall("[\x80-\ud7ff]", start)) >= 2 * len(stray.findall(start)):
        return stray.sub(_western_letter, text), "UTF-8 with some cp1252 letters"
    page = _likely_code_page(data)
    return data.decode(page, "replace"), page


def _western_letter(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _likely_code_page(data: bytes) -> str:
    """Western text has its accents singly among ASCII letters; other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", data[: 2 * MEGABYTE])
    words = b"".join(run for run in runs if len(run) > 2)
    if 2 * len(words) <= sum(map(len, runs)):
        return "cp1252"
    fractions = {
        page: sum(letter in common for letter in words.decode(page, "replace").lower()) / len(words)
        for page, common in _CODE_PAGES.items()
    }
    best = max(fractions, key=fractions.__getitem__)
    if fractions[best] < 0.55:
        for page in ("gb2312", "cp932", "gb18030"):
            with contextlib.suppress(UnicodeDecodeError):
                data.decode(page)
                return page
    return best


def _is_binary(text: str) -> bool:
    start = text[:4000]
    controls = len(re.findall(r"[\x00-\x08\x0e-\x19]", start))
    # A long run of zeros is a block that a disk has lost.
    return controls > 0.04 * len(start) + 1 or "\x00" * 256 in text


def parse_number_list(text: str, name: str, *, logarithmic: bool = False) -> FloatArray:
    """Numbers parted by commas or spaces, or by semicolons, which allow decimal commas.

    `first:last:count` stands for evenly spaced numbers, or for even ratios if `logarithmic`.
    `name` is what messages call the list.
    """
    text = re.sub(r"\s+", " ", text).strip(" []()").replace(" :", ":").replace(": ", ":")
    items = text.replace(",", ".").replace(";", " ") if ";" in text else text.replace(",", " ")
    values = [_item(item, name, logarithmic) for item in items.split()[: _MAX_ITEMS + 1]]
    if not 0 < sum(each.size for each in values) <= _MAX_ITEMS:
        raise InputError(f"'{name}' needs from 1 to {_MAX_ITEMS:,} numbers, parted by commas.")
    return np.concatenate(values)


def _item(item: str, name: str, logarithmic: bool) -> FloatArray:
    numbers = [each for each in map(parse_number, item.split(":")) if each is not None]
    if len(numbers) != item.count(":") + 1 or len(numbers) not in (1, 3):
        raise InputError(
            f"'{item[:40]}' in '{name}' is not a number; give numbers parted by commas, or "
            "first:last:count."
        )
    if len(numbers) == 1:
        return np.array(numbers)
    first, last, count = numbers
    if not (count.is_integer() and 2 <= count <= 1000) or (logarithmic and min(first, last) <= 0):
        raise InputError(
            f"'{item[:40]}' in '{name}' is not first:last:count; give a whole count from 2 to "
            f"1,000{', and ends above 0' if logarithmic else ''}."
        )
    return (np.geomspace if logarithmic else np.linspace)(first, last, int(count))
