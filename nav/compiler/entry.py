"""Kernels that Python calls as machine code."""

import ctypes
import hashlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from nav.compiler import cache as files
from nav.compiler.marks import digest
from nav.compiler.toolchain import fingerprint, target_machine, worker_environment
from nav.errors import RunError

# int or float; a record's dtype; or the dtype and the number of dimensions of a C-ordered array.
Parameter = type | np.dtype[Any] | tuple[Any, int]
LOADED: dict[int, "Entry"] = {}  # by address, real or stand-in
_checked_code: dict[str, bytes] = {}  # by symbol: these bytes are loaded, whatever becomes of their file
_listeners: list[Callable[[], None]] = []
# The dict behind os.environ, whose own `get` takes as long as a whole compiled call when a name is unset.
_environment = getattr(os.environb, "_data", os.environb)
# Numba would import SciPy for linear algebra, which no kernel uses.
_WORKER = "import sys; sys.modules['scipy'] = None; from nav.compiler.build import main; main()"
_FAST_CALL = 0x80  # Python's METH_FASTCALL
# Python's own numbers raise on a division by zero. NumPy's behave as machine code does.
_NUMPY_NUMBERS = {int: np.int64, float: np.float64}


class _MethodDefinition(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("help", ctypes.c_char_p),
    )


def interpreted() -> bool:
    """Whether entries are to run as plain Python. The switch is numba's own."""
    return _environment.get(b"NUMBA_DISABLE_JIT", b"") not in (b"", b"0")


class Entry:
    """`Entry(step, (float, 2), int, returns=float)` compiles `step(matrix, count)` on its first call.

    `NUMBA_DISABLE_JIT` is read at each call, `bind` and `address`. What `bind` returns keeps its mode, so
    take the addresses that a kernel will call, and bind that kernel, under the same setting.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *parameters: Parameter,
        returns: type[int] | type[float] | None = None,
    ):
        self.function, self.parameters, self.returns = function, parameters, returns

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Entry, returns=self.returns), (self.function, *self.parameters)

    @cached_property
    def symbol(self) -> str:
        source = digest(self.function, self.parameters, self.returns, self.words)
        return f"{self.function.__name__}_{hashlib.sha256(source + fingerprint()).hexdigest()[:24]}"

    @property
    def address(self) -> int:
        """Of the machine code. An array is passed to it as its address, and then its lengths.

        In plain Python it is a stand-in that only `LOADED` can resolve.
        """
        return self._stand_in_address if interpreted() else self._code_address

    @cached_property
    def _stand_in_address(self) -> int:
        address = -id(self)  # no machine code has a negative address
        LOADED[address] = self
        return address

    @cached_property
    def _code_address(self) -> int:
        _compile([self])
        address = _load(self.symbol)
        LOADED[address] = self  # which also keeps it alive
        return address

    @property
    def words(self) -> list[type]:
        """The machine code's own parameters."""
        counts = [1 + each[1] if isinstance(each, tuple) else 1 for each in self.parameters]
        return [
            float if each is float else int
            for each, n in zip(self.parameters, counts, strict=True)
            for _ in range(n)
        ]

    @cached_property
    def _call(self) -> Callable[..., Any]:
        assert self._code_address
        address = _linker().get_function_address(f"{self.symbol}_py")
        self._definition = _MethodDefinition(self.function.__name__.encode(), address, _FAST_CALL, None)
        new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
            ("PyCFunction_NewEx", ctypes.pythonapi)
        )
        return new(ctypes.addressof(self._definition), None, None)

    def __call__(self, *arguments: Any) -> Any:
        """A record is given as an array that holds it."""
        if interpreted():
            return self._interpret(self._python_values(arguments))
        return self._call(*self._flatten(arguments))

    def bind(self, *arguments: Any) -> Callable[..., Any]:
        """Fix the first arguments, for a hot path. Those that are left must be numbers."""
        if interpreted():
            return partial(self._interpret, self._python_values(arguments))
        bound = partial(self._call, *self._flatten(arguments))
        vars(bound)["arrays"] = arguments  # they must outlive their addresses
        return bound

    @cached_property
    def _forms(self) -> list[tuple[Any, Any, int | None]]:
        """For each parameter: a number's type, or else a dtype and a rank, which is None for a record."""
        forms: list[tuple[Any, Any, int | None]] = []
        for each in self.parameters:
            if isinstance(each, tuple):
                forms.append((None, np.dtype(each[0]), each[1]))
            else:
                forms.append((each, None, None) if isinstance(each, type) else (None, each, None))
        return forms

    def _flatten(self, arguments: tuple[Any, ...]) -> list[Any]:
        words: list[Any] = []
        for (number, dtype, rank), given in zip(self._forms, arguments):  # noqa: B905 (a keyword is slow)
            if number:
                words.append(number(given))
                continue
            wanted = given.ndim if rank is None else rank
            if given.dtype != dtype or given.ndim != wanted or not given.flags.c_contiguous:
                raise TypeError(f"{self.function.__name__} needs a C-ordered {wanted}-D array of {dtype}")
            words.append(given.ctypes.data)
            if rank:
                words += given.shape
        return words

    def _python_values(self, arguments: tuple[Any, ...]) -> list[Any]:
        """The arguments as the function wants them. Arrays and records share the caller's memory."""
        self._flatten(arguments)  # both modes refuse the same arguments
        values = []
        for (number, dtype, rank), given in zip(self._forms, arguments, strict=False):
            if number:
                values.append(_NUMPY_NUMBERS[number](given))
            else:
                array = given.view(np.dtype((np.record, dtype))) if dtype.names else given
                values.append(array if rank else array.reshape(-1)[0])
        return values

    def _interpret(self, values: list[Any], *numbers: Any) -> Any:
        left = self._forms[len(values) :]
        if len(numbers) != len(left) or not all(number for number, _, _ in left):
            raise TypeError(f"{self.function.__name__} takes {len(self.parameters)} arguments")
        rest = [_NUMPY_NUMBERS[form[0]](given) for form, given in zip(left, numbers, strict=True)]
        with np.errstate(all="ignore"):  # machine code gives inf and NaN silently
            result = self.function(*values, *rest)
        return self.returns(result) if self.returns else 0  # as the machine code does


