"""What a filter says besides its estimates: events, innovations, health and trust."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from nav.configure import installations
from nav.error_states import Parts
from nav.integrity.grid import grid_reasons
from nav.integrity.levels import Reason
from nav.integrity.messages import describe_fault
from nav.integrity.trust import AidAccount, MotionAccount, assess, is_overdue
from nav.kernels import layout
from nav.kernels.detectors import Cause
from nav.kernels.workspace import Nav
from nav.rejections import Rejections
from nav.settings.navigation import Settings
from nav.status import Health

Report = dict[str, Any]
_HEALTH = [each.name.lower() for each in Health]


class Reporter:
    """A live node asks for health every second, and a record's fields are slow to read, so it keeps views."""

    def __init__(self, nav: Nav, settings: Settings, parts: Parts) -> None:
        config, state, size = nav.config, nav.state, nav.config.dimension
        self._config, self._state, self._parts = config, state, parts
        self._installations = installations(settings)
        self.names = {i: each.name for i, each in enumerate(self._installations) if config.sensors[i].used}
        sources = state["sources"][: config.source_count]
        self._counters = sources[
            ["health", "time", "fused", "refused", "resets", "nis_sum", "dof_sum", "dof"]
        ]
        self._innovations = sources[["time", "nis", "dof", "innovation_fused"]]
        self._whitened, self._rows = sources["whitened"], sources["rows"]
        self._variance, self._noise_scale = sources["variance"], sources["noise_scale"]
        self._x, self._diagonal = state.x[:size], state.covariance.diagonal()[:size]
        self._settings, self._fault_log, self._coverage = (
            settings,
            state["fault_log"][: config.source_count],
            sources["coverage"],
        )
        used = [(i, each) for i, each in enumerate(settings.sensors) if i in self.names]
        self._movers = [(i, each) for i, each in used if config.sensors[i].kind <= layout.RECORDED]
        self._aids = [  # a sample that is lost whole counts against the first quantity that it shows
            (i, each, layout.Quantity(quantity), place == 0)
            for i, each in used
            for place, quantity in enumerate(dict.fromkeys(filter(None, config.sensors[i].observes.tolist())))
        ]
        self._described: dict[tuple[int, int], tuple[tuple[Any, ...], Reason]] = {}
        self._white = [
            config.accel_psd + (0.0 if config.model == layout.AERO else config.sensors[i].accel_psd)
            for i in range(config.sensor_count)
        ]
        self._density_walk, self._process_scale, self._held = (
            config.density_walk,
            state.matching.scale,
            state.held,
        )

    def events(self) -> list[Report]:
        events = self._state.events
        found = zip(layout.EVENTS, events.time.tolist(), events.detected.tolist(), strict=True)
        reports = [
            {"t_s": time, "name": name, "detected_s": when}
            for name, time, when in found
            if not math.isnan(time)
        ]
        return sorted(reports, key=lambda report: report["t_s"])

    def innovation(self, index: int) -> Report:
        time, nis, dof, fused = self._innovations.item(index)
        whitened = self._whitened[index, :dof].tolist()
        return {
            "t_s": time,
            "sensor": self.names[index],
            "whitened": whitened,
            "nis": nis,
            "dof": dof,
            "fused": bool(fused),
        }

    def trust(self, rejections: Rejections, others: list[Reason]) -> Report:
        counters, held_s = self._counters.tolist(), float(self._held["time"])
        end_s, motion = float(self._state["record_end"]), []
        for index, sensor in self._movers:
            health, last_s, used, refused = counters[index][:4]
            trailing = rejections.lost_since(index, held_s)
            end_s = max(end_s, held_s + trailing / sensor.believed.rate_hz)
            refusing = trailing > 0 or health in (Health.FROZEN, Health.OUT_OF_RANGE)
            last_s = max(last_s, self._settings.entry.time_s)
            motion.append(MotionAccount(sensor, used, refused + rejections.lost[index], last_s, refusing))
        aids = [
            AidAccount(
                sensor, quantity, rejections.lost[index] * first, *self._coverage.item(index, quantity)
            )
            for index, sensor, quantity, first in self._aids
        ]
        if self._settings.terrain.grid:
            radius_m = float(np.linalg.norm(self._x[:3]))
            others = [*others, *grid_reasons(self._settings, self._state.ground, end_s, radius_m)]
        return assess(self._settings, end_s, motion, aids, [*others, *self._faults()])

    def _faults(self) -> Iterator[Reason]:
        for index, cause in zip(*(each.tolist() for each in self._fault_log["count"].nonzero()), strict=True):
            fault, known = self._fault_log.item(index, cause), self._described.get((index, cause))
            if known is None or known[0] != fault:
                known = fault, describe_fault(self._installations, index, Cause(cause), fault, self._parts)
                self._described[index, cause] = known
            yield dict(known[1])

    def health(self) -> Report:
        time, x, sigma = (
            float(self._state["time"]),
            self._x.tolist(),
            np.sqrt(np.abs(self._diagonal)).tolist(),
        )
        states = {}
        for name, part in list(self._parts.items())[3:]:  # the estimate has the others
            states[name], states[f"sigma_{name}"] = x[part], sigma[part]
        counters, rows = self._counters.tolist(), self._rows.tolist()
        noise, scale = np.sqrt(self._variance).tolist(), np.sqrt(self._noise_scale).tolist()
        sensors = {}
        for index, name in self.names.items():
            verdict, last, fused, refused, resets, nis_sum, dof_sum, dof = counters[index]
            if verdict in (Health.OK, Health.STANDBY) and is_overdue(self._installations[index], time - last):
                verdict = Health.SILENT
            sensors[name] = {
                "state": _HEALTH[verdict],
                "fused": fused,
                "refused": refused,
                "resets": resets,
                "nis_per_dof": nis_sum / max(dof_sum, 1),
                "noise_sigma": [noise[index][row] for row in rows[index][:dof]],
                "noise_scale": [scale[index][row] for row in rows[index][:dof]],
            }
        return {"t_s": time, "sensors": sensors, "states": states, "process_noise": self._process_noise()}

    def _process_noise(self) -> Report:
        scale = self._process_scale.tolist()
        white = self._white[max(self._held["sensor"], 0)]
        noise = {"accel_noise_density": math.sqrt(white * scale[layout.ACCEL_NOISE])}
        if self._density_walk:
            noise["density_walk"] = math.sqrt(1000 * self._density_walk * scale[layout.DENSITY_NOISE])
        return noise
