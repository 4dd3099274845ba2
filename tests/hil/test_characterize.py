"""Noise figures, measured from the bytes of an emulator whose figures are known."""

import csv
import math
import socket
import threading
import time
import tomllib
from contextlib import suppress
from itertools import chain, islice

import allantools
import numpy as np
import pytest
from scipy import signal

from hil.adapter.device import Device, load_instrument
from hil.adapter.listener import Hookup
from hil.adapter.session import DeviceFault
from hil.bench.allan import allan
from hil.bench.characterize import characterize
from hil.bench.location import Place
from hil.bench.rest import decode_at_rest, listen_at_rest
from hil.emulator.line import Line
from hil.emulator.records import Resting
from nav.errors import InputError
from nav.settings.instrument import Instrument

PLACE = Place(lat_deg=45)
MEMS = """
rate_hz = 100
accel = { noise = 0.02, bias = [0, 0, 0.05] }
gyro = { noise = 0.004, bias = [0.01, 0, 0] }
"""


def measured(instrument, protocol, count):
    line = Line(Resting("a unit", instrument, PLACE), protocol)
    data = b"".join(chain([line.greeting()], (frame for _, frame in islice(line.frames(), count))))
    return characterize(decode_at_rest(Device(protocol=protocol), [data], "a unit"), PLACE)


def test_the_command_recovers_an_emulator_s_figures_in_a_file_that_an_emulator_can_use(edlnav, tmp_path):
    (tmp_path / "known.toml").write_text(MEMS)
    flags = ["--speed", "max", "--lat", 45, "--out", "found.toml", "--allan", "allan.csv"]
    result = edlnav("hil", "characterize", "--emulate", "--instrument", "known.toml", *flags, cwd=tmp_path)
    found = load_instrument(str(tmp_path / "found.toml"))
    assert "emulated" in result.stdout
    assert "simulated" in found.description
    assert found.rate_hz == 100
    assert found.accel.noise == pytest.approx(0.02, rel=0.1)
    assert found.gyro.noise == pytest.approx(0.004, rel=0.1)
    assert found.accel.bias == pytest.approx((0, 0, 0.05), abs=0.002)
    assert found.gyro.bias == pytest.approx((0.01, 0, 0), abs=3e-4)
    with (tmp_path / "allan.csv").open() as file:
        assert float(next(csv.DictReader(file))["ax_mps2"]) == pytest.approx(0.02, rel=0.1)
    assert measured(found, "xsens", 3000).accel.noise_density == pytest.approx(0.002, rel=0.1)


