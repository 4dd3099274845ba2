"""The one state machine of every aiding value. docs/trust.md draws it."""

from typing import NamedTuple

from nav.compiler import kernel
from nav.kernels.detectors import Mode


class Evidence(NamedTuple):
    """What the tests of one sample have found."""

    frozen: bool  # its reading repeats while the vehicle moves
    lost_lock: bool  # it comes after a long silence
    passes_gate: bool  # which a first lock may try only once it is confirmed
    returned: bool  # most of the error for which it was rejected has gone
    ground_step: bool  # it is a range, and the ground could have made its error
    timed_out: bool  # it has not been fused for `recover_s`
    biased: bool  # its fused innovations have a mean that is far from zero
    outvoted: bool  # two independent accounts confirm the estimate in the direction that it disputes
    may_reset: bool  # the filter can be reset onto its kind of source, and no other aid opposes it


@kernel
def next_mode(mode: int, evidence: Evidence) -> int:
    if evidence.frozen:
        return Mode.FAULTY.value
    if evidence.lost_lock:
        mode = Mode.ACQUIRING.value
    if is_fused(mode):
        if not evidence.passes_gate:
            return Mode.REJECTED.value
        must_reset = evidence.biased and _blame(evidence) == Mode.RESET.value
        return Mode.RESET.value if must_reset else Mode.FUSING.value
    # A gate that has merely widened around an error does not clear it.
    if evidence.passes_gate and (evidence.returned or mode == Mode.ACQUIRING.value):
        return Mode.FUSING.value
    if mode == Mode.REJECTED.value and evidence.ground_step:
        return Mode.RESET.value
    if evidence.timed_out:
        return _blame(evidence)
    return Mode.REJECTED.value if mode == Mode.REJECTED.value else Mode.ACQUIRING.value


@kernel
def _blame(evidence: Evidence) -> int:
    """Sensor and estimate disagree for good. Unless something else bears the estimate out, it gives way."""
    return Mode.RESET.value if evidence.may_reset and not evidence.outvoted else Mode.FAULTY.value


@kernel
def is_fused(mode: int) -> bool:
    return mode == Mode.FUSING.value or mode == Mode.RESET.value


@kernel
def needs_confirming(mode: int, lost_lock: bool) -> bool:
    """Whether a value must show that it is a true lock before it may try the gate."""
    return lost_lock or mode == Mode.ACQUIRING.value or mode == Mode.FAULTY.value
