"""The marks that say which functions compiled code may call, and a digest of all that an entry reaches."""

import hashlib
import re
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

_F = TypeVar("_F", bound=Callable[..., Any])

KERNELS: list[Any] = []
LOWERED: dict[Any, str] = {}
# By id, with the dtype to keep that id in use. A large record takes a millisecond to print.
_dtype_digests: dict[int, tuple[np.dtype[Any], bytes]] = {}


def kernel(function: _F) -> _F:
    """Compiled when compiled code calls it, and plain Python otherwise."""
    KERNELS.append(function)
    return function


def lowered_by(intrinsic: str) -> Callable[[_F], _F]:
    """The function states a meaning in NumPy. Compiled code uses this intrinsic of `intrinsics.py` for it."""

    def mark(function: _F) -> _F:
        LOWERED[function] = intrinsic
        return function

    return mark


def digest(function: Any, *signature: Any) -> bytes:
    """Of its code, its constants and the same of its callees: an edit elsewhere compiles nothing again."""
    total = hashlib.sha256(repr(_describe(signature, [])).encode())
    reached, numbers = [function], {function: 0}
    for each in reached:  # which grows meanwhile
        own, callees = _own_digest(each)
        for callee in callees:
            if callee not in numbers:
                numbers[callee] = len(reached)
                reached.append(callee)
        total.update(own + repr([numbers[callee] for callee in callees]).encode())
    return total.digest()


@cache
def _own_digest(function: FunctionType) -> tuple[bytes, tuple[FunctionType, ...]]:
    if function in LOWERED:
        return LOWERED[function].encode(), ()
    callees: list[FunctionType] = []
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    keywords = tuple((function.__kwdefaults__ or {}).items())
    parts = [_describe((function.__defaults__, keywords, enclosed), callees)]
    for code in _codes(function.__code__):
        constants = tuple(
            c
            for c in code.co_consts
            if not isinstance(c, CodeType) and (c is None or c is not function.__doc__)
        )
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]  # a caller may name them
        parts += [
            code.co_code,
            code.co_exceptiontable,
            code.co_names,
            parameters,
            _describe(constants, callees),
        ]
        scope = function.__globals__
        values = [(name, scope[name]) for name in code.co_names if name in scope]
        modules = [
            each for each in (*enclosed, *(value for _, value in values)) if isinstance(each, ModuleType)
        ]
        for name, value in (*values, *_attributes(modules, code.co_names)):
            parts += [name, _describe(value, callees)]
    return hashlib.sha256(repr(parts).encode()).digest(), tuple(callees)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _attributes(modules: list[ModuleType], names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """What these names may reach through the modules, as in `layout.SIZE` or `nav.limits.MAX_VALUES`."""
    for module in modules:  # which grows meanwhile
        if module.__name__ in ("math", "numpy"):  # the toolchain's fingerprint has their versions
            continue
        scope = vars(module)
        for name in filter(scope.__contains__, names):
            if not isinstance(scope[name], ModuleType):
                yield name, scope[name]
            elif scope[name] not in modules:
                modules.append(scope[name])


def _describe(value: Any, callees: list[FunctionType]) -> Any:
    """All that numba takes from a value, in a form whose `repr` is exact and the same in every process.

    A function is added to `callees` instead.
    """
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, FunctionType):
        callees.append(value)
        return FunctionType
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(each, callees) for each in value]
    if isinstance(value, ModuleType):
        return ModuleType, value.__name__
    if isinstance(value, np.dtype):
        if id(value) not in _dtype_digests:
            _dtype_digests[id(value)] = value, hashlib.sha256(repr(value).encode()).digest()
        return np.dtype, _dtype_digests[id(value)][1]
    if isinstance(value, np.ndarray | np.generic):
        return type(value), _describe(value.dtype, callees), value.shape, value.strides, value.tobytes()
    if isinstance(value, Enum):
        return value.name, _describe(type(value), callees)
    if isinstance(value, type) and issubclass(value, Enum):
        members = tuple((name, member.value) for name, member in value.__members__.items())
        return issubclass(value, int), _describe(members, callees)
    if isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple's class
        return value._fields, _describe(getattr(value.__new__, "__defaults__", None), callees)
    if isinstance(value, frozenset):
        return frozenset, sorted(map(repr, value))
    if isinstance(value, list | dict | set):  # no kernel can read one, but a field may share its name
        return type(value)
    return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
