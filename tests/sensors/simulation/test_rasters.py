"""GeoTIFF, PDS images and geoid models."""

import struct
import sys
import zipfile

import numpy as np
import pytest
import rasterio
from rasterio import Affine, warp

from nav.errors import InputError
from sensors.elevation.geoid import geoid_from_flag
from sensors.elevation.grid import read_grid

DEGREES = Affine(0.5, 0, 9.75, 0, -0.5, 45.75)
CELLS = np.array([[4, 5, 6], [1, 2, 3]], "int16")
# With the keywords and values of MOLA's 4-pixel grid, whose offsets count from 1.
MOLA = """PDS_VERSION_ID = PDS3
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = 2880
FILE_RECORDS = 720
^IMAGE = "MEGT90N000CB.IMG"
TARGET_NAME = MARS
OBJECT = IMAGE
 LINES = 720
 LINE_SAMPLES = 1440
 SAMPLE_TYPE = MSB_INTEGER
 SAMPLE_BITS = 16
 UNIT = METER
END_OBJECT = IMAGE
OBJECT = IMAGE_MAP_PROJECTION
 MAP_PROJECTION_TYPE = "SIMPLE CYLINDRICAL"
 A_AXIS_RADIUS = 3396.0 <KM>
 B_AXIS_RADIUS = 3396.0 <KM>
 C_AXIS_RADIUS = 3396.0 <KM>
 POSITIVE_LONGITUDE_DIRECTION = "EAST"
 CENTER_LATITUDE = 0.0 <DEGREE>
 CENTER_LONGITUDE = 180.0 <DEGREE>
 MAP_RESOLUTION = 4.0 <PIXEL/DEGREE>
 MAP_SCALE = 14.818 <KM/PIXEL>
 MAXIMUM_LATITUDE = 90.0 <DEGREE>
 MINIMUM_LATITUDE = -90.0 <DEGREE>
 WESTERNMOST_LONGITUDE = 0.0 <DEGREE>
 EASTERNMOST_LONGITUDE = 360.0 <DEGREE>
 LINE_PROJECTION_OFFSET = 360.5
 SAMPLE_PROJECTION_OFFSET = 720.5
END_OBJECT = IMAGE_MAP_PROJECTION
END
"""


def write(path, cells=CELLS, transform=DEGREES, crs="EPSG:4326", driver="GTiff", **band):
    size = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": cells.dtype}
    with rasterio.open(path, "w", driver, transform=transform, crs=crs, **size) as file:
        file.write(cells, 1)
        for key, value in band.items():
            setattr(file, key, value)
    return path


@pytest.mark.parametrize(
    ("keys", "datum", "metres"),
    [
        ({}, None, 1),
        ({"crs": "EPSG:4326+5773"}, "sea_level", 1),
        ({"crs": "EPSG:4979"}, "ellipsoid", 1),
        ({"crs": "EPSG:4269+6360"}, "sea_level", 0.3048),
        ({"units": ["ft"], "scales": [10]}, None, 3.048),
        ({"cells": CELLS[::-1], "transform": Affine(0.5, 0, 9.75, 0, 0.5, 44.75)}, None, 1),
    ],
)
def test_a_geotiff_gives_its_place_unit_and_datum(tmp_path, keys, datum, metres):
    grid = read_grid(write(tmp_path / "a.tif", **keys))
    assert (grid.south_deg, grid.west_deg, grid.lon_step_deg, grid.datum) == (45, 10, 0.5, datum)
    np.testing.assert_allclose(grid.heights_m, metres * CELLS[::-1], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "driver", "crs", "place"),
    [("a.tif", "GTiff", "EPSG:32614", (38, -101.5)), ("a.asc", "AAIGrid", "EPSG:32760", (-17, 180))],
)
def test_a_projected_slope_has_the_same_heights_at_the_same_places(tmp_path, name, driver, crs, place):
    lats, lons = place[0] + np.array([0, 0.004, -0.003]), place[1] + np.array([0, -0.005, 0.004])
    x, y = np.array(warp.transform("EPSG:4326", crs, lons, lats))
    centres = 30 * np.arange(60) - 885.0
    cells = (500 + 0.1 * centres - 0.2 * centres[::-1, None]).astype("float32")
    grid = read_grid(
        write(tmp_path / name, cells, Affine(30, 0, x[0] - 900, 0, -30, y[0] + 900), crs, driver), place
    )
    found = [grid.height_at(*each) for each in zip(lats, lons, strict=True)]
    assert found == pytest.approx(500 + 0.1 * (x - x[0]) - 0.2 * (y - y[0]), abs=0.05)


def test_a_map_in_feet_is_asked_for_the_unit_of_its_heights(tmp_path):
    path = write(tmp_path / "a.tif", transform=Affine(3, 0, 6e6, 0, -3, 2e6), crs="EPSG:2227")
    with pytest.raises(InputError, match=r"feet or metres.*terrain\.grid\.unit"):
        read_grid(path)


