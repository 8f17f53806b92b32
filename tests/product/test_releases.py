"""Every release's interface and stored files still work."""

import json
import shutil

import numpy as np
import pytest
from freeze_release import READERS, RELEASED, interface, read_sample
from qgis.core import QgsProcessingModelAlgorithm

from support.files import load_features, load_raster
from support.qgis_app import run


@pytest.fixture(params=sorted(path.name for path in RELEASED.iterdir()))
def release(request, provider, tmp_path):
    # Opening a GeoPackage can change it.
    return shutil.copytree(RELEASED / request.param, tmp_path / "release")


def test_the_interface_has_only_grown(release, provider):
    old, new = json.loads((release / "interface.json").read_text()), interface(provider)
    assert set(old["python"]) <= set(new["python"])
    for name, was in old["algorithms"].items():
        now = new["algorithms"][name]
        assert set(was["outputs"]) <= set(now["outputs"]), name
        for key, parameter in was["parameters"].items():
            options = parameter.get("options", [])
            assert now["parameters"][key]["type"] == parameter["type"], (name, key)
            assert now["parameters"][key].get("options", [])[: len(options)] == options, (name, key)
        required = [
            {k for k, p in each["parameters"].items() if p["required"]} for each in (now, was)
        ]
        assert required[0] <= required[1], name


@pytest.mark.parametrize("sample", READERS)
def test_a_stored_file_reads_as_it_did(release, tmp_path, sample):
    then, now = release / f"from-{sample}", read_sample(release / sample, tmp_path)
    if sample.endswith(".tif"):
        np.testing.assert_allclose(load_raster(now).values, load_raster(then).values, rtol=1e-5)
        return
    then, now = load_features(then), load_features(now)
    for field in set(then) - {"geometry"}:
        if then[field].dtype == object:
            assert list(now[field]) == list(then[field]), field
        else:
            np.testing.assert_allclose(now[field], then[field], rtol=1e-5, err_msg=field)


def test_a_stored_tem_layer_is_still_fitted(release):
    outcome = run("teminversion", TEM=release / "tem.gpkg", OUTPUT="TEMPORARY_OUTPUT")
    assert 0.3 < outcome["RMS"] < 1.05


def test_a_saved_model_still_runs(release, example, tmp_path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(release / "workflowdepths.model3"))
    outputs = {
        "euler:Euler depths": tmp_path / "euler.gpkg",
        "spectrum:Spectrum": "TEMPORARY_OUTPUT",
    }
    run(model, GRID=example / "residual_gravity.tif", **outputs)
    assert load_features(tmp_path / "euler.gpkg")["depth"].size > 0
