"""With NUMBA_DISABLE_JIT set, entries run their Python functions and answer as machine code does."""

import math
import warnings

import numpy as np
import pytest

from nav.compiler import Entry
from nav.compiler.entry import interpreted

SOURCE = """
from nav.kernels.workspace import call
TALLY = np.dtype((np.record, [("part", "i8"), ("total", "f8")]))
@kernel
def add(tally, amount):
    tally.total += amount
    return 2 * amount
@kernel
def drive(tally, amount):
    return call(tally.part, tally, amount) + 1
ADD, DRIVE = Entry(add, TALLY, int, returns=int), Entry(drive, TALLY, int, returns=int)
def linked():
    tally = np.zeros(1, TALLY)
    tally["part"] = ADD.address
    return tally, DRIVE.bind(tally)
"""
POINT = np.dtype([("x", "f8"), ("y", "f8")])


def move(point, steps, scale):
    point.x += scale * steps[0, 0]
    point.y += scale * steps[1, 0]


MOVE = Entry(move, POINT, (float, 2), float)


@pytest.fixture
def plain(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")


@pytest.mark.parametrize(("value", "expected"), [(None, False), ("", False), ("0", False), ("1", True)])
def test_unset_empty_and_zero_mean_compiled(monkeypatch, value, expected):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    if value is not None:
        monkeypatch.setenv("NUMBA_DISABLE_JIT", value)
    assert interpreted() == expected


def test_nothing_is_compiled_and_neither_numba_nor_llvmlite_is_imported(project):
    project.write("small", SOURCE)
    statements = """
from small import *
compile_entries([ADD, DRIVE])
tally, drive = linked()
answer = drive(3), DRIVE(tally, 4), tally[0].total, [*{"numba", "llvmlite"} & set(sys.modules)]
"""
    assert project.run(statements, NUMBA_DISABLE_JIT="1") == {
        "answer": [7, 9, 7.0, []],
        "built": [],
        "ways": [],
    }
    assert not project.cache.exists()


def test_one_process_holds_both_modes_and_what_is_bound_keeps_its_own(project):
    project.write("small", SOURCE)
    statements = """
from small import *
def runs_in_python(function, *arguments):
    seen = []
    sys.setprofile(lambda frame, *_: seen.append(frame.f_code.co_name))
    assert function(*arguments) == 7
    sys.setprofile(None)
    return "add" in seen
called, bound = [], []
for switch in "1010":
    os.environ["NUMBA_DISABLE_JIT"] = switch
    tally, drive = linked()
    called.append(runs_in_python(DRIVE, tally, 3))
    bound.append(drive)
answer = called, [runs_in_python(drive, 3) for drive in bound]
"""
    assert project.run(statements)["answer"] == [[True, False, True, False]] * 2


@pytest.mark.parametrize("shape", [(), (1,)])
def test_a_record_is_taken_from_its_array_and_changed_in_place(plain, shape):
    point, steps = np.zeros(shape, POINT), np.array([[1.0], [2.0]])
    MOVE(point, steps, 1.0)
    MOVE.bind(point, steps)(10.0)
    assert point.item() == (11.0, 22.0)


def test_an_array_of_records_stays_an_array(plain):
    second_y = Entry(lambda points: points[1].y, (POINT, 1), returns=float)
    assert second_y(np.array([(1.0, 2.0), (3.0, 4.0)], POINT)) == 4.0


@pytest.mark.parametrize("kind", [float, int])
def test_division_by_zero_gives_infinity_or_nan_silently(plain, kind):
    divide = Entry(lambda a, b: a / b, kind, kind, returns=float)
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        assert divide(1, 0) == divide.bind()(1, 0) == math.inf
        assert math.isnan(divide.bind(0)(0))


def test_the_result_has_the_declared_type(plain):
    assert type(Entry(lambda n: n > 0, int, returns=int)(3)) is int
    assert type(Entry(lambda n: n, int, returns=float)(3)) is float


@pytest.mark.parametrize("steps", [np.ones(2), np.ones((2, 2), int), np.ones((2, 2), order="F")])
def test_an_array_that_machine_code_could_not_take_is_refused(plain, steps):
    with pytest.raises(TypeError, match="move needs a C-ordered 2-D array of float64"):
        MOVE(np.zeros(1, POINT), steps, 1.0)


@pytest.mark.parametrize("numbers", [(), (1.0, 2.0)])
def test_a_wrong_number_of_arguments_is_refused(plain, numbers):
    with pytest.raises(TypeError, match="move takes 3 arguments"):
        MOVE.bind(np.zeros(1, POINT), np.ones((2, 1)))(*numbers)
