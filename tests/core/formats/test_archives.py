"""Archives and folders as people send them."""

import contextlib
import errno
import gzip
import io
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from geoinv.core.base.errors import CancelledError, InputError, TooLargeError
from geoinv.core.formats import archives
from geoinv.core.formats.archives import is_archive, one_file, unpacked
from geoinv.core.formats.mt.survey import read_soundings
from support.grid_files import save, zipped
from support.mt_files import edi, half_space
from support.progress import Recorder

SITES = {name: edi(name=name, longitude=f"51.{k}") for k, name in enumerate("ABC")}
J_FILE = "K1\nRXY\n1\n 2.0 50 40 55 45 43 37 1 1\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / ".scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


def names(source):
    log = Recorder()
    return [each.name for each in read_soundings(source, progress=log)], log


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        link = tarfile.TarInfo("link.edi")
        link.type, link.linkname = tarfile.SYMTYPE, "elsewhere"
        tar.addfile(link)
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_every_level_of_an_archive_is_read_and_the_rest_is_named(tmp_path, pack):
    members = {"A.EDI": SITES["A"], "line/edi/B.Edi": SITES["B"], "line\\more\\C": SITES["C"]}
    members |= {"__MACOSX/line/._B.Edi": "x", "._A.EDI": "x", "notes.txt": "Hello"}
    path = save(tmp_path / "sites.download", pack(members))
    found, log = names(path)
    assert found == ["A", "B", "C"] and not log.warnings
    assert log.notes == ["Files that hold no MT data are skipped: 'notes.txt'."]
    assert_allclose(read_soundings(path)[2].impedance, half_space(), 1e-7)


def test_one_name_in_two_folders_is_told_apart(tmp_path):
    members = {"1/s.edi": SITES["A"], "2/s.edi": SITES["B"], "2/S.EDI": SITES["C"], "3/s.edi": ""}
    found, log = names(save(tmp_path / "a.zip", zipped(members)))
    assert sorted(found) == ["A", "B", "C"]
    assert len(log.warnings) == 1 and "'3/s.edi' is empty" in log.warnings[0]


def test_names_in_other_scripts_with_and_without_the_flag(tmp_path):
    unflagged = zipped({"x" * 10 + ".edi": edi(name="")}).replace(b"x" * 10, "سبلان".encode())
    members = {"inner.zip": unflagged, "Évora/تفتان.edi": edi(name="", latitude="28.6")}
    assert names(save(tmp_path / "a.zip", zipped(members)))[0] == ["سبلان", "تفتان"]


def test_a_folder_of_archives_and_of_compressed_files(tmp_path):
    save(tmp_path / "a.zip", zipped({"a.edi": SITES["A"]}))
    save(tmp_path / "b.zip", zipped({"b.edi": SITES["B"]})[:-30])
    found, log = names(tmp_path)
    assert found == ["A"] and "'b.zip' is a damaged" in log.warnings[0]
    save(tmp_path / "b.edi", SITES["B"])
    for name in "BC":
        save(tmp_path / f"{name.lower()}.edi.gz", gzip.compress(SITES[name].encode()))
    found, log = names(tmp_path)
    assert found == ["B", "C"] and "not read: 'a.zip', 'b.edi.gz', 'b.zip'" in log.notes[0]


def test_files_in_a_folder_are_told_by_content(tmp_path):
    files = {"a.dat": J_FILE, "b": SITES["B"].encode("utf-16"), "c.j": SITES["C"]}
    files |= {"b.edi.bak": SITES["B"], "log.dat": "1 2 3\n", "photo.jpg": b"\xff\xd8\xff"}
    for name, content in files.items():
        save(tmp_path / name, content)
    found, log = names(tmp_path)
    assert found == ["K1", "B", "C"] and "'b.edi.bak', 'log.dat', 'photo.jpg'" in log.notes[0]


def test_metadata_above_the_data_does_not_hide_them(tmp_path):
    save(tmp_path / "survey.xml", "<metadata/>")
    for folder, name in (("1", "A"), ("2/edi", "B")):
        (tmp_path / folder).mkdir(parents=True)
        save(tmp_path / folder / "s.edi", SITES[name])
    assert names(tmp_path)[0] == ["A", "B"]


