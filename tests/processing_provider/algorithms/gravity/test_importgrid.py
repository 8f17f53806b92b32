import gzip

import numpy as np
import pytest
import rasterio.shutil
from osgeo import gdal
from pyproj import CRS, Proj, Transformer
from qgis.core import QgsRasterLayer
from scipy.io import netcdf_file

from geoinv.core.formats.readers import read_grid
from support import grid_files as files
from support.files import load_raster, save_raster
from support.grid_files import NODES, NORTH_UP, save
from support.progress import Recorder
from support.qgis_app import refusal, run

EASTING, NORTHING = 500000 + 100.0 * np.arange(4), 4000000 + 50.0 * np.arange(3)


def imported(tmp_path, path, **parameters):
    outcome = run("importgrid", INPUT=path, OUTPUT=tmp_path / "out.tif", **parameters)
    return load_raster(outcome["OUTPUT"]), outcome


def assert_a_script_agrees(path, raster, **options):
    grid, place = read_grid(path, progress=Recorder(), **options)
    np.testing.assert_allclose(grid.values, raster.values, rtol=1e-7)
    assert place.geotransform == pytest.approx(raster.geotransform)
    assert (CRS(place.crs).to_epsg() if place.crs else None) == (
        raster.crs and raster.crs.to_epsg()
    )


def netcdf(path, axes=None, values=NODES, unit="mGal"):
    axes = axes or {"northing": NORTHING, "easting": EASTING}
    with netcdf_file(path, "w") as file:
        for name, nodes in axes.items():
            file.createDimension(name, len(nodes))
            file.createVariable(name, "d", (name,))[:] = nodes
        for name, factor in (("gravity", 0.5), ("height", 5.0)):
            variable = file.createVariable(name, "h", tuple(axes))
            variable[:] = np.nan_to_num(2 * values, nan=-77)
            variable._FillValue, variable.units = np.int16(-77), unit
            variable.scale_factor = np.float64(factor)
    return path


def old_gmt(path):
    vectors = {
        "x_range": EASTING[[0, -1]],
        "y_range": NORTHING[[0, -1]],
        "spacing": files.SPACING,
        "dimension": (4, 3),
        "z": NODES[::-1].ravel(),
    }
    with netcdf_file(path, "w") as file:
        file.createDimension("side", 2), file.createDimension("xysize", 12)
        for name, vector in vectors.items():
            file.createVariable(name, "d", ("xysize" if name == "z" else "side",))[:] = vector
    return path


def converted(path, driver, **options):
    source = save_raster(path.with_name("source.tif"), NODES[::-1], NORTH_UP, nodata=-77)
    rasterio.shutil.copy(source, path, driver=driver, **options)
    return path


WRITERS = {
    "Geosoft": lambda path: save(path, files.geosoft(compressed=True)),
    "Surfer text": lambda path: save(path, files.surfer_text()),
    "Surfer 6": lambda path: save(path, files.surfer_6()),
    "Surfer 7": lambda path: save(path, files.surfer_7()),
    "GXF": lambda path: save(path, files.gxf()),
    "ER Mapper data": lambda path: files.er_mapper(path.parent).with_suffix(""),
    "ER Mapper header": lambda path: files.er_mapper(path.parent),
    "netCDF": netcdf,
    "netCDF, x first": lambda path: netcdf(path, {"x": EASTING, "y": NORTHING}, NODES.T),
    "netCDF, north first": lambda path: netcdf(
        path, {"y": NORTHING[::-1], "x": EASTING}, NODES[::-1]
    ),
    "netCDF 4": lambda path: converted(path.with_suffix(".nc"), "netCDF", FORMAT="NC4").rename(
        path
    ),
    "GMT 3": old_gmt,
    "Esri ASCII": lambda path: converted(path, "AAIGrid"),
    "GeoTIFF": lambda path: converted(path, "GTiff"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_is_told_by_its_content(tmp_path, kind):
    raster, _ = imported(tmp_path, WRITERS[kind](tmp_path / "گرانی.grd"))
    np.testing.assert_equal(raster.values, NODES[::-1])
    assert raster.geotransform == pytest.approx(NORTH_UP, abs=1e-6)
    stated = kind.startswith(("ER Mapper", "netCDF 4", "Esri", "GeoTIFF"))
    assert (raster.crs and raster.crs.to_epsg()) == (32633 if stated else None)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("kept", [0.1, 0.6, 0.95])
def test_a_cut_off_file_is_refused_by_name(tmp_path, kind, kept):
    path = WRITERS[kind](tmp_path / "grid.grd")
    save(path, path.read_bytes()[: int(kept * path.stat().st_size)])
    message = refusal("importgrid", INPUT=path, OUTPUT=tmp_path / "out.tif")
    assert f"'{path.name}'" in message and "damaged" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"x,y,g\n1,2,3\n4,5,6\n", "Import points"),
        (gzip.compress(files.geosoft())[:-9], "cut-off"),
        (b"<html>Not found</html>", "HTML"),
        (files.geosoft_header(4, 2, 2, 1) + np.full(2, -1e32, "<f4").tobytes(), "blank"),
        (files.surfer_6()[:4] + b"\xff\x7f\xff\x7f" + files.surfer_6()[8:], "limit"),
    ],
    ids=range(6),
)
def test_a_mislabelled_file_is_refused_by_name(tmp_path, content, cause):
    path = save(tmp_path / "a.grd", content)
    message = refusal("importgrid", INPUT=path, OUTPUT=tmp_path / "out.tif")
    assert "'a.grd'" in message and cause in message


