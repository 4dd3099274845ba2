"""MATLAB files written byte by byte, since SciPy would need gigabytes to save the largest."""

import struct
import zlib

CELL, STRUCT, CHAR, DOUBLE = 1, 2, 4, 6


def part(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def array(of_class, shape, content, name=b""):
    flags, dimensions = struct.pack("<II", of_class, 0), struct.pack(f"<{len(shape)}I", *shape)
    return part(14, part(6, flags) + part(5, dimensions) + part(1, name) + content)


def field_names(count):
    return part(5, struct.pack("<I", 8)) + part(1, b"".join(b"f%06d\0" % each for each in range(count)))


NUMBER = array(DOUBLE, (1, 1), part(9, bytes(8)))


def save(path, *variables):
    packed = (zlib.compress(each) for each in variables)
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    path.write_bytes(header + b"".join(struct.pack("<II", 15, len(each)) + each for each in packed))
    return path
