"""The truth against physics: conserved quantities, hydrostatics, and a plain strapdown."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.spatial.transform import Rotation

from nav.errors import InputError
from nav.settings.instrument import Instrument
from replay.scenario.schema import load_scenario
from sensors.emulators import emulate


def attitudes(state):
    return Rotation.from_quat(state.quaternion, scalar_first=True)


def chained(first, steps):
    """Every partial product of the matrices, by doubling."""
    products, span = np.concatenate([first[None], steps]), 1
    while span < len(products):
        products[span:] = products[:-span] @ products[span:]
        span *= 2
    return products


def strapdown(planet, start, delta_v, delta_angle, levers, dt):
    """Inertial positions and velocities from body increments, by Savage's two-sample corrections."""
    last_v, last_angle = (np.vstack([each[:1], each[:-1]]) for each in (delta_v, delta_angle))
    coned = delta_angle + np.cross(last_angle, delta_angle) / 12
    turns = chained(attitudes(start).as_matrix()[0], Rotation.from_rotvec(coned).as_matrix())
    rotated = np.cross(delta_angle, delta_v)
    sculled = (np.cross(last_angle, delta_v) + np.cross(last_v, delta_angle)) / 12
    sensed = delta_v + rotated / 2 + np.cross(delta_angle, rotated) / 6 + sculled
    rates = np.vstack([last_angle + delta_angle, 2 * delta_angle[-1:]]) / (2 * dt)
    kicks = np.einsum("tij,tj->ti", turns[:-1], sensed + np.cross(rates[:-1], levers))
    kicks -= np.einsum("tij,tj->ti", turns[1:], np.cross(rates[1:], levers))
    coasting = start.velocity_fixed + np.cross(planet.spin, start.position_fixed)
    coasting = coasting + np.vstack([np.zeros(3), np.cumsum(kicks, axis=0)])
    position = np.tile(start.position_fixed, (len(coasting), 1))
    for _ in range(7):  # Picard iteration, since gravity changes slowly with position
        velocity = coasting + cumulative_trapezoid(planet.gravitation(position), dx=dt, axis=0, initial=0)
        position = start.position_fixed + cumulative_trapezoid(velocity, dx=dt, axis=0, initial=0)
    return position, velocity


@pytest.mark.parametrize("seed", [None, 1])
def test_strapdown_on_perfect_increments_follows_the_whole_flight(fly, seed):
    truth, scenario = fly("phoenix-sim", seed=seed), load_scenario("phoenix-sim")
    imu = scenario.sensors[0].model_copy(update={"instrument": Instrument(rate_hz=200)})
    stream = emulate(imu, truth, np.random.default_rng(0))
    delta_v, delta_angle = (stream.values[:, k : k + 3] @ imu.rot_body_from_sensor.T for k in (0, 3))
    centers = np.array([each.center_of_mass_m for each in scenario.vehicle.configurations()])
    levers = imu.position_m - centers[np.searchsorted(truth.segment_starts, stream.time - 0.0025)]
    position, velocity = strapdown(truth.planet, truth.at(0.0), delta_v, delta_angle, levers, 0.005)

    times = stream.time[19::20]
    true = truth.at(times)
    to_inertial = Rotation.from_rotvec(np.outer(times, truth.planet.spin))
    true_velocity = true.velocity_fixed + np.cross(truth.planet.spin, true.position_fixed)
    miss_m = np.linalg.norm(position[20::20] - to_inertial.apply(true.position_fixed), axis=1).max()
    miss_mps = np.linalg.norm(velocity[20::20] - to_inertial.apply(true_velocity), axis=1).max()
    print(f"largest errors: {miss_m:.3f} m, {miss_mps:.5f} m/s")
    assert miss_m < 1
    assert miss_mps < 0.01


def test_energy_lost_is_the_work_done_by_the_sensed_force(phoenix):
    """Jacobi's integral, in the rotating frame that the simulator does not use."""
    times, mars = np.linspace(0, 227, 22701), phoenix.planet
    state = phoenix.at(times)
    radius = np.linalg.norm(state.position_fixed, axis=1)
    sin_lat = state.position_fixed[:, 2] / radius
    potential = -mars.gm_m3ps2 / radius * (1 - mars.j2 * (3396e3 / radius) ** 2 * (3 * sin_lat**2 - 1) / 2)
    centrifugal = -((mars.rotation_radps * radius) ** 2) * (1 - sin_lat**2) / 2
    energy = np.sum(state.velocity_fixed**2, axis=1) / 2 + potential + centrifugal
    power = np.sum(attitudes(state).apply(state.force_body) * state.velocity_fixed, axis=1)
    assert energy[0] - energy[-1] > 1.5e7
    assert energy - energy[0] == pytest.approx(cumulative_trapezoid(power, times, initial=0), abs=2)


