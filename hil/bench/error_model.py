"""What the filter is told of a resting device's errors."""

import math

import numpy as np

from hil.bench.location import EARTH, Place
from hil.bench.rest import Rest
from nav.arrays import Array
from nav.settings.instrument import Channel, Instrument

_DRIFT_TIME_S = (
    100.0  # unless a file says otherwise, drift is assumed to outgrow the noise in about this time
)
_LEAST_ACCEL_BIAS_MPS2 = 0.1  # a cheap unit may hide this much across gravity


def as_heard(rest: Rest, place: Place, given: Instrument | None) -> Instrument:
    """The file's figures at the rate that was heard, and what was heard for the noise that it lacks.

    A bench is there to check a unit, so the biases' sigmas are always wide enough for what was heard.
    """

    def channel(name: str, rates: Array, bias_sigma: float, least_noise: float) -> Channel:
        stated = getattr(given, name) if given and (name == "accel" or rest.has_gyros) else Channel()
        figures = {"bias_sigma": max(stated.bias_sigma, bias_sigma)}
        if given and stated.noise:
            figures["noise"] = stated.noise * math.sqrt(rest.rate_hz / given.rate_hz)
        else:
            figures["noise"] = noise = max(float(rates.std(axis=0).max()), least_noise)
            figures["bias_walk"] = stated.bias_walk or noise / math.sqrt(rest.rate_hz) / _DRIFT_TIME_S
        return stated.model_copy(update=figures)

    force, rate = (float(np.linalg.norm(part)) for part in np.split(rest.rates.mean(axis=0), 2))
    accel_sigma = max(_LEAST_ACCEL_BIAS_MPS2, 2 * abs(force - place.gravity_mps2))
    return Instrument(
        description=given.description if given else "As heard before the run",
        rate_hz=rest.rate_hz,
        accel=channel("accel", rest.rates[:, :3], accel_sigma, 1e-4),
        gyro=channel("gyro", rest.rates[:, 3:], 2 * max(rate, EARTH.rotation_radps), 1e-6),
    )


def on_the_bench(rest: Rest, place: Place, given: Instrument | None) -> Instrument:
    heard = as_heard(rest, place, given)
    figures = {"scale_sigma": 0.0}  # at rest a scale error cannot be told from a bias
    bias = (
        (-heard.accel.bias[0], 0.0, 0.0) if rest.kind == "accel" else heard.accel.bias
    )  # as a force along x
    return heard.model_copy(update={"accel": heard.accel.model_copy(update={**figures, "bias": bias})})


def overlaid(flown: Instrument, device: Instrument, settle_s: float) -> Instrument:
    """Both sets of errors. The noise in the mean that was taken out stays behind as a bias."""
    channels = {}
    for name in ("accel", "gyro"):
        own, added = getattr(flown, name), getattr(device, name)
        density = added.noise / math.sqrt(device.rate_hz)
        figures = {
            "noise": math.hypot(own.noise, density * math.sqrt(flown.rate_hz)),
            "bias_sigma": math.hypot(
                own.bias_sigma, density / math.sqrt(settle_s), added.bias_walk * math.sqrt(settle_s / 3)
            ),
            "bias_walk": math.hypot(own.bias_walk, added.bias_walk),
        }
        channels[name] = own.model_copy(update=figures)
    return flown.model_copy(update=channels)
