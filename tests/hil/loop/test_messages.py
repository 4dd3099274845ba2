"""The two forms of the messages, against bytes that are written out here."""

import json
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.loop.computers import LoopOptions
from hil.loop.flight import hello_for, simulate
from hil.loop.framing import Packets, bytes_per_second
from hil.loop.protocol import Answer, ComputerFault, JsonLines, frame_message, parse_answer
from nav.settings.entry import start_state
from nav.settings.navigation import Settings
from replay.scenario.schema import load_scenario


def slip(payload):
    body = payload + struct.pack("<I", zlib.crc32(payload))
    escapes = {0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}
    return b"\xc0" + b"".join(escapes.get(byte, bytes([byte])) for byte in body) + b"\xc0"


@pytest.fixture(scope="module")
def hello():
    return hello_for(simulate(load_scenario("spirit-sim")), LoopOptions())


@pytest.fixture
def packets(hello):
    codec = Packets()
    codec.encode(hello)
    return codec


def test_the_hello_gives_the_believed_entry_state_and_nothing_of_the_truth():
    vehicle = simulate(load_scenario("phoenix-sim", seed=3))
    hello, scenario = json.loads(json.dumps(hello_for(vehicle, LoopOptions()))), vehicle.scenario
    true = start_state(scenario.entry, scenario.planet)
    believed = start_state(scenario.entry, scenario.planet, scenario.entry.offset_sigmas)
    told = start_state(Settings.model_validate(hello["settings"]).entry, scenario.planet)

    assert np.linalg.norm(hello["entry"]["position_m"] - true.position) > 10
    assert hello["entry"]["position_m"] == pytest.approx(believed.position, abs=1e-6)
    assert told.velocity == pytest.approx(believed.velocity, abs=1e-6)
    assert told.rot_fixed_from_body == pytest.approx(believed.rot_fixed_from_body, abs=1e-9)
    assert not [word for word in ("truth", "offset_sigmas", "seed") if word in json.dumps(hello)]
    assert "mortar" in hello["commands"] and "parachute" not in hello["commands"]


def test_an_absent_value_is_null_in_json_and_nan_in_a_packet(packets):
    row = np.array([[0.625, 1, 1500.0, *[np.nan] * 7]])
    frame = frame_message(0xC0, 0.7, row, load_scenario("spirit-sim").sensors)
    assert json.loads(JsonLines().encode(frame)) == {
        "type": "frame",
        "frame": 192,
        "t_s": 0.7,
        "samples": [{"sensor": "radar", "t_s": 0.625, "values": [1500.0, None]}],
    }
    assert packets.encode(frame) == slip(struct.pack("<cIdBdff", b"F", 192, 0.7, 1, 0.625, 1500.0, np.nan))


def test_an_answer_is_found_amid_noise_however_its_bytes_are_split(packets, hello):
    sound = slip(struct.pack("<cIHB5f", b"A", 0xDBC0, 0b101, 0b11, 0.5, -1, 0, 0.25, 900))
    damaged = sound[:9] + b"\x7f" + sound[10:]
    (message,) = (each for byte in b"boot\r\n" + damaged + sound for each in packets.decode(bytes([byte])))
    assert parse_answer(message, hello["commands"]) == Answer(
        0xDBC0, ("mortar", "retrorockets"), 0.5, (-1, 0, 0.25), {"altitude_m": 900}
    )
    assert packets.noise_bytes == len(b"boot\r\n") + len(damaged) - 2


def test_the_rate_that_a_link_needs_is_the_rate_that_is_sent(hello, packets):
    vehicle = simulate(load_scenario("spirit-sim"))
    frames = (
        frame_message(n, n / 10, vehicle.advance(n / 10)[0], vehicle.scenario.sensors) for n in range(1, 101)
    )
    sent = sum(len(packets.encode(frame)) for frame in frames) / 10
    assert sent == pytest.approx(bytes_per_second({**hello, "sensors": hello["sensors"][:1]}), rel=0.03)


def test_unknown_keys_and_nulls_are_ignored():
    message = {"frame": 7.0, "type": "answer", "fire": None, "mine": [1], "estimate": {"mode": "entry"}}
    assert parse_answer(message, ["mortar"]) == Answer(7)


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**400), 10**400) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["throttle", "direction", "altitude_m"]), inner)
    ),
)


@given(st.dictionaries(st.sampled_from(["fire", "thrust", "estimate", "trust", "note"]), _JSON))
def test_any_answer_is_either_finite_or_the_computers_fault(message):
    with suppress(ComputerFault):
        answer = parse_answer({"frame": 1, **message}, ["mortar"])
        assert np.isfinite([answer.throttle or 0, *answer.direction, *answer.estimate.values()]).all()
