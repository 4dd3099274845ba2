"""A resting device's rate, bias and noise, as figures and as an instrument file."""

import math
from dataclasses import dataclass

import numpy as np
import tomli_w

from bus.samples import FIELDS
from hil.bench.allan import MIN_SAMPLES, Allan, allan
from hil.bench.location import EARTH, Place
from hil.bench.rest import Rest
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.instrument import Channel, Instrument


@dataclass(frozen=True)
class Triad:
    """The accelerometers, or the gyros. A single axis is a triad of one."""

    axes: list[Allan]
    mean: Array
    pulse: float  # of an increment, where they are seen to move in steps

    @classmethod
    def of(cls, rates: Array, rest: Rest) -> "Triad":
        axes = [allan(axis, rest.rate_hz) for axis in rates.T]
        pulse = (
            math.sqrt(12) * _rms([axis.pulse_noise for axis in axes]) if rest.kind == "increments" else 0.0
        )
        return cls(axes, rates.mean(axis=0), pulse)

    @property
    def noise_density(self) -> float:
        return _rms([axis.noise_density for axis in self.axes])

    @property
    def sigma_noise_density(self) -> float:
        return _rms([axis.sigma_noise_density for axis in self.axes]) / math.sqrt(len(self.axes))

    @property
    def walk(self) -> float:
        """An instrument has no flicker term, so its walk makes up the same deviation at the longest τ."""
        return _rms([math.sqrt(axis.walk**2 + 3 * axis.floor**2 / axis.tau_s[-1]) for axis in self.axes])

    def channel(self, rate_hz: float, bias: Array, bias_sigma: float) -> Channel:
        x, y, z = (_short(value) for value in (*bias, 0.0, 0.0)[:3])
        return Channel(
            noise=_short(self.noise_density * math.sqrt(rate_hz)),
            bias=(x, y, z),
            bias_sigma=_short(bias_sigma),
            bias_walk=_short(self.walk),
            pulse=_short(self.pulse),
        )


@dataclass(frozen=True)
class Character:
    rest: Rest
    place: Place
    accel: Triad
    gyro: Triad | None

    @property
    def duration_s(self) -> float:
        return len(self.rest.rates) / self.rest.rate_hz

    @property
    def gravity_error_mps2(self) -> float | None:
        """What it reads, less gravity; None unless it feels about 1 g."""
        error = float(np.linalg.norm(self.accel.mean)) - self.place.gravity_mps2
        return error if abs(error) < 0.2 * self.place.gravity_mps2 else None

    @property
    def sigma_gravity_error_mps2(self) -> float:
        return math.hypot(
            self.accel.noise_density / math.sqrt(self.duration_s), self.place.sigma_gravity_mps2
        )

    @property
    def warnings(self) -> list[str]:
        rates, found = self.rest.rates, self.rest.warnings
        if self.gravity_error_mps2 is None:
            found.append(
                f"it reads {np.linalg.norm(self.accel.mean):.4g} m/s², far from gravity, "
                "so no bias is given. Check its units, or point a single axis up"
            )
        spread = np.percentile(np.abs(rates - np.median(rates, axis=0)), [90, 100], axis=0)
        if ((spread[0] > 0) & (spread[1] > 8 * spread[0])).any():
            found.append("it seems to have been knocked or moved, which counts as noise")
        if self.rest.report["lost"] > 0.01 * len(rates):
            found.append(
                f"{self.rest.report['lost']:,} samples were lost, and the rest are treated as unbroken"
            )
        if 2 * self.accel.sigma_noise_density > 0.1 * self.accel.noise_density:
            found.append("the accelerometer's noise density may be more than 10% off: listen for longer")
        return found

    @property
    def mean_reading(self) -> Array:
        """An axial reading is positive along -x."""
        return -self.accel.mean if self.rest.kind == "accel" else self.accel.mean

    def allan_columns(self) -> dict[str, list[float]]:
        axes = self.accel.axes + (self.gyro.axes if self.gyro else [])
        names = FIELDS["accel" if self.rest.kind == "accel" else "imu"]
        return {"tau_s": axes[0].tau_s} | {
            name: axis.deviation for name, axis in zip(names, axes, strict=False)
        }

    def allan_csv(self) -> str:
        columns = self.allan_columns()
        rows = (",".join(f"{value:.6g}" for value in row) for row in zip(*columns.values(), strict=True))
        return "\n".join([",".join(columns), *rows, ""])

    def instrument(self, description: str) -> Instrument:
        rate_hz, error = self.rest.rate_hz, self.gravity_error_mps2
        bias = error * self.mean_reading / np.linalg.norm(self.accel.mean) if error else np.zeros(3)
        unseen = math.hypot(error, self.sigma_gravity_error_mps2) if error else 0.0
        channels = {"accel": self.accel.channel(rate_hz, bias, unseen)}
        if self.gyro:
            # The heading is unknown, so the Earth's rotation cannot be taken out of the mean.
            spin = math.hypot(EARTH.rotation_radps, self.gyro.noise_density / math.sqrt(self.duration_s))
            is_bias = np.linalg.norm(self.gyro.mean) > 3 * spin
            channels["gyro"] = self.gyro.channel(rate_hz, self.gyro.mean * is_bias, spin)
        return Instrument.model_validate(
            {"description": description, "rate_hz": float(f"{rate_hz:.6g}"), **channels}
        )

    def instrument_toml(self, label: str) -> str:
        instrument = self.instrument(f"Measured for {self.duration_s:.0f} s at rest: {label}")
        table = {"format": instrument.format, **instrument.model_dump(exclude_defaults=True)}
        return (
            "# Written by `edlnav hil characterize`. Rest shows neither scale nor misalignment, and only\n"
            "# the accelerometer's bias along gravity. Its bias_sigma assumes as much on the other axes.\n"
        ) + tomli_w.dumps(table)


def characterize(rest: Rest, place: Place) -> Character:
    if len(rest.rates) < MIN_SAMPLES:
        raise InputError(
            f"only {len(rest.rates)} samples came, and an Allan deviation needs at least {MIN_SAMPLES}"
        )
    accel = Triad.of(rest.rates[:, : 1 if rest.kind == "accel" else 3], rest)
    return Character(rest, place, accel, Triad.of(rest.rates[:, 3:], rest) if rest.has_gyros else None)


def _rms(values: list[float]) -> float:
    return math.sqrt(sum(value**2 for value in values) / len(values))


def _short(value: float) -> float:
    return float(f"{value:.4g}") + 0.0
