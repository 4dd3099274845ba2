"""What every table of settings shares."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Table(BaseModel):
    """A table of a TOML file. A misspelt key is an error, not a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _unit_length(values: tuple[float, ...]) -> tuple[float, ...]:
    length = float(np.linalg.norm(values))
    if abs(length - 1) > 1e-3:
        raise ValueError(f"its length must be 1, not {length:.6g}")
    return values


Positive = Annotated[float, Field(gt=0, le=1e18)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Vector3 = tuple[float, float, float]
Direction = Annotated[Vector3, AfterValidator(_unit_length)]
Quaternion = Annotated[tuple[float, float, float, float], AfterValidator(_unit_length)]
