"""Safe writing: files are made in a hidden folder, synced to the disk, and then renamed into place.

Libraries such as GDAL can lose a write without a word. So they write into memory, and the bytes
reach the disk through Python, which reports every failure with its cause.
"""

from __future__ import annotations

import errno
import os
import platform
import re
import secrets
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ..base import InputError

_MACHINE = f"{zlib.crc32(os.fsencode(platform.node())):08x}"
_HIDDEN = re.compile(r"\.geoinv-(?P<machine>[0-9a-f]{8})-[0-9a-f]{8}")
# Release 0.1.0 made these with `mkdtemp`, without a lock.
_HIDDEN_UNLOCKED = re.compile(r"\.geoinv-[a-z0-9_]{8}")
# Not every shared drive passes locks between machines. Writing takes minutes at most, so a folder
# that has not changed for a day is given up.
_ABANDONED_SECONDS = 24 * 3600
# Left beside a replaced file, these would describe the old one.
_STALE_ENDINGS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm", "-journal")
_STALE_SHAPEFILE_PARTS = (".prj", ".qpj", ".qix", ".sbn", ".sbx")
_NO_ROOM = {
    errno.ENOSPC: "the disk that holds '{}' is full; free some room",
    errno.EDQUOT: "your disk quota for '{}' is full; free some room",
    errno.EFBIG: "it would pass the file-size limit in '{}'; raise the limit",
}
CHUNK = 2**20


class WriteError(InputError, OSError):
    """A file could not be written, and what was there before is unchanged."""


