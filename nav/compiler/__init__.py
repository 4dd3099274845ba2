"""Plain Python functions as machine code, compiled once and cached.

A `@kernel` is a small function over numbers, tuples, arrays and records. It may not allocate. Python calls it
as it stands, which is how tests and debuggers see it. An `Entry` is a kernel that Python can call compiled,
with every kernel that it uses. Numba is imported only by the processes that compile.

With `NUMBA_DISABLE_JIT=1` entries run as plain Python too, and nothing is compiled or loaded.
"""

from nav.compiler.entry import Entry, compile_entries, on_compile
from nav.compiler.marks import kernel, lowered_by

__all__ = ["Entry", "compile_entries", "kernel", "lowered_by", "on_compile"]