def test_er_mapper_needs_its_data_file(tmp_path):
    header = files.er_mapper(tmp_path)
    (tmp_path / "grid").unlink()
    assert "'grid' is missing" in refusal("importgrid", INPUT=header, OUTPUT=tmp_path / "out.tif")


@pytest.mark.parametrize(
    ("attributes", "unit", "code"),
    [
        ('name="Mine" wellknown_epsg="32633"', 1, 32633),
        ('name="WGS 84 / UTM zone 33N"', 1, 32633),
        ('name="WGS 84 / UTM zone 33N"', 0.3048, 32633),
        ('name="WGS 84 / *mine"', 1, None),
    ],
)
def test_the_crs_in_a_geosoft_sidecar(tmp_path, attributes, unit, code):
    save(
        tmp_path / "a.GRD.xml",
        '<geosoft><dataset><lineage><projection wellknown_epsg="4326"/></lineage><georeference>'
        f'<projection type="PROJECTED" {attributes}><units name="u" unit_scale="{unit}"/>'
        "</projection></georeference></dataset></geosoft>",
    )
    raster, _ = imported(tmp_path, save(tmp_path / "a.GRD", files.geosoft()))
    assert (raster.crs and raster.crs.to_epsg()) == code
    assert raster.geotransform == pytest.approx(np.multiply(NORTH_UP, unit))
    assert_a_script_agrees(tmp_path / "a.GRD", raster)


@pytest.mark.parametrize("title", ["WGS 84 / UTM zone 33N", "WGS 84 / *mine"])
def test_the_crs_in_a_gxf_header(tmp_path, title):
    more = (
        f'#MAP_PROJECTION\n"{title}"\n"WGS 84",6378137,0.08181919084,0\n'
        '"Transverse Mercator",0,15,\\\n0.9996,500000,0\n'
    )
    raster, _ = imported(tmp_path, save(tmp_path / "a.gxf", files.gxf(more=more)))
    moved = Transformer.from_crs(raster.crs.to_wkt(), 32633).transform(510000, 4000000)
    assert moved == pytest.approx((510000, 4000000), abs=0.01)
    assert_a_script_agrees(tmp_path / "a.gxf", raster)


@pytest.mark.parametrize("kind", ["Geosoft", "Surfer text", "GXF", "GeoTIFF"])
def test_a_script_has_the_same_options(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "a.grd")
    raster, _ = imported(tmp_path, path, CRS="EPSG:32634", UNITS=2, DUMMY=1)
    np.testing.assert_allclose(raster.values, np.where(NODES == 1, np.nan, NODES / 10)[::-1], 1e-7)
    assert_a_script_agrees(path, raster, crs=32634, unit="um/s2", dummy=1)


def test_options(tmp_path):
    path = netcdf(tmp_path / "a.nc", unit="um s-2")
    warnings = " ".join(imported(tmp_path, path)[1].warnings)
    assert "µm/s²" in warnings and "2 grids" in warnings
    raster, outcome = imported(
        tmp_path, path, CRS="EPSG:32633", UNITS=2, VARIABLE="height", DUMMY=10
    )
    np.testing.assert_allclose(raster.values, np.where(NODES == 1, np.nan, NODES)[::-1])
    assert raster.crs.to_epsg() == 32633 and not outcome.warnings
    assert QgsRasterLayer(outcome["OUTPUT"]).renderer().type() == "singlebandpseudocolor"
    output = tmp_path / "b.tif"
    assert "degrees" in refusal("importgrid", INPUT=path, CRS="EPSG:4326", OUTPUT=output)


