"""A radar or a lidar of up to four beams, with a range, a Doppler rate or both on each."""

from dataclasses import dataclass

from nav.kernels.layout import Quantity
from nav.settings.installation import Installation
from nav.settings.instrument import Channel
from nav.sources.declaration import Setup, Source, Value
from nav.sources.ranging import configure_beams, observe_ranges, predict_ranges


@dataclass(frozen=True)
class _Beams(Source):
    def channels(self, sensor: Installation) -> list[Channel | None]:
        """One that states the noise of its rate, and none of its range, measures rates alone."""
        ranges, rates = sensor.believed.range, sensor.believed.range_rate
        return [None if rates and not (ranges.white_sigma or ranges.noise_fraction) else ranges, rates] * 4


def configure(setup: Setup) -> None:
    configure_beams(setup, setup.sensor.beams_body or ())


SOURCE = _Beams(
    "beams",
    tuple(
        value
        for beam in range(1, 5)
        for value in (
            Value(f"range{beam}_m", "range", Quantity.RANGE, 1e-3),
            Value(f"rate{beam}_mps", "range_rate", Quantity.VELOCITY, 1e-4),
        )
    ),
    predict_ranges,
    observe_ranges,
    configure,
    required=0,
    needs=("beams_body",),
    confirm_s=0.5,
)
