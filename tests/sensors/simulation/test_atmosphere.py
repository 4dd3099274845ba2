"""The truth's air: its dispersions, and users' tables."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from nav.errors import InputError
from nav.settings.planets import Planet
from sensors.truth.atmosphere import HEIGHTS, disperse_air, monotone_cubic, nominal_air
from sensors.truth.profile_file import with_profile
from sensors.truth.settings import Dispersions, TruthAtmosphere


def air(**given):
    return nominal_air(
        TruthAtmosphere(**given), Planet.model_validate("mars"), 3390e3, np.array([0.0, 0.6, 0.8])
    )


def at(column, height):
    return np.interp(height, HEIGHTS, column)


def test_dispersions_have_their_stated_spreads():
    rng, calm = np.random.default_rng(0), air()
    spread = Dispersions(wind_sigma_mps=3.0, wind_walk_mps=0.7)
    draws = [disperse_air(calm, spread, 130e3, rng) for _ in range(300)]
    winds = np.array([[at(wind, [130e3, 30e3]) for wind in each.wind.T] for each in draws])
    assert winds[..., 0].std() == pytest.approx(3.0, rel=0.1)
    assert np.diff(winds).std() == pytest.approx(0.7 * np.sqrt(100), rel=0.1)
    assert np.std([at(each.table()[:, 0], 0) for each in draws]) == pytest.approx(0.03, rel=0.12)
    warming = np.log([at(each.temperature / calm.temperature, 0) for each in draws])
    assert warming.std() == pytest.approx(np.hypot(0.015, 0.007), rel=0.12)


def test_winds_aloft_have_their_spread_and_die_away_at_the_ground():
    rng, calm = np.random.default_rng(0), air()
    winds = np.array([disperse_air(calm, Dispersions(wind_aloft_mps=20), 130e3, rng).wind for _ in range(60)])
    assert winds[:, HEIGHTS > 40e3].std() == pytest.approx(20, rel=0.1)
    assert not winds[:, HEIGHTS <= 0].any()


@pytest.mark.parametrize("count", [2, 3, 40])
def test_profiles_are_interpolated_as_scipy_would(count):
    rng = np.random.default_rng(count)
    nodes, values = np.cumsum(rng.uniform(0.1, 2, count)), rng.integers(0, 5, count).astype(float)
    wanted = np.linspace(nodes[0], nodes[-1], 500)
    assert monotone_cubic(nodes, values, wanted) == pytest.approx(PchipInterpolator(nodes, values)(wanted))


def test_a_table_of_densities_and_winds_is_read_in_its_own_units(tmp_path):
    path = tmp_path / "air.csv"
    path.write_text("Altitude (km),rho [kg/m^3],wind_east_mps\n20,0.002,30\n0,0.016,10\n10,0.006,20\n")
    table = air(file=str(path)).table()
    assert np.exp(at(table[:, 0], [0, 10e3, 20e3, 30e3])) == pytest.approx(
        [0.016, 0.006, 0.002, 0.002 / 3], rel=1e-3
    )
    assert (at(table[:, 2], 5e3), at(table[:, 3], 5e3)) == (0, 15)


def test_a_table_of_temperatures_hangs_from_the_surface_pressure(tmp_path):
    path = tmp_path / "air.csv"
    path.write_text("height_m,temperature_k\n0,200\n50000,200\n")
    log_pressure = air(file=str(path), surface_pressure_pa=600.0).table()[:, 1]
    scale_height = 191.18 * 200 / 3.71
    assert np.exp(at(log_pressure, [0, 1e3])) == pytest.approx(
        [600, 600 * np.exp(-1e3 / scale_height)], rel=1e-3
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("height_m,pressure_pa\n0,600\n9000,200\n", "no column density_kg_m3"),
        ("height_m,density\n0,0.02\n9000,0\n", "line 3: density must be above 0"),
        ("height_m,density\n0,0.02\n5000,\n9000,0.007\n", "line 3: .* not a number"),
        ("height,density\n0,0.02\n90,1e-6\n", "height_km"),
        ("height_ft,density\n0,0.02\n9000,0.007\n", "must be in m or km"),
        ("height_m,density\n0,0.02\n9000,0.007\n9000,0.006\n", "two rows start with 9000"),
    ],
)
def test_a_bad_table_names_its_fault(tmp_path, text, cause):
    path = tmp_path / "air.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        air(file=str(path))


def test_a_units_row_may_repeat_a_columns_unit_but_not_contradict_it(tmp_path):
    path = tmp_path / "air.csv"
    path.write_text("height_km,density_kg_m3\nkm,kg/m3\n0,0.02\n9,0.007\n")
    given = TruthAtmosphere(file=str(path))
    assert [row[0] for row in with_profile(given, path).density_kg_m3] == [0, 9000]
    path.write_text("height_km,density_kg_m3\nm,kg/m3\n0,0.02\n9,0.007\n")
    with pytest.raises(InputError, match="not km and m"):
        with_profile(given, path)
