"""ZIP, gzip and tar archives, unpacked into a scratch folder for as long as they are read."""

from __future__ import annotations

import contextlib
import errno
import gzip
import re
import tarfile
import tempfile
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..base import GeoInvError, InputError, Progress, TooLargeError, listed
from .text.parsing import MEGABYTE

MAX_FILES = 20_000
MAX_UNPACKED_BYTES = 2000 * MEGABYTE
# Enough for a compressed tar of compressed files.
_MAX_NESTING = 3
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_UNREAD = (b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ")
# Bits of a ZIP member's flags.
_ENCRYPTED, _UTF8 = 0x1, 0x800
# What Windows does not allow in a file's name, and its devices.
_UNSAFE = re.compile(r'(?i)[\x00-\x1f<>:"|?*]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$))')
# In characters, of up to four bytes each; disks allow 255 bytes.
_MAX_NAME = 60
_NO_DATA = re.compile(
    r"(?i)^(?:read.?me|licen[cs]e|copyright).*|\.(?:aux\.xml|bak|old|orig|tmp|pdf|html?|md)$|~$"
)
_SIDECARS = (".prj", ".xml", ".cpg", ".met", ".des", ".gi", ".ovr", ".msk", ".tfw", ".qml")


@dataclass(frozen=True)
class NamedFile:
    """A file on the disk, and its place in the folder or archive that the user chose."""

    path: Path
    name: str


def first_bytes(path: Path, count: int) -> bytes:
    """Nothing for a folder or a file that cannot be opened."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(count)
    return b""


def is_hidden(name: str) -> bool:
    """Whether a file or folder is the operating system's, such as macOS's ._ companions."""
    return name.startswith(".") or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def holds_no_data(path: Path) -> bool:
    """Whether its name marks a file as a document or a backup."""
    return bool(_NO_DATA.search(path.name))


def is_archive(path: Path) -> bool:
    """Told by content. Office documents are ZIP files too, but are not meant."""
    start = first_bytes(path, 262)
    if not start.startswith(_ZIP):
        return start.startswith((_GZIP, *_UNREAD)) or start[257:] == b"ustar"
    try:
        with zipfile.ZipFile(path) as archive:
            return {"[Content_Types].xml", "META-INF/manifest.xml"}.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return path.suffix.lower() not in (".xlsx", ".xlsm", ".ods")


@contextlib.contextmanager
def unpacked(path: Path, progress: Progress) -> Iterator[list[NamedFile]]:
    """The files in an archive, and in those within it, by name. Neighbours stay side by side."""
    with tempfile.TemporaryDirectory(prefix="geoinv-") as scratch:
        files = _Unpacker(path.name, Path(scratch), progress).unpack(path, "", _MAX_NESTING)
        yield sorted(files, key=lambda file: file.name)


@contextlib.contextmanager
def one_file(
    path: Path, kind: str, is_wanted: Callable[[Path], int], progress: Progress
) -> Iterator[Path]:
    """`path` itself or, of an archive, the one `kind` of file in it, beside its sidecars.

    `is_wanted` may rank the members: those with its highest answer above 0 count.
    """
    if not is_archive(path):
        yield path
        return
    with unpacked(path, progress) as files:
        data = [each for each in files if each.path.suffix.lower() not in _SIDECARS]
        ranks = {each: is_wanted(each.path) for each in data if not holds_no_data(each.path)}
        best = max([1, *ranks.values()])
        found = [each for each, rank in ranks.items() if rank == best]
        if not found:
            names = listed([each.name for each in files]) or "it is empty"
            raise InputError(f"'{path.name}' holds no {kind} ({names}); choose another file.")
        if len(found) > 1:
            raise InputError(
                f"'{path.name}' holds {len(found):,} {kind}s ({listed([f.name for f in found])}); "
                "unpack it and choose one."
            )
        progress.note(f"'{found[0].name}' is read from the archive '{path.name}'.")
        yield found[0].path


class _Unpacker:
    """Each folder of an archive becomes a numbered one, so no name can lead out of `scratch`."""

    def __init__(self, name: str, scratch: Path, progress: Progress) -> None:
        self._name, self._scratch, self._progress = name, scratch, progress
        self._files = self._bytes = 0

    def unpack(self, archive: Path, prefix: str, nesting: int) -> list[NamedFile]:
        files: list[NamedFile] = []
        folders: dict[str, Path] = {}
        with self._faults_named(archive.name), archive.open("rb") as file:
            for name, stream in self._members(archive, file):
                self._files += 1
                self._require_room(0, 0)
                parts = [part for part in re.split(r"[/\\]", name) if part.strip(".")] or ["file"]
                if not any(map(is_hidden, parts)):
                    name = unicodedata.normalize("NFC", "/".join(parts))
                    files.append(NamedFile(self._save(stream, name, folders), prefix + name))
        found = []
        for each in files:
            if nesting > 1 and is_archive(each.path):
                folder = f"{each.name}/" if len(files) > 1 else prefix
                found += self.unpack(each.path, folder, nesting - 1)
            else:
                found.append(each)
        return found

    def _members(self, archive: Path, file: Any) -> Iterator[tuple[str, Any]]:
        start = first_bytes(archive, 8)
        if start.startswith(_UNREAD):
            raise InputError(f"'{archive.name}' is a 7z, RAR or xz archive; unpack it first.")
        if start.startswith(_GZIP):
            yield re.sub(r"(?i)\.t?gz$", "", archive.name), gzip.GzipFile(fileobj=file)
        elif start.startswith(_ZIP):
            opened = zipfile.ZipFile(file)
            members = [each for each in opened.infolist() if each.filename[-1:] not in "/\\"]
            self._require_room(len(members), sum(each.file_size for each in members))
            if any(each.flag_bits & _ENCRYPTED for each in members):
                raise InputError(f"'{archive.name}' is encrypted; unpack it with its password.")
            yield from ((_member_name(each), opened.open(each)) for each in members)
        else:
            with tarfile.open(fileobj=file, mode="r:", errors="replace") as tar:
                yield from ((each.name, tar.extractfile(each)) for each in tar if each.isfile())

    def _save(self, stream: IO[bytes], name: str, folders: dict[str, Path]) -> Path:
        folder, _, base = name.rpartition("/")
        if len(base) > _MAX_NAME:
            stem, dot, endings = base.partition(".")
            base = (stem[: _MAX_NAME * 3 // 4] + dot + endings)[-_MAX_NAME:]
        base, fresh = _UNSAFE.sub("_", base), self._scratch / str(self._files)
        path = folders.setdefault(folder, fresh) / base
        # An archive may hold one name twice, or two that this disk does not tell apart.
        path = fresh / base if path.exists() else path
        path.parent.mkdir(exist_ok=True)
        with path.open("xb") as target:
            while chunk := stream.read(MEGABYTE):
                self._bytes += len(chunk)
                self._require_room(0, 0)
                target.write(chunk)
        return path

    def _require_room(self, files: int, size: int) -> None:
        self._progress.check()
        if self._files + files > MAX_FILES or self._bytes + size > MAX_UNPACKED_BYTES:
            raise TooLargeError(
                f"'{self._name}' unpacks to more than the {MAX_FILES:,} files or "
                f"{MAX_UNPACKED_BYTES // MEGABYTE:,} MB allowed; unpack it yourself and choose "
                "what you need."
            )

    @contextlib.contextmanager
    def _faults_named(self, name: str) -> Iterator[None]:
        try:
            yield
        except GeoInvError:
            raise
        except NotImplementedError as error:
            cause = "is packed by a method that cannot be read here; unpack it first"
            raise InputError(f"'{name}' {cause}.") from error
        # Each decompressor has errors of its own, and some are optional parts of Python.
        except Exception as error:
            cause = "is a damaged or cut-off archive; get a new copy of it"
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                cause = f"cannot be unpacked: the disk is full; make room in {self._scratch.parent}"
            raise InputError(f"'{name}' {cause}.") from error


def _member_name(member: zipfile.ZipInfo) -> str:
    """macOS and Linux write UTF-8 without always saying so."""
    with contextlib.suppress(UnicodeError):
        if not member.flag_bits & _UTF8:
            return member.filename.encode("cp437").decode("utf-8")
    return member.filename
