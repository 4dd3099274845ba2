"""Reads a spherical-harmonic gravity field in the Planetary Data System's SHADR format."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nav.errors import InputError
from nav.settings.planets import Harmonics

MAX_DEGREE = 1500  # a little above this, Legendre functions underflow in double precision
_LONGEST_LINE = 1000


class _Header(NamedTuple):
    radius_m: float
    gm_m3ps2: float
    degree: int
    order: int
    normalised: bool


def read_harmonics(path: Path, degree: int | None = None) -> Harmonics:
    """The field up to `degree`, or all of it."""
    lines = _lines(Path(path))
    header = _header(*next(lines, (f"{path}", "")))
    degree = header.degree if degree is None else degree
    if not 2 <= degree <= min(header.degree, MAX_DEGREE):
        raise InputError(
            f"{path}: gravity_degree must be from 2 to {min(header.degree, MAX_DEGREE)}, not {degree}"
        )
    cosine, sine = ([[0.0] * (n + 1) for n in range(degree + 1)] for _ in range(2))
    cosine[0][0] = 1.0
    missing = {(n, m) for n in range(2, degree + 1) for m in range(min(n, header.order) + 1)}
    for place, line in lines:
        n, m, c, s = _row(place, line)
        if 2 <= n <= degree and (n, m) not in missing:
            raise InputError(f"{place}: degree {n}, order {m} is repeated, or beyond the header's order")
        if 1 <= n <= degree:
            factor = 1.0 if header.normalised else _normaliser(place, n, m)
            cosine[n][m], sine[n][m] = c * factor, s * factor
            missing.discard((n, m))
        if not missing:
            return Harmonics(gm_m3ps2=header.gm_m3ps2, radius_m=header.radius_m, cosine=cosine, sine=sine)
    raise InputError(
        "{}: there is no row for degree {}, order {}. Is the file cut short?".format(path, *min(missing))
    )


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, with its place for a message."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if line.strip():
                    yield f"{path}, line {number}", line
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _numbers(line: str, count: int) -> list[float] | None:
    try:
        numbers = [float(cell) for cell in line.upper().replace("D", "E").replace(",", " ").split()[:count]]
    except ValueError:
        return None
    return numbers if len(numbers) == count and all(map(math.isfinite, numbers)) else None


def _header(place: str, line: str) -> _Header:
    numbers = _numbers(line, 6)
    if numbers is None or min(numbers[:2]) <= 0 or max(numbers[:2]) > 1e18 or numbers[3] < 2:
        advice = " This is the label: name the table beside it." if "PDS_VERSION_ID" in line else ""
        raise InputError(
            f"{place}: not a SHADR header, which holds the reference radius, GM, its sigma, the degree, "
            f"the order and the normalisation.{advice}"
        )
    radius, gm, _, degree, order, normalisation = numbers
    if normalisation not in (0, 1):
        raise InputError(f"{place}: the normalisation must be 0 (none) or 1 (full), not {normalisation:g}")
    metres = 1e3 if radius < 1e5 else 1.0  # the standard says kilometres, but some fields are in metres
    if gm * metres**3 > 1e18:
        raise InputError(f"{place}: the radius is in kilometres, so GM must be in km³/s², not {gm:g}")
    return _Header(radius * metres, gm * metres**3, int(degree), int(order), normalisation == 1)


def _row(place: str, line: str) -> tuple[int, int, float, float]:
    numbers = _numbers(line, 4)
    if numbers is None:
        raise InputError(
            f"{place}: expected a degree, an order and two coefficients, not {line.strip()!r:.60}"
        )
    n, m, c, s = numbers
    if not (n.is_integer() and m.is_integer() and 0 <= m <= n):
        raise InputError(f"{place}: there is no harmonic of degree {n:g} and order {m:g}")
    return int(n), int(m), c, s


def _normaliser(place: str, n: int, m: int) -> float:
    log_ratio = math.lgamma(n + m + 1) - math.lgamma(n - m + 1)
    if log_ratio > 1400:
        raise InputError(f"{place}: coefficients of degree {n} are too small to hold without normalisation")
    return math.exp(log_ratio / 2) / math.sqrt((2 if m else 1) * (2 * n + 1))
