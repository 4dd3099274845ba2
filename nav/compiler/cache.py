"""Where machine code is kept. Files are named by a digest of their source, so none is ever stale.

A file is an object file followed by a SHA-256 of its symbol and its code. The linker checks nothing: damaged
code would give wrong results or crash the process, so a file that fails the checksum counts as missing.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_last_resort: list[Path] = []  # this process's own folder, once it has needed one


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "edlnav"
    else:
        yield Path(__file__).parent / "__pycache__"
        with suppress(RuntimeError):  # there is no home folder
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edlnav" / "kernels"
    with suppress(OSError):
        shared = Path(tempfile.gettempdir()) / f"edlnav-kernels-{os.getuid()}"
        shared.mkdir(mode=0o700, exist_ok=True)
        found = shared.lstat()
        if found.st_uid == os.getuid() and not found.st_mode & 0o077:  # nobody else may put code there
            yield shared
    yield from _last_resort


def _checksum(symbol: str, code: bytes) -> bytes:
    return hashlib.sha256(symbol.encode() + b"\0" + code).digest()


def read(symbol: str) -> bytes | None:
    """The code from the first folder that holds a sound file. A damaged one may lie in an earlier folder."""
    for folder in _candidates():
        path = folder / f"{symbol}.o"
        with suppress(OSError):
            content = path.read_bytes() if path.is_file() else b""
            code, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
            if code and checksum == _checksum(symbol, code):
                return code
    return None


def write(symbol: str, code: bytes, folders: list[Path]) -> None:
    """Put the file in the first folder that takes it. A reader sees either the old file or the new one."""
    refusals = []
    for folder in folders:
        partial = folder / f"{symbol}.{os.urandom(8).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(code + _checksum(symbol, code))
            partial.replace(folder / f"{symbol}.o")
        except OSError as error:  # the disk is full, or what has that name cannot be replaced
            refusals.append(f"{folder}: {error.strerror}")
            with suppress(OSError):
                partial.unlink()
        else:
            return
    raise OSError(f"{symbol}.o could not be written to any cache folder ({'; '.join(refusals)})")


def folders_to_write() -> list[Path]:
    """The first can be written. The others are for a file that it refuses."""
    return list(dict.fromkeys([writable_folder(), *_candidates()]))


def writable_folder() -> Path:
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    folder = Path(tempfile.mkdtemp(prefix="edlnav-kernels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _last_resort.append(folder)
    return folder


@contextmanager
def alone(symbols: list[str]) -> Iterator[None]:
    """Processes that want the same files then compile once between them. Without file locks each compiles."""
    folder = writable_folder()
    with ExitStack() as held:
        for symbol in sorted(symbols):
            with suppress(ImportError, OSError):
                import fcntl

                lock = folder / f"{symbol}.o.lock"
                descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT, 0o644)
                held.callback(_release, lock, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _release(lock: Path, descriptor: int) -> None:
    with suppress(OSError):  # another process has removed it, or another user owns it
        lock.unlink()
    os.close(descriptor)
