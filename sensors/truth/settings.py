"""The `[truth]` table: what really happens in a simulated flight, which the filter is never told."""

from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nav.settings.entry import SphericalEntry
from nav.settings.planets import STANDARD_GRAVITY
from nav.settings.schema import NonNegative, Positive, Table
from nav.settings.terrain import Grid
from sensors.recorded_path.settings import PathSource

MAX_FLIGHT_S = 3600.0
MAX_PROFILE_ROWS = 20_000


def _ordered(rows: list[Any]) -> list[Any]:
    rows = sorted(rows)
    for lower, upper in pairwise(rows):
        if lower[0] == upper[0]:
            raise ValueError(f"two rows start with {lower[0]:g}")
    return rows


def _as_rows(given: Any) -> Any:
    return [(0.0, given)] if isinstance(given, int | float) else given


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError(f"give [lowest, highest], not {list(span)}")
    return span


Span = Annotated[tuple[float, float], AfterValidator(_rising)]
Fraction = Annotated[float, Field(ge=0, le=0.2)]
Angle = Annotated[float, Field(ge=0, le=45)]
Wind = Annotated[float, Field(ge=-500, le=500)]
Profile = Annotated[
    list[tuple[float, Positive]], Field(min_length=2, max_length=MAX_PROFILE_ROWS), AfterValidator(_ordered)
]
WindProfile = Annotated[
    list[tuple[float, Wind, Wind]], Field(max_length=MAX_PROFILE_ROWS), AfterValidator(_ordered)
]
ByMach = Annotated[
    list[tuple[NonNegative, Angle]],
    Field(min_length=1, max_length=64),
    BeforeValidator(_as_rows),
    AfterValidator(_ordered),
]


class TruthAtmosphere(Table):
    """One of four forms; with none, the planet's exponential profile. Heights are above the site."""

    density_kg_m3: Profile | None = None  # rows of [height, density]
    temperature_k: Profile | None = None  # rows of [height, temperature], with surface_pressure_pa
    surface_pressure_pa: Positive | None = None
    file: str | None = None  # a table of the same rows
    surface_density_kg_m3: Positive | None = None  # exponential, with scale_height_m
    scale_height_m: float | None = Field(None, ge=1e3, le=1e5)
    wind_mps: WindProfile = Field(default_factory=list)  # rows of [height, northward, eastward]
    molar_mass_kg_mol: float | None = Field(None, gt=0, lt=0.2)
    heat_ratio: float | None = Field(None, gt=1, lt=2)

    @model_validator(mode="after")
    def _has_one_form(self) -> "TruthAtmosphere":
        exponential = self.surface_density_kg_m3 or self.scale_height_m
        if sum(map(bool, (self.density_kg_m3, self.temperature_k, self.file, exponential))) > 1:
            raise ValueError(
                "give one of density_kg_m3, temperature_k, file, or surface_density_kg_m3 with scale_height_m"
            )
        if bool(self.temperature_k) != bool(self.surface_pressure_pa) and not self.file:
            raise ValueError("temperature_k and surface_pressure_pa go together")
        return self


class Attitude(Table):
    """How the capsule flies before a parachute opens."""

    spin_rpm: float = Field(0.0, ge=-120, le=120)
    oscillation_deg: ByMach = Field(
        default_factory=lambda: [(0.0, 1.0)]
    )  # one amplitude, or [Mach, amplitude]
    frequency_hz: float = Field(0.45, gt=0, le=5)  # at 1 kPa; it grows as the root of dynamic pressure
    trim_deg: Angle = 0.0  # a steady angle of attack, which gives lift
    bank_deg: float = Field(0.0, ge=-180, le=180)  # of the lift, from straight up towards the right


class Parachute(Table):
    swing_deg: Angle = 5.0
    swing_period_s: float = Field(4.0, ge=0.5, le=60)


class Landing(Table):
    """The script's guidance brakes to `speed_mps` by `height_m`, and then holds that speed."""

    speed_mps: float = Field(2.4, ge=0.1, le=100)
    height_m: NonNegative = 30.0
    contact_s: float = Field(0.25, ge=0.05, le=5)  # legs or airbags take this long to stop the vehicle