def test_an_instrument_file_is_never_overwritten(edlnav, tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    result = edlnav("hil", "characterize", "--emulate", "--out", tmp_path / "mine.toml", status=2)
    assert "exists already" in result.stderr
    assert (tmp_path / "mine.toml").read_text() == "precious"


def test_pulses_that_dwarf_the_noise_are_told_apart_from_it():
    accel = {"noise": 0.015, "pulse": 2.7e-3}  # a pulse is nine times the noise in one increment
    found = measured(Instrument.model_validate({"rate_hz": 50, "accel": accel}), "vectornav", 20_000)
    assert found.accel.noise_density == pytest.approx(0.015 / math.sqrt(50), rel=0.1)
    assert tomllib.loads(found.instrument_toml("a unit"))["accel"]["pulse"] == pytest.approx(2.7e-3, rel=0.1)


def test_a_single_axis_shows_the_noise_of_its_counts():
    found = measured(load_instrument("qa-3000"), "text", 2000)
    count_mps2 = 40 * 9.80665 / 2**13
    assert found.accel.noise_density * math.sqrt(32) == pytest.approx(
        count_mps2 * math.sqrt(1.5**2 + 1 / 12), rel=0.1
    )
    assert list(found.allan_columns()) == ["tau_s", "axial_mps2"]


def test_white_noise_and_a_walk_are_separated_and_no_walk_is_invented():
    rng = np.random.default_rng(1)
    white = 0.01 * rng.standard_normal(200_000)
    drifting = allan(white + np.cumsum(1e-3 * math.sqrt(0.01) * rng.standard_normal(len(white))), 100)
    assert drifting.noise_density == pytest.approx(1e-3, rel=0.02)
    assert drifting.walk == pytest.approx(1e-3, rel=0.2)
    assert allan(white, 100).walk == 0


def test_the_allan_deviation_is_that_of_allantools():
    values = 9.8 + np.cumsum(np.random.default_rng(4).standard_normal(3001))
    found = allan(values, 128)
    _, deviation, _, _ = allantools.oadev(values, rate=128, data_type="freq", taus=found.tau_s)
    np.testing.assert_allclose(found.deviation, deviation, rtol=1e-9)


@pytest.mark.parametrize("first", [[[0, 0, 0]] * 100, [[3, 0, 9.3]]], ids=["zeros", "tilted"])
def test_what_a_board_sends_as_it_starts_up_counts_as_neither_noise_nor_bias(first):
    rows = np.vstack([first, np.random.default_rng(3).normal([0, 0, 9.8], 0.01, (200, 3))])
    rest = decode_at_rest(Device(rate_hz=100), [b"%g,%g,%g\n" % tuple(row) for row in rows], "a board")
    np.testing.assert_allclose(rest.rates[:, :3], rows[len(first) :], rtol=1e-5)
    assert "left out" in rest.warnings[0]


def test_a_low_pass_filter_in_the_device_does_not_hide_its_noise_density():
    filtered = signal.lfilter(
        *signal.butter(2, 20, fs=400), np.random.default_rng(2).standard_normal(100_000)
    )
    assert allan(filtered, 400).noise_density == pytest.approx(1 / math.sqrt(400), rel=0.1)


def test_the_longest_run_of_equal_readings_is_timed():
    lines = [b"0,0,%g\n" % (9.8 + min(k, 300) % 7 / 1000) for k in range(501)]
    assert decode_at_rest(Device(rate_hz=100), lines, "a unit").longest_repeat_s == pytest.approx(2)


def test_a_knock_draws_a_warning():
    rows = np.random.default_rng(3).normal([0, 0, 9.8], 0.01, (500, 3))
    rows[250] += 1
    lines = b"".join(b"%g,%g,%g,%g\n" % (k / 100, *row) for k, row in enumerate(rows))
    assert "knocked" in characterize(decode_at_rest(Device(), [lines], "a unit"), PLACE).warnings[0]


def test_a_device_that_prints_g_where_si_is_assumed_is_caught():
    rest = decode_at_rest(Device(rate_hz=100), [b"0.01,0.02,1.0\n" * 10], "the board")
    with pytest.raises(DeviceFault, match="seems to be in g"):
        rest.check_gravity(PLACE, "the board")


def test_gyros_that_print_degrees_where_radians_are_assumed_draw_a_warning():
    def warnings(columns):
        return decode_at_rest(
            Device(rate_hz=100, columns=columns), [b"0,0,9.8,0.3,-1.1,0.5\n" * 9], ""
        ).warnings

    assert "gx:deg/s" in warnings("ax,ay,az,gx,gy,gz")[0]
    assert not warnings("ax,ay,az,gx:dps,gy:dps,gz:dps")


def test_a_board_that_stamps_in_milliseconds_is_told_so():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def board():
            with server.accept()[0] as connection, suppress(OSError):
                start_s = time.monotonic()
                while True:
                    connection.sendall(b"%d,0,0,9.8\n" % (1000 * (time.monotonic() - start_s)))
                    time.sleep(0.01)

        threading.Thread(target=board, daemon=True).start()
        with pytest.raises(DeviceFault, match="as t:ms"):
            listen_at_rest(Hookup(Device(link=f"tcp://127.0.0.1:{server.getsockname()[1]}")), 2.0, print)


def test_the_real_vn100_capture_needs_its_rate_and_then_reads_about_gravity(data):
    capture = [(data / "vectornav/F00294").read_bytes()]
    with pytest.raises(InputError, match="--rate"):
        decode_at_rest(Device(), capture, "F00294")
    rest = decode_at_rest(Device(rate_hz=10), capture, "F00294")
    assert np.linalg.norm(rest.rates[:, :3].mean(axis=0)) == pytest.approx(9.8, abs=0.1)
