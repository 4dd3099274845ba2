"""Measures a MATLAB file from its headers, before any memory is spent on its values.

The layout is that of MathWorks' "MAT-File Format", for the versions from 5 to 7.
"""

import io
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from nav.errors import InputError
from sensors.tables import builder
from sensors.tables.arrays import Allowance

# Each cell, and each field of each struct, is an array of its own. It costs hundreds of bytes to read,
# though it may pack into less than one. In version 7.3 it also takes thirty times as long.
MAX_CELLS = 1_000_000
MAX_HDF5_CELLS = 100_000
MAX_FIELDS = 4096  # of one struct: SciPy compares each name with every other
MAX_DEPTH = 32

_HEADER_BYTES, _MATRIX, _COMPRESSED = 128, 14, 15
_VALUE_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC, _COMPLEX = 1, 2, 3, 4, 5, 15, 0x800
_BLOCK_BYTES = 2**16
_KEPT_BYTES = 256  # of each part of an array: enough for its flags, its dimensions or its name


class Budget:
    """What one file may still take of the limits on size."""

    def __init__(self, path: Path, most_cells: int) -> None:
        self._path, self._most_cells = path, most_cells
        self._cells = self._bytes = 0
        self._numbers = Allowance(path)

    def take_cells(self, count: int) -> None:
        self._cells += count
        if self._cells > self._most_cells:
            raise InputError(
                f"{self._path}: it holds at least {self._cells:,} cells and fields of structs, past the "
                f"limit of {self._most_cells:,}. Save each channel as one array of numbers"
            )

    def take_bytes(self, count: int) -> None:
        self._bytes += count
        if self._bytes > builder.MAX_BYTES:
            raise InputError(
                f"{self._path}: unpacked, it is past the limit of {builder.MAX_BYTES / 2**20:g} MiB"
            )

    def take_numbers(self, name: str, shape: Sequence[int]) -> None:
        if count := math.prod(shape):
            rows = max(shape, default=1)
            self._numbers.take(name, rows, count // rows)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"{self._path}: its cells or structs are nested past the limit of {MAX_DEPTH}")

    def check_fields(self, count: int) -> None:
        if count > MAX_FIELDS:
            raise InputError(f"{self._path}: a struct has {count:,} fields, past the limit of {MAX_FIELDS:,}")


class _Unpacking(io.RawIOBase):
    """The next `size` bytes of a file, unpacked as they are asked for."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._left, self._unpacker = file, size, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._unpacker.eof:
            if not (packed := self._unpacker.unconsumed_tail):
                packed = self._file.read(min(self._left, _BLOCK_BYTES))
                self._left -= len(packed)
            if unpacked := self._unpacker.decompress(packed, len(buffer)):
                buffer[: len(unpacked)] = unpacked
                return len(unpacked)
            if not packed:
                raise ValueError("a variable does not unpack")
        return 0


def check_variables(path: Path) -> int:
    """Refuses a file that is unsound or past a limit. Returns where its last whole variable ends."""
    budget, at, end = Budget(path, MAX_CELLS), _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
        while at + 8 <= end:
            file.seek(at)
            kind, size = struct.unpack(f"{order}II", file.read(8))
            if at + 8 + size > end:
                break
            at += 8 + size
            stream: IO[bytes] = file
            if kind == _COMPRESSED:
                stream = io.BufferedReader(_Unpacking(file, size), _BLOCK_BYTES)
                _, size = struct.unpack(f"{order}II", stream.read(8))
            budget.take_cells(1)
            budget.take_bytes(size)
            _Variable(stream, order, budget).check_array(size, 0)
    return at


class _Variable:
    """One variable's bytes, read once from the first to the last."""

    def __init__(self, stream: IO[bytes], order: str, budget: Budget) -> None:
        self._read, self._order, self._budget = stream.read, order, budget
        self._tag = struct.Struct(f"{order}II")
        self._name = ""

    def check_array(self, left: int, depth: int) -> None:
        """SciPy makes room for all elements before it reads one, and crashes on an unknown type."""
        self._budget.check_depth(depth)
        parts: list[bytes] = []
        flags = promised = 0
        while left > 0:
            tag = self._read(8)
            kind, size = self._tag.unpack(tag)
            if kind >> 16:  # a few bytes lie within their tag
                kind, size, stored = kind & 0xFFFF, kind >> 16, 0
            else:
                stored = size + -size % 8
            left -= 8 + stored
            if kind == _MATRIX and left >= 0 and not _CHAR <= flags & 0xFF <= _LAST_NUMERIC:
                promised -= 1
                if promised < 0:
                    raise ValueError("a variable has more elements than its dimensions allow")
                self.check_array(stored, depth + 1)
            elif kind in _VALUE_TYPES and left > -8 and len(parts) < 8:
                parts.append((self._start_of(stored) if stored else tag[4:])[:size])
                if len(parts) == 1:
                    (flags,) = struct.unpack_from(f"{self._order}I", parts[0])
                elif len(parts) >= 3:
                    promised += self._take(flags & 0xFF, parts, size, depth)
            else:
                raise ValueError("a variable's parts do not fit its class")
        needed = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        if promised > 0 or (_CHAR <= flags & 0xFF <= _LAST_NUMERIC and len(parts) != needed):
            raise ValueError("a variable's parts do not fit its class")

    def _take(self, of_class: int, parts: list[bytes], size: int, depth: int) -> int:
        """Charges for an array once its header is whole. Returns how many arrays it says that it holds.

        A header is the flags, the dimensions and the name. An object's goes on with its class. Then it and
        a struct's give the length of a field's name, and the names, which take `size` bytes.
        """
        if len(parts) != {_STRUCT: 5, _OBJECT: 6}.get(of_class, 3):
            return 0
        if of_class > _LAST_NUMERIC:  # a function or a newer object wraps one array
            self._budget.take_cells(1)
            return 1
        shape = struct.unpack(f"{self._order}{len(parts[1]) // 4}I", parts[1])
        count = math.prod(shape)
        self._name = self._name if depth else parts[2].decode("ascii", "replace")
        if of_class in (_STRUCT, _OBJECT):
            fields = size // max(struct.unpack(f"{self._order}I", parts[-2])[0], 1)
            self._budget.check_fields(fields)
            self._budget.take_cells(max(count, 1) * max(fields, 1))
            return count * fields
        if of_class == _CELL:
            self._budget.take_cells(count)
            return count
        if of_class == _CHAR:
            self._budget.take_bytes(4 * count)  # as NumPy holds text
        elif of_class != _SPARSE and self._name:  # the variable with no name is the bytes of MATLAB's objects
            self._budget.take_numbers(self._name, shape)
        return 0

    def _start_of(self, size: int) -> bytes:
        """Passes over a part, and keeps only its first bytes."""
        start = self._read(min(size, _KEPT_BYTES))
        for done in range(_KEPT_BYTES, size, _BLOCK_BYTES):
            self._read(min(size - done, _BLOCK_BYTES))
        return start
