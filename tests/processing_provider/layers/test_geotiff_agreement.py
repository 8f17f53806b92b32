"""A script and the plugin must see the same grid in the same file."""

import numpy as np
import pytest

from geoinv.core.formats.geotiff import read_geotiff
from support import probes
from support.files import save_raster
from support.progress import Recorder
from support.qgis_app import run


@pytest.mark.parametrize(
    ("crs", "geotransform"),
    [
        ("EPSG:32633", (500000, 100, 0, 4000000, 0, 50)),
        ("EPSG:2229", (6500000, 300, 0, 1850000, 0, -300)),
        ("EPSG:4326", (15, 0.01, 0, 50, 0, -0.01)),
        ("EPSG:4283", (144, 0.004, 0, -36, 0, 0.004)),
        ("EPSG:3857", (1600000, 200, 0, 6400000, 0, -200)),
        (None, (500000, 100, 0, 4000000, 0, -100)),
    ],
)
def test_scripts_get_the_plugins_metric_grid(tmp_path, crs, geotransform):
    values = np.random.default_rng(0).normal(size=(20, 30))
    values[3, 4] = np.nan
    path = save_raster(tmp_path / "a.tif", values, geotransform, crs, nodata=-5)
    run(probes.copy_grid(), GRID=path, OUTPUT=tmp_path / "b.tif")
    ours, plugins = read_geotiff(path, progress=Recorder())[0], probes.seen["grid"].grid
    np.testing.assert_equal(ours.values, plugins.values)
    for name in ("west", "north", "cell_width", "cell_height"):
        assert getattr(ours, name) == pytest.approx(getattr(plugins, name), rel=3e-6)
