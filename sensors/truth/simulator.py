"""The one simulator: stepped, and commanded either by a flight computer or by the scenario's script."""

import math
from collections.abc import Sequence as Values

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.settings.vehicle import Vehicle
from sensors.truth import quaternions
from sensors.truth.atmosphere import TOP_M
from sensors.truth.flight import Truth
from sensors.truth.ground import Ground
from sensors.truth.kernels import layout
from sensors.truth.kernels.layout import SAME_S
from sensors.truth.landing import Contact, Event, Landing, event_margins, judge
from sensors.truth.model import Model
from sensors.truth.sequence import Sequence
from sensors.truth.settings import MAX_FLIGHT_S, TruthSettings

_REST_S = 0.15  # flown after the vehicle has stopped, so that an instrument sees the whole pulse
_THRUST_AXIS = (-1.0, 0.0, 0.0)


class Simulator:
    """Flies a vehicle to the ground. A script fires its segments by their rules, and steers by the truth."""

    def __init__(
        self, model: Model, ground: Ground, settings: TruthSettings, vehicle: Vehicle, *, scripted: bool
    ) -> None:
        self.truth = truth = Truth(model, ground, len(vehicle.segments))
        self.events: list[Event] = []
        self.contact: Contact | None = None
        self.lost: str | None = None  # why the flight ended in the air
        self._settings, self._segments, self._scripted = settings, vehicle.segments, scripted
        self._sequence = Sequence(settings, vehicle, model.start_s, scripted)
        self._failures: list[str] = []
        self._torn = self._empty = self._powered = False
        self._steering: dict[str, float] = {}
        self._corners: list[float] = []  # where the force has one, so that no step may span it
        self._stop_s = model.start_s + MAX_FLIGHT_S
        self._capsule_until_s = math.inf
        self._reconfigure(-math.inf, guided=scripted)
        if truth.observed[layout.ALTITUDE] <= 0:
            raise InputError("the truth starts below the ground: compare its radius with site.radius_m")
        while self._due and self._due.time_s <= model.start_s:
            self._begin(self._due.segment, self._due.time_s)

    @property
    def ended(self) -> bool:
        return self.truth.end_s >= self._stop_s - SAME_S

    @property
    def steerable(self) -> bool:
        """Whether a thrust command would change the flight now."""
        return bool(self.truth.constant("burning")) and not (self._settings.engine.solid or self._scripted)

    @property
    def commands(self) -> tuple[str, ...]:
        """The segments that only a command starts."""
        names = enumerate(self._sequence.names)
        return tuple(name for segment, name in names if self._sequence.needs_command(segment))

    def advance(self, until_s: float) -> None:
        truth = self.truth
        while (now_s := truth.end_s) < min(until_s, self._stop_s) - SAME_S:
            due, seen = self._due, truth.observed
            if not self.contact and seen[layout.CLEARANCE] <= 0:
                self._land()
            # Dynamic pressure is low before its peak too, so it alone must be seen to fall.
            elif due and due.column not in (-1, layout.DYNAMIC_PRESSURE) and seen[due.column] <= due.level:
                self._begin(due.segment, now_s)
            else:
                corners = [corner for corner in self._corners if corner > now_s + SAME_S]
                code = truth.extend(min(until_s, self._stop_s, due.time_s if due else math.inf, *corners))
                self._handle(code)
        if self.ended and not self.contact:
            self.lost = self.lost or f"has not landed after {MAX_FLIGHT_S:g} s, the longest that it flies"

    def _handle(self, code: int) -> None:
        now_s, due = self.truth.end_s, self._due
        if code == layout.GROUND:
            self._land()
        elif code == layout.SPACE:
            self._stop_s = now_s
            self.lost = f"skips out of the atmosphere, passing {TOP_M / 1e3:g} km at {now_s:.0f} s"
        elif code == layout.EMPTY:
            self._empty = True
            self.truth.change(burning=False)
            if not self._settings.engine.solid:
                self._failures.append(f"the engine ran out of fuel at {now_s:.1f} s")
        elif due and (code == layout.TRIGGER or due.time_s <= now_s + SAME_S):
            self._begin(due.segment, now_s)

    def fire(self, name: str, time_s: float | None = None) -> bool:
        """Start a segment now. False if it was commanded before, or the flight is over.

        One from before the truth's start belongs to a real record. Its command is only noted, at `time_s`.
        """
        if name not in self.commands:
            raise ValueError(f"{name!r} is not a command. The commands are {', '.join(self.commands)}")
        segment = self._sequence.names.index(name)
        if self.contact or self.ended or any(event.name == name for event in self.events):
            return False
        if self._sequence.starts[segment] < math.inf:
            self.events.append(Event(name, self.truth.end_s if time_s is None else time_s, commanded=True))
        else:
            self._begin(segment, self.truth.end_s)
        return True

    def steer(self, throttle: float, direction_body: Values[float] = _THRUST_AXIS) -> None:
        """Hold this throttle, and turn the thrust to where `direction_body` points at this instant."""
        direction = thrust_direction(throttle, direction_body)
        attitude = self.truth.state[layout.QUATERNION]
        x, y, z = quaternions.rotate(attitude / np.linalg.norm(attitude), direction)
        self._steering = {"throttle": throttle, "aim_x": x, "aim_y": y, "aim_z": z}
        if self.steerable:
            self.truth.change(**self._steering)

    def _begin(self, segment: int, start_s: float) -> None:
        truth, sequence, name = self.truth, self._sequence, self._sequence.names[segment]
        truth.segment_starts[segment] = sequence.starts[segment] = start_s
        event = Event(name, start_s, sequence.needs_command(segment))
        changes: dict[str, float] = {}
        mortar_mps = sequence.rules[segment].mortar_mps
        if start_s >= truth.start_s:
            columns = [layout.ALTITUDE, layout.SPEED, layout.MACH, layout.DYNAMIC_PRESSURE]
            event = Event(name, start_s, event.commanded, *truth.observed[columns].tolist())
            truth.events.setdefault(name, start_s)
            if mortar_mps:
                truth.events.setdefault("mortar", start_s)
        if self._scripted or start_s >= truth.start_s:
            self.events.append(event)
        if mortar_mps:
            changes |= {"mortar": mortar_mps, "mortar_s": start_s}
            self._corners.append(start_s + layout.MORTAR_S)
        if sequence.opens_parachute(segment):
            changes |= {"opening_s": start_s, "inflation_s": self._segments[segment].inflation_s}
            self._corners.append(start_s + changes["inflation_s"])
            self._check_canopy(segment)
        self._reconfigure(start_s, **changes)

    def _check_canopy(self, segment: int) -> None:
        """A parachute fails if its own limits are broken, or those of the mortar that threw it."""
        names = self._sequence.names[segment - self._sequence.follows_mortar(segment) : segment + 1]
        events = [event for event in self.events if event.name in names]
        self._torn = any(
            each.margin < 0 for event in events for each in event_margins(event, self._settings.limits)
        )
        if self._torn:
            self._failures.append(
                f"the parachute failed at {self.truth.end_s:.1f} s: it opened outside its limits"
            )

    def _reconfigure(self, start_s: float, **changes: float) -> None:
        truth, vehicle = self.truth, self._sequence.configuration()
        if vehicle.powered and not self._powered and not self._steering:
            self.steer(0.0)
        self._powered, self._due = vehicle.powered, None if self.contact else self._sequence.next_due()
        if vehicle.powered or vehicle.parachute_area_m2:
            self._capsule_until_s = min(self._capsule_until_s, start_s)
        drag_area = vehicle.parachute_area_m2 * vehicle.parachute_drag_coefficient * truth.parachute_factor
        landing, seen = self._settings.landing, truth.observed
        excess = max(seen[layout.DESCENT] ** 2 - landing.speed_mps**2, 0.0)
        truth.rebalance(start_s, vehicle.center_of_mass_m)
        truth.change(
            # A mass stated for the surface may have lost its fuel already.
            mass=truth.constant("mass") if self.contact else vehicle.mass_kg,
            area=vehicle.area_m2,
            drag_coefficient=vehicle.drag_coefficient or 0.0,
            parachute_area=0.0 if self._torn else drag_area,
            burning=vehicle.powered and not self._empty and not self.contact,
            braking=excess / (2 * max(seen[layout.ALTITUDE] - landing.height_m, 1.0)),
            trigger_column=self._due.column if self._due else -1,
            trigger_level=self._due.level if self._due else 0.0,
            **self._steering,
            **changes,
        )

    def _land(self) -> None:
        truth, now_s = self.truth, self.truth.end_s
        state = truth.at(now_s)
        place = frames.to_spherical(state.position_fixed[0], state.velocity_fixed[0])
        nose = quaternions.rotate(state.quaternion[0], np.array([1.0, 0.0, 0.0]))
        down_mps = float(-place.speed * np.sin(place.fpa))
        self.contact = Contact(
            t_s=now_s,
            speed_mps=float(place.speed),
            down_mps=down_mps,
            across_mps=float(place.speed * np.cos(place.fpa)),
            tilt_deg=math.degrees(math.acos(np.clip(-nose @ state.position_fixed[0] / place.radius, -1, 1))),
            lat_deg=math.degrees(place.lat),
            lon_deg=math.degrees(place.lon),
        )
        truth.events["touchdown"], self._due = now_s, None
        self._capsule_until_s = min(self._capsule_until_s, now_s)
        for segment, rule in enumerate(self._sequence.rules):
            if rule.on_contact and (segment == 0 or self._sequence.starts[segment - 1] < math.inf):
                self._begin(segment, now_s)
        contact_s = min(truth.constant("contact_s"), 2 * layout.STROKE_M / max(down_mps, 1e-3))
        x, y, z = truth.state[layout.VELOCITY] - np.cross(truth.planet.spin, truth.state[layout.POSITION])
        impact = {"impact_x": x, "impact_y": y, "impact_z": z, "touchdown_s": now_s, "contact_s": contact_s}
        truth.change(landed=True, burning=False, mortar=0.0, **impact)
        self._corners, self._stop_s = [now_s + contact_s], now_s + contact_s + _REST_S

    def landing(self) -> Landing:
        """The verdict on the flight so far."""
        failures, engine = list(self._failures), self._settings.engine
        if self.contact:
            begun = {event.name for event in self.events}
            failures += [f"{name!r} was never commanded" for name in self.commands if name not in begun]
        else:
            failures.append(f"the vehicle {self.lost or f'is still in the air at {self.truth.end_s:.1f} s'}")
        fuel_kg = max(engine.fuel_kg - float(self.truth.state[layout.BURNT]), 0.0) if engine.fuel_kg else None
        return judge(
            self._settings.limits, self.events, self.contact, None if engine.solid else fuel_kg, failures
        )

    def finish(self) -> Truth:
        """The whole flight so far, with its events in order and its verdict."""
        truth = self.truth
        truth.unshelve()
        # The capsule's own peak. A flight that starts after it, or ends before it, has none.
        times = np.arange(truth.start_s, min(self._capsule_until_s, truth.end_s), 0.05)
        if len(times):
            peak_s = float(times[np.argmax(np.square(truth.motion(times).force).sum(axis=1))])
            if times[0] + 1 < peak_s < times[-1]:
                truth.events["peak_deceleration"] = peak_s
        truth.events = dict(sorted(truth.events.items(), key=lambda event: event[1]))
        truth.landing = self.landing()
        return truth


def thrust_direction(throttle: float, direction_body: Values[float]) -> Array:
    """The unit vector of a sound thrust command."""
    length = math.hypot(*direction_body)
    if len(direction_body) != 3 or not (math.isfinite(throttle) and 0 < length < math.inf):
        raise ValueError("a thrust command needs a finite throttle, and a direction of three finite numbers")
    return np.array(direction_body) / length
