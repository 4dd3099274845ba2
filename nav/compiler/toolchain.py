"""All that decides the machine code besides the kernels: the compiler, its settings and the processor."""

import hashlib
import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np


@cache
def fingerprint() -> bytes:
    import llvmlite

    here = Path(__file__).parent
    sources = [(here / name).read_bytes() for name in ("build.py", "intrinsics.py", "toolchain.py")]
    versions = sys.implementation.cache_tag, np.__version__, llvmlite.__version__, _numba_version()
    return hashlib.sha256(
        b"".join(sources) + repr((versions, _processor(), _bounds_check())).encode()
    ).digest()


def worker_environment() -> dict[str, str]:
    """Many of numba's variables change the code. The one that is passed on is part of the fingerprint."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return inherited | {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),  # noqa: PTH100
        "NUMBA_DISABLE_JIT": "0",
        "NUMBA_BOUNDSCHECK": _bounds_check(),
        "OPENBLAS_NUM_THREADS": "1",
    }


@cache
def target_machine() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features = _processor()
    return binding.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)


@cache
def _processor() -> tuple[str, str, str]:
    from llvmlite import binding

    return (
        binding.get_process_triple(),
        binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten(),
    )


@cache
def _bounds_check() -> str:
    return os.environ.get("NUMBA_BOUNDSCHECK") or "0"


def _numba_version() -> str:
    """The text of the file that states it. Importing numba or package metadata would slow start-up."""
    spec = find_spec("numba")
    if spec and spec.origin and (path := Path(spec.origin).with_name("_version.py")).is_file():
        return path.read_text(encoding="utf-8")
    from importlib.metadata import version

    return version("numba")
