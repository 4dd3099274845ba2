"""A small MATLAB file that would unpack to gigabytes is refused from its headers."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io  # noqa: F401  (so that its import is not measured)

from nav.errors import InputError
from sensors.tables import matlab_limits, open_tables
from tests.memory_cap import capped
from tests.sensors.tables.matlab_bytes import (
    CELL,
    CHAR,
    DOUBLE,
    NUMBER,
    STRUCT,
    array,
    field_names,
    part,
    save,
)


def assert_refused_unread(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            open_tables(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def nested(depth):
    return array(CELL, (1, 1), nested(depth - 1) if depth else NUMBER)


def test_the_command_refuses_millions_of_cells_under_a_memory_cap(edlnav, tmp_path):
    path = save(tmp_path / "x.mat", array(CELL, (1_200_000, 1), NUMBER * 1_200_000, b"c"))
    refusal = edlnav("inspect", path, status=2, preexec_fn=capped)
    assert "1,200,001 cells and fields of structs, past the limit of 1,000,000" in refusal.stderr


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (array(CELL, (12_000_000, 1), NUMBER), "12,000,001 cells"),
        (array(STRUCT, (300_000, 1), field_names(4) + NUMBER), "1,200,001 cells"),
        (array(STRUCT, (10**9, 1), field_names(0)), "1,000,000,001 cells"),
        (array(STRUCT, (1, 1), field_names(5000) + NUMBER * 5000), "5,000 fields"),
        (array(CELL, (1, 1), array(CELL, (4000, 3000), NUMBER)), "12,000,002 cells"),
        (array(CELL, (1, 1), b"") + array(CELL, (4000, 3000), NUMBER), "damaged"),
        (array(DOUBLE, (10**8, 1), part(2, b"0"), b"h"), "'h' has 100,000,000 rows"),
        (array(DOUBLE, (20_000, 20_000), part(2, b"0"), b"h"), "100,000,000 numbers"),
        (array(CHAR, (10**9, 1), part(4, b"")), "unpacked, it is past the limit"),
        (array(DOUBLE, (1, 1), part(200, bytes(8))), "do not fit its class"),
        (nested(40), "nested past the limit"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_packed_variable_is_measured_before_it_is_read(tmp_path, variable, cause):
    assert_refused_unread(save(tmp_path / "x.mat", variable), cause)


def test_cells_count_together_across_variables_up_to_the_limit(tmp_path, monkeypatch):
    path = save(tmp_path / "x.mat", *(array(CELL, (49, 1), NUMBER * 49, name) for name in (b"a", b"b")))
    monkeypatch.setattr(matlab_limits, "MAX_CELLS", 100)
    assert open_tables(path).table().column("b").values.tolist() == [0] * 49
    monkeypatch.setattr(matlab_limits, "MAX_CELLS", 99)
    assert_refused_unread(path, "100 cells")


def many_cells(file):
    file.create_dataset("c", (4, 3_000_000), h5py.ref_dtype, compression="gzip")


def many_channels(file):
    for number in range(21):
        file.create_dataset(f"v{number}", (1, 5_000_000), "f8", compression="gzip")


def wide_elements(file):
    file.create_dataset("c", (1, 5000), "S1000000", compression="gzip")


def cell_within_itself(file):
    cell = file.create_dataset("c", (1, 10), h5py.ref_dtype)
    cell[0, :] = [cell.ref] * 10


def save_hdf5(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (many_cells, "12,000,001 cells"),
        (many_channels, "100,000,000 numbers"),
        (wide_elements, "unpacked, it is past the limit"),
        (cell_within_itself, "lies in two places"),
    ],
)
def test_version_7_3_is_measured_before_it_is_read(tmp_path, fill, cause):
    assert_refused_unread(save_hdf5(tmp_path / "x.mat", fill), cause)


def test_version_7_3_cells_within_the_limit_are_read(tmp_path):
    def fill(file):
        cells = [file.create_dataset(f"#refs#/{each}", data=[[2.0 * each]]).ref for each in range(30)]
        file.create_dataset("h", data=np.array([cells], dtype=h5py.ref_dtype))

    table = open_tables(save_hdf5(tmp_path / "x.mat", fill)).table()
    assert table.column("h").values.tolist() == list(range(0, 60, 2))