def test_netcdf_axes(tmp_path):
    axes = {"lat": np.array([10, 11, 12.0]), "lon": np.array([240, 241, 242, 243.0])}
    raster, _ = imported(tmp_path, netcdf(tmp_path / "a.nc", axes))
    assert (raster.geotransform, raster.crs.to_epsg()) == ((-120.5, 1, 0, 12.5, 0, -1), 4326)
    uneven = netcdf(tmp_path / "b.nc", {**axes, "lat": np.array([10, 11, 13.0])})
    assert "evenly" in refusal("importgrid", INPUT=uneven, OUTPUT=tmp_path / "b.tif")


@pytest.mark.parametrize(
    "name", ["byte", "short", "long", "float", "double", "compress", "order", "rotate"]
)
def test_real_geosoft_grids(tmp_path, reference_data, name):
    folder = reference_data / "formats/geosoft-grd"
    raster, _ = imported(tmp_path, folder / f"om_{name}.grd")
    expected, _ = imported(tmp_path, folder / "om_expected.nc")
    # Bytes and shorts hold the range of 46 in 254 and 65534 steps.
    tolerance = {"byte": 0.11, "short": 4.2e-4}.get(name, 4e-6)
    np.testing.assert_allclose(raster.values, expected.values, rtol=0, atol=tolerance)
    x, y = raster.centres()
    # Oasis montaj's own extents, from the sidecars.
    extent = (1, -48.5, 67.435, 17.569) if name == "rotate" else (1, -24, 50, 24)
    assert (x.min(), y.min(), x.max(), y.max()) == pytest.approx(extent, abs=1e-3)
    assert (x[-1, 0], y[-1, 0], raster.crs) == (pytest.approx(1), pytest.approx(-24), None)


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("formats/surfer/elevation_surfer.GRD", None),
        ("formats/surfer/simple_surfer.grd", None),
        ("formats/surfer/simple_surfer_masked.grd", None),
        ("formats/gxf/mag5001_gxf", None),
        ("gravity/australia/FSF_gD_2P67_final.ERS", 7854),
        ("gravity/australia/Fosterville_GAreg_FA.ers", 4283),
        ("gravity/southern-africa/south-africa-topography.nc", 4326),
    ],
)
def test_other_real_grids_match_rasterio(tmp_path, reference_data, name, code):
    raster, _ = imported(tmp_path, reference_data / name)
    expected = load_raster(reference_data / name)
    values = np.where(np.abs(expected.values) < 1e29, expected.values, np.nan)
    np.testing.assert_allclose(raster.values, values, rtol=2e-7)
    assert raster.geotransform == pytest.approx(expected.geotransform, abs=1e-9)
    assert (raster.crs and raster.crs.to_epsg()) == code


def test_the_usgs_grid_lies_in_north_eastern_wyoming(tmp_path, reference_data):
    raster, _ = imported(tmp_path, reference_data / "formats/gxf/mag5001_gxf")
    crs = CRS(raster.crs.to_wkt())
    x, y = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*raster.centres())
    assert x.min() > -105 and x.max() < -104.05 and y.min() > 44 and y.max() < 45


def in_wgs84(crs, x, y):
    return Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


MINE = """#MAP_PROJECTION
"AGD66 / *Pit"
AGD66,6378160,0.08182018,0
"Transverse Mercator",0,147,1,4e5,8e6
"""
SHIFT = """#MAP_DATUM_TRANSFORM
"AGD66 to WGS 84 (12)",-129.193,-41.212,130.73,0.246,0.374,0.329,-2.955
"""


def test_a_gxf_datum_shift_agrees_with_the_registrys(tmp_path):
    path = save(tmp_path / "a.gxf", files.gxf(more=MINE + SHIFT))
    raster, outcome = imported(tmp_path, path)
    degrees = Proj("+proj=tmerc +lon_0=147 +x_0=4e5 +y_0=8e6 +ellps=aust_SA")(
        *files.ORIGIN, inverse=True
    )
    # The registry's own version turns the frame, with rotations of the other sign.
    north, east = Transformer.from_pipeline("AGD66 to WGS 84 (12)").transform(*degrees[::-1])
    for crs in (raster.crs.to_wkt(), read_grid(path, progress=Recorder())[1].crs):
        assert in_wgs84(crs, *files.ORIGIN) == pytest.approx((east, north), abs=1e-7)
    assert not outcome.warnings


def test_a_local_datum_without_a_shift_is_pointed_out(tmp_path):
    _, outcome = imported(tmp_path, save(tmp_path / "a.gxf", files.gxf(more=MINE)))
    assert "no shift from its datum, AGD66" in outcome.warnings[0]
    named = MINE.replace("*Pit", "AMG zone 55")
    assert "no shift" not in imported(tmp_path, save(tmp_path / "a", files.gxf(more=named)))[1].log


