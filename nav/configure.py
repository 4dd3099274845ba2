"""Settings, turned into the records that the kernels read."""

import numpy as np

from nav import frames
from nav.error_states import ErrorStates
from nav.kernels import layout, output
from nav.kernels.config import Config, SensorConfig
from nav.kernels.errors import set_attitude
from nav.kernels.workspace import FilterState
from nav.settings.entry import MapEntry, RestEntry, start_state
from nav.settings.installation import Installation
from nav.settings.instrument import Channel
from nav.settings.navigation import Settings
from nav.settings.planets import STANDARD_GRAVITY
from nav.settings.sensor import MOTION_KINDS, WIDTHS, Sensor
from nav.settings.tuning import FILTERS
from nav.sources import SOURCES
from nav.sources.declaration import Setup

_OWN_ERRORS = 3  # motion sensors with error states of their own. Any others share the last one's
_LOCAL_ATTITUDE_WALK = 2e-4  # rad/√s: a recorded attitude's error does not stay fixed among the stars
_ATTITUDE_AIDS = "beams", "fads", "custom"  # the aids that can show an attitude with no motion sensor
_NEVER = -1e300  # the time of a sensor's previous sample, before its first


def used_sensors(settings: Settings, *kinds: str) -> list[Sensor]:
    return [each for each in settings.sensors if each.kind in kinds and each.serves(settings.filter.model)]


def estimate_fields(settings: Settings) -> tuple[str, ...]:
    fads = bool(used_sensors(settings, "fads"))
    return (
        output.ALWAYS
        + (output.WITH_ATTITUDE if settings.filter.model == "strapdown" else ())
        + (output.WITH_AIR if fads or settings.vehicle.aerodynamics else ())
        + (output.WITH_FADS if fads else ())
    )


def installations(settings: Settings) -> list[Installation]:
    """The scenario's sensors, and then the sources that need none."""
    internal = [each.sensor_for(settings) for each in SOURCES.values() if each.sensor_for]
    return [*settings.sensors, *filter(None, internal)]


def configure(config: Config, settings: Settings) -> ErrorStates:
    tuning, entry = settings.filter, settings.entry
    config.model = layout.MODELS.index(tuning.model)
    config.filter = FILTERS.index(tuning.kind) if tuning.kind in FILTERS else layout.EKF
    config.spherical = tuning.errors == "spherical"
    config.air_states = bool(used_sensors(settings, "fads"))
    config.sees_attitude = bool(used_sensors(settings, *MOTION_KINDS, *_ATTITUDE_AIDS))
    config.moving = layout.MOVING if config.air_states else layout.SCALAR
    config.maneuver_psd = tuning.maneuver_noise**2 * (tuning.model == "strapdown")
    config.accel_psd = tuning.accel_noise_density**2
    config.lift_variance, config.lift_time = tuning.lift_sigma**2, tuning.lift_time_s
    config.process_window = tuning.adaptive.process_window
    config.measurement_window = tuning.adaptive.measurement_window
    config.fading = tuning.adaptive.fading
    config.max_jump = max(tuning.max_jump_s, 2.5 / max(each.believed.rate_hz for each in settings.sensors))
    config.start_speed = float(np.linalg.norm(start_state(entry, settings.planet).velocity))
    fields = [output.FIELDS.index(name) for name in estimate_fields(settings)]
    config.field_count, config.fields[: len(fields)] = len(fields), fields
    _configure_world(config, settings)
    _configure_vehicle(config, settings)
    states, sources = ErrorStates(config), installations(settings)
    config.sensor_count, config.source_count = len(settings.sensors), len(sources)
    setups = [Setup(settings, config, each, config.sensors[i], states) for i, each in enumerate(sources)]
    _add_air(config, settings, states)
    _add_motion_errors(setups)
    config.driving = config.dimension
    for states.owner, setup in enumerate(setups):
        states.owner_name = setup.sensor.name
        _configure_sensor(setup)
    config.start_time, config.levels = entry.time_s, isinstance(entry, MapEntry)
    config.at_rest = isinstance(entry, RestEntry)
    config.rest_until = entry.until_s if isinstance(entry, RestEntry) else -np.inf
    return states


def _configure_world(config: Config, settings: Settings) -> None:
    given, planet = settings.planet, config.planet
    planet.gm, planet.spin, planet.ground_radius = (
        given.gm_m3ps2,
        given.rotation_radps,
        settings.ground_radius_m,
    )
    planet.squash = (given.polar_radius_m / given.equatorial_radius_m) ** 2
    planet.oblateness = 1.5 * given.j2 * given.j2_radius_m**2
    if given.harmonics:
        planet.field_gm, planet.field_radius = given.harmonics.gm_m3ps2, given.harmonics.radius_m
    terrain = settings.terrain
    config.terrain.roughness, config.terrain.slope_variance = terrain.roughness, terrain.slope_sigma**2
    config.terrain.slope_length, config.terrain.tallest_step = terrain.slope_length_m, terrain.step_m
    config.knows_ground = bool(settings.site) or isinstance(settings.entry, RestEntry)
    atmosphere, air = settings.atmosphere, config.air
    air.density, air.pressure = atmosphere.surface_density, atmosphere.surface_pressure_pa
    air.temperature, air.lapse = atmosphere.surface_temperature_k, atmosphere.lapse_k_per_m
    air.tropopause, air.scale_height = atmosphere.tropopause_m, atmosphere.scale_height_m
    air.gas_constant, air.heat_ratio = atmosphere.gas_constant, atmosphere.heat_ratio
    air.gravity = given.gm_m3ps2 / settings.ground_radius_m**2 or STANDARD_GRAVITY


