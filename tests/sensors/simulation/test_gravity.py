"""Gravity files, and the truth's evaluation of them."""

import numpy as np
import pytest
from scipy.special import factorial, lpmv

from nav.errors import InputError
from nav.settings.planets import Planet
from sensors.gravity_file import read_harmonics
from sensors.truth.gravity import Field

HEADER = "0.3396D+04, 0.4282837E+05, 0.0, 2, 2, {}, 0.0, 0.0\r\n"
ROWS = "2, 0, {}, 0, 0, 0\r\n2, 1, 0, 0, 0, 0\r\n2, 2, 0, 0, 0, 0\r\n"
J2_ALONE = HEADER.format(0) + ROWS.format(-1.9566e-3)


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "field.tab").write_text(text)
        return tmp_path / "field.tab"

    return write


def test_the_real_field_is_read_whole_or_in_part(data):
    whole, part = (read_harmonics(data / "mars" / "jgmro_095a_sha.tab", degree) for degree in (None, 4))
    assert (len(whole.cosine), whole.radius_m) == (96, 3396e3)
    assert whole.gm_m3ps2 == pytest.approx(4.282837e13, rel=1e-6)
    assert -np.sqrt(5) * whole.cosine[2][0] == pytest.approx(1.9566e-3, rel=1e-4)
    assert (part.cosine, part.sine) == (whole.cosine[:5], whole.sine[:5])


def test_gravitation_is_the_slope_of_the_potential_of_the_turning_planet(data):
    field = read_harmonics(data / "mars" / "jgmro_095a_sha.tab", 40)
    n, m = np.tril_indices(41)
    norm = (-1.0) ** m * np.sqrt(np.where(m, 2, 1) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
    cosine, sine = np.concatenate(field.cosine), np.concatenate(field.sine)

    def potential(position):
        r, lon = np.linalg.norm(position), np.arctan2(position[1], position[0]) - 1e-3 * 500
        waves = cosine * np.cos(m * lon) + sine * np.sin(m * lon)
        return field.gm_m3ps2 / r * np.sum((3396e3 / r) ** n * norm * lpmv(m, n, position[2] / r) * waves)

    points = np.array([[2e6, -2.5e6, 1.2e6], [-1e6, 0.4e6, -3.25e6], [3.4e6, 0, 0]])
    slopes = [
        [(potential(at + step) - potential(at - step)) / 60 for step in 30 * np.eye(3)] for at in points
    ]
    assert Field(field, 1e-3).gravitation(np.full(3, 500.0), points) == pytest.approx(
        np.array(slopes), abs=1e-8
    )


def test_an_unnormalised_j2_gives_the_closed_form_even_at_the_pole(written):
    points = np.array([[0, 0, 3.38e6], [2e6, 1e6, -2.6e6]])
    flown = Field(read_harmonics(written(J2_ALONE)), 7e-5).gravitation(np.array([0.0, 99.0]), points)
    assert flown == pytest.approx(Planet.model_validate("mars").gravitation(points), abs=1e-12)


def test_the_truth_flies_in_the_field_that_it_is_given(fly, written):
    def flown(text):
        field = {"planet.gravity_file": str(written(text))} if text else {}
        return fly("fads-sim", {"end_s": 60.0, **field}).at(59.995).position_fixed

    from_file, closed_form, spherical = map(flown, (J2_ALONE, None, HEADER.format(1) + ROWS.format(0)))
    assert np.linalg.norm(from_file - closed_form) < 0.01
    assert np.linalg.norm(from_file - spherical) > 10


@pytest.mark.parametrize(
    ("text", "degree", "cause"),
    [
        ("", None, "not a SHADR header"),
        ("PDS_VERSION_ID = PDS3\n", None, "line 1: .* This is the label"),
        (J2_ALONE, 3, "from 2 to 2, not 3"),
        (HEADER.format(2), None, "normalisation must be"),
        (HEADER.format(1) + ROWS.format("nan"), None, "line 2: expected a degree"),
        (HEADER.format(1) + "2, 0, 0, 0\n", None, "no row for degree 2, order 1"),
        (HEADER.format(1) + "2, 0, 0, 0\n" * 2, None, "line 3: .* repeated"),
        (HEADER.format(1) + "2, 3, 0, 0\n", None, "line 2: there is no harmonic"),
    ],
)
def test_a_bad_file_names_its_fault(written, text, degree, cause):
    with pytest.raises(InputError, match=cause):
        read_harmonics(written(text), degree)
