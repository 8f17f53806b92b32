import configparser
import zipfile

import package
import pytest


def test_the_zip_meets_the_plugin_repositorys_rules(archive):
    with zipfile.ZipFile(archive) as zipped:
        names = zipped.namelist()
        metadata = configparser.ConfigParser(interpolation=None)
        metadata.read_string(zipped.read("geoinv/metadata.txt").decode())
    assert archive.stat().st_size < 25e6
    assert {name.split("/")[0] for name in names} == {"geoinv"}
    assert {"geoinv/__init__.py", "geoinv/LICENSE"} <= set(names)
    assert not [name for name in names if name.endswith((".pyc", ".sh")) or "tests/" in name]
    required = "name description about version qgisMinimumVersion author email tracker repository"
    assert all(metadata["general"][key] for key in required.split())
    assert f"geoinv/{metadata['general']['icon']}" in names
    assert archive.name == f"geoinv-{metadata['general']['version']}.zip"


def test_installing_replaces_an_older_copy_but_not_a_checkout(archive, tmp_path):
    plugin = package.install(archive, tmp_path)
    (plugin / "obsolete.py").touch()
    package.install(archive, tmp_path)
    assert (plugin / "metadata.txt").exists() and not (plugin / "obsolete.py").exists()
    (plugin / ".git").mkdir()
    with pytest.raises(SystemExit, match="git checkout"):
        package.install(archive, tmp_path)
