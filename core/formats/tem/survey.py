"""TEM soundings from a file or a folder, in whichever format they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...base import DEFAULT_PROGRESS, InputError, Progress, TooLargeError, listed
from ...em.sites import unique_names, warn_of_shared_positions
from ...em.tem.loop import MODELLED_ARRAYS
from ...em.tem.sounding import TemSounding
from ..archives import first_bytes
from ..folders import FileKind, read_each
from ..text.parsing import MEGABYTE, read_text
from .table import is_tem_table, parse_tem_table
from .temfast import is_temfast, parse_temfast
from .usf import is_usf, parse_usf
from .values import TemFile
from .zonge_avg import is_zonge_avg, parse_zonge_avg

SUFFIXES = (".usf", ".tem", ".avg", ".csv", ".tsv", ".txt", ".dat")
MAX_BYTES = 50 * MEGABYTE
_SIGNS = (is_usf, is_temfast, is_zonge_avg, is_tem_table)
_TEM_FILES = FileKind("TEM", SUFFIXES, lambda start: any(sign(start) for sign in _SIGNS))


def read_tem(
    path: str | Path,
    *,
    loop_size: float | None = None,
    ramp: float | None = None,
    progress: Progress = DEFAULT_PROGRESS,
) -> list[TemFile]:
    """Read TEM soundings from USF, TEM-FAST or Zonge AVG files, or from plain tables.

    A bad file among good ones is skipped with a warning.

    Parameters
    ----------
    path : path
        A file, or a folder or ZIP archive of them. Of a folder without TEM files, the subfolders
        are read.
    loop_size : float, optional
        The side of a square loop (m), for tables that give none.
    ramp : float, optional
        The length of the turn-off (s), for files that give none.
    progress : Progress, optional

    Returns
    -------
    list of TemFile
        One for each file; `merge_tem` gathers their soundings.
    """
    read = partial(_read_file, loop_size=loop_size, ramp=ramp, progress=progress)
    files = read_each([Path(path)], _TEM_FILES, read, progress)
    bare = [file.name for file in files if not all((s.ramp > 0).all() for s in file.soundings)]
    if bare and ramp is None:
        progress.note(f"No turn-off time is given in {listed(bare)}; enter it if you know it.")
    return files


def merge_tem(
    files: Sequence[TemFile], *, progress: Progress = DEFAULT_PROGRESS
) -> list[TemSounding]:
    """Gather the soundings of several files into one survey.

    Parameters
    ----------
    files : sequence of TemFile
        From `read_tem`. Positions stay in each file's own CRS.
    progress : Progress, optional

    Returns
    -------
    list of TemSounding
        A repeated name gets _2, _3 and so on.
    """
    soundings = [each for file in files for each in file.soundings]
    titles, x, y = ([getattr(each, key) for each in soundings] for key in ("name", "x", "y"))
    warn_of_shared_positions(titles, x, y, progress)
    names = unique_names(titles, progress)
    if arrays := sorted({each.loop.array for each in soundings} - set(MODELLED_ARRAYS)):
        progress.warn(
            f"Soundings with the array {listed(arrays)} are kept, but cannot be inverted."
        )
    gates = sum(map(len, soundings))
    progress.note(f"Read {len(names):,} sounding{'s' * (len(names) > 1)} with {gates:,} gates.")
    return [replace(each, name=name) for each, name in zip(soundings, names)]


def _read_file(
    path: Path, name: str, loop_size: float | None, ramp: float | None, progress: Progress
) -> TemFile:
    text = _text(path, progress)
    try:
        if is_usf(text):
            file = parse_usf(text, name, progress)
        elif is_temfast(text):
            file = parse_temfast(text, name)
        elif is_zonge_avg(text):
            file = parse_zonge_avg(text, name, progress)
        else:
            file = parse_tem_table(text, name, loop_size, progress)
    except InputError as error:
        if name in str(error):
            raise
        raise InputError(f"In '{name}': {error}") from error
    soundings = [_with_positive_polarity(each) for each in file.soundings]
    if any(new is not old for new, old in zip(soundings, file.soundings)):
        progress.note(f"Decays in '{name}' that are negative throughout are made positive.")
    if ramp is not None:
        soundings = [_with_ramp(each, ramp, file.from_ramp_start) for each in soundings]
    return replace(file, soundings=soundings)


def _text(path: Path, progress: Progress) -> str:
    try:
        return read_text(path, limit=MAX_BYTES, progress=progress)
    except TooLargeError:
        raise
    except InputError as error:
        start = first_bytes(path, 4096)
        if b"TEM-FAST" in start.upper() or (path.suffix.lower() == ".tem" and start.strip()):
            raise InputError(
                f"'{path.name}' is not text, and seems to be a binary TEM-FAST file; export it as "
                "text with the instrument's software."
            ) from error
        raise


def _with_positive_polarity(sounding: TemSounding) -> TemSounding:
    """Undo a coil that lay upside down, or the sign of dBz/dt itself."""
    sign = np.ones(len(sounding))
    for gates in sounding.channels():
        early = sounding.voltage[gates[sounding.use[gates]]][: (gates.size + 1) // 2]
        if np.count_nonzero(early < 0) > 0.75 * early.size:
            sign[gates] = -1
    return sounding if sign.min() > 0 else replace(sounding, voltage=sign * sounding.voltage)


def _with_ramp(sounding: TemSounding, ramp: float, from_start: bool) -> TemSounding:
    given = np.where(sounding.ramp > 0, sounding.ramp, ramp)
    time = sounding.time - (given if from_start else 0) * np.isnan(sounding.ramp)
    return replace(sounding, time=time, ramp=given)
