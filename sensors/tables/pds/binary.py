"""The numbers in a binary field (PDS Standards Reference, version 3, appendix C)."""

import numpy as np
from numpy.typing import NDArray

from nav.arrays import Array
from sensors.tables.pds.layout import BitPattern, Field

Bytes = NDArray[np.uint8]  # a row for each record


def decode(records: Bytes, field: Field) -> Array:
    """As stored, before scale and offset. NaN where the bits are one of the field's constants."""
    stored = records[:, field.start : field.stop]
    if field.coding in ("vax", "vaxg"):  # 16-bit words, each low byte first, the most significant first
        stored = stored[:, np.arange(field.size) ^ 1]
    elif field.little_endian:
        stored = stored[:, ::-1]
    bits, width = _bits(stored, field)
    with np.errstate(all="ignore"):
        values = _value(bits, width, field)
        for constant in field.absent:
            if isinstance(constant, BitPattern):
                values[bits == constant % 2**width] = np.nan
            elif isinstance(constant, float) and width == 32 and field.coding not in ("signed", "unsigned"):
                # A label writes in decimal what the field holds to 24 bits, or to as few as 21 for IBM.
                values[np.isclose(values, constant, rtol=1e-6 if field.coding == "ibm" else 1e-7, atol=0)] = (
                    np.nan
                )
    return values


def _bits(stored: Bytes, field: Field) -> tuple[NDArray[np.uint64], int]:
    width = 8 * field.size
    if field.bits:
        first, last = field.bits
        width = last - first
        chosen = np.unpackbits(stored[:, first // 8 : (last + 7) // 8], axis=1)[:, first % 8 :][:, :width]
        stored = np.packbits(np.pad(chosen, ((0, 0), (-width % 8, 0))), axis=1)
    padded = np.zeros((len(stored), 8), dtype=np.uint8)
    padded[:, 8 - stored.shape[1] :] = stored
    bits = padded.view(">u8")[:, 0].astype(np.uint64)
    return (bits if field.mask is None else bits & np.uint64(field.mask % 2**64)), width


def _value(bits: NDArray[np.uint64], width: int, field: Field) -> Array:
    if field.coding == "unsigned":
        return bits.astype(float)
    if field.coding == "signed":
        return ((bits << (64 - width)).view(np.int64) >> (64 - width)).astype(float)
    if field.coding == "ieee":
        return bits.astype(f"u{field.size}").view(f"f{field.size}").astype(float)
    exponent_bits = {"vax": 8, "vaxg": 11, "ibm": 7}[field.coding]
    fraction_bits = width - 1 - exponent_bits
    sign = np.where(bits >> (width - 1), -1.0, 1.0)
    biased = ((bits >> fraction_bits) & (2**exponent_bits - 1)).astype(np.int32)
    exponent = biased - 2 ** (exponent_bits - 1)
    fraction = (bits & (2**fraction_bits - 1)) / 2**fraction_bits
    if field.coding == "ibm":
        return sign * np.ldexp(fraction, 4 * exponent)
    # With no exponent, a VAX number is zero, or else the reserved operand.
    return np.where(biased > 0, sign * np.ldexp(1 + fraction, exponent - 1), np.where(sign > 0, 0.0, np.nan))