def test_an_equirectangular_map_of_mars_is_read_across_its_edge(tmp_path):
    step = np.radians(10) * 3396190
    crs = "+proj=eqc +R=3396190 +lon_0=180 +units=m"
    cells = np.tile(np.arange(5, 360, 10, dtype="int16"), (18, 1))
    path = write(tmp_path / "a.tif", cells, Affine(step, 0, -18 * step, 0, -step, 9 * step), crs)
    grid = read_grid(path, bounds_deg=[0, -20, 20, 20])
    assert (grid.south_deg, grid.west_deg) == pytest.approx((5, -15))
    assert grid.heights_m == [[345, 355, 5, 15]] * 2


def test_molas_real_grid_is_cropped_around_a_site_and_has_no_seam(data, tmp_path):
    zipfile.ZipFile(data / "mars" / "megt90n000cb.img.zip").extractall(tmp_path)
    (image,) = tmp_path.rglob("*.img")
    with pytest.raises(InputError, match="needs its label"):
        read_grid(image)
    image.with_suffix(".lbl").write_text(MOLA)
    grid = read_grid(image, (68.219, -125.75))  # Phoenix
    assert (grid.datum, grid.height_at(68.125, 234.125)) == ("sea_level", -4148)
    row = np.fromfile(image, ">i2").reshape(720, 1440)[367]
    grid = read_grid(image.with_suffix(".lbl"), (-1.95, 354.47), 100)  # Opportunity
    assert [grid.height_at(-1.875, lon) for lon in (-0.125, 0.125)] == [row[-1], row[0]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("TARGET", 'OBJECT = COMPRESSED_FILE\nFILE_NAME = "a.vrt"\nEND_OBJECT\nTARGET', "no plain IMAGE"),
        ('"MEGT90N', '"../MEGT90N', "in the same folder"),
        ("LINES = 720", "LINES = 2000000000", "a side may have|cannot be read"),
        ("LINES = 720", "LINES = 720", "cannot be read"),  # the image is cut short
    ],
)
def test_a_label_may_not_lead_elsewhere_or_promise_what_is_not_there(tmp_path, old, new, cause):
    (tmp_path / "MEGT90N000CB.IMG").write_bytes(bytes(2880))
    (tmp_path / "a.lbl").write_text(MOLA.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_grid(tmp_path / "a.lbl", (0, 0))


def test_a_virtual_raster_is_not_followed_to_the_file_that_it_names(tmp_path):
    source = write(tmp_path / "real.tif")
    (tmp_path / "a.tif").write_text(
        '<VRTDataset rasterXSize="3" rasterYSize="2"><GeoTransform>9,1,0,45,0,-1</GeoTransform>'
        f'<VRTRasterBand dataType="Int16" band="1"><SimpleSource><SourceFilename>{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.read(1) == CELLS).all()
    with pytest.raises(InputError):
        read_grid(tmp_path / "a.tif")


def test_an_enormous_raster_is_read_only_where_it_is_needed(tmp_path):
    keys = {"count": 1, "dtype": "int16", "crs": "EPSG:4326", "tiled": True, "sparse_ok": True}
    keys |= {"transform": Affine(1e-4, 0, 0, 0, -1e-4, 10), "blockxsize": 1024, "blockysize": 1024}
    rasterio.open(path := tmp_path / "a.tif", "w", "GTiff", 100_000, 100_000, **keys).close()
    assert read_grid(path, (5, 5), 10).covers(5, 5)
    with pytest.raises(InputError, match="25,000,000 cells may be read"):
        read_grid(path, every=200)


def test_without_rasterio_the_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"pip install 'edlnav\[terrain\]'"):
        read_grid(path)


def test_a_geoid_is_a_number_or_is_interpolated_in_a_model(tmp_path):
    model = np.add.outer(np.arange(-90, 91, 10) / 10, np.arange(0, 360, 10) / 10).astype(">f4")
    (path := tmp_path / "model.gtx").write_bytes(
        struct.pack(">4d2i", -90, 0, 10, 10, 19, 36) + model.tobytes()
    )
    assert geoid_from_flag(str(path), 38, -100) == pytest.approx(3.8 + 26)
    assert geoid_from_flag(str(path), 0, -5) == pytest.approx(35 / 2)
    assert geoid_from_flag("-32", 38, -100) == -32
    for text, cause in (("nan", "within 120 m"), ("900", "within 120 m"), ("egm96", "nor a file")):
        with pytest.raises(InputError, match=cause):
            geoid_from_flag(text, 38, -100)
    with pytest.raises(InputError, match="covers 45° N"):
        geoid_from_flag(str(write(tmp_path / "local.tif")), 38, -100)
