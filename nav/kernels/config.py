"""What the kernels are told before the first sample. `nav/configure.py` fills it in."""

from typing import Annotated

from nav.arrays import Array
from nav.kernels.layout import MAX_FIELDS, SIZE, SOURCE_SLOTS
from nav.kernels.record import Integers, Record, Records, Storage, Triple
from nav.settings.aerodynamics import MAX_MACH_NODES
from nav.settings.vehicle import MAX_SEGMENTS
from nav.sizes import MAX_VALUES

PerValue = Annotated[Array, MAX_VALUES]
PerState = Annotated[Array, SIZE]


class Triad(Record):
    """Where the error states of three accelerometers or gyros lie. All are in the sensor's axes."""

    bias: int
    scale: int
    misalignment: int  # six: what each axis picks up of the other two


class SensorConfig(Record):
    kind: int
    used: int
    width: int  # values in a sample,
    required: int  # and how many of the first it must have
    interval: float
    delay: float
    has_position: int
    position: Triple
    mount: Annotated[Array, 4]  # body from sensor
    variance: PerValue
    fraction: PerValue
    bias: PerValue
    minimum: PerValue
    maximum: PerValue

    # Of a motion sensor:
    accel_psd: float
    gyro_psd: float
    pulse_variance: float
    rate_variance: float
    white: Annotated[Array, 2]  # the noise of force and of rate,
    quantum: Annotated[Array, 2]  # and their smallest steps
    local_attitude: int
    accel: Triad
    gyro: Triad
    lever: int
    acceleration_sigma: float  # of its stated errors, at 1 g

    # Of an aiding source:
    observe: int  # the addresses of its kernels
    predict: int
    gate: float
    recover_s: float
    confirm_s: float
    least_noise_scale: float  # to which covariance matching may lower its variance
    blind_to_heading: int  # it measures in body axes, or along the vertical
    holds_at_rest: int  # it may repeat its output while the vehicle is still
    reading_noise: PerValue  # in the unit of its samples
    advisory: int  # it can never overrule the filter
    follows: Annotated[Integers, MAX_VALUES]  # the value that must lock before each can, or -1
    observes: Annotated[Integers, MAX_VALUES]  # the Quantity that each value shows
    own: Storage  # a record that its module declares


class SegmentConfig(Record):
    start: float
    mass: float
    area: float
    center: Triple
    drag_coefficient: float
    parachute_drag_area: float
    inflation: float
    drag_walk: float
    powered: int


class PlanetConfig(Record):
    gm: float
    oblateness: float
    spin: float
    ground_radius: float
    squash: float  # (polar radius / equatorial radius)²
    field_gm: float
    field_radius: float
    field: int  # the address of its harmonics,
    field_size: int  # and their highest degree plus one


class AirConfig(Record):
    density: float
    pressure: float
    temperature: float
    lapse: float
    tropopause: float
    scale_height: float
    gravity: float
    gas_constant: float
    heat_ratio: float


class TerrainConfig(Record):
    height: int  # the states: the ground's height above the grid or the site's sphere,
    slope: int  # and its slope north and east
    roughness: float
    tallest_step: float
    slope_variance: float
    slope_length: float
    mapped: int  # it follows a grid, or else the ellipsoid, in place of the site's sphere
    fall: float  # of the ellipsoid from equator to pole,
    level: float  # and from the equator to the start
    grid: int  # the address of its heights above the site's sphere, or 0
    rows: int
    columns: int
    south: float
    west: float
    lat_step: float
    lon_step: float
    squash: float  # as the planet's for geodetic latitudes, and 1 for planetocentric ones


class Parts(Record):
    """The addresses of the kernels that are compiled apart. One that this scenario does not use is 0."""

    move: int
    fuse: int
    align: int
    move_slow_states: int
    map_ground: int
    harmonics: int
    describe_air: int
    move_unscented: int
    linearise_unscented: int
    match: int


class Config(Record):
    model: int
    filter: int
    dimension: int  # of the error state
    moving: int  # the states before this one have dynamics,
    driving: int  # and those from this one on do not affect motion
    density: int  # the logarithms of their ratios to the reference atmosphere's
    pressure: int
    wind: int  # north, east
    spherical: int
    air_states: int
    at_rest: int
    levels: int  # it finds its first attitude from gravity
    sees_attitude: int  # some sensor could measure it
    tracing: int
    sensor_count: int
    source_count: int  # the sensors, and after them the sources that need none
    segment_count: int
    mach_count: int
    field_count: int
    process_window: int
    measurement_window: int
    fading: float
    start_time: float
    start_speed: float
    knows_ground: int  # the scenario gives a site, or starts on the ground
    rest_until: float
    max_jump: float
    accel_psd: float
    maneuver_psd: float
    lift_variance: float
    lift_time: float
    density_walk: float
    parts: Parts
    planet: PlanetConfig
    air: AirConfig
    terrain: TerrainConfig
    fields: Annotated[Integers, MAX_FIELDS]
    sensors: Annotated[Records[SensorConfig], SOURCE_SLOTS]
    segments: Annotated[Records[SegmentConfig], MAX_SEGMENTS]
    machs: Annotated[Array, MAX_MACH_NODES]
    axial_coefficients: Annotated[Array, MAX_MACH_NODES]
    walk: PerState  # variance gained in a second,
    climb_walk: PerState  # and in a metre of height
    climb_decay: PerState  # the inverse of a correlation height
    prior_variance: PerState
    owner: Annotated[Integers, SIZE]  # the source whose error a state is, or NO_SENSOR
    bounded: Annotated[Integers, SIZE]  # LIMITED by its instrument's figures, or only WATCHED, or 0
    considered: Annotated[Integers, SIZE]  # whether only other sources may correct it
    scales_with_speed: Annotated[Integers, SIZE]  # whether its effect is reckoned from the estimated speed
