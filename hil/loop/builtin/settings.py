"""The scenario's `[computer]` table: when each command is fired, and how the engines are flown."""

from itertools import pairwise
from typing import Literal

from pydantic import Field, model_validator

import configs
from bus.messages import Message
from nav.errors import InputError
from nav.settings.schema import NonNegative, Positive, Table
from replay.scenario.toml_files import validate


class TimeToGo(Table):
    """Pathfinder's scheme: a second reading of the deceleration tells how steep the entry is."""

    first_mps2: Positive  # the clock starts when the deceleration rises through this
    wait_s: Positive  # from then to the second reading
    table: list[tuple[Positive, Positive]] = Field(min_length=2)  # second reading, and the time from it

    @model_validator(mode="after")
    def _is_ordered(self) -> "TimeToGo":
        if any(later[0] <= earlier[0] for earlier, later in pairwise(self.table)):
            raise ValueError("the readings in the table must rise")
        return self


class Trigger(Table):
    """Commands are fired in order, each once `after_s` has passed and any one of its conditions holds."""

    after_s: NonNegative = 0.0  # since the command before, or since entry
    deceleration_mps2: Positive | None = None  # on the way down from its peak
    time_to_go: TimeToGo | None = None
    backup_s: Positive | None = None  # counts as `after_s` does, and is used if the deceleration is in doubt
    altitude_m: NonNegative | None = None
    braking_mps2: Positive | None = None  # then `altitude_m` is where this much braking would stop the fall
    sink_mps: float | None = None  # the descent has slowed to this

    @model_validator(mode="after")
    def _brakes_to_an_altitude(self) -> "Trigger":
        if self.braking_mps2 and self.altitude_m is None:
            raise ValueError("braking_mps2 needs altitude_m")
        return self


class Descent(Table):
    """Brake evenly to `speed_mps` by `height_m`, and hold that speed to the ground."""

    speed_mps: Positive
    height_m: NonNegative
    max_tilt_deg: float = Field(30.0, gt=0, le=60)
    sink_time_s: Positive = 1.0  # in which an error of the sink rate is taken out
    drift_time_s: Positive = 2.5  # the same, of the speed across the ground


class ComputerSettings(Table):
    format: Literal[1] = 1
    # For the lesson. It ignores the trust level, takes the range times the cosine of its tilt for its
    # altitude, and once that is negative believes that it has landed.
    naive: bool = False
    max_sigma_m: Positive = 50.0  # an altitude less sure than this, as before radar lock, fires nothing
    commands: dict[str, Trigger]
    descent: Descent | None = None


def read_settings(hello: Message) -> ComputerSettings:
    place = f"{hello['scenario']}: [computer]"
    if hello["computer"] is None:
        raise InputError(
            f"{hello['scenario']}: the built-in computer needs settings. Write a [computer] table, or name "
            f"a file of them with --set computer=NAME (bundled: {', '.join(configs.bundled('computers'))})"
        )
    settings = validate(ComputerSettings, hello["computer"], place)
    for name in settings.commands:
        if name not in hello["commands"]:
            raise InputError(f"{place}: the vehicle has no command {name!r}, only {hello['commands']}")
    if settings.descent and not hello["engine"]:
        raise InputError(f"{place}: descent needs an engine, and the scenario has no [truth.engine]")
    return settings