def test_ballistic_entry_matches_the_spherical_equations_of_motion(fly):
    """Christian, Verges and Braun's Eqs. 1 to 6, with their flight-path angle positive down."""
    changes = {
        "planet.j2": 0.0,
        "end_s": 200.0,
        "vehicle.segments": [{"name": "sphere", "start_s": -1.0, "drag_coefficient": 1.6}],
        "truth.segments": {},
        "truth.atmosphere": {"surface_density_kg_m3": 0.016, "scale_height_m": 9000.0},
    }
    end, spin = fly("fads-sim", changes).at(200.0), 7.0882181e-5

    def rates(_, state):
        r, _, lat, v, fpa, heading = state
        (sl, sf, sh), (cl, cf, ch) = np.sin([lat, fpa, heading]), np.cos([lat, fpa, heading])
        drag = 0.5 * 0.016 * np.exp((3392.33e3 - r) / 9000) * v**2 * 1.6 * 5.515 / 827
        g, outward = 4.282837e13 / r**2, spin**2 * r * cl
        speeding = -drag + g * sf - outward * (sf * cl + cf * sl * sh)
        diving = (g - v**2 / r) * cf - 2 * spin * v * cl * ch - outward * (cf * cl - sf * sl * sh)
        turning = (
            -(v**2) / r * cf * ch * sl / cl - 2 * spin * v * (sf / cf * cl * sh + sl) - outward * sl * ch / cf
        )
        return -v * sf, v * cf * ch / (r * cl), v * cf * sh / r, speeding, diving / v, turning / v

    start = [3522.2e3, *np.radians([161.78, -17.74]), 5399.0, *np.radians([12.0, 90 - 78.5])]
    r, lon, lat, speed, *_ = solve_ivp(rates, (0, 200), start, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    position = r * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    assert np.linalg.norm(end.position_fixed[0] - position) < 0.5
    assert np.linalg.norm(end.velocity_fixed[0]) == pytest.approx(speed, abs=0.02)


@pytest.mark.parametrize(("name", "seed"), [("fads-sim", 2), ("pathfinder-landing", None)])
def test_pressure_is_the_weight_of_the_air_above(fly, name, seed):
    truth = fly(name, seed=seed)
    state = truth.at(np.linspace(truth.start_s, truth.end_s, 5000))
    radius = np.linalg.norm(state.position_fixed, axis=1)
    gravity = np.linalg.norm(truth.planet.gravity(state.position_fixed), axis=1)
    weight = -cumulative_trapezoid(state.density * gravity, radius, initial=0)
    assert state.pressure == pytest.approx(state.pressure[0] + weight, rel=1e-3)
    assert state.temperature == pytest.approx(state.pressure / state.density * 0.04349 / 8.314462618)


def test_air_data_agree_with_the_attitude_the_wind_and_the_table(fly):
    calm = dict.fromkeys(["axial_hypersonic", "axial_supersonic", "normal"], 0.0)
    truth = fly("fads-sim", {"truth.dispersions": {**calm, "wind_sigma_mps": 30.0}, "end_s": 220.0}, seed=3)
    state = truth.at(np.linspace(90, 220, 500))
    u, v, w = attitudes(state).inv().apply(state.velocity_fixed - state.wind_fixed).T
    speed = np.sqrt(u**2 + v**2 + w**2)
    assert np.abs(state.wind_fixed).max() > 5
    assert state.alpha == pytest.approx(np.arctan2(w, u), abs=1e-9)
    assert state.beta == pytest.approx(np.arcsin(v / speed), abs=1e-9)
    assert state.mach == pytest.approx(speed / np.sqrt(1.335 * state.pressure / state.density))
    grid, load = load_scenario("fads-sim").vehicle.aero_grid(), 0.5 * state.density * speed**2 * 5.515 / 827
    assert -state.force_body[:, 0] == pytest.approx(load * grid.axial(state.mach, state.total_angle))
    normal = load * grid.normal(state.mach, state.total_angle) / np.hypot(v, w)
    swung = state.total_angle > 2e-3
    assert state.force_body[swung, 1:] == pytest.approx(-(normal * [v, w]).T[swung])


def test_trim_gives_the_lift_that_it_is_said_to(phoenix):
    state = phoenix.at(np.linspace(100, 170, 3000))
    force = attitudes(state).apply(state.force_body)
    along = state.velocity_fixed / np.linalg.norm(state.velocity_fixed, axis=1, keepdims=True)
    drag = -np.sum(force * along, axis=1)
    lift = np.sum((force + drag[:, None] * along) * state.position_fixed, axis=1) / 3.41e6
    assert lift.sum() / drag.sum() == pytest.approx(0.02, abs=0.002)


def test_mortar_kicks_and_then_the_parachute_inflates_as_a_square(phoenix):
    times = phoenix.events["mortar"] + np.linspace(-0.01, 0.13, 141)
    axial = phoenix.at(times).force_body[:, 0]
    assert np.trapezoid(axial - (axial[0] + axial[-1]) / 2, times) == pytest.approx(0.55, abs=0.005)
    fractions = np.array([0.25, 0.5, 1.0, 1.5])
    state = phoenix.at(phoenix.events["parachute"] + 0.53 * fractions)
    drag_area = -state.force_body[:, 0] * 572.74 / state.dynamic_pressure - state.axial_coefficient * 5.515
    assert drag_area == pytest.approx(0.587 * 109.36 * np.minimum(fractions, 1) ** 2, rel=0.01)


def test_swing_and_spin_are_as_stated_and_the_rate_never_jumps(nominal):
    truth = nominal("spirit-sim")
    assert truth.at([0.0, 200.0]).rate_body[:, 0] == pytest.approx(2 * 2 * np.pi / 60)
    # Circling holds the energy of a planar swing at 1/√2 of its amplitude.
    assert 12 / np.sqrt(2) - 0.5 < np.degrees(truth.at(np.arange(300, 330, 0.1)).total_angle.max()) < 12.5
    before, after = truth.at(truth.breaks - 1e-7), truth.at(truth.breaks + 1e-7)
    assert after.rate_body == pytest.approx(before.rate_body, abs=1e-5)


def test_contact_is_a_pulse_that_leaves_the_lander_at_rest_on_the_ground(phoenix):
    state = phoenix.at(np.linspace(phoenix.events["touchdown"], phoenix.end_s, 100))
    assert np.linalg.norm(state.force_body, axis=1).max() > 15
    assert np.linalg.norm(state.velocity_fixed[-1]) < 1e-3
    assert phoenix.ground.altitude(state.position_fixed)[-1] == pytest.approx(0, abs=0.01)


def test_a_parachute_that_never_opens_ends_in_a_crash(fly):
    truth = fly("fads-sim", {"truth.segments.mortar": {"speed_mps": 50.0}})
    assert np.isinf(truth.segment_starts).all()
    assert np.linalg.norm(truth.at(truth.events["touchdown"]).velocity_fixed) > 150


def test_a_seed_gives_one_flight(fly):
    first, again, other = (fly("fads-sim", {"end_s": 80.0}, seed).at(80.0) for seed in (5, 5, 6))
    assert np.array_equal(first.position_fixed, again.position_fixed)
    assert first.density != other.density


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"entry.fpa_deg": -3.0}, "skips out"),
        ({"entry.radius_m": 3390e3}, "below the ground"),
        ({"truth.segments.drogue": {"mach": 2.0}}, "no such segment"),
        ({"truth.segments.mortar.mach": 2.0}, "one condition"),
        ({"truth.atmosphere.scale_height_m": 8000.0}, "give one of"),
        ({"truth.atmosphere": {"density_kg_m3": [[0, 0.02], [10, 0.007]]}}, "Heights are in metres"),
        ({"vehicle.aerodynamics": None}, "needs .vehicle."),
    ],
)
def test_a_flight_that_cannot_be_flown_says_why(fly, changes, cause):
    with pytest.raises(InputError, match=cause):
        fly("fads-sim", changes)


def test_a_flight_that_never_lands_stops_at_the_stated_limit(fly, monkeypatch):
    monkeypatch.setattr("sensors.truth.simulator.MAX_FLIGHT_S", 50.0)
    with pytest.raises(InputError, match="not landed after 50 s"):
        fly("fads-sim")
