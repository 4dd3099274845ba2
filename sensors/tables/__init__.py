"""The one reader of users' tables, logs and archives. docs/tables.md says what it accepts."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path

from nav.errors import InputError
from sensors.tables.arrays import decoding
from sensors.tables.builder import check_size
from sensors.tables.cells import Decimal
from sensors.tables.delimited import read_delimited
from sensors.tables.file import KnownSensor, TableFile
from sensors.tables.formats import Format, binary_format
from sensors.tables.joining import joined_file
from sensors.tables.model import DataTable
from sensors.tables.pds import any_case, find_label, open_pds
from sensors.tables.text import shown

__all__ = ["KnownSensor", "TableFile", "TableFiles", "open_tables", "read_table"]


def open_tables(
    path: Path | str,
    *,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    progress: Callable[[int], None] = lambda rows: None,
) -> TableFile:
    """The format is recognised by content. `progress` hears the number of rows so far, now and then."""
    path = any_case(Path(path)) or Path(path)
    if path.name == "metadata.yaml" and path.is_file():  # it lists the files of a ROS 2 bag
        path = path.parent
    if format := binary_format(path):
        return _open_binary(path, format, progress)
    if label := find_label(path):
        return open_pds(path, label, progress)
    return TableFile.of(read_delimited(path, encoding, decimal, progress))


def _open_binary(path: Path, format: Format, progress: Callable[[int], None]) -> TableFile:
    check_size(path)
    try:
        importlib.import_module(format.library or "sensors")
    except ImportError:
        raise InputError(
            f"{path}: reading this {format.name} needs {format.library}. "
            "Install it with: pip install 'edlnav[logs]'"
        ) from None
    with decoding(path, format.name):
        reader = importlib.import_module(f"sensors.tables.{format.module}")
        file: TableFile = reader.read(path, format.name, progress)
    if not file.topics:
        causes = [f"topic {shown(topic, 80)} {why}" for topic, why in file.undecoded.items()] or file.notes
        raise InputError(
            f"{path}: this {format.name} holds no rows of numbers"
            + " that can be read" * bool(file.undecoded)
            + "".join(f": {cause}" for cause in causes[:1])
            + (f". {len(file.undecoded) - 1} more cannot be read" if len(file.undecoded) > 1 else "")
        )
    return file


def read_table(
    path: Path | str,
    *,
    topic: str | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    progress: Callable[[int], None] = lambda rows: None,
) -> DataTable:
    """Every column of a file's only table, or of the one that `topic` names."""
    return open_tables(path, encoding=encoding, decimal=decimal, progress=progress).table(topic)


class TableFiles:
    """The files of one flight. Each is read once, however many sensors it holds."""

    def __init__(self, locate: Callable[[str], Path] = Path) -> None:
        self._locate = locate
        self._given: dict[str, TableFile] = {}
        self._read: dict[tuple[tuple[Path, ...], str | None, Decimal | None], TableFile] = {}

    def add(self, name: str, file: TableFile) -> None:
        """Have this name stand for a recording that is already read, with any later parts of it."""
        self._given[name] = file

    def open(
        self,
        name: str,
        *,
        continued_in: Sequence[str] = (),
        encoding: str | None = None,
        decimal: Decimal | None = None,
        progress: Callable[[int], None] = lambda rows: None,
    ) -> TableFile:
        """`continued_in` names the later parts, in order, of a recording that was split."""
        if name in self._given:
            return self._given[name]
        paths = [self._locate(each) for each in (name, *continued_in)]
        key = (tuple(path.absolute() for path in paths), encoding, decimal)
        if key not in self._read:
            parts = (
                open_tables(each, encoding=encoding, decimal=decimal, progress=progress) for each in paths
            )
            self._read[key] = joined_file(parts)
        return self._read[key]