def write_error(error: OSError, path: Path) -> WriteError:
    """The message for a failure to write `path`, which may be a staged file."""
    parts = list(path.absolute().parts)
    for index in reversed(range(len(parts))):
        if _HIDDEN.fullmatch(parts[index]):
            del parts[index : index + 2]
    path = Path(*parts)
    folder = path if path.is_dir() else path.parent
    if error.errno in _NO_ROOM:
        cause = _NO_ROOM[error.errno].format(folder)
        return WriteError(f"Cannot write '{path.name}': {cause} or choose another folder.")
    return WriteError(
        f"Cannot write '{path}' ({error.strerror or error}); close it wherever it is open, or "
        "choose another name or folder."
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain whatever the system refuses as a failure to write `path`."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise write_error(error, path) from error


class Staging:
    """Holds the file or folder `final` at `path` until it is whole. Files beside it move with it.

    The hidden folder is an ordinary one on the same disk, so that its files get the permissions
    of their destination and move by renaming. Its lock tells other runs that it is in use.
    """

    def __init__(self, final: Path) -> None:
        self.final = final
        self._folder = final if final.is_dir() else final.parent
        self._hidden = self._folder / f".geoinv-{_MACHINE}-{secrets.token_hex(4)}"
        self._new = self._hidden / "new"
        self.path = self._new / final.relative_to(self._folder)
        self._lock: IO[bytes] | None = None
        _clear_abandoned(self._folder)
        with writing(final):
            self._hidden.mkdir()
            try:
                self._lock = (self._hidden / "lock").open("wb")
                with suppress(OSError):  # Where there are no locks, no run clears the folder.
                    _take(self._lock)
                self._new.mkdir()
            except OSError:
                self.discard()
                raise

    def sync(self) -> None:
        """Network drives and quotas may not refuse a write until now."""
        with writing(self.final):
            self._new.stat()
            for path in self._files():
                with path.open("rb+") as file:
                    _sync(file.fileno())

    def moves(self) -> list[tuple[Path, Path]]:
        """Renames that set the old files aside, then put the new ones in place."""
        new = self._files()
        targets = [self._folder / path.relative_to(self._new) for path in new]
        stale = [path.with_name(path.name + end) for path in targets for end in _STALE_ENDINGS]
        if self.final.suffix.lower() == ".shp":
            stale += [self.final.with_suffix(part) for part in _STALE_SHAPEFILE_PARTS]
        old = [path for path in dict.fromkeys(targets + stale) if os.path.isfile(path)]
        aside = [(path, self._hidden / f"replaced-{i}") for i, path in enumerate(old)]
        return [*aside, *zip(new, targets)]

    def discard(self, *, replaced: bool = False) -> None:
        """Remove the folder, unless it holds earlier files that could not be put back."""
        if self._lock is not None:
            self._lock.close()
        if replaced or not _holds_earlier_files(self._hidden):
            shutil.rmtree(self._hidden, ignore_errors=True)

    def _files(self) -> list[Path]:
        return sorted(path for path in self._new.rglob("*") if path.is_file())


@contextmanager
def replacing(stagings: Iterable[Staging]) -> Iterator[None]:
    """Put synced files in place, and undo all of it if a rename or the body fails."""
    stagings = list(stagings)
    moved: list[tuple[Path, Path]] = []
    made: list[Path] = []
    try:
        for staging in stagings:
            with writing(staging.final):
                for source, target in staging.moves():
                    if not target.parent.is_dir():
                        target.parent.mkdir()
                        made.append(target.parent)
                    source.replace(target)
                    moved.append((source, target))
        for folder in {target.parent for _, target in moved}:
            _sync_folder(folder)
        yield
    except BaseException:
        for source, target in reversed(moved):
            with suppress(OSError):
                target.replace(source)
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()
        raise
    for staging in stagings:
        staging.discard(replaced=True)


@contextmanager
def staged(final: str | os.PathLike[str]) -> Iterator[Path]:
    """Where to write the file or folder `final`, which is replaced only if the body succeeds."""
    final = Path(final)
    if not final.parent.is_dir():
        raise WriteError(f"The folder '{final.parent}' is missing; make it, or choose another.")
    staging = Staging(final)
    try:
        with writing(final):
            yield staging.path
        staging.sync()
        with replacing([staging]):
            pass
    finally:
        staging.discard()


def require_room(path: Path, size: int) -> None:
    """Raise the system's own error unless the file `path` could grow by `size` bytes.

    Only really writing them finds a quota.
    """
    if sys.platform != "win32":
        import resource

        length = path.stat().st_size if path.is_file() else 0
        if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < length + size:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    with tempfile.TemporaryFile(dir=path.parent) as file:
        for start in range(0, size, CHUNK):
            file.write(bytes(min(CHUNK, size - start)))
        file.flush()
        _sync(file.fileno())


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some drives have no such call.
            raise


def _sync_folder(folder: Path) -> None:
    """Make renames survive a power cut, where the system lets a folder be opened."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _take(lock: IO[bytes]) -> None:
    """Raises `OSError` if any thread or process has it. It is freed however its holder ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _holds_earlier_files(hidden: Path) -> bool:
    """A run that is killed between two renames leaves their only copy there."""
    return any(hidden.glob("replaced-*"))


def _clear_abandoned(folder: Path) -> None:
    for hidden in folder.glob(".geoinv-*"):
        with suppress(OSError):
            if _is_abandoned(hidden) and not _holds_earlier_files(hidden):
                shutil.rmtree(hidden)


def _is_abandoned(hidden: Path) -> bool:
    name = _HIDDEN.fullmatch(hidden.name)
    # Eight letters may be someone's word, unless the folder is private, as `mkdtemp` makes it.
    random = not hidden.name[-8:].isalpha() or not hidden.stat().st_mode & 0o077
    if not (name or (random and _HIDDEN_UNLOCKED.fullmatch(hidden.name))):
        return False
    # Its run made "new" after taking the lock, so on this machine the lock alone decides.
    if not (name and name["machine"] == _MACHINE and (hidden / "new").is_dir()):
        changed = max(path.lstat().st_mtime for path in (hidden, *hidden.rglob("*")))
        if time.time() - changed < _ABANDONED_SECONDS:
            return False
    with suppress(FileNotFoundError), (hidden / "lock").open("rb+") as lock:
        _take(lock)
    return True
