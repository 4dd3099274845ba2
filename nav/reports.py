"""What a filter says besides its estimates: events, innovations, health and trust."""

import math
from typing import Any

import numpy as np

from nav.configure import installations
from nav.error_states import Parts
from nav.integrity import trust
from nav.kernels import layout
from nav.kernels.workspace import Nav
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
        self._patience = [max(5 / each.believed.rate_hz, 1.0) for each in self._installations]
        sources = state["sources"][: config.source_count]
        self._counters = sources[
            ["health", "time", "fused", "refused", "resets", "nis_sum", "dof_sum", "dof"]
        ]
        self._innovations = sources[["time", "nis", "dof", "innovation_fused"]]
        self._whitened, self._rows = sources["whitened"], sources["rows"]
        self._variance, self._noise_scale = sources["variance"], sources["noise_scale"]
        self._x, self._diagonal = state.x[:size], state.covariance.diagonal()[:size]
        self._findings = state["findings"][: config.source_count]
        self._own_reasons = trust.scenario_reasons(settings)
        self._described: dict[tuple[int, int], tuple[bytes, trust.Reason]] = {}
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
        watch = self._state.watch
        found = zip(layout.EVENTS, watch.event_time.tolist(), watch.detected.tolist(), strict=True)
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

    def trust(self, others: list[trust.Reason]) -> Report:
        reasons = [*self._own_reasons, *others]
        for index, cause in zip(*(each.tolist() for each in self._findings["count"].nonzero()), strict=True):
            finding = self._findings[index, cause]
            seen, known = finding.tobytes(), self._described.get((index, cause))
            if known is None or known[0] != seen:
                known = (
                    seen,
                    trust.describe(self._installations[index], layout.Cause(cause), finding, self._parts),
                )
                self._described[index, cause] = known
            reasons.append(dict(known[1]))
        return trust.judge(reasons)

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
            if verdict in (Health.OK, Health.STANDBY) and time - last > self._patience[index]:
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
