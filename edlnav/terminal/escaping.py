"""Keeps whatever a command prints as text, so that no file can send codes to the user's terminal."""

import re
import sys
import unicodedata
from typing import Any, TextIO

_UNUSUAL = re.compile(r"(?!\r\n)[^ -~\n\t]")


def _spelled_out(found: re.Match[str]) -> str:
    letter = found[0]
    return letter if letter.isprintable() or unicodedata.category(letter) == "Zs" else ascii(letter)[1:-1]


class EscapingStream:
    """Standard output or error, on which a control character is spelled out, as in `\\x1b`."""

    def __init__(self, stream: TextIO) -> None:
        # Rich looks for this name and writes to the stream itself, so its colours work.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        # A live display of Rich's takes this stream's place, catches all that is printed, and draws here.
        drawn = any(getattr(each, "rich_proxied_file", None) is self for each in (sys.stdout, sys.stderr))
        self.rich_proxied_file.write(text if drawn else _UNUSUAL.sub(_spelled_out, text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)
