"""Density from drag, then pressure, temperature and Mach, iterated with the table (Withers, section 6)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nav.arrays import Array
from nav.configure import used_sensors
from nav.reconstruction.airflow import Airflow, airflow
from nav.reconstruction.angles import Angle, Angles, angles_of_attack
from nav.reconstruction.forces import Forces, by_segment, sensed_forces
from nav.reconstruction.hydrostatic import top_pressure, weight_above
from nav.reconstruction.options import Options, Unavailable
from nav.reconstruction.samples import Samples
from nav.reconstruction.smoother import Trajectory
from nav.settings.aerodynamics import AeroGrid
from nav.settings.entry import RestEntry
from nav.settings.navigation import Settings
from nav.settings.planets import GAS_CONSTANT
from nav.settings.sensor import MOTION_KINDS

# Of C_A, at 1σ: a third of Dutta's Table 1.
SIGMA_RAREFIED, SIGMA_HYPERSONIC, SIGMA_SUPERSONIC = 0.05 / 3, 0.03 / 3, 0.10 / 3
_FREE_MOLECULAR_DRAG = 2.0
_MOLECULE_AREA_M2 = 5.2e-19  # CO2's cross-section for collisions; air's is a fifth smaller
_AVOGADRO = 6.02214076e23
_SIGMA_TOP = 0.3  # assumed, of ln(pressure): waves of 15% in density bend a scale height fitted over 10 km
_SIGNAL_TO_NOISE = 10.0
_FEWEST_NODES = 20
_MORTAR_MARGIN_S, _EARLY_MORTAR_S = 0.1, 2.0
_SETTLED, _MOST_ITERATIONS = 1e-7, 50


class Air(NamedTuple):
    """Named as the columns of atmosphere.csv."""

    density_kg_m3: Array
    pressure_pa: Array
    temperature_k: Array
    mach: Array
    dynamic_pressure_pa: Array
    ca: Array


@dataclass(frozen=True)
class Atmosphere:
    trajectory: Trajectory  # the nodes at which the bare capsule feels the air
    air: Air
    sigma: Air
    flow: Airflow
    angles: Angles
    gas_constant: float
    base_drag: bool
    iterations: int
    notes: list[str]


@dataclass(frozen=True)
class _Descent:
    """All that the air is found from. Each source of error is a change to one of these."""

    grid: AeroGrid
    settings: Settings
    gas_constant: float
    radius: Array
    gravity: Array
    speed: Array
    loading: Array  # m a / S, which is C_A times the dynamic pressure
    stated_axial: Array  # a segment's drag coefficient, or NaN where the table holds
    angle: Array
    axial_factor: Array | float = 1.0
    top_factor: float = 1.0

    def air(self, mach: Array) -> Air:
        """One turn of the iteration."""
        reference = self.settings.atmosphere
        axial = np.where(np.isnan(self.stated_axial), self.grid.axial(mach, self.angle), self.stated_axial)
        axial = axial * self.axial_factor
        density = 2 * self.loading / (axial * self.speed**2)
        top = self.top_factor * top_pressure(self.radius, density, self.gravity, reference.scale_height_m)
        # A path that climbs again could otherwise take away more weight than it had gained.
        pressure = np.maximum(top + weight_above(self.radius, density, self.gravity), 0.1 * top)
        mach = self.speed / np.sqrt(reference.heat_ratio * pressure / density)
        temperature = pressure / (density * self.gas_constant)
        return Air(density, pressure, temperature, mach, self.loading / axial, axial)

    def settled(self, mach: Array) -> Air:
        for _ in range(_MOST_ITERATIONS):
            air, before = self.air(mach), mach
            if np.abs((mach := air.mach) / before - 1).max() < _SETTLED:
                break
        return air


def reconstruct_atmosphere(
    settings: Settings, samples: Samples, trajectory: Trajectory, options: Options
) -> Atmosphere:
    vehicle = settings.vehicle
    if isinstance(settings.entry, RestEntry):
        raise Unavailable("pressure is summed from the top down, and this flight starts on the ground")
    if vehicle.aerodynamics is None:
        raise Unavailable("density comes from drag, and the scenario's [vehicle] has no aerodynamics table")
    base_drag = vehicle.base_drag if options.base_drag is None else options.base_drag
    molar_mass = options.molar_mass / 1e3 if options.molar_mass else settings.atmosphere.molar_mass_kg_mol

    forces = sensed_forces(
        settings, samples, trajectory, _end_of_entry(settings, samples, options), options.cutoff
    )
    notes = list(_warnings(settings, samples, options, forces))
    felt = _felt(forces, trajectory)
    trajectory, forces = trajectory[felt], Forces(*(column[felt] for column in forces))
    time, radius, position = trajectory.time, trajectory.columns["radius_m"], trajectory.x[:, :3]
    flow = airflow(trajectory, options.wind_sigma)
    descent = _Descent(
        grid=vehicle.aerodynamics.grid(base_drag=base_drag),
        settings=settings,
        gas_constant=GAS_CONSTANT / molar_mass,
        radius=radius,
        gravity=-np.sum(settings.planet.gravity(position) * position, axis=1) / radius,
        speed=flow.speed,
        loading=by_segment(settings, time, "mass_kg") * forces.axial / by_segment(settings, time, "area_m2"),
        stated_axial=by_segment(settings, time, "drag_coefficient"),
        angle=np.zeros(len(time)),
    )
    if descent.gravity.min() <= 0:
        raise Unavailable("the planet's gravity is too weak to hold an atmosphere")

    mach, iterations, change = np.full(len(time), descent.grid.machs[-1]), 0, np.inf
    while change > _SETTLED and iterations < _MOST_ITERATIONS:
        angles = angles_of_attack(descent.grid, mach, forces, flow)
        descent = replace(descent, angle=angles.for_table(len(time)).value)
        air = descent.air(mach)
        mach, iterations, change = air.mach, iterations + 1, np.abs(air.mach / mach - 1).max()
    sigma = _sigmas(descent, air, trajectory, forces, flow, angles.for_table(len(time)))
    if not np.isfinite([air, sigma]).all():
        raise Unavailable("no air explains this drag along this path")
    return Atmosphere(
        trajectory, air, sigma, flow, angles, descent.gas_constant, base_drag, iterations, notes
    )


def _end_of_entry(settings: Settings, samples: Samples, options: Options) -> float:
    """The table describes the bare capsule, up to the mortar, the parachute or an engine."""
    if options.mortar is not None:
        return options.mortar
    changes = [
        each.start_s for each in settings.vehicle.configurations() if each.parachute_area_m2 or each.powered
    ]
    # The recoil may have begun a sample or two before the filter was sure of it.
    slowest_hz = min(each.believed.rate_hz for each in used_sensors(settings, *MOTION_KINDS))
    return min([*changes, samples.events.get("mortar", np.inf) - _MORTAR_MARGIN_S - 1 / slowest_hz])


def _warnings(settings: Settings, samples: Samples, options: Options, forces: Forces) -> Iterator[str]:
    if spikes := int(np.nansum(forces.spikes)):
        yield f"Spikes of acceleration left out of the density, but not of the path: {spikes}."
    segments, detected = settings.vehicle.segments, samples.events.get("mortar", np.inf)
    if options.mortar is None and segments and detected < segments[0].start_s - _EARLY_MORTAR_S:
        yield (
            f"The atmosphere ends at a mortar detected at {detected:.1f} s, though the first segment "
            f"starts at {segments[0].start_s:.1f} s. If that was a glitch, give --mortar."
        )


def _floor(forces: Forces, trajectory: Trajectory) -> Array:
    return np.hypot(forces.noise, trajectory.part("accel_bias_mps2")[1][:, 0])


def _felt(forces: Forces, trajectory: Trajectory) -> np.ndarray:
    """The nodes at which drag stands clear of the noise, from when it first does so for good."""
    sensed = np.flatnonzero(np.isfinite(forces.axial))
    clear = (forces.axial > _SIGNAL_TO_NOISE * _floor(forces, trajectory) + 1e-9)[sensed]
    lasting = (
        np.convolve(np.append(clear, False), np.ones(_FEWEST_NODES))[_FEWEST_NODES - 1 :] >= _FEWEST_NODES
    )
    if not lasting.any():
        raise Unavailable(
            f"before the parachute or the recording's end, drag never stays above {_SIGNAL_TO_NOISE:g} times "
            "the accelerometer's noise"
        )
    clear[: np.argmax(lasting)] = False
    return sensed[clear]


def _sigmas(
    descent: _Descent, air: Air, trajectory: Trajectory, forces: Forces, flow: Airflow, angle: Angle
) -> Air:
    """Each lasting error is put through the whole iteration at 1σ, and the changes add in quadrature.

    So an error in C_A that is the same at every height moves density and pressure, but not temperature.
    """
    bias, scale = trajectory.part("accel_bias_mps2")[1][:, 0], trajectory.part("accel_scale")[1][:, 0]
    sinking = trajectory.columns["sigma_vertical_speed_mps"] * np.gradient(trajectory.time)
    changed = [
        *(replace(descent, axial_factor=1 + error) for error in _axial_errors(descent, air)),
        replace(descent, loading=descent.loading * (1 + bias / forces.axial)),
        replace(descent, loading=descent.loading * (1 + scale)),
        replace(descent, speed=flow.speed + flow.sigma_speed),
        replace(descent, radius=descent.radius - np.cumsum(sinking)),
        replace(descent, angle=angle.value + angle.sigma),
        replace(descent, top_factor=np.exp(_SIGMA_TOP)),
    ]
    variance = sum(np.log(np.array(each.settled(air.mach)) / air) ** 2 for each in changed)
    # White noise averages out of the pressure. These are the powers of it in each of Air's fields.
    variance += np.outer([1, 0, 1, 0.5, 1, 0], forces.noise / forces.axial) ** 2
    # A steady wind nearly cancels from the temperature. One that changes within a scale height does not.
    lengths = trajectory.wind_decay * descent.settings.atmosphere.scale_height_m
    variance[Air._fields.index("temperature_k")] += (
        (2 * flow.sigma_speed / flow.speed) ** 2 * lengths / (1 + lengths)
    )
    return Air(*np.sqrt(variance) * air)


def _axial_errors(descent: _Descent, air: Air) -> list[Array]:
    """Independent errors of C_A, as fractions. They blend between regimes as in Dutta's Table 1."""
    molecule_kg = GAS_CONSTANT / descent.gas_constant / _AVOGADRO
    free_path = molecule_kg / (np.sqrt(2) * _MOLECULE_AREA_M2 * air.density_kg_m3)
    decades = np.log10(free_path / np.sqrt(4 * descent.settings.vehicle.area_m2 / np.pi))  # of Knudsen number
    rarefied, hypersonic = np.interp(decades, [-3, -1], [0, 1]), np.interp(air.mach, [5, 10], [0, 1])
    machs = descent.grid.machs
    return [
        SIGMA_RAREFIED * rarefied,
        SIGMA_HYPERSONIC * (1 - rarefied) * hypersonic,
        SIGMA_SUPERSONIC * (1 - rarefied) * (1 - hypersonic),
        # A table by Mach number knows nothing of free molecules, nor of speeds well below its slowest row.
        np.interp(decades, [-2, 1], [0, 1]) * (_FREE_MOLECULAR_DRAG / air.ca - 1),
        np.interp(air.mach / machs[0], [0.4, 0.85], [0.3, 0.0]) * (len(machs) > 1),
    ]
