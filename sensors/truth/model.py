"""Turns settings into the tables and constants that the equations of motion read."""

from dataclasses import dataclass

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.aerodynamics import AeroGrid
from nav.settings.entry import Entry, RestEntry, start_state
from nav.settings.planets import Planet
from nav.settings.vehicle import Vehicle
from sensors.truth import atmosphere
from sensors.truth.gravity import harmonic_terms
from sensors.truth.kernels import layout
from sensors.truth.settings import TruthSettings

_AMPLE_THRUST = 100.0  # m/s², for an engine with no stated limit


@dataclass(frozen=True)
class Model:
    """One flight's world and vehicle, with its dispersions drawn."""

    planet: Planet
    start_s: float
    start: Array  # the state
    constants: dict[str, float]  # fields of layout.Phase
    air: Array
    coefficients: Array
    amplitudes: Array
    harmonics: Array
    gas_constant: float
    parachute_factor: float  # the parachute's drag as flown, against the vehicle's stated figure


def build_model(
    settings: TruthSettings,
    planet: Planet,
    ground_radius_m: float,
    entry: Entry,
    vehicle: Vehicle,
    rng: np.random.Generator | None = None,
) -> Model:
    """From `settings.start`, or else from `entry`. Dispersed if there is an `rng`."""
    entry = settings.start or entry
    if isinstance(entry, RestEntry):
        raise InputError("the truth cannot start at rest: give [entry] or [truth.start] a state in flight")
    grid, spread, attitude = vehicle.aero_grid(), settings.dispersions, settings.attitude
    if grid is None:
        raise InputError("a simulated flight needs [vehicle] with mass_kg, area_m2 and aerodynamics")

    def draw(sigma: float) -> float:
        return rng.normal(0, sigma) if rng else 0.0

    start = start_state(entry, planet, [draw(1.0) for _ in range(9)])
    radius = float(np.linalg.norm(start.position))
    air = atmosphere.nominal_air(settings.atmosphere, planet, ground_radius_m, start.position / radius)
    if rng:
        air = atmosphere.disperse_air(air, spread, radius - ground_radius_m, rng)
    constants = _stated(settings, planet, ground_radius_m, vehicle) | {"heat_ratio": air.heat_ratio}
    for name in ("axial_rarefied", "axial_hypersonic", "axial_supersonic"):
        constants[name] = draw(getattr(spread, name))
    constants |= {"side_offset": draw(spread.normal), "normal_offset": draw(spread.normal)}
    parachute_factor = float(np.exp(draw(spread.parachute_drag)))
    for axis in "yz":  # half of its variance lasts the whole entry, and half changes with the flow
        lasting = draw(spread.trim_deg)
        for regime in ("hypersonic", "supersonic"):
            constants[f"{regime}_trim_{axis}"] = np.radians(lasting + draw(spread.trim_deg)) / np.sqrt(2)
    constants["stiffness"] *= np.exp(2 * draw(spread.frequency))
    constants["swing"] = min(constants["swing"] * np.exp(draw(spread.oscillation)), np.pi / 4)
    constants["max_thrust"] *= np.exp(draw(spread.thrust))
    spin_rpm = attitude.spin_rpm + draw(spread.spin_rpm)
    machs, amplitudes_deg = np.array(attitude.oscillation_deg).T
    amplitudes_deg = np.minimum(amplitudes_deg * np.exp([draw(spread.oscillation) for _ in machs]), 45.0)

    inertial_from_fixed = frames.rot_fixed_from_inertial(planet, entry.time_s).T
    state = np.zeros(layout.STATES)
    state[layout.POSITION] = inertial_from_fixed @ start.position
    state[layout.VELOCITY] = inertial_from_fixed @ (start.velocity + np.cross(planet.spin, start.position))
    state[layout.QUATERNION] = frames.matrix_quaternion(inertial_from_fixed @ start.rot_fixed_from_body)
    state[layout.RATE] = spin_rpm * np.pi / 30, 0.0, 0.0
    return Model(
        planet=planet,
        start_s=entry.time_s,
        start=state,
        constants=constants,
        air=np.ascontiguousarray(air.table()),
        coefficients=_coefficients(grid),
        amplitudes=np.array([machs, np.radians(amplitudes_deg)]),
        harmonics=harmonic_terms(planet.harmonics),
        gas_constant=air.gas_constant,
        parachute_factor=parachute_factor,
    )


def _stated(
    settings: TruthSettings, planet: Planet, ground_radius_m: float, vehicle: Vehicle
) -> dict[str, float]:
    attitude, landing, engine, field = settings.attitude, settings.landing, settings.engine, planet.harmonics
    configurations = vehicle.configurations()
    powered_kg = next((each.mass_kg for each in configurations if each.powered), vehicle.mass_kg)
    if (engine.fuel_kg or 0) >= powered_kg:
        raise InputError(f"truth.engine.fuel_kg must be less than the {powered_kg:g} kg that hold it")
    return {
        "gm": planet.gm_m3ps2,
        "j2": planet.j2,
        "j2_radius": planet.j2_radius_m,
        "rotation": planet.rotation_radps,
        "field_gm": field.gm_m3ps2 if field else 0.0,
        "field_radius": field.radius_m if field else 0.0,
        "air_bottom": ground_radius_m + atmosphere.BOTTOM_M,
        "air_step": atmosphere.STEP_M,
        "air_top": ground_radius_m + atmosphere.TOP_M,
        "stiffness": (2 * np.pi * attitude.frequency_hz) ** 2 / 1e3,
        "trim": np.radians(attitude.trim_deg),
        "bank": np.radians(attitude.bank_deg),
        "mortar_s": -np.inf,
        "swing": np.radians(settings.parachute.swing_deg),
        "swing_frequency": 2 * np.pi / settings.parachute.swing_period_s,
        "solid": engine.solid,
        "max_thrust": engine.max_thrust_n or _AMPLE_THRUST * powered_kg,
        "min_throttle": engine.min_throttle,
        "lag": engine.lag_s,
        "fuel": engine.fuel_kg or np.inf,
        "exhaust_speed": engine.exhaust_speed_mps if engine.fuel_kg else np.inf,
        "landing_speed": landing.speed_mps,
        "landing_height": landing.height_m,
        "trigger_column": -1,
        "contact_s": landing.contact_s,
    }


def _coefficients(grid: AeroGrid) -> Array:
    """C_N, then C_A, each bordered by its Mach numbers and angles."""
    table = np.zeros((2, len(grid.angles) + 1, len(grid.machs) + 1))
    table[:, 0, 1:], table[:, 1:, 0] = grid.machs, grid.angles
    table[:, 1:, 1:] = grid.normal_grid, grid.axial_grid
    return table
