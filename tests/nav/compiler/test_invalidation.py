"""An edit compiles again exactly the entries whose machine code it can change."""

import collections
import enum
import types

import numpy as np
import pytest

from nav.compiler import Entry

SOURCE = """
FACTOR, UNUSED = 3.0, 1
RECORD = np.dtype((np.record, [("wanted", "f8"), ("other", "f8")]))
class Mode(enum.IntEnum):
    FAST = 4
@kernel
def helper(x):
    return x + 20.0
@kernel
def own(x):
    return x + 10.0
@kernel
def callee(x):
    return helper(x)
@kernel
def constant(x):
    return FACTOR * x
@kernel
def enumeration(x):
    return x + Mode.FAST.value
@kernel
def layout(record):
    return record.wanted
@kernel
def documented(x):
    "Halves it."
    return x / 2
@kernel
def untouched(x):
    return -x
CALLS = [(Entry(f, float, returns=float), 1.0) for f in (own, callee, constant, enumeration)]
CALLS += [(Entry(f, float, returns=float), 1.0) for f in (documented, untouched)]
CALLS += [(Entry(layout, RECORD, returns=float), np.array([5.0, 6.0]).view(RECORD))]
"""
CALL_ALL = """
from small import CALLS
compile_entries(each for each, _ in CALLS)
answer = {each.function.__name__: each(argument) for each, argument in CALLS}
"""
# By the kernel that it reaches: the old text, the new text, and the answers before and after.
EDITS = {
    "own": ("x + 10.0", "x - 10.0", 11.0, -9.0),
    "callee": ("x + 20.0", "x + 30.0", 21.0, 31.0),
    "constant": ("= 3.0,", "= 8.0,", 3.0, 8.0),
    "enumeration": ("FAST = 4", "FAST = 6", 5.0, 7.0),
    "layout": ('("wanted", "f8"), ("other", "f8")', '("other", "f8"), ("wanted", "f8")', 5.0, 6.0),
    "documented": ("Halves it.", "Half of x.", 0.5, 0.5),
    "untouched": (", 1\nRECORD", ", 2\n# This moves every line.\nRECORD", -1.0, -1.0),
}


@pytest.fixture(scope="module")
def reports(new_project):
    """From before and after all the edits, which are made together to save starting the compiler for each."""
    project, edited = new_project(), SOURCE
    project.write("small", SOURCE)
    before = project.run(CALL_ALL)
    for old, new, *_ in EDITS.values():
        assert edited.count(old) == 1
        edited = edited.replace(old, new)
    project.write("small", edited)
    return before, project.run(CALL_ALL)


@pytest.mark.parametrize("name", ["own", "callee", "constant", "enumeration", "layout"])
def test_an_edit_that_a_kernel_reaches_compiles_it_again(reports, name):
    assert tuple(report["answer"][name] for report in reports) == EDITS[name][2:]
    assert name in reports[1]["built"]


@pytest.mark.parametrize("name", ["documented", "untouched"])
def test_a_docstring_or_an_unrelated_edit_compiles_nothing(reports, name):
    assert [name in report["built"] for report in reports] == [True, False]
    assert reports[1]["answer"][name] == EDITS[name][3]


def module(**attributes):
    made = types.ModuleType("made")
    vars(made).update(attributes)
    return made


def symbol_of(source):
    scope = {"np": np, "enum": enum, "namedtuple": collections.namedtuple, "module": module}
    exec(source, scope)
    return Entry(scope["f"], float).symbol


USES_G = "\nf = lambda x: G"
# A source with a gap, and two ways to fill it.
VARIANTS = {
    "closure": ("f = (lambda k: lambda x: k * x)({})", "2.0", "3.0"),
    "enclosed function": ("f = (lambda g: lambda x: g(x))(lambda x: x + {})", "2.0", "3.0"),
    "array's shape": ("G = np.zeros({})" + USES_G, "(2, 3)", "(3, 2)"),
    "array's type": ("G = np.zeros(2, {})" + USES_G, "float", "int"),
    "array in a tuple": ("G = (np.array([{}]),)" + USES_G, "1.0", "1.000000000001"),
    "array as a default": ("f = lambda x, a=np.array([{}]): a", "1.0", "1.000000000001"),
    "keyword default": ("f = lambda x, *, k={}: k", "1.0", "2.0"),
    "dtype": ("G = np.dtype([('a', {!r})])" + USES_G, "f8", "f4"),
    "named tuple's fields": ("G = namedtuple('G', {!r})" + USES_G, "a b", "b a"),
    "named tuple's defaults": ("G = namedtuple('G', 'a b', defaults=[{}])" + USES_G, "1", "2"),
    "enum's member": ("G = enum.IntEnum('E', dict(A=1, B=2)).{}" + USES_G, "A", "B"),
    "module's constant": ("m = module(K={})\nf = lambda x: m.K", "1", "2"),
    "inner module's constant": ("m = module(n=module(K={}))\nf = lambda x: m.n.K", "1", "2"),
    "module's alias": ("import {} as m\nf = lambda x: m.floor(x)", "math", "numpy"),
    "parameter names": ("g = lambda {0}, {1}: {0} - {1}\nf = lambda x: g(a=x, b=1)", "ab", "ba"),
    "callee's alias": ("g, h = lambda: 1, lambda: 2\nk = {}\nf = lambda x: (g(), h(), k())", "g", "h"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_symbol_follows_every_value_that_numba_compiles_in(variant):
    source, *fillings = VARIANTS[variant]
    first, second = (source.format(*(each if "{1}" in source else [each])) for each in fillings)
    assert symbol_of(first) == symbol_of(first) != symbol_of(second)


def test_the_symbol_ignores_a_global_object_that_shares_a_fields_name():
    source = "state, log = object(), {}\nf = lambda x: (x.state, x.log)"
    assert symbol_of(source.format([])) == symbol_of(source.format([1]))


SMALL = "@kernel\ndef f(x):\n    return x + 1.0\nF = Entry(f, float, returns=float)"
SYMBOL = "from small import F; answer = F.symbol"


def test_another_release_of_numba_has_other_symbols(project):
    project.write("small", SMALL)
    (project.folder / "numba").mkdir()
    (project.folder / "numba" / "__init__.py").touch()
    symbols = []
    for release in ("0.62.0", "0.62.1", "0.62.0"):
        (project.folder / "numba" / "_version.py").write_text(f"version = {release!r}")
        symbols.append(project.run(SYMBOL)["answer"])
    assert symbols[0] == symbols[2] != symbols[1]


def test_code_with_bounds_checks_has_other_symbols(project):
    project.write("small", SMALL)
    assert project.run(SYMBOL)["answer"] != project.run(SYMBOL, NUMBA_BOUNDSCHECK="1")["answer"]


def test_numbas_other_variables_do_not_reach_the_compiler(project):
    check = "\nif 'numba' in sys.modules:\n    assert sys.modules['numba'].config.OPT == 3"
    project.write("small", SMALL + check)
    assert project.run("from small import F; answer = F(1.0)", NUMBA_OPT="0").get("answer") == 2.0


def test_a_kernel_edited_after_its_import_is_not_cached_under_its_old_name(project):
    project.write("small", SMALL)
    statements = """
import small
path = Path(small.__file__)
path.write_text(path.read_text().replace("1.0", "5.0"))
answer = small.F(1.0)
"""
    assert "has changed since it was imported" in project.run(statements)["error"]
    assert not list(project.cache.glob("*.o"))
