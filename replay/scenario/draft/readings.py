"""The proposed sensors read as a run will read them, in the forms that the start and the tuning need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.settings.planets import Planet
from nav.settings.sensor import MOTION_KINDS, Sensor
from replay.scenario.draft.heights import pressure_height, surface_gravity
from replay.scenario.draft.motion import Motion
from replay.scenario.draft.proposal import Proposal
from replay.scenario.draft.receiver import east_north, first_settled
from replay.scenario.draft.series import Series
from sensors.archive import stream_from_files
from sensors.source import TableSource
from sensors.stream import Stream
from sensors.tables import TableFiles


def read(proposal: Proposal, files: TableFiles, planet: Planet) -> Stream:
    table = {"name": proposal.kind, "kind": proposal.kind, "instrument": {"rate_hz": 1}}
    sensor = Sensor.model_validate(
        table | ({"attitude_frame": "local"} if proposal.kind == "attitude" else {})
    )
    return stream_from_files(
        files, TableSource.model_validate({"file": proposal.file, **proposal.keys}), sensor, planet
    )


@dataclass(frozen=True)
class Readings:
    planet: Planet
    sensors: list[tuple[Proposal, Stream]]  # a motion sensor, if any, comes first

    def series(self, kind: str) -> Series | None:
        return next((Series(each.time, each.values) for _, each in self.sensors if each.kind == kind), None)

    @property
    def gravity(self) -> float:
        return surface_gravity(self.planet)

    @cached_property
    def motion(self) -> Motion | None:
        proposal, stream = self.sensors[0]
        return Motion.of(stream, gyros=proposal.has_gyros) if proposal.kind in MOTION_KINDS else None

    @cached_property
    def launches(self) -> bool:
        return bool(self.motion and self.motion.launches(self.gravity))

    @cached_property
    def fixes(self) -> Series | None:
        """Geodetic latitude, longitude, and a height that may be NaN."""
        if not (given := self.series("position")):
            return None
        lat, lon, radius = given.values.T
        if np.isnan(radius).all():  # the reader put these on the ellipsoid
            flattening = (self.planet.equatorial_radius_m / self.planet.polar_radius_m) ** 2
            return Series(given.time, np.column_stack([np.arctan(flattening * np.tan(lat)), lon, radius]))
        known = np.where(np.isnan(radius), np.nanmedian(radius), radius)
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        geodetic, _, height = frames.fixed_to_geodetic(self.planet, unit * known[:, None])
        return Series(given.time, np.column_stack([geodetic, lon, height + 0 * radius]))

    @cached_property
    def accuracy(self) -> Series | None:
        """The worse of the two that each fix states, in metres."""
        for _, stream in self.sensors:
            if stream.kind == "position" and stream.accuracy is not None:
                return _known(stream.time, np.fmax.reduce(stream.accuracy, axis=1))
        return None

    @cached_property
    def settled_s(self) -> float:
        """When a cold receiver first states nearly its usual accuracy."""
        if not self.accuracy:
            return -np.inf
        first = first_settled(self.accuracy.values[:, 0])
        return float(self.accuracy.time[first]) if first else -np.inf

    @cached_property
    def horizontal(self) -> Series | None:
        return east_north(self.planet, self.fixes.time, *self.fixes.values.T[:2]) if self.fixes else None

    @cached_property
    def receiver_height(self) -> Series | None:
        return _known(self.fixes.time, self.fixes.values[:, 2]) if self.fixes else None

    @cached_property
    def climb(self) -> Series | None:
        """A height that owes nothing to the fixes: another sensor's, or the sum of the vertical velocity."""
        if self.height is not self.receiver_height:
            return self.height
        velocity = self.series("velocity")
        sinking = _known(velocity.time, velocity.values[:, 2]) if velocity else None
        return Series(sinking.time, -sinking.integral) if sinking else None

    @cached_property
    def ranges(self) -> Series | None:
        radar = self.series("radar")
        return _known(radar.time, radar.values[:, 0]) if radar else None

    @cached_property
    def height(self) -> Series | None:
        """The best that there is, above a datum of its own."""
        if pressure := self.series("baro"):
            return Series(pressure.time, pressure_height(self.planet, pressure.values))
        return self.series("height") or self.receiver_height or self.ranges


def _known(time: Array, values: Array) -> Series | None:
    known = ~np.isnan(values)
    return Series(time[known], values[known, None]) if known.any() else None
