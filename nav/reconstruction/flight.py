"""A whole reconstruction, from a flight's settings and rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from nav import frames
from nav.arrays import Array
from nav.errors import InputError
from nav.frames import is_unmeasured
from nav.kernels.layout import ATTITUDE
from nav.reconstruction.atmosphere import Atmosphere, reconstruct_atmosphere
from nav.reconstruction.chart import between
from nav.reconstruction.landing import Fix
from nav.reconstruction.options import Options, Unavailable
from nav.reconstruction.parachute import RadarDrag, drag_from_radar
from nav.reconstruction.profile import Profile, extend_to_surface
from nav.reconstruction.samples import Samples, screen, smoothable, without_delays
from nav.reconstruction.smoother import Progress, Smoothed, Trajectory, smooth
from nav.settings.entry import EntrySigma, MapEntry
from nav.settings.navigation import Settings

# Assumed, of a recording that ends before the lander is at rest: it still has to drop, bounce and roll.
_UNFINISHED_SIGMAS_M = (300.0, 30.0)
_RESTING_MPS = 2.0
_IMPLAUSIBLE_SIGMAS = 5.0
_LINEAR_TURN_RAD = np.radians(20.0)
_LEANED_ON = ("accel_bias_mps2", "accel_scale", "radar_scale")

_Product = TypeVar("_Product")


@dataclass(frozen=True)
class Reconstruction:
    settings: Settings  # as smoothed
    samples: Samples
    smoothed: Smoothed
    atmosphere: Atmosphere | None
    profile: Profile | None
    parachute: RadarDrag | None
    missing: dict[str, str]  # why each absent product is absent
    notes: list[str]


@np.errstate(all="ignore")  # a path that makes no sense is reported in words, by whatever finds it so
def reconstruct(
    settings: Settings,
    rows: Array,
    options: Options | None = None,
    *,
    models: Mapping[str, Array] | None = None,
    progress: Progress = lambda stage, share: None,
) -> Reconstruction:
    options, missing = options or Options(), {}
    settings, notes = smoothable(settings)
    settings, rows = without_delays(settings, rows)
    samples = screen(settings, rows)

    def attempt(name: str, make: Callable[[], _Product]) -> _Product | None:
        try:
            return make()
        except Unavailable as reason:
            missing[name] = str(reason)
        except np.linalg.LinAlgError:
            missing[name] = "its equations have no solution along this path"
        return None

    def choose_fix(x: Array, covariance: Array) -> Fix | None:
        fix = attempt("landing_fix", lambda: _landing_fix(settings, samples, options, x, covariance))
        asked = options.fix or options.site or options.site_radius or options.fix_sigma
        if fix is None and asked and options.fix is not False:
            raise InputError(f"the landing fix cannot be applied: {missing['landing_fix']}")
        return fix

    smoothed = smooth(settings, samples, choose_fix=choose_fix, passes=options.passes, progress=progress)
    path, misfits = _with_honest_instruments(smoothed)
    atmosphere = attempt("atmosphere", lambda: reconstruct_atmosphere(settings, samples, path, options))
    profile = None
    if (air := atmosphere) is not None:
        profile = attempt("profile", lambda: extend_to_surface(settings, air, options, models or {}))
    else:
        missing["profile"] = "there is no atmosphere"
    notes += [*_about_smoothing(smoothed), *misfits, *(atmosphere.notes if atmosphere else ())]
    height = options.parachute_height
    parachute = attempt("parachute", lambda: drag_from_radar(settings, samples, path, profile, height))
    return Reconstruction(settings, samples, smoothed, atmosphere, profile, parachute, missing, notes)


def _about_smoothing(smoothed: Smoothed) -> Iterator[str]:
    if smoothed.diverged:
        yield "Further passes of the smoother drew apart, so this is its first."
    elif not smoothed.settled and len(smoothed.steps_sigma) > 1:
        yield f"The smoother has not settled: its last pass moved a state by {smoothed.steps_sigma[-1]:.2g}σ."
    turn = np.median(smoothed.trajectory.columns.get("sigma_attitude_rad", 0.0))
    if turn > _LINEAR_TURN_RAD and not is_unmeasured(turn):
        yield (
            f"The attitude is uncertain by {np.degrees(turn):.0f}°, which is too much for a linear model: "
            "trust neither the ground track nor the horizontal speed. A heading or position fixes would help."
        )


def _with_honest_instruments(smoothed: Smoothed) -> tuple[Trajectory, list[str]]:
    """An instrument's error that is far beyond its stated sigma has soaked up a fault of the model.

    The air must not lean on it, so the whole of such an estimate counts as uncertain.
    """
    path, notes = smoothed.trajectory, []
    sigma = path.sigma.copy()
    for name in _LEANED_ON:
        if (part := path.parts.get(name)) is None:
            continue
        stated = np.where(smoothed.prior_sigma[part] > 0, smoothed.prior_sigma[part], np.inf)
        if (worst := np.abs((smoothed.start - smoothed.prior)[part] / stated).max()) > _IMPLAUSIBLE_SIGMAS:
            sigma[:, part] = np.hypot(sigma[:, part], np.abs(path.x[:, part]).max(axis=1, keepdims=True))
            notes.append(
                f"The estimate of {name} is {worst:.0f} times its stated sigma: the model or the "
                "instrument's figures do not fit this flight, and the path's sigmas may be too small."
            )
    return replace(path, sigma=sigma), notes


def _landing_fix(settings: Settings, samples: Samples, options: Options, x: Array, covariance: Array) -> Fix:
    site = settings.site
    if options.fix is False:
        raise Unavailable("--no-fix was given")
    if options.site:
        lat_deg, lon_deg = options.site
    elif site and site.lat_deg is not None and site.lon_deg is not None:
        lat_deg, lon_deg = site.lat_deg, site.lon_deg
        if not options.fix and samples.rows[-1, 0] < settings.vehicle.configurations()[-1].start_s:
            raise Unavailable("the recording ends before the flight's last segment. --fix applies it anyway")
    else:
        raise Unavailable("the scenario has no surveyed site. Give one with --site LAT LON")

    horizontal, vertical = (site.sigma_horizontal_m, site.sigma_radius_m) if site else (10.0, 0.0)
    at_rest = np.linalg.norm(x[3:6]) < _RESTING_MPS
    extra = (0.0, 1.0) if at_rest else _UNFINISHED_SIGMAS_M  # at rest, its centre is still above the ground
    sigmas = options.fix_sigma or (float(np.hypot(horizontal, extra[0])), float(np.hypot(vertical, extra[1])))
    fix = Fix(
        np.radians(lat_deg), np.radians(lon_deg), options.site_radius or settings.ground_radius_m, *sigmas
    )
    if (distance := fix.sigmas_away(x, covariance)) > _IMPLAUSIBLE_SIGMAS:
        miss = fix.miss(x) / 1e3
        raise Unavailable(
            f"the recording ends {np.hypot(*miss[:2]):.2f} km from the site and {-miss[2]:.2f} km above it, "
            f"which is {distance:.0f}σ. Check the site (planetocentric, east positive), or widen --fix-sigma"
        )
    return fix


def entry_corrections(settings: Settings, smoothed: Smoothed) -> dict[str, float]:
    """How far the smoother moved the entry state, in its stated sigmas. Attitude is about local axes."""
    entry = settings.entry
    if isinstance(entry, MapEntry):
        return {}

    def as_stated(x: Array) -> frames.Spherical:
        carried = 0.0 if entry.frame == "relative" else np.cross(settings.planet.spin, x[:3])
        return frames.to_spherical(x[:3], x[3:6] + carried)

    before = as_stated(smoothed.prior)
    changes = {}
    for name, change in zip(
        EntrySigma.model_fields, np.subtract(as_stated(smoothed.start), before), strict=False
    ):
        change = (np.degrees(change) + 180) % 360 - 180 if name.endswith("_deg") else change
        changes[name.rpartition("_")[0]] = change, getattr(entry.sigma, name)
    if settings.filter.model == "strapdown":
        turn = between(smoothed.prior, smoothed.start, spherical=False)[ATTITUDE : ATTITUDE + 3]
        for name, axis in zip(
            ("north", "east", "up"), frames.local_axes(before.lat, before.lon), strict=True
        ):
            changes[f"attitude_{name}"] = np.degrees(turn @ axis), entry.sigma.attitude_deg
    return {name: float(change / sigma) for name, (change, sigma) in changes.items() if sigma > 0}