class Engine(Table):
    """What burns in a `powered` segment, with its thrust along body -x."""

    max_thrust_n: Positive | None = None  # left out, 100 m/s² of the vehicle's mass
    min_throttle: float = Field(0.0, ge=0, le=1)
    lag_s: float = Field(0.1, ge=0.005, le=10)  # the thrust's first-order time constant
    fuel_kg: Positive | None = None  # part of the vehicle's mass; left out, none is burnt
    specific_impulse_s: float = Field(220.0, ge=1, le=1e4)
    solid: bool = False  # always at full thrust, and not steered

    @model_validator(mode="after")
    def _is_complete(self) -> "Engine":
        if self.solid and not (self.max_thrust_n and self.fuel_kg):
            raise ValueError("a solid engine needs max_thrust_n and fuel_kg")
        return self

    @property
    def exhaust_speed_mps(self) -> float:
        return self.specific_impulse_s * STANDARD_GRAVITY


class SegmentLimits(Table):
    """The lowest and highest value at which a segment may start."""

    altitude_m: Span | None = None
    speed_mps: Span | None = None
    mach: Span | None = None
    dynamic_pressure_pa: Span | None = None


class Limits(Table):
    """What the vehicle survives: at first contact, and as each segment starts."""

    down_mps: Positive = 3.5
    across_mps: Positive = 1.5
    tilt_deg: float | None = Field(None, gt=0, le=180)  # of body x from straight down
    segments: dict[str, SegmentLimits] = Field(default_factory=dict)


class SegmentStart(Table):
    """What starts a segment in place of its `start_s`: at most one condition."""

    altitude_m: Positive | None = None
    dynamic_pressure_pa: Positive | None = None  # on the way down from its peak
    speed_mps: Positive | None = None
    mach: Positive | None = None
    descent_mps: Positive | None = None
    stop_altitude_m: Positive | None = None  # where full thrust from now on would end the descent
    after_s: Positive | None = None  # from the start of the segment before
    on_contact: bool = False
    mortar_mps: float = Field(0.0, ge=0, le=50)  # a mortar fires, and its recoil adds this much speed

    @model_validator(mode="after")
    def _has_one_condition(self) -> "SegmentStart":
        given = self.model_dump(exclude_defaults=True, exclude={"mortar_mps"})
        if len(given) > 1:
            raise ValueError(f"a segment starts on one condition, not on {' and '.join(given)}")
        return self


class Dispersions(Table):
    """1-sigma spreads of a Monte Carlo flight. The aerodynamic ones are a third of Dutta's Table 1."""

    density: Fraction = 0.03  # at the ground
    temperature: Fraction = 0.015  # at every height alike
    waves: float = Field(0.007, ge=0, le=0.04)  # of temperature at the ground; they grow with height
    wind_sigma_mps: float = Field(0.0, ge=0, le=100)  # where the flight starts
    wind_walk_mps: float = Field(0.0, ge=0, le=20)  # for each √km below that
    wind_aloft_mps: float = Field(0.0, ge=0, le=100)  # more wind, in layers, which dies away near the ground
    axial_rarefied: Fraction = 0.05 / 3
    axial_hypersonic: Fraction = 0.03 / 3
    axial_supersonic: Fraction = 0.10 / 3
    normal: Fraction = 0.01 / 3  # added to C_N and to C_Y
    parachute_drag: Fraction = 0.04
    trim_deg: float = Field(0.0, ge=0, le=10)  # about body y and z, as from an offset centre of mass
    spin_rpm: float = Field(0.0, ge=0, le=20)
    oscillation: float = Field(0.0, ge=0, le=1)  # of the logarithm of each amplitude, and of the swing
    frequency: Fraction = 0.0
    thrust: Fraction = 0.0


class TruthTerrain(Table):
    """The ground as it is, where that differs from the filter's `[terrain]`."""

    roughness: float | None = Field(None, ge=0, le=10)
    slope_sigma: float | None = Field(None, ge=0, le=1)
    slope_length_m: float | None = Field(None, ge=1, le=1e6)
    grid: Grid | None = None
    scale: float = Field(1.0, ge=0, le=100)  # multiplies the roughness and the slopes


class TruthSettings(Table):
    flight: int | None = Field(None, ge=0, lt=2**31)  # fly this dispersed flight of a campaign
    start: SphericalEntry | None = None  # a later state to fly from, in place of [entry]
    path: PathSource | None = None  # a recorded path to follow, in place of a simulated flight
    atmosphere: TruthAtmosphere = Field(default_factory=TruthAtmosphere)
    attitude: Attitude = Field(default_factory=Attitude)
    parachute: Parachute = Field(default_factory=Parachute)
    landing: Landing = Field(default_factory=Landing)
    engine: Engine = Field(default_factory=Engine)
    limits: Limits = Field(default_factory=Limits)
    terrain: TruthTerrain = Field(default_factory=TruthTerrain)
    segments: dict[str, SegmentStart] = Field(default_factory=dict)  # by the names in [[vehicle.segments]]
    dispersions: Dispersions = Field(default_factory=Dispersions)
