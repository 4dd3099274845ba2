"""Every transition of the aiding state machine, in plain Python, as docs/trust.md draws them."""

from itertools import product

import pytest

from nav.integrity.aiding import Evidence, needs_confirming, next_mode
from nav.kernels.detectors import Mode

TRANSITIONS = [
    ("ACQUIRING", "", "ACQUIRING"),
    ("ACQUIRING", "passes_gate", "FUSING"),
    ("ACQUIRING", "ground_step", "ACQUIRING"),  # no ground has been seen to step from
    ("ACQUIRING", "timed_out", "RESET"),
    ("ACQUIRING", "timed_out outvoted", "FAULTY"),
    ("ACQUIRING", "timed_out advisory", "FAULTY"),
    ("ACQUIRING", "frozen passes_gate", "FAULTY"),
    ("FUSING", "passes_gate", "FUSING"),
    ("FUSING", "", "REJECTED"),
    ("FUSING", "timed_out", "REJECTED"),
    ("FUSING", "passes_gate biased", "RESET"),
    ("FUSING", "passes_gate biased outvoted", "FUSING"),
    ("FUSING", "passes_gate biased advisory", "FUSING"),
    ("FUSING", "lost_lock", "ACQUIRING"),
    ("FUSING", "frozen passes_gate", "FAULTY"),
    ("REJECTED", "", "REJECTED"),
    ("REJECTED", "passes_gate returned", "FUSING"),
    ("REJECTED", "passes_gate", "REJECTED"),  # the gate has only widened around it
    ("REJECTED", "returned", "REJECTED"),
    ("REJECTED", "ground_step", "RESET"),
    ("REJECTED", "timed_out", "RESET"),
    ("REJECTED", "timed_out passes_gate", "RESET"),
    ("REJECTED", "timed_out outvoted", "FAULTY"),
    ("REJECTED", "timed_out advisory", "FAULTY"),
    ("REJECTED", "lost_lock", "ACQUIRING"),
    ("REJECTED", "frozen timed_out", "FAULTY"),
    ("RESET", "passes_gate", "FUSING"),
    ("RESET", "", "REJECTED"),
    ("RESET", "passes_gate biased", "RESET"),
    ("RESET", "lost_lock", "ACQUIRING"),
    ("RESET", "frozen", "FAULTY"),
    ("FAULTY", "frozen", "FAULTY"),
    ("FAULTY", "timed_out outvoted", "FAULTY"),
    ("FAULTY", "timed_out outvoted passes_gate", "FAULTY"),
    ("FAULTY", "timed_out", "RESET"),  # what outvoted it has stopped
    ("FAULTY", "passes_gate returned timed_out outvoted", "FUSING"),
    ("FAULTY", "", "ACQUIRING"),  # it has thawed, and must earn its lock again
]


def evidence(words):
    found = {name: name in words.split() for name in Evidence._fields}
    return Evidence(**found | {"may_reset": "advisory" not in words})


@pytest.mark.parametrize(("before", "words", "after"), TRANSITIONS)
def test_a_transition(before, words, after):
    assert next_mode(Mode[before], evidence(words)) == Mode[after]


def every_case():
    for mode, flags in product(Mode, product((False, True), repeat=len(Evidence._fields))):
        yield mode, Evidence(*flags), Mode(next_mode(mode, Evidence(*flags)))


def test_the_table_leaves_out_no_transition():
    assert {(before.name, after.name) for before, _, after in every_case()} == {
        (before, after) for before, _, after in TRANSITIONS
    }


def test_nothing_frozen_is_fused_and_nothing_outside_the_gate_is_fused_without_a_reset():
    for _, found, after in every_case():
        assert after == Mode.FAULTY or not found.frozen
        assert after != Mode.FUSING or found.passes_gate


def test_only_a_value_that_holds_its_lock_goes_straight_to_the_gate():
    assert {mode for mode in Mode if not needs_confirming(mode, False)} == {
        Mode.FUSING,
        Mode.REJECTED,
        Mode.RESET,
    }
    assert all(needs_confirming(mode, True) for mode in Mode)
