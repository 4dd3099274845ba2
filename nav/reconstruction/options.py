"""What a user may choose about a reconstruction. Each field is the flag of the same name."""

from typing import Annotated

from pydantic import Field

from nav.settings.schema import Positive, Table

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
FixSigma = Annotated[float, Field(ge=0.01, le=1e6)]


class Options(Table):
    passes: int = Field(8, ge=1, le=50)
    fix: bool | None = None  # left out, it is applied if the recording ends on the ground at a surveyed site
    site: tuple[Latitude, Longitude] | None = None  # degrees
    site_radius: Positive | None = None
    fix_sigma: tuple[FixSigma, FixSigma] | None = None  # horizontal, vertical
    cutoff: float = Field(5.0, ge=0.05, le=1e4)  # Hz
    molar_mass: float | None = Field(None, ge=1, le=200)  # g/mol
    base_drag: bool | None = None
    wind_sigma: float = Field(
        10.0, ge=0, le=200
    )  # m/s in each direction, where the filter has no wind states
    mortar: float | None = None  # s
    surface_density: float | None = Field(None, gt=0, le=100)
    surface_temperature: float | None = Field(None, ge=20, le=1000)
    parachute_height: float = Field(1000.0, gt=0, le=1e5)


class Unavailable(Exception):
    """This recording cannot give a product. The message says why."""
