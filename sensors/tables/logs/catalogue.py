"""What a format's messages hold, and in which units, by the TOML file of that format beside this module.

`[units]` gives units by a pattern for the message type, and within it by a pattern for the field.
`[delays]` names, by a pattern for the topic, the parameters that may state a sensor's delay in milliseconds.
`pitots` is a pattern for the topics of airspeed sensors, which are named but not offered.

Each of `[[sensors]]` has a `kind`, a pattern for its message `type`, and keys of `[sensors.table]`, in which:

- "a|b" is the first of those fields that is there and not all zeros;
- a quantity with a `type` of its own comes from that message, of the same instance if there is one;
- `valid` may name the two fields that hold a sensor's limits;
- `habit` gives the `unit` in which a known driver sends readings `above` any that the format's unit allows;
- a test of rows is left out if its field is absent, and so is a `drop_rows` that would leave nothing.

A sensor is offered for each topic that has its fields and two rows that pass its tests, and whose name
fits its pattern `topics`, if it has one. Accuracies, a climb and gyros may be absent. Its other keys are:

- `derived`: true, or a pattern for the topics of which it is;
- `direction_assumed`: true, or the field without which the message does not say which way it points;
- `datums`: the fields of a receiver's heights above the `ellipsoid` and above `sea_level`, and of their
  difference, `sea_level_less_ellipsoid`. They tell what its `height` is above, and where the geoid lies;
- `delay_from`: the field from which a stated delay counts, if not from the topic's time.
"""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any


@cache
def load_catalogue(name: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8"))


def documented_unit(catalogue: str, type: str, field: str) -> str | None:
    for types, units in load_catalogue(catalogue)["units"].items():
        if re.fullmatch(types, type):
            for fields, unit in units.items():
                if re.fullmatch(rf"(.*\.)?({fields})", field):
                    return str(unit)
    return None