@pytest.mark.parametrize(
    ("code", "method"),
    [
        (24200, '"Lambert Conic Conformal (1SP)",18,-77,1,250000,150000'),
        (3002, '"Mercator (1SP)",0,110,0.997,3900000,900000'),
        (5641, '"Mercator (2SP)",-2,-43,5000000,10000000'),
        (3844, '"Oblique Stereographic",46,25,0.99975,500000,500000'),
        (27200, '"New Zealand Map Grid",-41,173,2510000,6023150'),
    ],
)
def test_gxf_projections_by_their_parameters(tmp_path, code, method):
    ellipsoid = CRS(code).ellipsoid
    eccentricity = (1 - (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2) ** 0.5
    more = f'#MAP_PROJECTION\n"*Own"\nOwn,{ellipsoid.semi_major_metre},{eccentricity},0\n{method}\n'
    raster, _ = imported(tmp_path, save(tmp_path / "a.gxf", files.gxf(more=more)))
    west, south, east, north = CRS(code).area_of_use.bounds
    middle = (west + east) / 2, (south + north) / 2
    assert Proj(raster.crs.to_wkt())(*middle) == pytest.approx(Proj(code)(*middle), abs=0.01)


def test_er_mapper_coordinates_in_feet(tmp_path):
    header = files.er_mapper(tmp_path, corner=(1_500_000, 13_000_000))
    save(header, header.read_text().replace("METERS", "FEET"))
    assert imported(tmp_path, header)[0].geotransform[:2] == pytest.approx((457_200, 30.48))


@pytest.mark.parametrize("kind", ["Geosoft", "ER Mapper header", "netCDF", "GeoTIFF"])
def test_a_grid_in_an_archive_keeps_its_sidecars(tmp_path, kind):
    (folder := tmp_path / "sent").mkdir()
    WRITERS[kind](folder / "grid.grd")
    save(folder / "grid.prj", CRS(32633).to_wkt("WKT1_ESRI"))
    members = {f"a/{each.name}": each.read_bytes() for each in folder.glob("grid*")}
    path = save(tmp_path / "a.zip", files.zipped(members | {"stations.csv": "1,2,3\n"}))
    raster, _ = imported(tmp_path, path)
    np.testing.assert_equal(raster.values, NODES[::-1])
    assert raster.crs.to_epsg() == 32633


def test_a_compressed_table_of_nodes_is_a_grid(tmp_path):
    rows = [f"{y};{x};{NODES[j, i]}" for i, x in enumerate(EASTING) for j, y in enumerate(NORTHING)]
    text = "\n".join(["H;R;Anomalie [mGal]", *rows, ""]).replace(".", ",")
    path = save(tmp_path / "a.csv.gz", gzip.compress(text.encode()))
    raster, outcome = imported(tmp_path, path, CRS="EPSG:32633", X_COLUMN="R", Y_COLUMN="1")
    np.testing.assert_equal(raster.values, NODES[::-1])
    assert raster.geotransform == NORTH_UP and not outcome.warnings
    assert_a_script_agrees(path, raster, crs=32633, x_column="R", y_column=1)
    with rasterio.open(outcome["OUTPUT"]) as dataset:
        assert dataset.units == ("mGal",)


def test_an_icgem_file_with_its_gap_value_and_eastern_longitudes(tmp_path):
    head = (
        "product_type gravity_field\nunit mgal\ngapvalue 999.0\ngrid_format long_lat_value\n\n"
        "longitude latitude gravity_anomaly\n[deg.] [deg.] [mgal]\nend_of_head ======\n"
    )
    values = np.nan_to_num(NODES, nan=999)
    rows = [f"{300 + i / 4} {-20 + j / 4} {values[j, i]}\n" for j in (2, 1, 0) for i in range(4)]
    raster, outcome = imported(tmp_path, save(tmp_path / "a.gdf", head + "".join(rows)))
    np.testing.assert_equal(raster.values, NODES[::-1])
    assert raster.geotransform == (-60.125, 0.25, 0, -19.375, 0, -0.25)
    assert raster.crs.to_epsg() == 4326 and not outcome.warnings


def test_a_spreadsheet_of_nodes(tmp_path):
    rows = [f"{x},{y},{NODES[j, i]}" for i, x in enumerate(EASTING) for j, y in enumerate(NORTHING)]
    source = save(tmp_path / "a.csv", "\n".join(["x,y,g", *rows, ""]).replace("nan", ""))
    gdal.VectorTranslate(str(tmp_path / "a.xlsx"), str(source), format="XLSX")
    raster, _ = imported(tmp_path, tmp_path / "a.xlsx", CRS="EPSG:32633")
    np.testing.assert_equal(raster.values, NODES[::-1])
