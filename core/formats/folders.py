"""Read a folder or an archive of survey files, in which one bad file must not stop the rest."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ..base import InputError, Progress, TooLargeError, listed
from .archives import (
    MAX_FILES,
    NamedFile,
    first_bytes,
    holds_no_data,
    is_archive,
    is_hidden,
    unpacked,
)

Content = TypeVar("Content")

# Every format shows itself within its header.
HEADER_BYTES = 65_536
_MAX_DEPTH = 3


@dataclass(frozen=True)
class FileKind:
    """Files whose start is `recognised`. One with such a suffix is tried whatever it holds."""

    title: str
    suffixes: Sequence[str]
    recognised: Callable[[str], bool]


def read_each(
    sources: Sequence[Path],
    kind: FileKind,
    read: Callable[[Path, str], Content],
    progress: Progress,
) -> list[Content]:
    """What `read` makes of each file and its name. A bad one among good ones is skipped."""
    found, failures = [], []
    with contextlib.ExitStack() as scratch:
        files = [f for each in sources for f in _Search(kind, scratch, progress).files_of(each)]
        repeats = Counter(file.path.name for file in files)
        for done, file in enumerate(files):
            progress.advance(done / len(files))
            own = file.path.name
            name = file.name if repeats[own] > 1 else own
            try:
                found.append(read(file.path, name))
            except InputError as error:
                failures.append(type(error)(str(error).replace(f"'{own}'", f"'{name}'")))
            except OSError as error:
                cause = f"'{name}' cannot be opened ({error.strerror}); check it."
                failures.append(InputError(cause))
    if not found and len(failures) == 1:
        raise failures[0]
    for failure in failures:
        progress.warn(f"Skipped: {failure}")
    if not found:
        first = "".join(map(str, failures[:1]))
        raise InputError(f"None of the {len(files)} files can be read. {first}")
    return found


class _Search:
    """All of an archive is read. Those in a folder, and subfolders, are if it has no data."""

    def __init__(self, kind: FileKind, scratch: contextlib.ExitStack, progress: Progress) -> None:
        self._kind, self._scratch, self._progress = kind, scratch, progress
        self._found: list[NamedFile] = []
        self._others: list[str] = []
        self._unopened: list[str] = []

    def files_of(self, source: Path) -> list[NamedFile]:
        if source.is_dir():
            self._folder(source, "", _MAX_DEPTH)
        elif is_archive(source):
            self._sort(self._scratch.enter_context(unpacked(source, self._progress)))
        else:
            return [NamedFile(source, source.name)]
        title, note = self._kind.title, self._progress.note
        if not self._found:
            only = f" (only {listed(self._others)})" if self._others else ""
            raise InputError(
                f"'{source}' has no {', '.join(self._kind.suffixes)} files, nor {title} files "
                f"under other names{only}; choose the folder or archive that has them."
            )
        if source.is_dir() and all("/" in file.name for file in self._found):
            note(f"'{source.name}' holds no data files, so its subfolders and archives are read.")
        if self._others:
            note(f"Files that hold no {title} data are skipped: {listed(self._others)}.")
        if self._unopened:
            note(f"Subfolders and archives that are not read: {listed(self._unopened)}.")
        return self._found

    def _folder(self, folder: Path, prefix: str, depth: int) -> None:
        paths = [path for path in sorted(folder.glob("*")) if not is_hidden(path.name)]
        self._require_room(len(paths))
        inner = dict.fromkeys(path for path in paths if path.is_dir() or is_archive(path))
        has_data = self._sort([NamedFile(p, prefix + p.name) for p in paths if p not in inner])
        for path in inner:
            name = prefix + path.name
            # A file that is only compressed is one of its folder's own.
            single = path.suffix.lower() == ".gz" and not path.stem.lower().endswith(".tar")
            if path.with_suffix("").is_file() if single else has_data or depth == 1:
                self._unopened.append(name)
            elif path.is_dir():
                self._folder(path, f"{name}/", depth - 1)
            else:
                self._inner_archive(path, name)

    def _inner_archive(self, path: Path, name: str) -> None:
        try:
            files = self._scratch.enter_context(unpacked(path, self._progress))
        except InputError as error:
            self._progress.warn(f"Skipped: {error}")
            self._others.append(name)
        else:
            self._require_room(len(files))
            self._sort([NamedFile(file.path, f"{name}/{file.name}") for file in files])

    def _sort(self, files: list[NamedFile]) -> bool:
        """Keep those that may be of the kind, and say whether the content of any shows it."""
        has_data = False
        for file in files:
            self._progress.check()
            # Without its zeros, UTF-16 reads as ASCII.
            start = first_bytes(file.path, HEADER_BYTES).replace(b"\x00", b"")
            known = self._kind.recognised(start.decode("ascii", "ignore").replace("\r", "\n"))
            wanted = known or file.path.suffix.lower() in self._kind.suffixes
            if wanted and not holds_no_data(file.path):
                self._found.append(file)
                has_data |= known
            else:
                self._others.append(file.name)
        return has_data

    def _require_room(self, more: int) -> None:
        if len(self._found) + len(self._others) + more > MAX_FILES:
            raise TooLargeError(
                f"The folder has more than the {MAX_FILES:,} files allowed; choose one within it."
            )
