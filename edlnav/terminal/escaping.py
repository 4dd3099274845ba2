"""Keeps whatever a command prints as text, so that no file can send codes to the user's terminal."""

import re
import unicodedata
from typing import Any, TextIO

_UNUSUAL = re.compile(r"(?!\r\n)[^ -~\n\t]")


def _spelled_out(found: re.Match[str]) -> str:
    letter = found[0]
    return letter if letter.isprintable() or unicodedata.category(letter) == "Zs" else ascii(letter)[1:-1]


class EscapingStream:
    """Standard output or error, on which a control character is spelled out, as in `\\x1b`."""

    def __init__(self, stream: TextIO) -> None:
        # Rich looks for this name and writes to the stream itself, so its colours and live displays work.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(_UNUSUAL.sub(_spelled_out, text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)
