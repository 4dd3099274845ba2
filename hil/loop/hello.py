"""What a flight computer is told before the flight: what a real one would know, and never the truth."""

from collections.abc import Sequence

import numpy as np

from bus.messages import Message
from bus.samples import FIELDS
from hil.loop.protocol import FORMAT
from nav import frames
from nav.settings.entry import StartState, start_state
from nav.settings.planets import Planet
from nav.settings.sensor import Sensor
from nav.settings.vehicle import Vehicle
from replay.scenario.schema import Scenario

_NEVER_S = 1e9


def unscheduled(vehicle: Vehicle) -> Vehicle:
    """In a closed loop no segment starts by the clock. The filter is told of each as it begins."""
    segments = [each.model_copy(update={"start_s": _NEVER_S + i}) for i, each in enumerate(vehicle.segments)]
    return vehicle.model_copy(update={"segments": segments})


def hello_message(
    scenario: Scenario, sensors: Sequence[Sensor], commands: Sequence[str], frame_s: float
) -> Message:
    planet, truth = scenario.planet, scenario.truth
    start = start_state(scenario.entry, planet, getattr(scenario.entry, "offset_sigmas", (0.0,) * 9))
    entry = {
        "t_s": scenario.entry.time_s,
        **_spherical(start.position, start.velocity),
        "altitude_m": float(np.linalg.norm(start.position)) - scenario.ground_radius_m,
        "position_m": start.position.tolist(),
        "velocity_mps": start.velocity.tolist(),
        "quaternion": frames.matrix_quaternion(start.rot_fixed_from_body).tolist(),
    }
    return {
        "type": "hello",
        "format": FORMAT,
        "frame_s": frame_s,
        "scenario": scenario.name,
        "sensors": [_describe(sensor) for sensor in sensors],
        "commands": list(commands),
        "entry": entry,
        "planet": {
            "gm_m3ps2": planet.gm_m3ps2,
            "rotation_radps": planet.rotation_radps,
            "ground_radius_m": scenario.ground_radius_m,
        },
        "engine": truth.engine.model_dump() if truth and truth.engine else None,
        "computer": scenario.computer,
        "settings": _onboard_settings(scenario, start),
    }


def _describe(sensor: Sensor) -> Message:
    return {
        **sensor.model_dump(mode="json", include={"name", "kind", "position_m", "beam_body", "beams_body"}),
        "fields": list(FIELDS[sensor.kind]),
        "rate_hz": sensor.instrument.rate_hz,
        "mounting": sensor.rot_body_from_sensor.tolist(),
    }


def _spherical(position: np.ndarray, velocity: np.ndarray) -> dict[str, float]:
    place = frames.to_spherical(position, velocity)
    return {
        "radius_m": float(place.radius),
        "lat_deg": float(np.degrees(place.lat)),
        "lon_deg": float(np.degrees(place.lon)) % 360,
        "speed_mps": float(place.speed),
        "fpa_deg": float(np.degrees(place.fpa)),
        "azimuth_deg": float(np.degrees(place.azimuth)) % 360,
    }


def _onboard_settings(scenario: Scenario, start: StartState) -> Message:
    """The filter's tables. The scenario's entry state is the true one, so the believed one replaces it."""
    settings = scenario.settings().model_dump(mode="json", exclude_none=True)
    for sensor in settings["sensors"]:
        sensor["instrument"] = sensor.pop("assume", sensor["instrument"])
    entry = settings["entry"]
    if "sigma" in entry:
        is_relative = entry["frame"] == "relative"
        carried = 0.0 if is_relative else np.cross(scenario.planet.spin, start.position)
        settings["entry"] = {
            "frame": "relative" if is_relative else "inertial",
            "time_s": entry["time_s"],
            **_spherical(start.position, start.velocity + carried),
            "rot_fixed_from_body": frames.matrix_quaternion(start.rot_fixed_from_body).tolist(),
            "sigma": entry["sigma"],
        }
    elif entry.pop("offset_sigmas", None):
        entry |= _on_map(scenario.planet, start)
    return settings


def _on_map(planet: Planet, start: StartState) -> dict[str, float]:
    lat, lon, height = frames.fixed_to_geodetic(planet, start.position)
    to_local = np.array(frames.local_axes(lat, lon))
    (north, east, up), forward = to_local @ start.velocity, to_local @ start.rot_fixed_from_body[:, 0]
    figures = {
        "geodetic_lat_deg": np.degrees(lat),
        "lon_deg": np.degrees(lon),
        "height_m": height,
        "speed_mps": np.hypot(north, east),
        "track_deg": np.degrees(np.arctan2(east, north)),
        "climb_mps": up,
        "heading_deg": np.degrees(np.arctan2(forward[1], forward[0])),
    }
    return {key: float(value) for key, value in figures.items()}