def _configure_vehicle(config: Config, settings: Settings) -> None:
    configurations = settings.vehicle.configurations()
    config.segment_count = len(configurations)
    for index, given in enumerate(configurations):
        segment = config.segments[index]
        segment.start, segment.mass, segment.area = given.start_s, given.mass_kg, given.area_m2
        segment.center[:], segment.powered = given.center_of_mass_m, given.powered
        segment.drag_coefficient, segment.inflation = given.drag_coefficient or 0.0, given.inflation_s
        segment.parachute_drag_area = given.parachute_area_m2 * given.parachute_drag_coefficient
        if settings.filter.model == "aero":
            unsteady, tuning = segment.parachute_drag_area or segment.powered, settings.filter
            segment.drag_walk = (tuning.parachute_drag_walk if unsteady else tuning.drag_walk) ** 2
    if grid := settings.vehicle.aero_grid():
        config.mach_count = count = len(grid.machs)
        config.machs[:count], config.axial_coefficients[:count] = grid.machs, grid.axial(grid.machs)


def _white_variance(channel: Channel) -> float:
    return channel.noise**2 + channel.resolution**2 / 12


def _configure_sensor(setup: Setup) -> None:
    sensor, record = setup.sensor, setup.record
    record.used = sensor.serves(setup.world.filter.model)
    record.interval, record.gate, record.recover_s = (
        1 / sensor.believed.rate_hz,
        sensor.gate_sigmas,
        sensor.recover_s,
    )
    record.delay, record.follows[:] = sensor.delay_s, -1
    mounting = np.eye(3) if sensor.kind == "accel" else sensor.rot_body_from_sensor
    record.mount[:] = frames.matrix_quaternion(mounting)
    if sensor.position_m is not None:
        record.has_position, record.position[:] = True, sensor.position_m
    if sensor.kind in MOTION_KINDS:
        record.kind = MOTION_KINDS.index(sensor.kind)
        record.width, record.required = WIDTHS[sensor.kind]
        _configure_motion(record, sensor)
        return

    source = SOURCES[sensor.kind]
    record.kind = (
        layout.INTERNAL if source.sensor_for else layout.SAMPLED if source.predict else layout.CUSTOM
    )
    record.confirm_s = source.confirm_s if sensor.confirm_s is None else sensor.confirm_s
    record.required = WIDTHS.get(sensor.kind, (0, 0))[1]
    for i, (value, channel) in enumerate(zip(source.values, source.channels(sensor), strict=True)):
        if channel:  # a rate whose noise is not given is not used
            record.width, record.observes[i] = i + 1, value.observes
            record.variance[i], record.fraction[i] = _white_variance(channel), channel.noise_fraction
            record.bias[i], record.minimum[i], record.maximum[i] = (
                channel.bias[0],
                channel.minimum,
                channel.maximum,
            )
    record.reading_noise[:] = np.sqrt(record.variance)
    if record.used:
        source.configure(setup)


def _configure_motion(record: SensorConfig, sensor: Installation) -> None:
    instrument = sensor.believed
    accel, gyro = _white_variance(instrument.accel), _white_variance(instrument.gyro)
    if gains := instrument.gain_states:  # the coarsest range is the one in use when it matters
        count = 2 * max(gains.ranges_mps2) / 2**gains.bits
        accel = max(accel, count**2 * (gains.noise_counts**2 + 1 / 12))
    record.accel_psd, record.gyro_psd = accel * record.interval, gyro * record.interval
    if sensor.kind == "attitude" and sensor.attitude_frame == "local":
        record.local_attitude, record.gyro_psd = True, max(record.gyro_psd, _LOCAL_ATTITUDE_WALK**2)
    for i, channel in enumerate((instrument.accel, instrument.gyro)):
        record.white[i], record.quantum[i] = (
            channel.noise,
            max(channel.resolution, channel.pulse / record.interval),
        )
    if gains:
        record.white[0], record.quantum[0] = np.sqrt(accel), count
    record.acceleration_sigma = np.hypot(
        instrument.accel.bias_sigma, STANDARD_GRAVITY * instrument.accel.scale_sigma
    )
    record.pulse_variance = instrument.accel.pulse**2 / 12
    # A rate at an interval's end is extrapolated from two increments, as 1.5 of one less 0.5 of the other.
    extrapolation = 2.5 if sensor.kind == "increments" else 1.0
    record.rate_variance = extrapolation * (gyro + (instrument.gyro.pulse / record.interval) ** 2 / 6)
    record.variance[0] = max(extrapolation * (accel + 2 * record.pulse_variance / record.interval**2), 1e-10)
    record.bias[:6] = *instrument.accel.bias, *instrument.gyro.bias
    # Past these no vehicle survives, so they bound an instrument whose range is not given.
    for at, channel, physical in ((0, instrument.accel, 1e5), (3, instrument.gyro, 1e3)):
        record.fraction[at] = channel.noise_fraction
        record.maximum[at] = min(max(channel.maximum, -channel.minimum), physical)


