import errno
import os
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from geoinv.core import Grid, InputError, read_geotiff, write_geotiff
from geoinv.core.formats import staging
from geoinv.core.formats.staging import Staging, staged
from support.files import UTM
from support.full_disk import contents, sweep

KILLED = """
import pathlib, sys, headless
headless.import_geoinv()
from geoinv.core.formats.staging import Staging
staging = Staging(pathlib.Path(sys.argv[1]))
staging.path.write_text("half")
print(flush=True)
sys.stdin.read()
"""


def write(path, text="new"):
    with staged(path) as file:
        file.write_text(text)


def hidden(folder):
    return set(folder.glob(".geoinv*"))


def age(folder, days):
    for path in (folder, *folder.rglob("*")):
        os.utime(path, (time.time() - days * 86400,) * 2)


def test_a_scripts_geotiff_is_whole_or_unchanged(tmp_path):
    grid = Grid(np.random.default_rng(0).random((60, 70)), 500_000, 5_000_000, 10, 10)
    path = tmp_path / "grid.tif"
    write_geotiff(path, grid.with_values(-grid.values), UTM)
    sweep(tmp_path, lambda: write_geotiff(path, grid, UTM), InputError)
    np.testing.assert_array_equal(read_geotiff(path)[0].values, grid.values)


@pytest.mark.parametrize("code, cause", [(errno.ENOSPC, "the disk that"), (errno.EDQUOT, "quota")])
def test_a_drive_that_objects_only_at_the_sync_is_heard(tmp_path, monkeypatch, code, cause):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    write(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(InputError, match=f"'a.txt'.*{cause}.*'{tmp_path}' is full") as raised:
        write(tmp_path / "a.txt")
    assert isinstance(raised.value, OSError)
    assert contents(tmp_path) == {tmp_path / "a.txt": b"old"}


def test_a_failed_rename_puts_every_file_back(tmp_path):
    for name in ("a.dbf", "a.prj", "a.shp.aux.xml"):
        (tmp_path / name).write_text("old")
    (tmp_path / "a.shx").mkdir()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"a\.shp"), staged(tmp_path / "a.shp") as file:
        for part in (".dbf", ".shp", ".shx"):
            file.with_suffix(part).write_text("new")
    assert contents(tmp_path) == before


def test_files_get_the_permissions_of_their_folder(tmp_path):
    tmp_path.chmod(0o2775)
    before = os.umask(0o007)
    try:
        with staged(tmp_path / "folder") as folder:
            assert stat.S_IMODE(folder.parent.stat().st_mode) == 0o2770
            folder.mkdir()
            (folder / "file").touch()
    finally:
        os.umask(before)
    modes = [stat.S_IMODE(path.stat().st_mode) for path in sorted(tmp_path.rglob("*"))]
    assert modes == [0o2770, 0o660]


def test_the_folder_of_a_run_is_cleared_once_it_is_killed(tmp_path):
    command = [sys.executable, "-c", KILLED, tmp_path / "a.txt"]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[3] / "tools")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as child:
        child.stdout.readline()
        ours = Staging(tmp_path / "b.txt")
        alive = hidden(tmp_path)
        for folder in alive:
            age(folder, 9)
        write(tmp_path / "c.txt")
        assert hidden(tmp_path) == alive and len(alive) == 2
        child.kill()
    ours.discard()
    age(*hidden(tmp_path), days=0)
    write(tmp_path / "c.txt")
    assert not hidden(tmp_path)


def test_folders_whose_lock_may_not_reach_us_get_a_day(tmp_path):
    elsewhere = tmp_path / ".geoinv-0123abcd-0123abcd"
    (elsewhere / "new").mkdir(parents=True)
    released = Path(tempfile.mkdtemp(prefix=".geoinv-", dir=tmp_path))
    # A memory stick keeps no permissions.
    copied = tmp_path / ".geoinv-k2_x9qzt"
    copied.mkdir()
    for days, left in ((0.9, {elsewhere, released, copied}), (1.1, set())):
        for folder in (elsewhere, released, copied):
            age(folder, days)
        write(tmp_path / "a.txt")
        assert hidden(tmp_path) == left


def test_only_our_own_waste_is_cleared(tmp_path):
    ours = f".geoinv-{staging._MACHINE}"
    for name in (".geoinv-settings", ".geoinv-old runs", "data", f"{ours}-00000000"):
        (tmp_path / name / "new").mkdir(parents=True)
        (tmp_path / name).chmod(0o755)
        (tmp_path / name / ("replaced-0" if ours in name else "notes")).write_text("precious")
        age(tmp_path / name, 9)
    (tmp_path / f"{ours}-11111111").symlink_to(tmp_path / "data")
    (tmp_path / f"{ours}-22222222").write_text("a file")
    write(tmp_path / "a.txt")
    assert len(hidden(tmp_path)) == 5 and (tmp_path / "data" / "notes").exists()
