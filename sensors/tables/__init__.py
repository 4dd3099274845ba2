"""The one reader of users' tables, logs and archives. docs/tables.md says what it accepts."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sensors.tables.cells import Decimal
from sensors.tables.delimited import read_delimited
from sensors.tables.file import KnownSensor, TableFile
from sensors.tables.formats import binary_format
from sensors.tables.model import DataTable
from sensors.tables.pds import any_case, find_label, open_pds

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
        return format.open(path, progress)
    if label := find_label(path):
        return open_pds(path, label, progress)
    return TableFile.of(read_delimited(path, encoding, decimal, progress))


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
        self._read: dict[tuple[Path, str | None, Decimal | None], TableFile] = {}

    def add(self, name: str, file: TableFile) -> None:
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
        if name in self._given:
            return self._given[name]
        path = self._locate(name)
        key = (path.absolute(), encoding, decimal)
        if key not in self._read:
            self._read[key] = open_tables(path, encoding=encoding, decimal=decimal, progress=progress)
        return self._read[key]
