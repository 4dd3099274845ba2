"""Users' elevation grids, in each form, and what is said of a bad one."""

import tracemalloc

import numpy as np
import pytest

from nav.errors import InputError
from sensors.elevation.grid import read_grid

HEADER = "ncols 3\nnrows 2\nxllcorner 9.75\nyllcorner 44.75\ncellsize 0.5\nNODATA_value -9999\n"
CELLS = "4 5 6\n1 2 3\n"
POINTS = [(45 + i / 2, 10 + j / 2, 1 + 3 * i + j) for j in range(3) for i in (1, 0)]


@pytest.fixture
def read(tmp_path):
    def written(content, name="ground.txt", place=None, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(tmp_path / name, place, **options)

    return written


@pytest.mark.parametrize(
    "text",
    [
        HEADER + CELLS,
        "\ufeffNCOLS 3\r\nNROWS 2\r\nXLLCENTER 10\r\nYLLCENTER 45\r\nDX 0,5\r\nDY 0,5\r\n4,0 5 6 1\r\n2 3",
        "lat_deg,lon_deg,height_km\n" + "".join(f"{a},{b},{h / 1e3}\n" for a, b, h in POINTS),
        "Elevation (m);Latitude;Longitude\n" + "".join(f"{h};{a};{b}\n" for a, b, h in POINTS),
        "".join(f"{b} {a} {h}\n" for a, b, h in POINTS),
    ],
)
def test_each_form_gives_the_same_grid(read, text):
    grid = read(text)
    assert (grid.south_deg, grid.west_deg, grid.lat_step_deg, grid.lon_step_deg) == (45, 10, 0.5, 0.5)
    assert grid.heights_m == [[1, 2, 3], [4, 5, 6]]


def test_an_srtm_tile_is_placed_by_its_name_and_can_be_cropped_and_thinned(read):
    tile = np.add.outer(np.arange(1200, -1, -1), np.arange(1201) * 2).astype(">i2").tobytes()
    with pytest.raises(InputError, match=r"not 1,442,401.*bounds_deg"):
        read(tile, "S31W105.hgt")
    grid = read(tile, "S31W105.hgt", bounds_deg=[-30.5, 255.25, -30.4, 255.35], every=60, offset_m=-23)
    assert (grid.south_deg, grid.west_deg, grid.lat_step_deg) == pytest.approx((-30.5, -104.75, 0.05))
    assert grid.heights_m[0] == [600 + 2 * column - 23 for column in (300, 360, 420)]


def test_a_missing_height_is_refused_unless_something_stands_in(read):
    text = HEADER + CELLS.replace("5", "-9999")
    with pytest.raises(InputError, match=r"1 of its heights are missing, the first at 45\.5° N, 10\.5° E"):
        read(text)
    assert read(text, void_m=0, unit="ft").heights_m[1] == [1.219, 0, 1.829]


def test_a_grid_with_too_many_lines_is_refused_before_they_are_parsed(tmp_path):
    (path := tmp_path / "long.asc").write_text(HEADER + "7\n" * 5_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="promises 2 rows of 3"):
        read_grid(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * path.stat().st_size


def test_a_large_tile_is_cropped_around_the_place_and_is_above_sea_level(read):
    tile = np.add.outer(np.arange(1200, -1, -1), np.arange(1201) * 2).astype(">i2").tobytes()
    grid = read(tile, "S31W105.hgt", (-30.9, 255.5))
    assert (grid.datum, grid.south_deg, len(grid.heights_m)) == ("sea_level", -31, 700)
    assert grid.height_at(-30.9, -104.5) == pytest.approx(120 + 1200)
    assert read(tile, "S31W105.hgt", every=100, offset_m=-23).datum == "sea_level"


def test_a_border_of_missing_heights_is_dropped_but_a_hole_is_not(read):
    def text(cells):
        return "ncols 5\nnrows 4\nxllcenter 0\nyllcenter 0\ncellsize 1\n" + cells.replace("x", "-9999")

    grid = read(text("x x x 1 x  x 1 2 3 x  x 4 5 6 1  x 7 8 9 1"), place=(1, 2))
    assert (grid.west_deg, grid.heights_m) == (1, [[7, 8, 9], [4, 5, 6], [1, 2, 3]])
    with pytest.raises(InputError, match="1 of its heights are missing, the first at 1° N, 2° E"):
        read(text("1 " * 12 + "x " + "1 " * 7), place=(1, 2))


def test_a_prj_file_gives_the_heights_unit_and_datum(read, tmp_path):
    (tmp_path / "ground.prj").write_text(
        'GEOGCS["GCS_North_American_1983",DATUM["D",SPHEROID["GRS_1980",6378137.0,298.257222101]],'
        'UNIT["Degree",0.01745]],VERTCS["NAVD_1988",VDATUM["NAVD_1988"],UNIT["Foot_US",0.3048006096]]'
    )
    grid = read(HEADER + CELLS, "ground.asc")
    assert (grid.datum, grid.heights_m[0]) == ("sea_level", [0.305, 0.61, 0.914])


def test_a_table_may_cross_the_date_line(read):
    grid = read("".join(f"{lon} {lat} {lon % 360}\n" for lon in (179, -180, -179) for lat in (0, 1)))
    assert (grid.west_deg, grid.heights_m[0]) == (179, [179, 180, 181])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (HEADER + CELLS[:-3], {}, "promises 2 rows of 3, but it holds 5"),
        (HEADER + CELLS + "7\n" * 2_000_000, {}, "but it holds 2,000,006"),
        (HEADER + "7 " * 2_000_000, {}, "but it holds 2,000,000"),
        (HEADER + CELLS.replace("2", "x"), {}, "line 8: 'x' is not a number"),
        (HEADER.replace("cellsize 0.5\n", "") + CELLS, {}, "lacks cellsize"),
        (HEADER.replace("44.75", "4072345") + CELLS, {}, "not degrees"),
        (HEADER.replace("nrows 2", "nrows 1e9") + CELLS, {}, "may have 25,000,000 cells"),
        (HEADER + CELLS.replace("2", "3396000"), {}, "beyond 30 km"),
        (HEADER + CELLS, {"bounds_deg": [0, 0, 1, 1]}, r"covers \[45, 10, 45.5, 11\]"),
        (HEADER + CELLS, {"datom": "site"}, "terrain.grid.datom"),
        (b"II*\0rest", {}, "cannot be read as GTiff"),
        ("lat,lon,speed\n0,0,1\n0,1,1\n", {}, "no single height column"),
        ("lat,lon,h\n0,0,1\n0,1,1\n0,2.4,1\n1,0,1\n", {}, "longitudes are not evenly spaced"),
        ("lat,lon,h\n0,0,1\n0,0,2\n1,1,1\n", {}, "another height"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_a_bad_grid_names_its_fault(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)