@given(
    st.lists(st.sampled_from(["..", "/", "\\", "C:", "a", "nul", ".", "é" * 200, "?"]), max_size=8)
)
def test_members_stay_in_the_scratch_folder(tmp_path, scratch, parts):
    path = save(tmp_path / "a.zip", zipped({"".join(parts) + "/x.edi": "1", "".join(parts): "2"}))
    with unpacked(path, Recorder()) as files:
        written = {each for each in tmp_path.rglob("*") if each.is_file()} - {path}
        assert written == {each.path for each in files}
        assert all(each.path.resolve().parents[2] == scratch.resolve() for each in files)


def with_field(content, offset, value):
    """A two-byte field of the central directory's first entry."""
    at = content.index(b"PK\x01\x02") + offset
    return content[:at] + value.to_bytes(2, "little") + content[at + 2 :]


WHOLE = zipped({"a.edi": SITES["A"]})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_field(WHOLE, 8, 1), "password"),
        (with_field(WHOLE, 10, 9), "unpack it first"),
        (with_field(WHOLE, 16, 0), "damaged"),
        (WHOLE[:200], "cut-off"),
        (gzip.compress(SITES["A"].encode())[:-9], "cut-off"),
        (b"Rar!\x1a\x07\x00", "RAR"),
        (zipped({}), "has no .edi"),
        (zipped({"photo.jpg": "x"}), "only 'photo.jpg'"),
    ],
    ids=range(8),
)
def test_unreadable_archives_are_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"a\.zip'.*{cause}"):
        names(save(tmp_path / "a.zip", content))


@given(st.integers(0, len(WHOLE)), st.binary(min_size=1, max_size=3))
def test_damage_gives_the_true_values_or_a_message(tmp_path, at, junk):
    path = save(tmp_path / "a.zip", WHOLE[:at] + junk + WHOLE[at + len(junk) :])
    with contextlib.suppress(InputError):
        (site,) = read_soundings(path, progress=Recorder())
        assert_allclose(site.impedance, half_space(), 1e-7)


@pytest.mark.parametrize(
    "content",
    [
        zipped(dict.fromkeys("abcd", "")),
        zipped({"a": "0" * 2_000_001}),
        gzip.compress(bytes(2_000_001)),
        zipped(dict.fromkeys("ab", zipped({"a": "0" * 1_500_000}))),
    ],
    ids=range(4),
)
def test_limits_hold_across_nested_archives(tmp_path, monkeypatch, content):
    monkeypatch.setattr(archives, "MAX_FILES", 3)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2_000_000)
    with pytest.raises(TooLargeError, match=r"'a\.zip'.* 3 files or 2 MB"):
        names(save(tmp_path / "a.zip", content))


def test_cancelling_and_a_full_disk_leave_nothing(tmp_path, monkeypatch):
    path = save(tmp_path / "a.zip", zipped(SITES))
    with pytest.raises(CancelledError):
        read_soundings(path, progress=Recorder(cancel_after=4))

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", full)
    with pytest.raises(InputError, match="is full"):
        names(path)


def test_one_file_lies_beside_its_sidecars(tmp_path):
    members = {"x/a.csv": "1", "x/a.prj": "2", "README.txt": "3"}
    with one_file(save(tmp_path / "a.zip", zipped(members)), "table", bool, Recorder()) as path:
        assert (path.name, path.with_suffix(".prj").read_text()) == ("a.csv", "2")
    path = save(tmp_path / "a.zip", zipped(members | {"b.csv": "4"}))
    refused = pytest.raises(InputError, match=r"2 tables \('b\.csv', 'x/a\.csv'\)")
    with refused, one_file(path, "table", bool, Recorder()):
        pass


def test_a_workbook_is_no_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as workbook:
        workbook.writestr("[Content_Types].xml", "<Types/>")
    assert not is_archive(tmp_path / "a")
