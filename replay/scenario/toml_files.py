"""Reading users' TOML files, with errors that name the file, the line and the cause."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

import configs
from nav.errors import InputError
from sensors.tables.text import read_text, shown

MAX_BYTES = 4_000_000
MAX_DEPTH = 32  # of tables and arrays within one another
MAX_KEYS = 200_000  # each part of a dotted key counts
_MAX_WORD = 1000  # characters in a number or an unquoted key
_MOST_PROBLEMS = 8
_TOO_DEEP = f"its tables or arrays are nested more than {MAX_DEPTH} deep, which is the limit"
# No quantifier here gives back what it took, and a string need not end, so the text is scanned once.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_ModelT = TypeVar("_ModelT", bound=BaseModel)


class NotTomlError(InputError):
    """Wrong syntax, as against TOML that is past a limit."""


def read_toml(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES // 10**6} MB, the limit for a TOML file")
    return parse_toml("\n".join(read_text(path).splitlines()), path)


def parse_toml(text: str, place: str | Path) -> dict[str, Any]:
    """All TOML that a user gives is parsed here, within the limits."""
    _check_keys(text, place)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{place}: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "escape" in str(error).lower() or "hex" in str(error) or "'\\'" in str(error):
            hint = ". Put a Windows path in 'single quotes', or write it with /"
        elif pasted := re.search(r"^[^#\"'\n]*([\xa0“”‘’−–])", text, re.MULTILINE):
            hint = f". The file has a {unicodedata.name(pasted[1]).lower()}, as pasted text does: retype it"
        raise NotTomlError(f"{place}: not valid TOML: {error}{hint}") from None
    _check_depth(table, place)
    return table


def parse_value(text: str, place: str) -> Any:
    """A value from the command line: TOML, or else plain text."""
    try:
        return parse_toml(f"value = {text}", place)["value"]
    except NotTomlError:
        return text


def split_key(dotted: str, place: str) -> list[str]:
    """The parts of a key that is given as text, as with `--set`."""
    parts = dotted.split(".")
    if len(parts) > MAX_DEPTH:
        raise InputError(f"{place}: a key has {len(parts):,} dotted parts, past the limit of {MAX_DEPTH}")
    return parts


def _check_keys(text: str, place: str | Path) -> None:
    """tomllib's time and memory grow as the square of a key's parts, and each part can cost a kilobyte."""
    bare = _STRING_OR_COMMENT.sub(
        lambda found: "s" * (found[0][0] != "#") + "\n" * found[0].count("\n"), text
    )

    def place_of(found: re.Match[str]) -> str:
        return f"{place}, line " + str(found.string.count("\n", 0, found.start()) + 1)

    packed = bare.replace(" ", "").replace("\t", "")
    # A number or a time has one dot at most, so a longer chain can only be a key.
    if key := re.search(rf"(?:\.[\w-]++){{{MAX_DEPTH},}}+", packed):
        split_key(key[0], place_of(key))
    if word := re.search(rf"(?<!\w)\w{{{_MAX_WORD + 1}}}", bare):
        raise InputError(f"{place_of(word)}: a number or key is past the limit of {_MAX_WORD:,} characters")
    keys = re.findall(r"(?<![\w.-])[\w.-]++(?==)|^\[\[?[\w.-]++\]\]?$", packed, re.MULTILINE)
    if (count := len(keys) + "".join(keys).count(".")) > MAX_KEYS:
        raise InputError(f"{place}: it has {count:,} keys and parts of keys, past the limit of {MAX_KEYS:,}")


def _check_depth(table: dict[str, Any], place: str | Path) -> None:
    level: list[Any] = [table]
    for _ in range(MAX_DEPTH + 1):
        values = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        level = [value for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(f"{place}: {_TOO_DEEP}")


def find_file(name: str, folders: Sequence[str | Path]) -> Path | None:
    """The first match in the folders: by the path as written, then by its last part in any letter case."""
    written = Path(name.replace("\\", "/")).expanduser()
    for folder in map(Path, folders):
        if not written.is_absolute() and (folder / written).exists():
            return folder / written
        if folder.is_dir():
            for path in sorted(folder.iterdir()):
                if path.name.lower() == written.name.lower() and len(written.parts) == 1:
                    return path
    return written if written.is_absolute() and written.exists() else None


def find_config(kind: str, name: str, folders: Sequence[str | Path]) -> Path:
    """A bundled file of `kind` by name, or the user's own by path."""
    bundled = configs.bundled(kind)
    path = bundled.get(name) or find_file(name, folders)
    if path is None:
        close = difflib.get_close_matches(name, bundled, n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"{name}: no such file, and not among the bundled {kind}: {', '.join(bundled)}.{guess}"
        )
    return path


def validate(model: type[_ModelT], table: Any, place: str | Path) -> _ModelT:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        lines = read_text(place).splitlines() if isinstance(place, Path) and place.is_file() else []
        # Each description searches the file. The branches of a union can repeat one problem.
        first = error.errors(include_url=False)[: 2 * _MOST_PROBLEMS]
        problems = dict.fromkeys(_describe(problem, table, lines, place) for problem in first)
        raise InputError("\n".join(list(problems)[:_MOST_PROBLEMS])) from None


def _describe(problem: Any, table: Any, lines: list[str], place: str | Path) -> str:
    keys = _keys_as_written(problem["loc"], table, missing=problem["type"] == "missing")
    if problem["type"] == "missing":
        cause = "is missing"
    elif problem["type"] == "extra_forbidden":
        cause = "is not a known setting"
    elif problem["type"] == "union_tag_not_found":
        cause = f"needs {problem['ctx']['discriminator']}"
    else:
        cause = problem["msg"].removeprefix("Value error, ")
        if isinstance(problem["input"], str | int | float):
            cause += f" (it is {problem['input']!r:.60})"
    line = _line_of(keys, lines)
    name = "".join(f"[{key}]" if isinstance(key, int) else f".{_key_shown(key)}" for key in keys).lstrip(".")
    return f"{place}{f', line {line}' if line else ''}: {name + ': ' if name else ''}{cause}"


def _key_shown(key: str) -> str:
    return key if key.isprintable() and len(key) <= 80 else shown(key)


def _keys_as_written(location: tuple[str | int, ...], table: Any, *, missing: bool) -> list[str | int]:
    """Pydantic's path to a problem, less the names that it gives to the branches of a union."""
    keys = []
    for depth, key in enumerate(location, start=1):
        try:
            table = table[key]
        except (KeyError, IndexError, TypeError):
            if not (missing and depth == len(location)):
                continue
        keys.append(key)
    return keys


def _line_of(keys: list[str | int], lines: list[str]) -> int | None:
    """The line of the deepest of `keys` that the text shows. tomllib keeps no positions."""
    section: list[str | int] = []
    entries: dict[str, int] = {}
    best, depth = None, 0
    for number, line in enumerate(lines, start=1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            if header[1] == "[[":
                entries[header[2]] = entries.get(header[2], -1) + 1
            parts, section = header[2].split(".", MAX_DEPTH), []
            for count, part in enumerate(parts, start=1):
                prefix = ".".join(parts[:count])
                section += [part, entries[prefix]] if prefix in entries else [part]
            path = section
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            path = [*section, *assignment[1].split(".")]
        else:
            continue
        if len(path) > depth and keys[: len(path)] == path:
            best, depth = number, len(path)
    return best