@contextmanager
def on_compile(listener: Callable[[], None]) -> Iterator[None]:
    """Within it, `listener` is called before each wait for the compiler."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def compile_entries(entries: Iterable[Entry]) -> None:
    """Compile those of which the cache holds no sound file, side by side. List the largest first."""
    if not interpreted():
        _compile(entries)


def _compile(entries: Iterable[Entry]) -> None:
    missing = _lacking(entries)
    if not missing:
        return
    for listener in _listeners:
        listener()
    with files.alone([entry.symbol for entry in missing]):
        missing = _lacking(missing)  # another process may have compiled them meanwhile
        for mode in ("quick", "plain"):  # the quick way leans on numba's internals, which may change
            complaint = _build(missing, mode) if missing else ""
            missing = _lacking(missing)
            if not missing:
                return
            if not complaint:
                raise RunError(
                    f"{missing[0].symbol}.o was just compiled, but is missing or fails its checksum. "
                    f"Check the disk that holds {files.writable_folder()}, "
                    "or set NUMBA_CACHE_DIR to another folder"
                )
            if "TypingError" in complaint:
                break
    raise RunError(f"the kernels could not be compiled:\n{complaint[-4000:]}")


def _lacking(entries: Iterable[Entry]) -> list[Entry]:
    """Those that have no sound file. The code of the others is kept, so a process checks it only once."""
    lacking = []
    for symbol, entry in {entry.symbol: entry for entry in entries}.items():
        if symbol in _checked_code:
            continue
        if code := files.read(symbol):
            _checked_code[symbol] = code
        else:
            lacking.append(entry)
    return lacking


def _build(entries: list[Entry], mode: str) -> str:
    """Each worker takes the next entry that none has claimed. Returns what a failing one said."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    claims, feed = os.pipe()
    os.write(feed, bytes(range(len(entries))))
    os.close(feed)
    job = pickle.dumps((entries, [entry.symbol for entry in entries], files.folders_to_write(), claims, mode))
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER],
            env=worker_environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            pass_fds=[claims],
        )
        for _ in range(min(cores, len(entries), 4))
    ]
    os.close(claims)
    try:
        for worker in workers:
            assert worker.stdin
            worker.stdin.write(job)  # it stays open: a worker ends when it closes, so none is orphaned
            worker.stdin.flush()
        said = [worker.stderr.read().decode(errors="replace") for worker in workers if worker.stderr]
        return next((text or "no cause given" for w, text in zip(workers, said, strict=True) if w.wait()), "")
    finally:
        for worker in workers:
            worker.kill()
            with suppress(OSError), worker:
                pass


@cache
def _linker() -> Any:
    from llvmlite import binding

    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


@cache
def _load(symbol: str) -> int:
    from llvmlite import binding

    code = _checked_code[symbol]
    if b"\0numba_" in code:  # one of its helpers, which importing it makes known to the linker
        from numba.core.registry import cpu_target

        cpu_target.target_context  # noqa: B018
    _linker().add_object_file(binding.ObjectFileRef.from_data(code))
    _linker().finalize_object()
    return int(_linker().get_function_address(symbol))
