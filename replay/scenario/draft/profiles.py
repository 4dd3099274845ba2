"""What is known of a table beforehand: a logger's profile, or the columns that the user names."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

import configs
from nav.errors import InputError
from nav.settings.schema import Positive, Table
from replay.scenario.draft.channels import DERIVED_COST, ROLES, Basis, Channel, Record, Role
from replay.scenario.toml_files import read_toml, validate
from sensors.tables.model import Column, DataTable
from sensors.tables.text import shown
from sensors.tables.units import UNITS, is_unit, known_unit


class Known(Table):
    """Columns whose meaning is known. A minus before a name reverses that column."""

    role: Role
    columns: tuple[str, ...]  # none: there is no such sensor
    unit: str | None = None  # left out, the header or the values decide
    scale: Positive = 1.0
    derived: bool = False
    file: str = "*"  # a pattern for the file's name, where the header is not enough

    @model_validator(mode="after")
    def _fits_its_role(self) -> "Known":
        dimension, widths = ROLES[self.role]
        if len(self.columns) not in (0, *widths):
            raise ValueError(f"{self.role} takes {' or '.join(map(str, widths))} column(s)")
        if self.unit and not known_unit(self.unit, dimension):
            raise ValueError(f"the unit of {self.role} is one of: {', '.join(UNITS[dimension]) or 'none'}")
        return self

    def channel(self, record: Record, basis: Basis, cost: float = 0.0) -> Channel | None:
        found = [_column(record.table, name.removeprefix("-")) for name in self.columns]
        columns = [each for each in found if each and (each.holds == "number" or self.role == "time")]
        if (
            not columns
            or len(columns) < len(found)
            or not fnmatch(record.table.path.name.lower(), self.file.lower())
        ):
            return None
        unit = known_unit(self.unit, ROLES[self.role][0]) if self.unit else None
        signs = tuple(-1.0 if name.startswith("-") else 1.0 for name in self.columns)
        cost += DERIVED_COST * self.derived
        return Channel(self.role, record, columns, basis, cost, self.derived, unit, self.scale, signs)


class Profile(Table):
    format: Literal[1]
    name: str = Field(min_length=1, max_length=80)
    # It is this logger's table if the header holds every name in one of these lists.
    headers: tuple[tuple[str, ...], ...] = Field(min_length=1)
    channels: tuple[Known, ...] = Field(min_length=1)  # within a role, the best first

    def recognises(self, table: DataTable) -> bool:
        return any(all(_column(table, name) for name in header) for header in self.headers)

    def channels_of(self, record: Record) -> list[Channel]:
        """Several entries may name the same columns: the first that applies holds."""
        found: list[Channel] = []
        for rank, known in enumerate(self.channels):
            channel = known.channel(record, "profile", 0.01 * rank - 2)
            if channel and not any(map(channel.shares_columns, found)):
                found.append(channel)
        return found


def user_folder() -> Path:
    """Path.expanduser would raise for a user who has no home."""
    home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111
    return Path(home, "edlnav", "loggers")


def load_profiles(named: Sequence[str] = ()) -> list[Profile]:
    """Those named, then the user's own, then the bundled ones. The first to recognise a table reads it."""
    known = {path.stem: path for path in sorted(user_folder().glob("*.toml"))}
    known |= {name: path for name, path in configs.bundled("loggers").items() if name not in known}
    for name in named:
        if name not in known and not Path(name).is_file():
            raise InputError(f"--logger {name}: no such file, and not one of {', '.join(known)}")
    paths = [*(known.get(name) or Path(name) for name in named), *known.values()]
    return [validate(Profile, read_toml(path), path) for path in paths]


def parse_uses(texts: Iterable[str], files: Sequence[str] = ()) -> list[Known]:
    """Each is ROLE=[FILE:]COLUMN[,COLUMN,COLUMN][:UNIT[*SCALE]], or ROLE=none."""
    uses = []
    for text in texts:
        role, _, rest = (part.strip() for part in text.partition("="))
        if role not in ROLES or not rest:
            raise InputError(
                f"--use {text}: write ROLE=COLUMNS or ROLE=COLUMNS:UNIT, as in accel=ax,ay,az:g. "
                f"The roles are {', '.join(ROLES)}"
            )
        table: dict[str, object] = {"role": role}
        file, _, columns = rest.partition(":")
        if columns and Path(file).name in files:
            table["file"], rest = glob.escape(Path(file).name), columns
        elif (match := re.fullmatch(r"(.+\.[A-Za-z]{2,4}):(.+)", rest)) and not is_unit(
            match[2].split("*")[0]
        ):
            table["file"], rest = Path(match[1]).name, match[2]  # a pattern
        if match := re.fullmatch(r"(.+):([^:*]*)(?:\*([\d.eE+-]+))?", rest):
            rest, table["unit"] = match[1], match[2] or None
            table["scale"] = _number(match[3] or "1", text)
        table["columns"] = [] if rest == "none" else [name.strip() for name in rest.split(",")]
        uses.append(validate(Known, table, f"--use {text}"))
    return uses


def _number(text: str, use: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--use {use}: {shown(text)} is not a number") from None


def _column(table: DataTable, name: str) -> Column | None:
    """By its heading, with or without the unit, or by its number. Of repeated names, the last."""
    for column in reversed(table.columns):
        if column.name and _folded(name) in (
            _folded(column.name),
            _folded(f"{column.name}{column.unit or ''}"),
        ):
            return column
    return table.columns[int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(table.columns) else None


def _folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())
