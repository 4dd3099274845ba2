"""Users' text files, in whichever encoding and with whichever line ends they were saved."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from nav.errors import InputError
from sensors.tables.formats import binary_format

MAX_TEXT_BYTES = 16 * 2**20
MAX_LINE_CHARACTERS = 2**16
_CHUNK_CHARACTERS = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive: save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\x89MCAP": "a recording, not a text file",
    b"FMT, 128,": "an ArduPilot log as text: give the .bin that it was made from",
}
_BINARY = "this is binary data, not text. `edlnav hil decode` reads device captures"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits are the same in every code page, so a wrong guess here can garble a name but never a number.
codecs.register_error("edlnav-1252", _as_windows_1252)


class Chunk(NamedTuple):
    first_line: int  # counted from 1
    lines: list[str]


def shown(text: str, longest: int = 40) -> str:
    """A user's text for a message: quoted, short, and without control characters."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def read_text(path: Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole of a small text file, without a byte-order mark and with "\\n" line ends."""
    if format := binary_format(Path(path)):
        raise InputError(
            f"{path}: this {format.name} holds data, not settings. `edlnav init` drafts a scenario for it"
        )
    with _opened(Path(path), max_bytes, None) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def read_chunks(path: Path, max_bytes: int, encoding: str | None = None) -> Iterator[Chunk]:
    """The lines of a text file, about a megabyte at a time."""
    with _opened(path, max_bytes, encoding) as file:
        first_line, unfinished = 1, ""
        while text := file.read(_CHUNK_CHARACTERS):
            # Joined files hold marks in the middle, and a logger that loses power leaves NULs.
            for stray in "\ufeff\x00\x1a":
                text = text.replace(stray, "")
            *lines, unfinished = (unfinished + text).split("\n")
            if len(unfinished) > MAX_LINE_CHARACTERS or max(map(len, lines), default=0) > MAX_LINE_CHARACTERS:
                at = next(i for i, line in enumerate([*lines, unfinished]) if len(line) > MAX_LINE_CHARACTERS)
                raise InputError(
                    f"{path}, line {first_line + at}: the limit is {MAX_LINE_CHARACTERS:,} characters a line"
                )
            yield Chunk(first_line, lines)
            first_line += len(lines)
        if unfinished:
            yield Chunk(first_line, [unfinished])


@contextmanager
def _opened(path: Path, max_bytes: int, encoding: str | None) -> Iterator[io.TextIOWrapper]:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path}: {size:,} bytes is past the limit of {max_bytes / 2**20:g} MiB")
        with path.open("rb") as raw:
            encoding = encoding or _encoding(path, raw.read(4096))
            raw.seek(0)
            errors = "edlnav-1252" if encoding == "utf-8" else "replace"
            yield io.TextIOWrapper(raw, encoding=encoding, errors=errors)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as {shown(str(encoding))} text: {error}") from None


def why_no_rows(path: Path) -> str:
    """Of a file in which no number was found. It may be binary data that passed for UTF-16 or a code page."""
    with path.open("rb") as file:
        head = file.read(4096)
    unmarked = not head.startswith(tuple(mark for mark, _ in _MARKS))
    if unmarked and (0 in head or head.decode(errors="replace").count("\ufffd") > len(head) / 3):
        return _BINARY
    return (
        "there are no rows of numbers"
        if head.strip(b"\xef\xbb\xbf\xff\xfe \t\r\n\0")
        else "the file is empty"
    )


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(0 < byte < 9 or 13 < byte < 26 for byte in head) > max(2, len(head) / 100):
        raise InputError(f"{path}: {_BINARY}")
    return "utf-8"