def _add_air(config: Config, settings: Settings, states: ErrorStates) -> None:
    tuning = settings.filter
    if config.air_states or tuning.model == "aero":
        config.density = states.add("log_density_ratio", tuning.density_sigma, always=True)
        config.density_walk = tuning.density_walk**2 / 1000
    if config.air_states:
        config.pressure = states.add("log_pressure_ratio", 0.0, always=True)
    if tuning.model != "strapdown":
        states.add_wind(tuning.wind_sigma_mps, walk=tuning.wind_walk_mps)


def _add_motion_errors(setups: list[Setup]) -> None:
    flying: list[SensorConfig] = []
    for index, (world, _, sensor, record, states) in enumerate(setups):
        for triad in (record.accel, record.gyro):
            triad.bias = triad.scale = triad.misalignment = record.lever = layout.VOID
        if sensor.kind not in MOTION_KINDS or not sensor.serves(world.filter.model):
            continue
        states.owner, states.owner_name, instrument = index, sensor.name, sensor.believed
        if len(flying) == _OWN_ERRORS:
            record.accel, record.gyro = flying[-1].accel, flying[-1].gyro
            continue
        flying.append(record)
        if world.filter.model != "strapdown":  # these have the axial accelerometer's errors only
            record.accel.bias = states.add_bias("accel_bias_mps2", instrument.accel)
            record.accel.scale = states.add_bounded("accel_scale", instrument.accel.scale_sigma)
            continue
        for triad, channel, name, unit in (
            (record.accel, instrument.accel, "accel", "mps2"),
            (record.gyro, instrument.gyro, "gyro", "radps"),
        ):
            triad.bias = states.add_bias(f"{name}_bias_{unit}", channel, 3)
            triad.scale = states.add_bounded(f"{name}_scale", channel.scale_sigma, 3)
            skew = np.radians(channel.misalignment_sigma_deg)
            triad.misalignment = states.add_bounded(f"{name}_misalignment_rad", skew, 6)
        if sensor.position_m:
            record.lever = states.add("lever_m", sensor.sigma_position_m, 3)


def initialise(state: FilterState, config: Config, settings: Settings) -> None:
    """The state before any sample, written into a record of zeros."""
    entry = settings.entry
    start = start_state(entry, settings.planet, getattr(entry, "offset_sigmas", (0.0,) * 9))
    state.x[:6] = *start.position, *start.velocity
    set_attitude(state.x, tuple(frames.matrix_quaternion(start.rot_fixed_from_body)))
    state.ground.seen = isinstance(entry, RestEntry) and not settings.terrain.grid
    state.time = state.row_time = state.record_end = state.held.time = entry.time_s
    state.row_sensor = state.held.sensor = state.matching.rescaled_source = -1
    stated = getattr(entry, "rot_fixed_from_body", None) or getattr(entry, "rot_reference_from_body", None)
    state.aligned = (
        settings.filter.model != "strapdown" or bool(stated) or not used_sensors(settings, *MOTION_KINDS)
    )
    state["sources"]["time"], state["sources"]["noise_scale"] = _NEVER, 1.0
    tracks = state["sources"]["tracks"]
    tracks["time"] = tracks["fused_time"] = state["sources"]["coverage"]["fused_time"] = _NEVER
    tracks["reading"], state["sources"]["reset_time"] = np.nan, _NEVER
    state.matching.scale[:], state.matching.density_seen_until = 1.0, _NEVER
    events, state.next_health = state.events, entry.time_s
    events.time[:] = events.drag_time = events.lasting_jolt_time = np.nan
    events.jolt_time = events.impact_until = _NEVER

    every = np.arange(config.dimension)
    state.covariance[every, every] = config.prior_variance[every]
    known = 9 if settings.filter.model == "strapdown" else 6
    state.covariance[:known, :known] = start.covariance[:known, :known]
    if config.air_states:  # pressure shares the density's error, and differs from it by the temperature's
        air = slice(config.density, config.pressure + 1)
        state.covariance[air, air] = settings.filter.density_sigma**2
        state.covariance[config.pressure, config.pressure] += settings.filter.temperature_sigma**2
