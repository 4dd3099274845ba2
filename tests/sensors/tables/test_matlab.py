"""MATLAB files, as people and flight recorders' exports lay them out."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from nav.errors import InputError
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from sensors.archive import TableSource, read_stream
from sensors.describe import find_clock
from sensors.tables import builder, open_tables

TIME = np.arange(40) / 10
FORCE = np.column_stack([TIME, -TIME, 0 * TIME + 9.8])


def read(path, kind, sensor=(), **keys):
    sensor = Sensor(name="s", kind=kind, instrument={"rate_hz": 8}, **dict(sensor))
    return read_stream(TableSource(file="x", **keys), sensor, Planet.model_validate("earth"), path)


def save_hdf5(path, variables):
    """As MATLAB's -v7.3 lays a file out: a header block, then transposed arrays that name their class."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for item in value.items():
                put(node, *item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([[ord(each)] for each in value])), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            put(file, *item)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [savemat, save_hdf5])
@pytest.mark.parametrize(
    ("variables", "time", "name"),
    [
        ({"t": TIME, "acc": FORCE, "note": "pad 2", "mass": 3.0}, "t", "acc[{}]"),
        ({"t": TIME[:, None], "acc": FORCE.T}, "t", "acc[{}]"),
        ({"log": np.column_stack([FORCE, TIME])}, "log[4]", "log[{}]"),
        ({"imu": {"t": TIME, "acc": FORCE}, "gps": {"t": TIME + 5, "h": TIME}}, "t", "imu.acc[{}]"),
        ({"out": {"time": TIME, "signals": {"values": FORCE}}}, "out.time", "out.signals.values[{}]"),
        ({"ACC": {"data": FORCE / 9.80665, "Rate": 10, "Units": "G"}}, {}, "ACC[{}]"),
    ],
)
def test_every_layout_gives_the_same_samples(tmp_path, save, variables, time, name):
    save(tmp_path / "log.mat", variables)
    path = (tmp_path / "log.mat").rename(tmp_path / "no-suffix")
    stream = read(path, "imu", no_gyros=True, time=time, accel=[name.format(axis) for axis in (1, 2, 3)])
    np.testing.assert_allclose(
        np.column_stack([stream.time, stream.values[:, :3]]), np.column_stack([TIME, FORCE])
    )


def test_an_array_of_structs_holds_a_sample_in_each(tmp_path):
    samples = np.array(list(zip(TIME, FORCE, strict=True)), dtype=[("t", object), ("acc", object)])
    savemat(tmp_path / "log.mat", {"s": samples})
    table = open_tables(tmp_path / "log.mat").table()
    assert find_clock(table).column.name == "s.t"
    assert table.column("s.acc[2]").values.tolist() == FORCE[:, 1].tolist()


def test_a_cut_file_gives_its_whole_variables_and_a_damaged_or_huge_one_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "log.mat"
    savemat(path, {"t": TIME, "h": np.zeros(40), "rest": np.arange(4000.0)}, do_compression=True)
    whole = path.read_bytes()
    path.write_bytes(whole[:-20])
    stream = read(path, "height", time="t", height="h")
    assert len(stream.time) == 40
    assert "cut off at byte" in stream.warnings[0]
    path.write_bytes(whole[:140] + bytes(40) + whole[180:])
    with pytest.raises(InputError, match="this MATLAB file is damaged"):
        open_tables(path)
    path.write_bytes(whole)
    monkeypatch.setattr(builder, "MAX_BYTES", 2 * len(whole))
    with pytest.raises(InputError, match="unpacked, it is past the limit"):
        open_tables(path)


def test_values_of_an_unknown_type_are_refused_before_scipy_meets_them(tmp_path):
    savemat(tmp_path / "log.mat", {"t": TIME})
    content = bytearray((tmp_path / "log.mat").read_bytes())
    content[-TIME.nbytes - 8] = 200
    (tmp_path / "log.mat").write_bytes(content)
    with pytest.raises(InputError, match=r"damaged.*do not fit its class"):
        open_tables(tmp_path / "log.mat")


def test_an_airliners_channels_join_into_an_attitude_that_explains_its_accelerometers(data):
    path = data / "dashlink" / "666200402020631.mat"
    accel = {"columns": ["LONG", "LATG", "VRTG"], "scale": [1, 1, -1], "fill": [-3.375, -1.0833]}
    keys = {"accel": accel, "roll": "ROLL", "pitch": "PTCH", "heading": "TH"}
    stream = read(path, "attitude", {"attitude_frame": "local"}, **keys)
    assert set(np.diff(stream.time)) == {0.125}
    assert (stream.counts["bridged_rows"], stream.warnings) == (1490, ())
    turns = Rotation.from_quat(stream.values[:, 3:], scalar_first=True)
    steps = (turns[1:] * turns[:-1].inv()).magnitude()[stream.time[1:] < 6400]  # then it is switched off
    assert np.degrees(steps).max() < 3  # the heading passes 180° twice
    np.testing.assert_allclose(turns.apply(stream.values[:, :3]).mean(axis=0), [0, 0, -9.8], atol=0.15)
    with pytest.raises(InputError, match=r"there is no column 'RALTT'\. The nearest are 'RALT'"):
        read(path, "radar", range="RALTT")
