"""The quick way works with the installed numba, and the plain way is there for when it does not."""

import pytest

SOURCE = """
from nav.kernels.rows import inner
@kernel
def squared_length(row):
    return inner(len(row), row, row)
@kernel
def length(row):
    return np.sqrt(squared_length(row))
LENGTH = Entry(length, (float, 1), returns=float)
"""
LENGTH = "from small import *; answer = LENGTH(np.array([3.0, 0, 0, 0, 0, 0, 0, 4.0]))"
# A worker imports the kernels' module after numba, so that module can stand in for a changed release.
IN_WORKER = "if 'numba' in sys.modules:\n    from numba.core import codegen\n    "
MISFITS = {
    "a class is gone": "del codegen.JITCodeLibrary",
    "a method fails": """def misfit(*_): raise AttributeError("the library has changed")
    codegen.JITCodeLibrary.__init_subclass__ = classmethod(lambda c: setattr(c, "finalize", misfit))""",
}


def test_the_quick_way_works_with_the_installed_numba(project):
    project.write("small", SOURCE)
    assert project.run(LENGTH) == {"answer": 5.0, "built": ["length"], "ways": ["quick"]}


@pytest.mark.parametrize("misfit", MISFITS)
def test_the_plain_way_gives_working_code_when_numbas_internals_do_not_fit(project, misfit):
    project.write("small", SOURCE + IN_WORKER + MISFITS[misfit])
    report = project.run(LENGTH)
    assert (report.get("answer"), report["ways"]) == (5.0, ["quick", "plain"])


def test_a_typing_error_names_its_cause_and_its_line(project):
    project.write("small", SOURCE.replace("inner(len(row), row, row)", "row.no_such_field"))
    report = project.run(LENGTH)
    error = report["error"]
    assert report["ways"] == ["quick"]  # the plain way would only find the same, more slowly
    assert error.startswith("the kernels could not be compiled")
    assert "Unknown attribute 'no_such_field'" in error
    assert 'small.py", line 8' in error
    assert not list(project.cache.iterdir())
