"""Downloads a published archive, and checks every file against its known checksum."""

import hashlib
import os
import tomllib
from collections.abc import Callable
from pathlib import Path

import configs
from nav.errors import InputError, RunError
from nav.settings.schema import Table

TIMEOUT_S = 30.0


class ArchiveFile(Table):
    name: str
    size: int
    sha256: str

    def matches(self, content: bytes) -> bool:
        """Copies in circulation differ in their line ends, and in nothing else."""
        as_archived = content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
        return hashlib.sha256(as_archived).hexdigest() == self.sha256


class Archive(Table):
    description: str
    url: str
    files: list[ArchiveFile]


def archive_folder(name: str) -> Path:
    """Where `edlnav fetch` keeps an archive, and where a run looks for it."""
    # Path.home() raises for a user who has none, as in some containers.
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    return Path(os.environ.get("XDG_DATA_HOME") or home / ".local" / "share") / "edlnav" / name


def load_archive(name: str) -> Archive:
    known = configs.bundled("archives")
    if name not in known:
        raise InputError(f"there is no archive named {name!r}. Choose from: {', '.join(known)}")
    return Archive.model_validate(tomllib.loads(known[name].read_text(encoding="utf-8")))


def fetch_file(file: ArchiveFile, url: str, folder: Path, progress: Callable[[int], None]) -> bool:
    """Download one file, or return False if a good copy is there. `progress` hears the bytes so far."""
    target = folder / file.name
    partial = folder / f".{file.name}.{os.getpid()}.part"
    try:
        if target.exists():
            if target.stat().st_size > file.size or not file.matches(target.read_bytes()):
                raise InputError(f"{target} is not the archive's file. Move it away, or choose another --out")
            return False
        folder.mkdir(parents=True, exist_ok=True)
        content = _download(f"{url.rstrip('/')}/{file.name}", file, progress)
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: {error.strerror or error}. Choose another folder with --out") from None
    return True


def _download(url: str, file: ArchiveFile, progress: Callable[[int], None]) -> bytes:
    from http.client import HTTPException
    from urllib.request import urlopen

    if not url.startswith(("https://", "http://")):
        raise InputError(f"the address must begin with https:// or http://, not {url!r}")
    content = b""
    try:
        with urlopen(url, timeout=TIMEOUT_S) as response:
            while len(content) <= file.size and (block := response.read(2**16)):
                content += block
                progress(len(content))
    except (OSError, HTTPException, ValueError) as error:
        cause = error if hasattr(error, "code") else getattr(error, "reason", error)
        raise RunError(f"could not download {url}: {cause}. Try again, or give a mirror with --url") from None
    if len(content) > file.size:
        raise RunError(f"{url} is larger than the archive's {file.size:,} bytes, so it was not kept")
    if not file.matches(content):
        raise RunError(f"{url} does not match the archive's SHA-256 checksum, so it was not kept")
    return content
